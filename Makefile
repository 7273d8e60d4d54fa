BIN := .venv/bin
export PYTHON
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: demo test test-slow docs sweep lint packages setup

demo: setup
	$(BIN)/mpirun -n 2 $(BIN)/python demos/demo_obstacle.py

# Ranks that wait for each other crawl beside other work, so their tests run alone.
test: MARKS := not slow
test-slow: MARKS := slow
test test-slow:
	@sh scripts/setup.sh --with-compiler
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -m "$(MARKS)" -n 2 --dist worksteal --ignore tests/parallel
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -m "$(MARKS)" tests/parallel

docs:
	@sh scripts/setup.sh --with-compiler --with-docs
	OMP_NUM_THREADS=1 $(BIN)/python docs/site/build.py

# The promise of tol on some 3,000 random cases; it takes over an hour.
sweep: setup
	OMP_NUM_THREADS=1 $(BIN)/python accuracy/sweep.py 0 2500 --processes 2
	OMP_NUM_THREADS=1 $(BIN)/python accuracy/sweep.py 3000 200 --processes 2 --log out/sweep_regions.jsonl
	OMP_NUM_THREADS=1 $(BIN)/python accuracy/sweep.py 4000 120 --processes 2 --log out/sweep_smooth.jsonl
	OMP_NUM_THREADS=1 $(BIN)/python accuracy/sweep.py 5000 120 --processes 2 --log out/sweep_directional.jsonl
	OMP_NUM_THREADS=1 $(BIN)/python accuracy/sweep.py 6000 100 --processes 2 --log out/sweep_adapted.jsonl

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

packages: setup
	sh scripts/check_packages.sh

setup:
	@sh scripts/setup.sh
