#!/usr/bin/env bash
# Copies KEDA into the given folder with only the triggers that the tests use, beside a go.mod that builds the copy.
# The clients of its other seventy triggers are most of its compile time.
set -euo pipefail

copy=$1
module=github.com/kedacore/keda/v2
go mod download "$module"
rm -rf "$copy"
mkdir -p "$copy"
cp -R "$(go list -m -f '{{.Dir}}' "$module")" "$copy/keda"
cp go.mod go.sum "$copy"
chmod -R u+w "$copy"
go mod edit -replace "$module=$copy/keda" "$copy/go.mod"

cd "$copy/keda/pkg"
find scalers -maxdepth 1 -name '*_scaler.go' ! -name metrics_api_scaler.go ! -name cpu_memory_scaler.go -delete
sed -E '/TRIGGERS-START/,/TRIGGERS-END/{ /case "(cpu|memory|metrics-api)"/{n;b;}; /case "|return scalers\./d; }' \
  scaling/scalers_builder.go >trimmed
mv trimmed scaling/scalers_builder.go
# The triggers share this constant, which one of the deleted files held.
printf 'package scalers\n\nconst externalMetricType = "External"\n' >scalers/constants.go
