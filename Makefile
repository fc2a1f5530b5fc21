PYTHON ?= python3
TORCH ?= torch==2.13.0
VENV := .venv
BIN := $(VENV)/bin

.PHONY: run test torch lint

run: $(VENV)/.library
	$(BIN)/python -m cutest_runs $(ARGS)

test: $(VENV)/.test
	$(BIN)/python -m pytest $(ARGS)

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
