PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-napari test-tensors test-windows test-lowest lint docs bench

demo: .venv/has-imaging
	$(BIN)/scml-gpu demo -o demo.png

test: .venv/has-test
	$(BIN)/python -m pytest -q -n auto

# In a real window. Needs Xvfb and the libraries of Qt, which .ci/run lists.
test-napari: .venv/has-test .venv/has-napari
	xvfb-run -a -s "-screen 0 1600x1000x24" $(BIN)/python -m pytest -q -p napari tests/window

test-tensors: .venv/has-test build/torch/is-ready
	PYTHONPATH=build/torch $(BIN)/python -m pytest -q tests/tensors

# Apart from the others, since PyTorch may bring another NVRTC than the emulator needs.
build/torch/is-ready: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --upgrade \
		--target build/torch torch==2.13.0
	touch $@

# On Windows's Python under Wine, which the script sets up. The workflow runs these on real systems.
test-windows:
	.ci/wine-python -m pytest -q -n 2 @tests/portable.txt

# The same tests, with each library at the lowest version that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv --clear build/lowest
	grep -oE '[a-z0-9-]+(\[[a-z,]+\])?>=[0-9.]+' pyproject.toml | grep -vE 'hatchling|nvrtc|napari|sphinx|myst|numpydoc|runtime' \
		| sed -E 's/\[.*\]//; s/>=/==/' | sort -u > build/lowest/versions.txt
	build/lowest/bin/python -m pip install --quiet -c build/lowest/versions.txt -e ".[test]"
	build/lowest/bin/python -m pytest -q -n auto

lint: .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Any warning, broken link or incomplete docstring fails it.
docs: .venv/has-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs

bench: .venv/has-bench
	$(BIN)/python -m bench $(or $(ARGS),compare)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[$*]"
	touch $@
