PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin

.PHONY: run test lint types keywords bench docs pictures

run: $(VENV)/.run
	$(BIN)/python run_backtest.py $(ARGS)

# Many tests start a new Python. Where that writes no bytecode, each would compile the source again.
test: $(VENV)/.test
	$(BIN)/python -m compileall -q meanrev analyzers feeds strategies
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal $(ARGS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy reads the installed layout, in which the four folders are one package.
types: $(VENV)/.lint
	site=$$(mktemp -d) && trap 'rm -rf "$$site"' EXIT && \
	$(BIN)/python -m pip install --quiet --no-deps --target "$$site" . && cd "$$site" && \
	$(BIN)/mypy --config-file "$(CURDIR)/pyproject.toml" --cache-dir "$(CURDIR)/.mypy_cache" -p meanrev

# After a change to a setting or a friction.
keywords: $(VENV)/.lint
	$(BIN)/python .ci/write_keywords.py

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ARGS)

docs: $(VENV)/.docs
	$(BIN)/python -m mkdocs build --strict $(ARGS)

# Those of the README and the manual, from simulated data.
pictures: $(VENV)/.run
	$(BIN)/python .ci/draw_pictures.py

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.docs $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet -e ".[$*]"
	touch $@ $(VENV)/.run
