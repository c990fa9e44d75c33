PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test setup lint lock bench reference

demo: setup
	$(BIN)/eeg-workload run config/config.yaml

test: setup
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal -m "not slow"

bench: setup
	$(BIN)/python benchmarks/run.py

setup: .venv/installed

.venv/installed: envs/requirements.lock pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -r envs/requirements.lock
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

# Pins what .venv holds now. torch loses its build tag, so that each platform gets its own build.
lock:
	$(BIN)/pip freeze --exclude-editable | grep -viE '^(nvidia-|cuda-|triton)' | sed 's/+.*//' > envs/requirements.lock
	$(BIN)/python envs/pin_conda.py

reference: setup
	$(BIN)/python docs/make_settings.py > docs/settings.md
