PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Each of pytest's workers has one core, so further BLAS threads would only spin.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile

.PHONY: example test test-slow test-all lint wheel-check benchmark

example: $(VENV)/.has-package
	$(BIN)/nipype-sd bids_examples/freesurfer example_output group --labels regions --leave-out 4 --measures thickness

test: $(VENV)/.has-dev
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.has-dev
	$(PYTEST) -m slow

test-all: $(VENV)/.has-dev
	$(PYTEST)

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel-check: $(VENV)/.has-dev
	bash .ci/wheel-check $(abspath $(BIN))/python

benchmark: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks --plots docs

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-package: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.has-%: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@ $(VENV)/.has-package
