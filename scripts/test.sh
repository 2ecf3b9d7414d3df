#!/usr/bin/env bash
# Runs `make test`. Takes the cluster's parts, and Cargo's flags for any further tests that need a cluster.
set -euo pipefail
cd "$(dirname "$0")/.."

read -ra parts <<<"$1"
cluster_tests=(--test operator "${@:2}")
log=$(mktemp)
trap 'rm -f "$log"' EXIT
failed=()

stage() { printf '\n[%d:%02d] %s\n' $((SECONDS / 60)) $((SECONDS % 60)) "$1"; }

stage "Building Foresail and the cluster"
scripts/setup.sh
# Each compiler has spells of one core or of downloads, which the other fills.
tests/cluster/build.sh "${parts[@]}" >/dev/null &
cluster=$!
cargo test --locked --no-run "${cluster_tests[@]}" || failed+=(build)
wait "$cluster" || failed+=(cluster)
[ ${#failed[@]} = 0 ] || exit 1

# These tests mostly wait. So more of them run at once than there are cores, and the compilers get the time that they leave.
stage "Testing on clusters, while the rest is linted and built"
nice -n 19 bash -ec 'make --no-print-directory lint; cargo test --locked --no-run; tests/install.sh' >"$log" 2>&1 &
background=$!
cargo test --locked --no-fail-fast "${cluster_tests[@]}" -- --test-threads 4 || failed+=("cluster tests")

stage "Playing a short demo"
# The demo must build as the tests did, or it would build again.
GPU=1 DEMO_HOURS=12 CARGO_INCREMENTAL=${CARGO_INCREMENTAL:-1} scripts/demo.sh || failed+=(demo)

stage "Lints and installs"
wait "$background" || failed+=("lints or installs")
cat "$log"

stage "Unit tests, the simulation and the command line"
cargo test --locked --no-fail-fast --lib --examples --test cli -- --test-threads 4 || failed+=("unit or command-line tests")
scripts/generate.sh --check || failed+=("generated files")

stage "Done"
if [ ${#failed[@]} != 0 ]; then
  printf 'FAILED: %s\n' "${failed[@]}" >&2
  exit 1
fi
