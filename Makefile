# Each target sets up .venv by itself. Pass arguments with ARGS: make run ARGS="noise=5".
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: run test test-fast test-slurm test-slow lint benchmark

run: .venv/.run
	$(BIN)/python train.py system=lorenz recipe=auto $(ARGS)

test: .venv/.dev
	$(BIN)/python -m pytest -n 2 --dist loadfile $(ARGS)

# For work in progress: the layers that neither train, nor compile the filter, nor run a command.
FAST := language model reading systems output objectives/regression/test_fit.py
test-fast: .venv/.dev
	$(BIN)/python -m pytest -n 2 --dist loadfile $(addprefix tests/,$(FAST)) $(ARGS)

# On a private one-node SLURM, which the tests start in a temporary folder and stop again.
test-slurm: .venv/.dev
	$(BIN)/python -m pytest tests/cluster/on_slurm.py $(ARGS)

# Many processes, other launchers, W&B's time limits in full, and whole fits in mixed precision.
test-slow: .venv/.dev
	$(BIN)/python -m pytest tests/cluster/slow_*.py $(ARGS)
	$(BIN)/python -m pytest -m slow $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/.dev
	$(BIN)/python -m benchmarks.auto $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv. The first time takes a few minutes."
	@$(INSTALL) $$(grep '^torch==' constraints.txt)
	@$(INSTALL) -e .
	@$(BIN)/python -m compileall -q src
	@touch $@

.venv/.dev: .venv/.run
	$(INSTALL) -e '.[dev]'
	@touch $@
