name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

env:
  # Warnings are denied, and each new Rust brings new ones.
  RUSTUP_TOOLCHAIN: "1.95"

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        include:
          - {goal: test REAL_NODE=no, optional: false}
          # These runners have cgroup v2, where the real node has never run. Make it required once it has passed.
          - {goal: test-node, optional: true}
    continue-on-error: ${{ matrix.optional }}
    runs-on: ubuntu-24.04
    timeout-minutes: 240
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-go@v6
        with:
          go-version-file: tests/cluster/kubernetes/go.mod
          cache: false
      # Without it, Kubernetes, Helm and the linters are compiled.
      - uses: mamba-org/setup-micromamba@v2
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal --component clippy,rustfmt
      - uses: actions/cache@v4
        with:
          path: ~/.cache/foresail
          key: foresail-${{ env.RUSTUP_TOOLCHAIN }}-${{ matrix.optional }}-${{ hashFiles('Cargo.lock', 'tests/cluster/**/go.mod') }}
          restore-keys: foresail-${{ env.RUSTUP_TOOLCHAIN }}-
      # The real node needs a cgroup of its own, with the kubelet's controllers.
      - run: >-
          sudo --preserve-env systemd-run --scope --property Delegate=yes env "PATH=$PATH" "HOME=$HOME"
          .ci/run ${{ matrix.goal }}
      # The tests ran as root, and the cache is saved by the runner's own user.
      - run: sudo chown -R "$USER" ~/.cache/foresail

  advisories:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: mamba-org/setup-micromamba@v2
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal
      - run: make advisories
