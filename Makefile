PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL ?= $(BIN)/pip install

OLDEST := $(VENV)/oldest
PYTEST := $(BIN)/pytest -n 2 --dist loadgroup --no-loadscope-reorder

.PHONY: run test test-all test-oldest lint docs bench install install-oldest

run: $(VENV)/.product
	$(BIN)/irsmd sweep sweeps/quickstart.toml

test: $(VENV)/.tools
	$(PYTEST) -m 'not slow'

test-all: test
	$(PYTEST) -m slow

# The main job and the core of the Ray tests, on the lowest version of each dependency that pyproject.toml allows.
# No node is killed: on one machine, that Ray may attach the sweep itself to any of them.
test-oldest: install-oldest
	$(OLDEST)/bin/pytest tests/runtime/test_sweep.py tests/runtime/test_command.py \
		tests/runtime/test_faults.py -k 'test_sweep.py or quiet or quick_start or (once_and_unchanged and not node)'

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.tools
	$(BIN)/python -m tools.python_reference > docs/python.md

bench: $(VENV)/.tools
	-$(BIN)/pip install --quiet --only-binary :all: vowpalwabbit
	$(BIN)/python -m benchmarks $(BENCH)

install: $(VENV)/.tools

install-oldest: $(OLDEST)/.tools

$(BIN)/uv: | $(BIN)/pip
	$(BIN)/pip install --quiet uv

$(OLDEST)/.tools: pyproject.toml | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(OLDEST)
	$(BIN)/uv pip install --quiet --python $(OLDEST)/bin/python --resolution lowest-direct --editable .
	$(BIN)/uv pip install --quiet --python $(OLDEST)/bin/python hypothesis psutil pytest pytest-timeout pytest-xdist
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/pip
	$(INSTALL) --quiet --editable .
	$(BIN)/python -m compileall -q irsmd_dist
	touch $@

$(VENV)/.tools: pyproject.toml | $(BIN)/pip
	$(INSTALL) --quiet --editable '.[dev]'
	$(BIN)/python -m compileall -q irsmd_dist
	touch $@ $(VENV)/.product
