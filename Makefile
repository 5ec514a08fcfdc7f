PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint

demo: .venv/product
	$(BIN)/cusmuda example inventory --stages 12 --selector lml1
	$(BIN)/cusmuda sql "SELECT run, stage, cuts, active, drops FROM stage_shares ORDER BY run, stage"

test: lint
	$(BIN)/python -c "import cusmuda_store.journal.warmup as w; w.compile_kernels()"
	$(BIN)/pytest -q -n auto

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/tools: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/product
