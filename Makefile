PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-all lint wheel-check floors bench

run: .venv/.run
	$(BIN)/cosim run twin13

test: .venv/.dev
	$(BIN)/python -m pytest -n 2 -m "not slow"

test-all: .venv/.dev
	$(BIN)/python -m pytest -n 2

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel-check: .venv/.dev
	$(BIN)/python .ci/check_wheel.py

floors: | $(BIN)/python
	$(BIN)/python .ci/check_floors.py

bench: .venv/.bench
	$(BIN)/python benchmarks/bench.py $(ROWS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	@touch $@

.venv/.dev .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[$*]"
	@touch $@ .venv/.run
