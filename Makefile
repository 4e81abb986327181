PYTHON ?= python3
BIN := .venv/bin
STACK := $(PYTHON) -m deploy.stack
# The tests start hundreds of processes, and without cached bytecode each would compile pandas again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-fast lint servers loadtest dashboards docs stack-up stack-down stack-clean

demo: .venv/installed
	@$(BIN)/indexcalc demo

test:
	@$(MAKE) --no-print-directory --jobs 2 lint servers
	$(BIN)/python -m compileall -q service
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder

# tests/selection.py says what this leaves out, and in which order `make test` runs the files.
test-fast: .venv/installed-dev
	$(BIN)/pytest --fast --numprocesses 2 --dist loadfile --quiet -rfE --durations 5

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

servers:
	$(STACK) install

loadtest: .venv-loadtest/installed servers
	.venv-loadtest/bin/python -m loadtest $(PARTS)

dashboards: .venv/installed-dev
	$(BIN)/python -m deploy.grafana

docs: .venv/installed
	$(BIN)/python -m docs.generate

stack-up:
	@$(STACK) up

stack-down:
	@$(STACK) down

stack-clean:
	@$(STACK) clean

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "indexcalc needs Python 3.11 or later: install it, then run make PYTHON=python3.11" >&2; exit 1; }
	@$(PYTHON) -m venv .venv || \
		{ rm -rf .venv; echo "Python's venv module is missing: install the package python3-venv" >&2; exit 1; }

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing indexcalc into .venv" >&2
	@$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable '.[dev]'
	@touch $@ .venv/installed

# An environment of its own, as Quix Streams needs an older pydantic than the tests are pinned to.
.venv-loadtest/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(PYTHON) -m venv .venv-loadtest
	grep -v '^pydantic' constraints.txt > .venv-loadtest/constraints.txt
	.venv-loadtest/bin/pip install --quiet --constraint .venv-loadtest/constraints.txt --editable '.[loadtest]'
	@touch $@
