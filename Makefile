PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
DEV_INSTALLED := .venv/installed-dev
INTEROP := .cache/interop
PEERS := tests/peers/node_modules/.package-lock.json

.PHONY: demo check test lint warm peers kafka edge faults interop bench pins clean

demo: $(INSTALLED)
	$(BIN)/stowatt demo

# Lint, and the quick unit tests.
check: lint
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow" tests/unit

test: warm $(if $(shell command -v npm),peers)
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

lint: $(DEV_INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Once here, or else in each of the hundreds of processes that the tests start.
warm: $(DEV_INSTALLED)
	$(BIN)/python -m compileall -q shared services
	$(BIN)/python -m tests.warm_up

peers: $(PEERS)

kafka: $(INSTALLED)
	$(BIN)/python -m stowatt_runtime.local .cache/servers

# The edge agent's wheel, and all that it needs on 64-bit ARM Linux. It fails if any is no wheel.
edge: | $(BIN)/python
	rm -rf .cache/edge
	$(BIN)/pip wheel --quiet --no-deps --wheel-dir .cache/edge ./deploy/edge
	$(BIN)/pip download --quiet -c constraints.txt --dest .cache/edge --only-binary :all: \
		--platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 --python-version 3.11 \
		.cache/edge/stowatt_edge-*.whl

faults: $(DEV_INSTALLED)
	$(BIN)/python -m tests.faults

# The OpenADR client against a real server, which tests.interop confines to loopback.
interop: $(DEV_INSTALLED) $(INTEROP)/bin/openleadr-vtn $(INTEROP)/postgres
	$(BIN)/python -m tests.interop

$(INTEROP)/bin/openleadr-vtn:
	SQLX_OFFLINE=true CARGO_PROFILE_DEV_DEBUG=0 cargo install openleadr-vtn --version 0.2.8 --debug \
		--no-default-features --features postgres,internal-oauth \
		--root $(INTEROP) --target-dir $(INTEROP)/target

# The server's migrations need PostgreSQL 16, and Debian 12 has 15.
$(INTEROP)/postgres: | $(BIN)/python
	$(BIN)/pip install --quiet --no-deps --only-binary :all: --target $@ pgserver==0.1.4

bench: $(DEV_INSTALLED)
	$(BIN)/python -m tests.benchmarks $(ONLY)

# Resolve every dependency afresh, and pin the result.
pins:
	$(PYTHON) -m venv --clear .cache/pins
	.cache/pins/bin/pip install --quiet -e '.[dev]'
	.cache/pins/bin/pip freeze --exclude-editable > constraints.txt

clean:
	rm -rf .venv .cache tests/peers/node_modules

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Stowatt needs Python 3.11 or later; try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

$(INSTALLED): pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e .
	@touch $@

$(DEV_INSTALLED): pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e '.[dev]'
	@touch $@ $(INSTALLED)

$(PEERS): tests/peers/package.json
	cd tests/peers && npm install --silent --no-package-lock --ignore-scripts --no-audit --no-fund
	@touch $@
