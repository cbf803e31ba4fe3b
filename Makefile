PYTHON ?= python3
PORT ?= 8050
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
# The tests start many processes. Where Python is set not to keep bytecode, each would compile anew.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/pytest

.PHONY: demo test test-quick lint wheel-check reference

demo: $(VENV)/.installed
	$(BIN)/psdk demo --port $(PORT)

test: $(VENV)/.dev
	$(PYTEST) -n 3 --dist worksteal

test-quick: $(VENV)/.dev
	$(PYTEST) -n 2 --dist loadfile -m "not slow"

# mypy and import-linter cannot follow the folder mapping, so they get links laid out as the wheel is.
lint: $(VENV)/.dev node_modules/.package-lock.json
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	node_modules/.bin/eslint --max-warnings 0 .
	rm -rf build/layout && mkdir -p build/layout/psdk
	ln -s "$(CURDIR)"/psdk/* build/layout/psdk/
	for folder in dashboards ingest rules sample_logs; do ln -s "$(CURDIR)/$$folder" build/layout/psdk/; done
	cd build/layout && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p psdk
	cd build/layout && ../../$(BIN)/lint-imports ../../pyproject.toml --no-logo --no-cache

reference: $(VENV)/.installed
	$(BIN)/python -m psdk.rules.reference > docs/reference/rule-reference.md

wheel-check: $(VENV)/.dev
	$(BIN)/python .ci/check_wheel.py

node_modules/.package-lock.json: package.json package-lock.json
	@command -v npm >/dev/null || { echo "make lint needs Node.js 18.18 or later, and npm" >&2; exit 1; }
	npm ci --include=dev --ignore-scripts --no-audit --no-fund
	touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("PSDK needs Python 3.11 or later" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV) || { rm -rf $(VENV); exit 1; }

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[dev]'
	touch $@ $(VENV)/.installed
