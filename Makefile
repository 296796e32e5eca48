PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := PYTHONWARNINGS="ignore:Editable installation" $(BIN)/python -m pip install --quiet --disable-pip-version-check
ROOMS := $(patsubst %/__init__.py,%,$(wildcard */__init__.py))
SOURCES := $(sort $(shell find $(ROOMS) -type f -not -path '*/__pycache__/*'))
# The folders become subpackages of `sigloom` through a tree of links, which mypy and editors can
# follow. It is made anew when the list of files changes.
LINKED := $(VENV)/linked-$(firstword $(shell echo $(SOURCES) | cksum))
EDITABLE := --config-settings editable_mode=strict --editable

.PHONY: install demo test lowest lint bench docs clean

install: $(LINKED)
	@test -d build/__editable__.* || { rm -f $(LINKED); $(MAKE) --no-print-directory $(LINKED); }

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)
	$(PIP) 'pip>=23.1'

$(LINKED): pyproject.toml | $(BIN)/python
	$(PIP) $(EDITABLE) .
	@rm -f $(VENV)/linked-*; touch $@

# The newest cmsisdsp may have no wheel, and takes minutes to build.
$(VENV)/extra-%: pyproject.toml | install
	$(PIP) --prefer-binary $(EDITABLE) '.[$*]'
	@touch $@

demo: install
	@mkdir -p demo
	$(BIN)/sigloom example converter > demo/converter.yaml
	$(BIN)/sigloom run demo/converter.yaml -o y=demo/output.csv --plot demo/plot.png
	$(BIN)/sigloom draw demo/converter.yaml -o demo/diagram.png
	@echo "The output, its plot and the diagram are in $(CURDIR)/demo"

test: install $(VENV)/extra-test
	$(BIN)/pytest --quiet -rfEs --numprocesses auto

# setuptools would pack files that are left in build/lib from an earlier time.
lowest:
	rm -rf build/lib
	$(PYTHON) tests/lowest_versions.py

lint: install $(VENV)/extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict --package sigloom | tee $(VENV)/mypy.txt
	@# Set up wrongly, mypy passes after reading a single file.
	@grep -q "^Success.* $(words $(filter %.py %.pyi,$(SOURCES))) source files" $(VENV)/mypy.txt
	$(BIN)/lint-imports

bench: install $(VENV)/extra-bench
	$(BIN)/python benchmarks/speed.py $(ARGS)

docs: install $(VENV)/extra-lint
	$(BIN)/sigloom blocks --markdown > docs/blocks.md
	$(BIN)/python docs/build_stubs.py
	$(BIN)/python docs/build_gallery.py

clean:
	rm -rf $(VENV) build demo dist *.egg-info
