PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

# Two test processes fill two cores, and further threads of the numerical libraries would only wait for each other.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2

.PHONY: run test test-quick lint docs benchmarks install constraints

run: $(INSTALLED)
	@$(BIN)/evoload run

test: lint docs
	$(PYTEST) --dist loadfile --no-loadscope-reorder

test-quick: $(INSTALLED)
	$(PYTEST) -m "not slow"

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(INSTALLED)
	$(BIN)/mkdocs build --strict

# The figures of the README. They need the data sets that docs/benchmarks.md lists.
benchmarks: $(INSTALLED)
	$(BIN)/python benchmarks/day_ahead.py
	$(BIN)/python benchmarks/search_gain.py
	$(BIN)/python benchmarks/year_ahead.py
	$(BIN)/python benchmarks/contests.py

install: $(INSTALLED)

# uv installs in a fraction of pip's time. It does not read pip's settings, so pip takes over where it fails.
$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "evoload needs Python 3.11 or later: make PYTHON=python3.11")'
	@echo "Installing into .venv ..."
	@$(PYTHON) -m venv .venv
	@$(BIN)/python -m pip install -qq --disable-pip-version-check -c constraints.txt uv
	@$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python -c constraints.txt -e '.[dev]' \
		|| $(BIN)/python -m pip install --quiet -c constraints.txt -e '.[dev]'
	@$(BIN)/python -m compileall -q src
	@touch $@

# TensorFlow's wheels ask for a different h5py on Python 3.14 than before it, so no one pin fits.
constraints:
	$(BIN)/uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 \
		--quiet --no-header --no-annotate --no-emit-package h5py -o constraints.txt
