PYTHON ?= python3
VENV ?= .venv

.PHONY: demo test lint

demo: $(VENV)/has-examples
	$(VENV)/bin/python examples/demo.py

test: $(VENV)/has-dev
	$(VENV)/bin/python -m pytest --numprocesses 2 --dist loadfile

lint: $(VENV)/has-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

$(VENV)/bin/pip:
	$(PYTHON) -m venv $(VENV)

# One marker file for each extra, so that pip runs again only when the dependencies change.
$(VENV)/has-%: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
