PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)
export AWS_EC2_METADATA_DISABLED := true

.PHONY: run test lint bench bench-quick

# Flags for `objstore serve`, as in: make run FLAGS="--port 9100"
run: .venv/ready
	$(BIN)/objstore serve --nodes 3 $(FLAGS)

test: .venv/ready
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: .venv/ready
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/ready
	$(BIN)/python -m bench all

bench-quick: .venv/ready
	$(BIN)/python -m bench all --quick

.venv/ready: pyproject.toml requirements-dev.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --requirement requirements-dev.txt --editable .
	$(BIN)/python -m compileall -q objstore ring analytics
	touch $@
