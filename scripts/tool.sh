#!/usr/bin/env bash
# Runs a pinned tool, which is first fetched from conda-forge, or built where micromamba is not installed.
set -euo pipefail

name=${1:-}
case $name in
  actionlint) version=1.7.12 module=github.com/rhysd/actionlint/cmd/actionlint ;;
  cargo-deny) version=0.19.0 module= ;;
  syft) version=1.44.0 module=github.com/anchore/syft/cmd/syft ;;
  *) echo "usage: tool.sh actionlint|cargo-deny|syft [ARGUMENT...]" >&2 && exit 2 ;;
esac
shift
prefix=${FORESAIL_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/foresail}/tools/$name-$version

install() {
  if command -v micromamba >/dev/null; then
    micromamba create --quiet --yes --prefix "$prefix" --override-channels --channel conda-forge "$name=$version"
  elif [ -n "$module" ]; then
    GOBIN=$prefix/bin go install "$module@v$version"
  else
    env -u CARGO_TARGET_DIR cargo install --locked --root "$prefix" "$name@$version"
  fi
}

if [ ! -x "$prefix/bin/$name" ]; then install >&2; fi
exec "$prefix/bin/$name" "$@"
