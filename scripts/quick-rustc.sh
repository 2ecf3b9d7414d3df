#!/usr/bin/env bash
# Cargo runs rustc through this for `make quick`, for Foresail alone, so the dependencies stay those of the tests.
# With link-time optimisation between its parts, or with parts merged by size, a small edit recompiles most of the crate.
exec "$@" -C lto=off -C codegen-units=4096
