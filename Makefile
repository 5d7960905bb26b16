PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
NODE_OPCUA := tests/node_opcua

EXTRAS := test,dask,examples,http,idaes,opcua,stability
OLDEST := .venv-oldest

.PHONY: demo test test-oldest test-theirs lint

demo: $(VENV)/.product
	$(BIN)/gpmhe demo

test: $(VENV)/.test $(if $(shell command -v npm),$(NODE_OPCUA)/node_modules)
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile

# Each dependency at its lower bound in setup.cfg. Those have wheels for Python 3.10 and 3.11.
test-oldest:
	$(PYTHON) -m venv --clear $(OLDEST)
	sed -n 's/^    \([A-Za-z-]*\)>=/\1==/p' setup.cfg > $(OLDEST)/pins.txt
	$(OLDEST)/bin/python -m pip install --quiet -c $(OLDEST)/pins.txt -e ".[$(EXTRAS)]"
	$(OLDEST)/bin/python -m pytest -n auto --maxprocesses 4 --dist loadfile

test-theirs: $(VENV)/.test
	$(BIN)/python -m pip install --quiet -e ".[benchmarks]"
	$(BIN)/python benchmarks/their_tests.py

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
	$(BIN)/python -m pip install --quiet -e ".[$(EXTRAS)]"
	touch $@

$(NODE_OPCUA)/node_modules: $(NODE_OPCUA)/package.json
	cd $(NODE_OPCUA) && npm install --silent --no-package-lock --no-audit --no-fund --ignore-scripts
	touch $@
