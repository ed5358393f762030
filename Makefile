PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
UV := $(or $(shell command -v uv 2>/dev/null),$(BIN)/uv)
# The tests run one process per core, so each keeps to one thread.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist loadfile

.PHONY: setup demo test test-system lint bench constraints

setup: $(VENV)/installed

$(VENV)/installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	test -x "$(UV)" || $(BIN)/python -m pip install --quiet uv
	"$(UV)" pip install --quiet --python $(BIN)/python --compile-bytecode -c constraints.txt -e ".[dev]"
	touch $@

demo: setup
	$(BIN)/nilometer demo demo

test: setup
	$(PYTEST) -m "not system"

test-system: setup
	$(PYTEST) -m system

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: setup
	"$(UV)" pip install --quiet --python $(BIN)/python -c constraints.txt -e ".[bench]"
	@# Peers to compare with. They ask for older libraries than they need.
	"$(UV)" pip install --quiet --python $(BIN)/python --no-deps statsforecast==2.1.1 whittlehurst==1.4
	$(BIN)/python -m benchmarks

constraints:
	"$(UV)" pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		-o constraints.txt pyproject.toml
