#!/usr/bin/env bash
# Writes the files that are made from the Rust types and the chart. With --check, fails if one is stale.
set -euo pipefail
cd "$(dirname "$0")/.."

helm=$(tests/cluster/build.sh helm)/helm
generated=(crds charts/foresail/files/crds manifests/foresail.yaml docs/manual/fields.md)
draft=$(mktemp -d)
trap 'rm -rf "$draft"' EXIT
mkdir "$draft"/{crds,charts,manifests,docs} "$draft/docs/manual"
cp -R charts/foresail "$draft/charts"

# An example brings in the tests' dependencies, so this is the tests' build and not a second one.
cargo build --locked --quiet --bin foresail --example demo
foresail=${CARGO_TARGET_DIR:-target}/debug/foresail

"$foresail" crd | awk -v folder="$draft/crds" '
  BEGIN { split("predictivescalers forecaststates loadevents resizerecords initialsizetables scalingpolicies", names); document = 1 }
  /^---$/ { document++; next }
  { print >(folder "/" names[document] ".yaml") }'
rm -rf "$draft/charts/foresail/files/crds"
cp -R "$draft/crds" "$draft/charts/foresail/files/crds"
{
  printf '# Generated from charts/foresail by make generate. Apply crds/ first.\n'
  printf 'apiVersion: v1\nkind: Namespace\nmetadata:\n  name: foresail\n'
  # Versions of Helm differ in the blank lines between documents.
  "$helm" template foresail "$draft/charts/foresail" --namespace foresail --kube-version 1.37.0 \
    --show-only 'templates/[^c]*' --show-only templates/config.yaml | sed '/^$/d'
} >"$draft/manifests/foresail.yaml"
"$foresail" crd --output json | python3 scripts/fields.py >"$draft/docs/manual/fields.md"

for path in "${generated[@]}"; do
  if [ "${1:-}" = --check ]; then
    diff -ru "$path" "$draft/$path" || { echo "$path is stale; run make generate" >&2 && exit 1; }
  else
    rm -rf "$path"
    cp -R "$draft/$path" "$path"
  fi
done
