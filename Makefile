PYTHON ?= python3
BIN := .venv/bin

.PHONY: study test lint bench

study: .venv/installed
	$(BIN)/fastepi run studies/sardar2022/waves.toml -o results/waves.zarr

test: .venv/installed-test
	$(BIN)/pytest -n auto

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-bench
	$(BIN)/fastepi bench --workload all

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --only-binary heyoka --editable ".[$*]"
	touch $@
