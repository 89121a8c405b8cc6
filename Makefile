PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

PAPERS := $(notdir $(wildcard studies/*))

.PHONY: study papers test lint bench

study: $(VENV)/installed
	$(BIN)/fastepi run studies/sardar2022/waves.toml -o results/waves.zarr

papers: $(VENV)/installed
	set -e; for paper in $(PAPERS); do \
		$(BIN)/fastepi run studies/$$paper -o results/$$paper; \
		$(BIN)/fastepi compare studies/$$paper -o results/$$paper --into docs/papers/$$paper.md; \
	done

test: $(VENV)/installed-test
	$(BIN)/pytest -n auto --dist loadfile

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/installed-bench
	$(BIN)/fastepi bench --workload all

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --only-binary heyoka --editable ".[$*]"
	touch $@
