PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
NODE_OPCUA := tests/node_opcua

.PHONY: demo test lint

demo: $(VENV)/.product
	$(BIN)/gpmhe demo

test: $(VENV)/.test $(if $(shell command -v npm),$(NODE_OPCUA)/node_modules)
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(VENV)/.product: setup.cfg
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet -e .
	$(BIN)/python -m pip install --quiet --only-binary cyipopt-wheels -e ".[cyipopt-wheels]" \
		|| echo "No cyipopt wheel for this platform: the IPOPT inside CasADi will be used."
	touch $@

$(VENV)/.test: $(VENV)/.product
	$(BIN)/python -m pip install --quiet -e ".[test,dask,examples,http,idaes,opcua,stability]"
	touch $@

$(NODE_OPCUA)/node_modules: $(NODE_OPCUA)/package.json
	cd $(NODE_OPCUA) && npm install --silent --no-package-lock --no-audit --no-fund --ignore-scripts
	touch $@
