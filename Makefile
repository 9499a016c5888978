# Every target installs what it needs into .venv, once.
PYTHON ?= python3
BIN = .venv/bin
PYTEST = OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 8 --dist worksteal
INSTALL = $(BIN)/pip install --quiet --no-build-isolation --editable
COMPILED := $(shell grep -rl --include='*.py' 'cython: language_level' policy)
# The release that the wide benchmark is timed against.
RELEASE = fc8efb7

.PHONY: demo engine test test-slow test-uncompiled lint docs bench calibration

demo: engine
	$(BIN)/expfam demo

engine: .venv/engine

test: engine .venv/has-test
	$(PYTEST) -m "not slow"

test-slow: engine .venv/has-test
	$(PYTEST) -m slow

test-uncompiled: .venv/has-test
	UNCOMPILED=1 $(PYTEST) -m "engine and not slow"

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: engine .venv/has-docs
	PATH="$(CURDIR)/$(BIN):$$PATH" sphinx-build -W --keep-going -E -b html docs docs/_build/html

bench: engine .venv-peer/has-peer .venv-release/has-release
	$(BIN)/python -m tests.benchmarks --peer .venv-peer/bin/python --release .venv-release/bin/python

calibration: engine
	$(BIN)/python -m tests.calibration

.venv/engine: .venv/has-base setup.py $(COMPILED)
	$(BIN)/python setup.py --quiet build_ext --inplace
	touch $@

.venv/has-base: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet "cython>=3.3" "setuptools>=77"
	$(INSTALL) .
	touch $@

.venv/has-%: .venv/has-base
	$(INSTALL) ".[$*]"
	touch $@

# The peer pins an old SciPy, so it has an environment of its own.
.venv-peer/has-peer:
	$(PYTHON) -m venv .venv-peer
	.venv-peer/bin/pip install --quiet best-arm==0.1.1
	touch $@

.venv-release/has-release:
	$(PYTHON) -m venv .venv-release
	.venv-release/bin/pip install --quiet "git+file://$(CURDIR)@$(RELEASE)"
	touch $@
