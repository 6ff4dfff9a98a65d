PYTHON ?= python3
BIN := .venv/bin
VENDORS := tests/backends/vendors

.PHONY: run test test-slow test-vendors lint benchmark ui

run: .venv/installed  ## One experiment; pass overrides as ARGS="model=exp bounded=false"
	$(BIN)/python -m zne_exp $(ARGS)

# Under PYTHONDONTWRITEBYTECODE, every process that a test starts would otherwise compile the package again.
test: .venv/installed
	$(BIN)/python -m compileall -q zne_exp
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 8 --dist worksteal -m "not slow" $(ARGS)

test-slow: test-vendors  ## Also a real Slurm, and every benchmark at toy size
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m slow

test-vendors: .venv/installed .venv/vendors  ## Other vendors' real clients, with only their services faked
	PYTHONPATH=.venv/vendors $(BIN)/python -m pytest -p no:hydra_pytest --confcutdir $(VENDORS) $(VENDORS) $(ARGS)

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: .venv/installed
	$(BIN)/python -m benchmarks $(ARGS)

ui: .venv/installed
	$(BIN)/python -m zne_exp.ui $(ARGS)

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "zne_exp needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

.venv/vendors: $(VENDORS)/requirements.txt | .venv/installed
	rm -rf $@
	$(BIN)/python -m pip install --quiet --no-deps --target $@ --requirement $<
