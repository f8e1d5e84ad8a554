PYTHON ?= python3
BIN := .venv/bin

# The tests that matter most: exactness of the codec, the rules of the link, and what a release has promised.
QUICK := tests/test_layers.py tests/test_released.py tests/link/test_link.py tests/codec/test_block.py tests/network tests/transport tests/metrics/test_picture.py
# Those that reach into each dependency.
OLDEST := $(QUICK) tests/experiments/test_commands.py tests/io/test_container.py tests/io/test_images.py \
	tests/learned/test_loading.py tests/learned/test_training.py tests/conceal/test_multi_hypothesis.py \
	tests/experiments/test_shape.py tests/experiments/test_tracking.py tests/experiments/test_stills.py

# FFmpeg's concealment against ours, in real H.264.
FIRST_RUN := experiment=h264 'only=[lossless,ffmpeg,multi_hypothesis,learned]'

.PHONY: run quick test oldest lint types wheel-check figures docs pictures

run: .venv/.run
	$(BIN)/framemend $(or $(ARGS),$(FIRST_RUN))

quick: lint
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadfile $(QUICK) $(ARGS)

oldest:
	PYTHON=$(PYTHON) bash .ci/oldest $(OLDEST) $(ARGS)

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
	bash .ci/wheel $(ARGS)

figures: .venv/.test
	$(BIN)/framemend-bench data='$(DATA)' only=all out=runs/figures $(ARGS)

docs: .venv/.docs
	$(BIN)/python -m framemend.scripts.build_site . build/site

pictures: .venv/.test
	$(BIN)/python -m framemend.scripts.draw_readme docs/comparison.webp
	$(BIN)/python -m framemend.scripts.draw_manual docs/pictures

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[docs]'
	touch $@ .venv/.run

.venv/.test: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[test]'
	touch $@ .venv/.run .venv/.docs
