PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint types wheel-check figures

run: .venv/.run
	$(BIN)/framemend $(ARGS)

test: .venv/.test
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile $(ARGS)

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy cannot follow an editable install whose folders have other names, so it gets a copy of the layout.
types: .venv/.test
	mkdir -p build && tree=$$(mktemp -d build/types.XXXXXX) && trap "rm -rf $$tree" EXIT && \
	cp -R modules $$tree/framemend && cp -R conf hw_model scripts $$tree/framemend && \
	MYPYPATH=$$tree $(BIN)/mypy -p framemend

wheel-check: .venv/.test
	bash .ci/wheel

figures: .venv/.test
	$(BIN)/framemend-bench data='$(DATA)' only=all out=runs/figures $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.test: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[test]'
	touch $@ .venv/.run
