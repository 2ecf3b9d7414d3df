# Builds and the test cluster's parts are cached outside the checkout.
export FORESAIL_CACHE ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/foresail
export CARGO_TARGET_DIR ?= $(FORESAIL_CACHE)/target

LAUNCHER = "$$(tests/cluster/build.sh launcher)/launcher"
PYTHON := $(FORESAIL_CACHE)/python/bin
RELEASE := $(CARGO_TARGET_DIR)/dist/foresail
# A benchmark that only drives the operator is itself built as the tests are.
ON_RELEASE = FORESAIL_BIN="$(or $(FORESAIL_BIN),$(RELEASE))"
CONTROL_PLANE := etcd kube-apiserver kube-controller-manager kube-scheduler kubectl helm launcher
CLUSTER := $(CONTROL_PLANE) kwok cluster-api cluster-api-crds cluster-api-webhooks
PARTS := $(CLUSTER) karpenter-crds prometheus promtool
NODE := $(CONTROL_PLANE) kubelet kube-proxy metrics-server container-runtime pause-image web-image
NEIGHBOURS := metrics-server prometheus-adapter karpenter keda-operator keda-adapter keda-crds
TESTED_PARTS = $(PARTS) $(NEIGHBOURS) $(if $(NODE_TESTS),$(if $(filter 0,$(shell id -u)),$(NODE) traffic))
NODE_TESTS := $(if $(filter no,$(REAL_NODE)),,--test node)
SIMULATE = SIMULATION_SEED=$(or $(SEED),1) SIMULATION_KEEP=$(KEEP)
VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
TAG ?= foresail:$(VERSION)
ARCHIVE ?= $(FORESAIL_CACHE)/foresail.tar

.PHONY: demo test test-node quick simulate simulate-pools simulate-weeks simulate-policy simulate-fleet fuzz lint advisories generate image cluster-up cluster-down node-up node-load node-down
.PHONY: chaos bench bench-backtest bench-traces bench-fleets bench-scale bench-saving bench-survey bench-node bench-pool bench-requests bench-admission papers pretrain twins parts release python

demo:
	@scripts/demo.sh $(if $(TRACE),"$(TRACE)")

test:
	@scripts/test.sh "$(TESTED_PARTS)" $(NODE_TESTS)

test-node:
	@scripts/setup.sh
	@tests/cluster/build.sh $(NODE) traffic >/dev/null
	cargo test --locked --test node

# It leaves out Burn and what needs a cluster, and plays fewer worlds than `make test`.
quick:
	SIMULATION_HOURS=20 RUSTC_WORKSPACE_WRAPPER="$(CURDIR)/scripts/quick-rustc.sh" \
		cargo test --locked --no-default-features --lib -- --skip simulation::contract --skip worlds::kept --skip worlds::weeks --skip worlds::broken

simulate:
	$(SIMULATE) SIMULATION_HOURS=$(or $(HOURS),10000) cargo test --locked --lib every_world -- --nocapture

simulate-pools:
	$(SIMULATE) SIMULATION_HOURS=$(or $(HOURS),2000) cargo test --locked --lib every_pool -- --nocapture

simulate-weeks:
	$(SIMULATE) SIMULATION_FORTNIGHTS=$(or $(WORLDS),10) cargo test --locked --lib every_fortnight -- --nocapture

simulate-policy:
	$(SIMULATE) SIMULATION_FLEET_DAYS=21 SIMULATION_FLEETS=$(or $(WORLDS),2) cargo test --locked --lib a_changing_fleet -- --nocapture

# Its last line has the figures, so the harness's own are left out.
simulate-fleet:
	@SIMULATION_FLEET="$(or $(FORESAIL_DATA),$(error Set FORESAIL_DATA to the folder that holds fleets/))/fleets/bitbrains_millicores_5m.csv" \
		bash -o pipefail -c 'cargo test --locked --lib a_fleet_frees_nodes -- --nocapture | grep -E "^[A-Z]"'

fuzz:
	FUZZ_SECONDS=$(or $(DURATION),600) cargo test --locked --lib fuzzed -- --nocapture

