PYTHON ?= python3
BIN := .venv/bin

# pip would byte-compile every module of every package. Python does it for those in use, if it may keep the result.
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --editable
unexport PYTHONDONTWRITEBYTECODE
COMPILE := $(BIN)/python -c "import cusmuda_store.journal.warmup as w; w.compile_kernels()"
QUICK := tests/lp/test_certificate.py tests/lp/test_sparse.py tests/method/test_log.py tests/model/building \
	tests/policy/test_decide.py tests/store/test_log.py tests/release/test_surface.py

.PHONY: demo test quick lint kernels pytest

demo: .venv/product
	$(BIN)/cusmuda example inventory --stages 12 --selector lml1
	$(BIN)/cusmuda sql "SELECT run, stage, cuts, active, drops FROM stage_shares ORDER BY run, stage"

test: .venv/product
	$(MAKE) --jobs=3 lint pytest

# The engines, the method against independent optima, the log and the public names.
quick: .venv/tools
	$(COMPILE)
	$(MAKE) --jobs=2 lint pytest TESTS="$(QUICK)"

pytest: .venv/tools kernels
	$(COMPILE)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal $(TESTS)

# A first try, while pip may still be changing packages. The one that must pass then finds the cache filled.
kernels: .venv/product
	-$(COMPILE)

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/tools: .venv/product
	$(INSTALL) ".[dev]"
	touch $@
