PYTHON ?= python3
INSTALL := @"$(PYTHON)" scripts/environment.py
ACTIVATED := PATH="$(CURDIR)/.venv/bin:$$PATH"
# Without bytecode, each of the many processes that the tests start takes twice as long to begin.
ONE_THREAD := $(ACTIVATED) OMP_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE=

.PHONY: demo setup setup-dev test test-slow docs sweep lint packages

demo: setup
	$(ACTIVATED) mpirun -n 2 python demos/demo_obstacle.py

setup:
	$(INSTALL)

setup-dev:
	$(INSTALL) dev

test: MARKS := not slow
test-slow: MARKS := slow
test test-slow: setup-dev
	$(ONE_THREAD) python -m pytest -q -m "$(MARKS)" -n 2 --dist worksteal

docs:
	$(INSTALL) docs
	$(ONE_THREAD) python docs/site/build.py

# The promise of tol on some 3,000 random cases; it takes over an hour.
sweep: setup
	$(ONE_THREAD) python accuracy/sweep.py 0 2500 --processes 2
	$(ONE_THREAD) python accuracy/sweep.py 3000 200 --processes 2 --log out/sweep_regions.jsonl
	$(ONE_THREAD) python accuracy/sweep.py 4000 120 --processes 2 --log out/sweep_smooth.jsonl
	$(ONE_THREAD) python accuracy/sweep.py 5000 120 --processes 2 --log out/sweep_directional.jsonl
	$(ONE_THREAD) python accuracy/sweep.py 6000 100 --processes 2 --log out/sweep_adapted.jsonl
	$(ONE_THREAD) python accuracy/sweep.py 7000 120 --processes 2 --log out/sweep_joined.jsonl
	$(ONE_THREAD) python accuracy/sweep.py 8000 200 --processes 2 --log out/sweep_jumps.jsonl
	$(ONE_THREAD) python accuracy/sweep.py 9000 81 --processes 2 --log out/sweep_thin.jsonl

lint: setup-dev
	$(ACTIVATED) ruff check .
	$(ACTIVATED) ruff format --check .
	$(ACTIVATED) mypy

packages: setup
	.venv/bin/python scripts/check_packages.py
