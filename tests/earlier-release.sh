#!/usr/bin/env bash
# Builds the release at each given commit, unless it is cached, and prints the path of its binary.
set -euo pipefail
cd "$(dirname "$0")/.."

cache=${FORESAIL_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/foresail}
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$cache/target}

build() {
  local commit=$1 folder=$2
  git cat-file -e "$commit" || { echo "earlier-release.sh: run git fetch --unshallow, for $commit" >&2 && exit 1; }
  mkdir -p "$folder"
  git archive "$commit" | tar --extract --directory "$folder"
  # With the same profiles and features it shares most compiled dependencies with this release, so its binary needs another name.
  sed -i '/^\[profile/,$d; /^tokio =/s/"time"/"time", "test-util"/' "$folder/Cargo.toml"
  sed -n '/^\[profile.dev\]/,/^\[profile.release\]/p' Cargo.toml >>"$folder/Cargo.toml"
  printf '\n[[bin]]\nname = "foresail-%s"\npath = "src/main.rs"\n' "$commit" >>"$folder/Cargo.toml"
  (cd "$folder" && cargo build --locked --bin "foresail-$commit" --config profile.dev.package.foresail.opt-level=0 >&2)
  cp "$CARGO_TARGET_DIR/debug/foresail-$commit" "$folder/foresail"
}

for commit in "$@"; do
  folder=$cache/release-$commit
  [ -x "$folder/foresail" ] || build "$commit" "$folder"
  echo "$folder/foresail"
done
