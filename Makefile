PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

# Caching bytecode makes the heavy imports three times as fast.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint wheel-check docs docs-check lock

demo: $(READY)
	$(BIN)/metava generate -o out/inforce.parquet
	$(BIN)/metava estimate out/inforce.parquet -o out/greeks.csv --score --report out/report.html

test: lint
	$(BIN)/pytest -q -n 2

lint: $(READY)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# Installs the built wheel outside the checkout, and runs it there.
wheel-check:
	PYTHON=$(PYTHON) bash .ci/wheel-check

# Builds the manual as a site, in build/site.
docs: $(READY)
	$(BIN)/mkdocs build --strict

# Also runs the manual's slow examples, which measure its figures, and the slow tests.
docs-check: $(READY)
	METAVA_SLOW_DOCS=1 $(BIN)/pytest -q tests/test_docs.py tests/test_docstrings.py
	$(BIN)/pytest -q -m slow

# Pins the newest versions that pyproject.toml allows.
lock: $(READY)
	$(PYTHON) -m venv --clear build/lock
	build/lock/bin/pip install -q ".[cluster,dev,docs]"
	build/lock/bin/pip freeze --exclude metava > requirements.txt

$(READY): pyproject.toml requirements.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q --no-compile -c requirements.txt -e ".[cluster,dev,docs]"
	touch $@
