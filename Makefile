PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup demo test lint format peers

setup: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

demo: setup
	$(BIN)/python datasets/demo_line.py out/demo-line
	$(BIN)/fbpick run out/demo-line -o out/demo
	$(BIN)/python datasets/demo_line.py out/demo-line --compare out/demo

test: setup
	$(BIN)/python -m pytest

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: setup
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

# The programs that benchmarks/ compares with.
peers: setup
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[peers]'
