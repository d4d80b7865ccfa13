# Any Python from 3.11 on. `make test PYTHON=python3.13 VENV=.venv-3.13` picks another.
PYTHON ?= python3
VENV ?= .venv

.PHONY: demo test examples docs lint

demo: $(VENV)/.installed
	$(VENV)/bin/drinkfit demo

test: $(VENV)/.installed
	$(VENV)/bin/python -m pytest -n 2 --dist loadfile

examples: $(VENV)/.installed
	$(VENV)/bin/python -m pytest -n 2 -m examples

docs: $(VENV)/.installed
	$(VENV)/bin/python -m sphinx --quiet --fresh-env --fail-on-warning --keep-going --conf-dir docs . build/manual
	@echo "Open build/manual/index.html in a browser."

lint: $(VENV)/.installed
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

$(VENV)/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "drinkfit needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install --quiet --editable ".[test,lint,docs]"
	touch $@
