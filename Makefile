# Every target installs what it needs into .venv, once.
PYTHON ?= python3
BIN = .venv/bin

.PHONY: demo test test-slow lint docs bench calibration

demo: .venv/has-base
	$(BIN)/expfam demo

test: .venv/has-test
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 8 --dist worksteal -m "not slow"

test-slow: .venv/has-test
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 8 --dist worksteal -m slow

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/has-docs
	PATH="$(CURDIR)/$(BIN):$$PATH" sphinx-build -W --keep-going -E -b html docs docs/_build/html

bench: .venv/has-base .venv-peer/has-peer
	$(BIN)/python -m tests.benchmarks --peer .venv-peer/bin/python

calibration: .venv/has-base
	$(BIN)/python -m tests.calibration

.venv/has-base: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/has-%: .venv/has-base
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@

# The peer pins an old SciPy, so it has an environment of its own.
.venv-peer/has-peer:
	$(PYTHON) -m venv .venv-peer
	.venv-peer/bin/pip install --quiet best-arm==0.1.1
	touch $@
