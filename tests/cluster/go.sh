#!/usr/bin/env bash
# Runs `go build` or `go vet` so that it compiles quickly. Go caches by flags, so every caller comes through here.
set -euo pipefail

export CGO_ENABLED=0
# The compiler otherwise spends a fifth of its time collecting garbage.
export GOGC=400
# Nobody debugs these programs, and only the standard library is hot enough to repay inlining.
exec go "$1" '-gcflags=all=-dwarf=false -l' -gcflags=std=-dwarf=false "${@:2}"
