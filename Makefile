PYTHON ?= python3
# TORCH=gpu takes PyTorch's CUDA build, of about 3 GB, when .venv is first made.
TORCH ?= cpu
BIN := .venv/bin
INSTALL := $(PYTHON) scripts/install.py --torch $(TORCH)

# Without bytecode, every process that the tests start would compile its imports again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install tools demo test suite lint docs bench test-home-assistant check-install

demo: .venv/.product
	$(BIN)/morrow demo

install: .venv/.product

tools: .venv/.tools

# mypy keeps only one core busy, so the suite runs beside it.
test: .venv/.tools
	$(MAKE) --no-print-directory -j2 suite lint docs

suite: .venv/.tools
	$(BIN)/pytest -q -n auto --dist worksteal

lint: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

# The manual, as a site in build/manual. A broken link or formula fails the build.
docs: .venv/.tools
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# DATA is the folder of real sites. ONLY names some of the benchmarks.
bench: .venv/.peers
	$(BIN)/python -m benchmarks $(ONLY) $(if $(DATA),--data $(DATA))

# Home Assistant needs a newer Python, and pins libraries of its own, so it gets its own environment.
HOME_ASSISTANT_PYTHON ?= python3.14
test-home-assistant: .venv/.tools .venv/home-assistant/.installed
	MORROW_HOME_ASSISTANT_PYTHON=$(abspath .venv/home-assistant/bin/python) $(BIN)/pytest -q tests/home_assistant

.venv/home-assistant/.installed: tests/home_assistant/requirements.txt | .venv/.tools
	$(HOME_ASSISTANT_PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check --no-compile -r $<
	touch $@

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
