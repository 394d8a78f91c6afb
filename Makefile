PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-fast test-servers lint docs broker chaos bench study schemas dashboards picture

install: .venv/.installed
	$(BIN)/python -m app.ahead

.venv/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "hawkeswatch needs Python 3.11 or later: set PYTHON=")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.installed-%: .venv/.installed
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@

demo: .venv/.installed
	$(BIN)/hawkeswatch demo $(ARGS)

# Tests on servers mostly wait, so even two cores have room for three files at once.
SIDE_BY_SIDE := --numprocesses=3 --dist=loadfile --no-loadscope-reorder

test: .venv/.installed-dev
	$(BIN)/pytest $(SIDE_BY_SIDE) $(ARGS)

test-fast: .venv/.installed-dev
	$(BIN)/pytest -m "not servers" --numprocesses=auto --dist=worksteal $(ARGS)

test-servers: .venv/.installed-dev
	$(BIN)/pytest -m servers $(SIDE_BY_SIDE) $(ARGS)

docs: .venv/.installed-dev
	$(BIN)/python -m docs.generate
	$(BIN)/mkdocs build --strict

broker: .venv/.installed
	$(BIN)/python -m harness.broker $(ARGS)

bench: .venv/.installed-bench
	$(BIN)/python -m benchmarks $(ARGS)

study: .venv/.installed-study
	$(BIN)/python -m study $(ARGS)

picture: .venv/.installed-dev
	$(BIN)/python -m docs.images.page

dashboards: .venv/.installed-dev
	$(BIN)/python -m helm.monitoring

schemas: .venv/.installed
	$(BIN)/python config/schemas/generate.py

chaos: install
	$(BIN)/python -m harness.chaos $(ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
