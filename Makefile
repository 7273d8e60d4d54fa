BIN := .venv/bin
export PYTHON
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: demo test lint setup

demo: setup
	$(BIN)/mpirun -n 2 $(BIN)/python demos/demo_obstacle.py

test:
	@sh scripts/setup.sh --with-compiler
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist worksteal

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

setup:
	@sh scripts/setup.sh
