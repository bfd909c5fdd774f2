PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The newest JAX, and so the GPU compiler, needs a newer Python than 3.11. pyenv's shim of one that
# is not selected fails, so its folder is searched too.
NEWEST_PYTHON ?= $(shell for each in python3.13 "$$(pyenv root 2>/dev/null)"/versions/3.13*/bin/python; \
	do "$$each" -V >/dev/null 2>&1 && echo "$$each" && exit; done; echo python3.13)
GPU_PYTHON ?= $(NEWEST_PYTHON)
# The cap on JAX, so that it is the version which is tested.
NEWEST_JAX := $(shell sed -n 's/.*"jax>=.*,<=\([0-9.]*\)".*/\1/p' pyproject.toml)
GPU_VENV ?= .venv-gpu
NEWEST_VENV ?= .venv-newest
LOWEST_VENV ?= .venv-lowest

# They run or lower every model afresh, which would take `make test` past 15 minutes on a slow machine.
MORE_TESTS := tests/test_docs.py tests/test_accelerators.py

.PHONY: demo test test-more test-headlines test-newest test-lowest test-all lint docs bench gpu-report

demo: $(VENV)/.core
	$(BIN)/jaxtrack demo

test: $(VENV)/.test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile -q -m "not slow" \
		$(addprefix --ignore=,$(MORE_TESTS))

test-more: $(VENV)/.test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile -q -m "not slow" $(MORE_TESTS)

test-headlines: $(VENV)/.test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile -q --optimise -m headline

test-newest: $(NEWEST_VENV)/.test
	$(NEWEST_VENV)/bin/pytest -n auto --maxprocesses 4 --dist loadfile -q -m "not slow" \
		tests/kernels $(wildcard tests/models)

test-all: $(VENV)/.test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile -q --optimise

test-lowest:
	$(PYTHON) -m venv $(LOWEST_VENV)
	$(PYTHON) tests/lowest.py pins > $(LOWEST_VENV)/pins.txt
	$(LOWEST_VENV)/bin/pip install --quiet --no-compile --constraint $(LOWEST_VENV)/pins.txt --editable ".[cluster,gis]"
	$(LOWEST_VENV)/bin/python -m tests.lowest run

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/site

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks

gpu-report: | $(GPU_VENV)/lib/python3.13/site-packages/jax_cuda12_plugin
	$(GPU_VENV)/bin/python -m benchmarks.gpu_report $(CASES)

$(GPU_VENV)/lib/python3.13/site-packages/jax_cuda12_plugin:
	$(GPU_PYTHON) -m venv $(GPU_VENV)
	$(GPU_VENV)/bin/pip install --quiet --no-compile --editable . "jax[cuda12]>=0.12"

$(NEWEST_VENV)/.test: pyproject.toml
	$(NEWEST_PYTHON) -m venv $(NEWEST_VENV)
	$(NEWEST_VENV)/bin/pip install --quiet --no-compile --editable . "jax==$(NEWEST_JAX)" \
		pytest pytest-xdist hypothesis statsmodels
	touch $@

$(VENV)/.core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-compile --editable .
	touch $@

$(VENV)/.%: $(VENV)/.core
	$(BIN)/pip install --quiet --no-compile --editable ".[$*]"
	touch $@
