PYTHON ?= python3
BIN := .venv/bin
OLDEST ?= build/oldest

.PHONY: demo test check docs docs-outputs notebook examples validate bench wheel git-url oldest

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.dev .venv/.docs .venv/.notebook .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@

demo: .venv/.base
	mkdir -p build
	$(BIN)/kolmogorov solve src/kolmogorov/catalogue/models/sis.toml --times 2,5,10,25 --plot build/sis.png

test: .venv/.dev
	$(BIN)/pytest -q -n 2

check: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	cd tests/typing && ../../$(BIN)/mypy user_script.py
	$(BIN)/lint-imports

docs: .venv/.docs
	$(BIN)/mkdocs build --strict

docs-outputs: .venv/.dev
	$(BIN)/python tools/manual.py $(ONLY)

notebook: .venv/.notebook
	$(BIN)/python tools/check_notebook.py

bench: .venv/.bench
	$(BIN)/python -m benchmarks $(ONLY)

examples: .venv/.base
	$(BIN)/python examples/run_all.py

validate: .venv/.dev
	$(BIN)/python -m validation

wheel git-url:
	PYTHON="$(PYTHON)" bash .ci/installed $@

oldest:
	$(PYTHON) -m venv $(OLDEST)
	$(PYTHON) .ci/oldest.py > $(OLDEST)/pins.txt
	$(OLDEST)/bin/pip install --quiet --constraint $(OLDEST)/pins.txt ".[test]"
	$(OLDEST)/bin/pytest -q -n 2
