# Each target sets up its own environment in .venv. On Windows, use the pip commands in the README.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench

demo: $(VENV)/.examples
	$(BIN)/likecal run case_studies/bowel_cancer --out results/bowel_cancer --workers 2

test: $(VENV)/.test
	$(BIN)/python -m pytest -q -n 2

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# SEROLOGY=FOLDER adds the benchmark on real surveys; see docs/benchmarks.md.
bench: $(VENV)/.examples $(VENV)/.peers $(VENV)/.dask
	$(BIN)/python -m benchmarks $(if $(SEROLOGY),--serology "$(SEROLOGY)")

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "likecal needs Python 3.11 or later: set PYTHON.")'
	$(PYTHON) -m venv $(VENV)

# One stamp for each extra of pyproject.toml.
$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@
