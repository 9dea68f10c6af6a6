PYTHON ?= python3
BIN := .venv/bin
LOWEST := out/lowest-venv

.PHONY: run test verify lint

run: .venv/installed
	$(BIN)/ica fit models/sbt.toml --out out/sbt

test: .venv/installed
	$(BIN)/pytest -q -n 2 --dist loadfile

# The long checks; then whole runs under the shipped compiler settings, on the newest libraries and on the lowest.
verify: .venv/installed $(LOWEST)/installed
	$(BIN)/pytest -q -n 2 --dist loadfile -m "verify and not slow" --ignore tests/test_installation.py
	$(BIN)/pytest -q -m verify tests/test_installation.py
	$(LOWEST)/bin/pytest -q -m verify tests/test_installation.py
	$(LOWEST)/bin/pytest -q -n 2 --dist loadfile tests/api tests/cli tests/data

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[test,lint]"
	touch $@

$(LOWEST)/installed: pyproject.toml .ci/floors.py | .venv/installed
	$(PYTHON) -m venv --clear $(LOWEST)
	$(BIN)/python .ci/floors.py > $(LOWEST)/floors.txt
	$(LOWEST)/bin/python -m pip install --quiet --requirement $(LOWEST)/floors.txt --editable . hypothesis pytest pytest-xdist
	touch $@