lint:
	cd tests/cluster/kubernetes && test -z "$$(gofmt -l .)" && ../go.sh vet ./...
	cd tests/cluster/programs && test -z "$$(gofmt -l .)" && ../go.sh vet ./...
	cargo fmt --check
	cargo clippy --locked --all-targets -- --deny warnings
	cargo clippy --locked --no-default-features -- --deny warnings
	scripts/tool.sh cargo-deny --locked check licenses sources bans
	@$(MAKE) --no-print-directory python NEEDS=lint
	scripts/tool.sh actionlint -shellcheck $(PYTHON)/shellcheck
	$(PYTHON)/shellcheck .ci/run scripts/*.sh src/survey/files/*.sh tests/*.sh tests/cluster/*.sh tests/cluster/addons/*.sh tests/cluster/kubernetes/launcher/*.sh
	$(PYTHON)/python scripts/links.py
	$(PYTHON)/ruff check --no-cache
	$(PYTHON)/ruff format --no-cache --check
	$(PYTHON)/mypy --cache-dir "$(FORESAIL_CACHE)/mypy"

advisories:
	scripts/tool.sh cargo-deny --locked check advisories

generate:
	scripts/generate.sh

image: $(if $(FORESAIL_BIN),,release)
	@mkdir -p "$(dir $(ARCHIVE))"
	scripts/image.py "$(or $(FORESAIL_BIN),$(RELEASE))" --dockerfile Dockerfile --tag "$(TAG)" --output "$(ARCHIVE)"

cluster-up:
	@tests/cluster/build.sh $(CLUSTER) >/dev/null
	@$(LAUNCHER) up --dir "$(FORESAIL_CACHE)/cluster"

cluster-down:
	@$(LAUNCHER) down --dir "$(FORESAIL_CACHE)/cluster"

node-up:
	@tests/cluster/build.sh $(NODE) >/dev/null
	@$(LAUNCHER) up --node --dir "$(FORESAIL_CACHE)/node"

node-load:
	@$(LAUNCHER) enter --dir "$(FORESAIL_CACHE)/node" ctr images import "$(ARCHIVE)"

node-down:
	@$(LAUNCHER) down --dir "$(FORESAIL_CACHE)/node"

chaos: parts
	CHAOS_FAULTS=$(or $(FAULTS),100) CHAOS_SEED=$(or $(SEED),1) CHAOS_CLUSTERS=$(or $(CLUSTERS),1) \
		cargo test --locked --test operator chaos -- --nocapture

bench-backtest: release
	python3 benches/backtest.py "$(RELEASE)" $(if $(FORESAIL_DATA),"$(FORESAIL_DATA)/traces/crane_input9_1m.csv")

bench-traces: $(if $(FORESAIL_BIN),,release)
	python3 benches/traces.py "$(or $(FORESAIL_BIN),$(RELEASE))" "$(or $(TRACES),$(error Set TRACES to the folder of traces that benches/papers.md lists))" $(if $(BY_KIND),--by-kind)

bench-fleets: $(if $(FORESAIL_BIN),,release)
	python3 benches/fleets.py "$(or $(FORESAIL_BIN),$(RELEASE))" "$(or $(FLEETS),$(error Set FLEETS to the folder of fleets that benches/papers.md lists))"

bench: bench-backtest
	@$(MAKE) --no-print-directory python NEEDS=bench
	$(PYTHON)/python benches/training.py "$(RELEASE)" $(if $(TRACE),"$(TRACE)")
	cargo bench --locked --profile dist --bench kernels

bench-scale: parts
	cargo bench --locked --profile dist --bench scale

# It measures bytes, so the tests' build serves.
bench-saving: parts
	cargo bench --locked --profile dev --bench saving

bench-survey: parts
	cargo bench --locked --profile dist --bench survey

bench-node: $(if $(FORESAIL_BIN),,release)
	@tests/cluster/build.sh $(NODE) traffic >/dev/null
	$(ON_RELEASE) cargo bench --locked --profile dev --bench node

# Without its trace it only says that it was skipped, which needs no cluster.
bench-pool: $(if $(FORESAIL_DATA),parts $(if $(FORESAIL_BIN),,release))
	@test -z "$(FORESAIL_DATA)" || tests/cluster/build.sh karpenter >/dev/null
	$(ON_RELEASE) cargo bench --locked --profile dev --bench pool

bench-requests: $(if $(FORESAIL_DATA),parts $(if $(FORESAIL_BIN),,release))
	@test -z "$(FORESAIL_DATA)" || tests/cluster/build.sh karpenter vpa-crds vpa-recommender vpa-updater vpa-admission-controller >/dev/null
	$(ON_RELEASE) cargo bench --locked --profile dev --bench requests

# It times the API server, and no operator runs.
bench-admission: parts
	cargo bench --locked --profile dev --bench admission

papers: release
	python3 benches/papers.py "$(RELEASE)" "$(or $(TRACES),$(error Set TRACES to the folder of traces that benches/papers.md lists))"

pretrain: release
	"$(RELEASE)" pretrain --device $(or $(DEVICE),auto) src/forecast/models/esdnn/weights.bin

twins:
	@$(MAKE) --no-print-directory python NEEDS=bench
	$(PYTHON)/python tests/fixtures/twins.py

parts:
	@tests/cluster/build.sh $(PARTS) >/dev/null

release:
	cargo build --locked --profile dist

python:
	@test -x "$(PYTHON)/pip" || python3 -m venv "$(FORESAIL_CACHE)/python"
	@"$(PYTHON)/pip" install --quiet --requirement scripts/requirements-$(NEEDS).txt
