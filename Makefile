# Builds and the test cluster's parts are cached outside the checkout.
export FORESAIL_CACHE ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/foresail
export CARGO_TARGET_DIR ?= $(FORESAIL_CACHE)/target

LAUNCHER = "$$(tests/cluster/build.sh launcher)/launcher"
PYTHON := $(FORESAIL_CACHE)/python/bin
RELEASE := $(CARGO_TARGET_DIR)/release/foresail
CLUSTER := etcd kube-apiserver kube-controller-manager kube-scheduler kubectl kwok helm cluster-api-crds launcher
PARTS := $(CLUSTER) prometheus promtool

.PHONY: demo test lint generate cluster-up cluster-down chaos bench bench-scale papers twins parts release python

demo: parts
	cargo build --locked
	cargo run --locked --example demo -- $(if $(TRACE),"$(TRACE)")

# The cluster tests mostly wait, so more of them run at once than there are cores.
test: lint parts
	@tests/cluster/build.sh metrics-server >/dev/null
	cargo test --locked --no-fail-fast -- --test-threads 4
	scripts/generate.sh --check

lint:
	cargo fmt --check
	cargo clippy --locked --all-targets -- --deny warnings
	cd tests/cluster/kubernetes && test -z "$$(gofmt -l .)" && CGO_ENABLED=0 go vet -gcflags=all=-dwarf=false ./launcher ./etcd
	@$(MAKE) --no-print-directory python NEEDS=lint
	$(PYTHON)/shellcheck .ci/run scripts/*.sh tests/cluster/build.sh
	$(PYTHON)/ruff check --no-cache
	$(PYTHON)/ruff format --no-cache --check
	$(PYTHON)/mypy --cache-dir "$(FORESAIL_CACHE)/mypy"

generate:
	scripts/generate.sh

cluster-up:
	@tests/cluster/build.sh $(CLUSTER) >/dev/null
	@$(LAUNCHER) up --dir "$(FORESAIL_CACHE)/cluster"

cluster-down:
	@$(LAUNCHER) down --dir "$(FORESAIL_CACHE)/cluster"

chaos: parts
	CHAOS_FAULTS=$(or $(FAULTS),100) CHAOS_SEED=$(or $(SEED),1) cargo test --locked --test operator chaos -- --nocapture

bench: release
	@$(MAKE) --no-print-directory python NEEDS=bench
	$(PYTHON)/python benches/training.py "$(RELEASE)" $(if $(TRACE),"$(TRACE)")
	cargo bench --locked --bench kernels

bench-scale: parts
	cargo bench --locked --bench scale

papers: release
	python3 benches/papers.py "$(RELEASE)" "$(or $(TRACES),$(error Set TRACES to the folder of traces that docs/papers.md lists))"

twins:
	@$(MAKE) --no-print-directory python NEEDS=bench
	$(PYTHON)/python tests/fixtures/twins.py

parts:
	@tests/cluster/build.sh $(PARTS) >/dev/null

release:
	cargo build --locked --release

python:
	@test -x "$(PYTHON)/pip" || python3 -m venv "$(FORESAIL_CACHE)/python"
	@"$(PYTHON)/pip" install --quiet --requirement scripts/requirements-$(NEEDS).txt
