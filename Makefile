# Each target sets up its own environment in .venv. On Windows, use the pip commands in the README.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Installs compile nothing, since most modules are never imported. So Python must keep what it compiles.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-studies test-oldest docs lint bench

demo: $(VENV)/.examples
	$(BIN)/likecal run case_studies/bowel_cancer --out results/bowel_cancer --workers 2

test: $(VENV)/.test
	$(BIN)/python -m pytest -q -n 2 -m "not study"

test-studies: $(VENV)/.test
	$(BIN)/python -m pytest -q -n 2 -m study

# A few quick tests, with every dependency at its lower bound. It needs Python 3.11.
OLDEST := .venv-oldest
QUICK := tests/numerics/test_gp.py tests/numerics/test_network.py \
	tests/problem/test_labels.py tests/store/test_format.py tests/tables/test_workbooks.py \
	tests/runs/test_job.py::test_planners_get_one_thread \
	tests/reporting/test_results.py::test_the_files_hold_the_posterior \
	tests/simulators/test_clusters.py::test_a_long_wait_with_no_worker_gets_a_word_and_a_slow_run_does_not

test-oldest: $(OLDEST)/.installed
	$(OLDEST)/bin/python -m pytest -q $(QUICK)

$(OLDEST)/.installed: pyproject.toml
	$(PYTHON) -m venv $(OLDEST)
	$(PYTHON) .ci/oldest.py > $(OLDEST)/pins.txt
	$(OLDEST)/bin/python -m pip install --quiet --no-compile -r $(OLDEST)/pins.txt hypothesis pytest pytest-xdist xlsxwriter xlwt
	@touch $@

docs: $(VENV)/.docs
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html"

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Makes the rows that benchmarks/results lacks, and writes the manual's figures; see docs/benchmarks.md.
# OUTBREAKS=FOLDER and SEROLOGY=FOLDER add real data. The peers bring PyTorch, so they get an environment of their
# own, and PEERS= leaves them out.
JOBS ?= 2
PEERS ?= .venv-peers
MEASURE = -m benchmarks --jobs $(JOBS) $(if $(OUTBREAKS),--outbreaks "$(OUTBREAKS)") $(if $(SEROLOGY),--serology "$(SEROLOGY)")

bench: $(VENV)/.examples
	$(BIN)/python $(MEASURE)
ifneq ($(PEERS),)
	$(MAKE) VENV=$(PEERS) $(PEERS)/.peers
	$(PEERS)/bin/python $(MEASURE) pyvbmc pyabc sbi
endif
	$(BIN)/python -m benchmarks.publish

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "likecal needs Python 3.11 or later: set PYTHON.")'
	$(PYTHON) -m venv $(VENV)

# One stamp for each extra of pyproject.toml.
$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	@touch $@
