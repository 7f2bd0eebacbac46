# Every target makes the environment that it needs. Choose another with
#     make test PYTHON=python3.13 VENV=.venv-3.13
PYTHON ?= python3
VENV ?= .venv
LOWEST ?= .venv-lowest
BIN := $(VENV)/bin

.PHONY: demo test test-lowest examples lint figures figures-from

demo: $(VENV)/.product
	$(BIN)/hierarchy demo

test: $(VENV)/.tools
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile

# The same tests, with each declared dependency at its lower bound.
test-lowest: $(LOWEST)/.tools
	OMP_NUM_THREADS=1 $(LOWEST)/bin/pytest --numprocesses 2 --dist loadfile

examples: $(VENV)/.tools
	$(BIN)/pytest -m examples

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Run a suite, or a part of one, and rewrite its tables in docs/benchmarks.md:
#     make figures SUITE=tables OUT=../tables RUNS=100
figures: $(VENV)/.tools
	$(BIN)/hierarchy benchmark $(SUITE) --out "$(OUT)" $(if $(RUNS),--runs $(RUNS))
	$(MAKE) figures-from

# The same from the runs that OUT already holds.
figures-from: $(VENV)/.tools
	$(BIN)/python -m hierarchy.benchmarks.page.rewrite docs/benchmarks.md "$(OUT)"

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"This needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --editable .
	touch $@

$(VENV)/.tools: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --editable '.[test,lint]'
	touch $@ $(VENV)/.product

# The oldest Matplotlib calls names that pyparsing 3.3 warns of, and warnings fail the tests.
$(LOWEST)/.tools: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/pip install uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --compile-bytecode \
		--resolution lowest-direct --requirement pyproject.toml --extra test --extra lifelines \
		--editable . 'pyparsing==3.2.*'
	touch $@
