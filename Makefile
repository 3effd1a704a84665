PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow test-floors lint bench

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
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder -m "not slow"

test-slow: .venv/.dev
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m slow

# The tests again, in an environment of its own that has the oldest version of each dependency.
.venv-floors/.dev: pyproject.toml constraints-floors.txt
	$(PYTHON) -m venv .venv-floors
	.venv-floors/bin/python -m pip install --quiet --constraint constraints-floors.txt --editable ".[dev]"
	touch $@

test-floors: .venv-floors/.dev
	.venv-floors/bin/python -m pytest --numprocesses 2 --dist loadfile -m "not slow"

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.data .venv/.bench
	$(BIN)/python -m bench.speed
