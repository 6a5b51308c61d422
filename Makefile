PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
export TICKWISE_DATA_DIR ?= tickwise-data

.PHONY: run test test-long test-stores test-released chaos soak listings lint bench compiled

# Flags go in ARGS: make run ARGS="--port 8080"
run: .venv/.runtime
	exec $(BIN)/tickwise serve --demo $(ARGS)

# A third process uses the time in which system tests wait for leases and servers.
test: compiled $(BIN)/redis-server .venv/.chromium
	$(BIN)/pytest -n 3 $(ARGS)

test-long: compiled $(BIN)/redis-server .venv/.chromium
	$(BIN)/pytest -n 2 -m long $(ARGS)

# The tests that use a store, again on Debian's redis-server and on a cluster.
test-stores: compiled $(BIN)/redis-server
	TEST_STORE=redis $(BIN)/pytest -n 2 -m any_store $(ARGS)
	TEST_STORE=cluster $(BIN)/pytest -n 2 -m any_store $(ARGS)

# Each release is installed first, outside any test's time limit. Tests that share a service stay in one process.
test-released: compiled
	$(BIN)/python -m tests.released.releases
	$(BIN)/pytest -n 2 --dist loadgroup -m released tests/released $(ARGS)

chaos: compiled
	$(BIN)/pytest -s -m chaos $(ARGS)

soak: compiled
	$(BIN)/python -m benchmarks.soak $(ARGS)

# The docs' table of models and the list of public names, after a change to either.
listings: .venv/.dev
	$(BIN)/python -m tests.support.listings

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: compiled .venv-particles/.ready .venv-jax/.ready
	$(BIN)/python -u -m benchmarks.run $(ARGS)

# Done once and first, or each of the many processes that follow would compile the bytecode and the kernels itself.
compiled: .venv/.dev
	$(BIN)/python -m compileall -q tickwise service workers
	$(BIN)/python -m tickwise.precompile

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Tickwise needs Python 3.11 or later")'
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing Tickwise into .venv"
	$(INSTALL) --editable .
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing Tickwise and its development tools into .venv"
	$(INSTALL) --editable '.[dev]'
	@touch $@ .venv/.runtime

# If one of these two cannot be had, the tests that need it are skipped, and say so.
$(BIN)/redis-server: | $(BIN)/python
	-tests/support/get-redis-server .venv

.venv/.chromium: | .venv/.dev
	-tests/support/get-chromium .venv && touch $@

# Each peer has an environment of its own, since particles needs an older numpy.
.venv-%/.ready: benchmarks/peers/%.txt
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --disable-pip-version-check --requirement $<
	@touch $@
