PYTHON ?= python3
TORCH ?= torch==2.13.0
VENV := .venv
BIN := $(VENV)/bin

# One process for each core, so BLAS gets one thread in each. ARGS='-n 0' runs them in one process.
ONE_THREAD := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 MKL_NUM_THREADS=1 VECLIB_MAXIMUM_THREADS=1
PYTEST := -m pytest -n auto

.PHONY: run bench test newest cholmod torch lint

run: $(VENV)/.library
	$(BIN)/python -m cutest_runs $(ARGS)

bench: $(VENV)/.library
	$(BIN)/python -m benchmarks.scoreboard $(ARGS)

test: $(VENV)/.test
	$(ONE_THREAD) $(BIN)/python $(PYTEST) $(ARGS)

# The library's and JAX's tests, on the newest Python, NumPy, SciPy and JAX that can be had.
newest:
	$(ONE_THREAD) PYTHON='$(PYTHON)' .ci/newest $(PYTEST) --ignore=tests/cutest_runs_tests $(ARGS)

# The tests that factorise, with scikit-sparse's CHOLMOD in place of SuperLU.
cholmod:
	$(ONE_THREAD) .ci/cholmod $(PYTEST) tests/subproblem tests/curvature tests/metric $(ARGS)

# PyTorch is a large download, so `make test` skips its tests until this has installed it.
torch: $(VENV)/.library
	$(BIN)/python -m pip install --quiet '$(TORCH)'

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(VENV)/.library: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.lint: $(VENV)/.%: $(VENV)/.library
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
