# Each target makes the environment that it needs. `make test VENV=path` keeps it elsewhere.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
SOURCE := plugin adapters schemas

.PHONY: demo test lint docs fuzz bench quality test-seiscomp test-earthworm clean

demo: $(VENV)/.core
	$(BIN)/sonoquake demo

test: $(VENV)/.dev
	$(BIN)/pytest -n auto --dist loadfile

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy $(SOURCE)
	$(BIN)/lint-imports

docs: $(VENV)/.core
	$(BIN)/python -m sonoquake_schemas.settings.reference > docs/settings.md

fuzz: $(VENV)/.dev
	HYPOTHESIS_PROFILE=fuzz $(BIN)/pytest -n auto -o python_files='test_fuzz*.py' --timeout 3600

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks speed $(ONLY)

quality: $(VENV)/.dev
	$(BIN)/python -m benchmarks quality $(ONLY)

test-seiscomp: $(VENV)/.dev
	$(BIN)/pytest tests/hosts/seiscomp

test-earthworm: $(VENV)/.dev
	$(BIN)/pytest tests/hosts/earthworm

clean:
	rm -rf .venv sonoquake-demo

$(VENV)/.core: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.core
	$(INSTALL) --editable '.[train,cluster,dev]'
	touch $@
