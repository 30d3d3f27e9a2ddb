PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-slow lint docs benchmark reproduce clean

demo: $(INSTALLED)-core
	mkdir -p out
	$(BIN)/qdp-gym solve ev-hub --out out/ev-hub.csv --report out/ev-hub.html
	$(BIN)/qdp-gym compare ev-hub --methods qdp,qdp-lookahead,memoryless,fluid,best-fixed,random \
		--episodes 20000 --report out/ev-hub-comparison.html

test: $(INSTALLED)-dev
	$(PYTEST) -m "not slow"

test-slow: $(INSTALLED)-dev
	$(PYTEST) -m slow

lint: $(INSTALLED)-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Warnings are errors. Every page is read afresh, since a change to one page can break a link in another.
docs: $(INSTALLED)-docs
	rm -rf out/site
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet --doctree-dir out/doctrees docs out/site

benchmark: $(INSTALLED)-dev
	$(BIN)/python -m experiments.benchmarks

reproduce: $(INSTALLED)-dev
	$(BIN)/python -m experiments.reproduce $(if $(filter-out 0,$(QUICK)),--quick) $(if $(SCHEDULER),--scheduler $(SCHEDULER))

clean:
	rm -rf .venv out dist

$(BIN)/python:
	$(PYTHON) -m venv .venv

$(INSTALLED)-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(INSTALLED)-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@

$(INSTALLED)-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[docs]"
	touch $@
