name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
          # A test builds the first release from its commit.
          fetch-depth: 0
      - uses: actions/setup-go@v6
        with:
          go-version-file: tests/cluster/kubernetes/go.mod
          cache: false
      - run: rustup update stable
      - uses: actions/cache@v4
        with:
          path: ~/.cache/foresail
          key: foresail-${{ hashFiles('Cargo.lock', 'tests/cluster/**/go.mod') }}
          restore-keys: foresail-
      - run: .ci/run
      # The tests ran as root, and the cache is saved by the runner's own user.
      - run: sudo chown -R "$USER" ~/.cache/foresail

  advisories:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - run: rustup update stable
      - run: make advisories
