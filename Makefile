PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow lint bench

$(BIN)/python:
	$(PYTHON) -m venv .venv

# One stamp for each extra: .venv/.dev stands for `pip install -e ".[dev]"`.
.PRECIOUS: .venv/.%
.venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[$*]"
	touch $@

demo: .venv/.data
	$(BIN)/python examples/card.py

test: .venv/.dev
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m "not slow"

test-slow: .venv/.dev
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m slow

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.data .venv/.bench
	$(BIN)/python -m bench.speed
