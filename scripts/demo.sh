#!/usr/bin/env bash
# Sets up and runs `make demo`. Takes a trace to play, or nothing.
set -euo pipefail
cd "$(dirname "$0")/.."

missing=()
command -v cargo >/dev/null || missing+=("Rust, from https://rustup.rs")
command -v cc >/dev/null || missing+=("a C compiler, which Rust links with")
command -v go >/dev/null || missing+=("Go, from https://go.dev/dl")
if [ ${#missing[@]} != 0 ]; then
  printf 'The demo needs %s\n' "${missing[@]}" >&2
  exit 1
fi

if command -v micromamba >/dev/null; then usual=quick; else usual=source; fi
export FORESAIL_PARTS=${FORESAIL_PARTS:-$usual}
# Incremental state slows a first build, which is the one that people wait for.
export CARGO_INCREMENTAL=${CARGO_INCREMENTAL:-0}
# It plays neither Burn nor a GPU. With GPU=1 it runs on the tests' build, which has both.
# Link-time optimisation would take longer than it saves in one demo.
build=(--release --no-default-features --config 'profile.release.lto="off"')
if [ -n "${GPU:-}" ]; then build=(); fi
parts=(etcd kube-{apiserver,controller-manager,scheduler} kubectl helm launcher kwok cluster-api{,-crds,-webhooks} prometheus)
if [ "$FORESAIL_PARTS" != quick ]; then parts+=(promtool); fi

build_minutes=6 cluster_minutes=3
if [ "$FORESAIL_PARTS" = source ]; then
  build_minutes=6 cluster_minutes=14
  command -v micromamba >/dev/null || echo "micromamba is missing, so Kubernetes and Prometheus are compiled rather than downloaded."
fi
cat <<PLAN
The stages, with rough minutes for two cores. The builds are cached, so only the first run pays for them.
  1. Build Foresail, and chart a replay of the load   $build_minutes
  2. Finish building the cluster                      $cluster_minutes
  3. Start it, and play two days beside the real HPA  6
PLAN

stage() { printf '\n[%d:%02d] %s\n' $((SECONDS / 60)) $((SECONDS % 60)) "$1"; }
demo() { cargo run --quiet --locked "${build[@]}" --example demo -- "$@"; }

stage "1. Building Foresail"
# The cluster's downloads go on meanwhile, and its compilers take only the time that Cargo leaves.
nice -n 19 tests/cluster/build.sh "${parts[@]}" >/dev/null &
cluster=$!
cargo build --locked "${build[@]}" --bin foresail --example demo
demo replay "$@"

stage "2. Finishing the cluster"
wait "$cluster"

stage "3. Playing beside the real HPA"
demo live "$@"
stage "Done"
