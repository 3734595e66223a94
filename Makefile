PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

# Without bytecode, every process that the tests start would compile its imports again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test suite lint bench check-install

demo: .venv/.product
	$(BIN)/morrow demo

# mypy keeps only one core busy, so the suite runs beside it.
test: .venv/.tools
	$(MAKE) --no-print-directory -j2 lint suite

suite: .venv/.tools
	$(BIN)/pytest -q -n auto --dist worksteal

lint: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

# DATA is the folder of real sites. ONLY names some of the benchmarks.
bench: .venv/.peers
	$(BIN)/python -m benchmarks $(ONLY) $(if $(DATA),--data $(DATA))

check-install: .venv/.tools
	$(BIN)/python scripts/check_install.py

# The pip that comes with Python 3.11 takes twice as long to install the rest.
$(BIN)/python:
	$(PYTHON) -m venv .venv
	$(INSTALL) --upgrade pip

.venv/.product: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	touch $@

# Most installed modules are never imported, and Python compiles the rest on first use.
.venv/.tools: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --no-compile -e '.[dev,cluster]'
	touch $@ .venv/.product

.venv/.peers: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[benchmark]'
	touch $@ .venv/.product
