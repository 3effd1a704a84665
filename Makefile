PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow test-floors lint docs bench

# The installer leaves each module to be compiled when it is first imported, so Python must keep that bytecode.
unexport PYTHONDONTWRITEBYTECODE

# uv installs several times faster than pip. It does not read pip's settings, such as a mirror, so pip is the fall-back.
install = $(1)/bin/python -m pip install --quiet --constraint constraints.txt uv \
	&& $(1)/bin/uv pip install --quiet --python $(1)/bin/python $(2) \
	|| $(1)/bin/python -m pip install --quiet $(2)

$(BIN)/python:
	$(PYTHON) -m venv .venv

# One stamp for each extra: .venv/.dev stands for `pip install -e ".[dev]"`.
.PRECIOUS: .venv/.%
.venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(call install,.venv,--constraint constraints.txt --editable ".[$*]")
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
	$(call install,.venv-floors,--constraint constraints-floors.txt --editable ".[dev]")
	touch $@

test-floors: .venv-floors/.dev
	.venv-floors/bin/python -m pytest --numprocesses 2 --dist loadfile -m "not slow"

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Any warning, such as a broken link or anchor, fails the build.
docs: .venv/.dev
	$(BIN)/mkdocs build --strict
	@echo "Open site/index.html in a browser."

bench: .venv/.data .venv/.bench
	$(BIN)/python -m bench.speed
