BIN := .venv/bin
export PYTHON
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: demo test lint setup

demo: setup
	$(BIN)/mpirun -n 2 $(BIN)/python demos/demo_obstacle.py

test:
	@sh scripts/setup.sh --with-compiler
	$(BIN)/python -m pytest -q

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

setup:
	@sh scripts/setup.sh
