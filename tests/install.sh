#!/usr/bin/env bash
# Installs the build without Burn as users do, from the package and from Git, and tries it outside the checkout.
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
desk=$(mktemp -d)
trap 'rm -rf "$desk"' EXIT
cd "$desk"

full=${CARGO_TARGET_DIR:-$root/target}/debug/foresail
# Speed is not in question, and a folder of its own keeps the result apart from real release builds.
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$root/target}/install CARGO_PROFILE_RELEASE_OPT_LEVEL=0

fail() { echo "install.sh: $*" >&2 && exit 1; }
install() { cargo install --quiet --locked --no-default-features --root "$@"; }

# Takes a command that must fail for want of Burn.
refused() {
  if "$@" 2>complaint; then fail "$* was not refused"; fi
  grep -q 'install without --no-default-features' complaint || fail "$* names no other build: $(cat complaint)"
}

if cargo tree --manifest-path "$root/Cargo.toml" --locked --no-default-features --prefix none | grep '^burn'; then
  fail "--no-default-features still builds Burn"
fi

cargo package --quiet --manifest-path "$root/Cargo.toml" --locked --allow-dirty --no-verify --target-dir .
tar -xzf package/foresail-*.crate
install from-package --path foresail-*/
install from-git --git "file://$root" foresail

"$full" sample | awk -F, 'NR == 1 { print $0 ",latency" } NR > 1 && NR <= 300 { print $0 "," NR % 7 }' >covariates.csv
cut -d, -f1,2 covariates.csv >load.csv
"$full" backtest load.csv --plan expected.csv >/dev/null

for light in from-{package,git}/bin/foresail; do
  "$light" backtest load.csv --plan plan.csv >/dev/null
  cmp <(cut -d, -f1,2 expected.csv) <(cut -d, -f1,2 plan.csv) || fail "$light plans other counts than the default build"
done

light=from-package/bin/foresail
cmp <("$full" crd) <("$light" crd) || fail "the builds have different CRDs"
"$light" backtest covariates.csv >/dev/null
"$light" evaluate covariates.csv --model esdnn >/dev/null
refused "$light" backtest load.csv --model gru
refused "$light" backtest load.csv --candidate esdnn:own
refused "$light" backtest load.csv --device gpu
refused "$light" evaluate load.csv --model attention-lstm:deep
refused "$light" evaluate load.csv --recipe paper
echo "Both installs work."
