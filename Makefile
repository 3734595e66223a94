PYTHON ?= python3
# TORCH=gpu takes PyTorch's CUDA build, of about 3 GB, when .venv is first made.
TORCH ?= cpu
BIN := .venv/bin
INSTALL := $(PYTHON) scripts/install.py --torch $(TORCH)

# Without bytecode, every process that the tests start would compile its imports again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install tools demo test suite lint bench check-install

demo: .venv/.product
	$(BIN)/morrow demo

install: .venv/.product

tools: .venv/.tools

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

.venv/.product: pyproject.toml constraints.txt
	$(INSTALL)
	touch $@

.venv/.tools: pyproject.toml constraints.txt
	$(INSTALL) dev cluster
	touch $@ .venv/.product

.venv/.peers: pyproject.toml constraints.txt
	$(INSTALL) benchmark
	touch $@ .venv/.product
