"""The errors and run times of the two demos that price American options.

OMP_NUM_THREADS=1 python benchmarks/options.py
"""

import re
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import common

DEMOS = Path(__file__).resolve().parent.parent / "demos"
# By other methods; see accuracy/demo_references.py.
PRICES = {
    "american_put": [10.003822, 3.241251, 1.419803, 10.005073, 2.807877, 0.561877],
    "two_assets": [16.391, 3.4415],
}
# The text that sets the number of cells in each demo, and that number.
SIZES = {"american_put": ("interval({}", 1200), "two_assets": ("cells = {}", 128)}


def run_demo(name: str, cells: int) -> tuple[float, float]:
    """The largest relative error of the demo's prices on that mesh, and its seconds."""
    pattern, default = SIZES[name]
    code = (DEMOS / f"demo_{name}.py").read_text()
    code = code.replace(pattern.format(default), pattern.format(cells))
    with tempfile.TemporaryDirectory() as folder:
        run = partial(subprocess.check_output, [sys.executable, "-c", code], cwd=folder, text=True)
        output, seconds = common.timed(run)
    prices = map(float, re.findall(r"at S.*: (\S+)", output))
    errors = [abs(price / known - 1) for price, known in zip(prices, PRICES[name], strict=False)]
    return max(errors), seconds


common.header("demo", "cells along an axis", "relative error", "seconds")
for name, (_, cells) in SIZES.items():
    run_demo(name, 16)  # compiles
    error, seconds = run_demo(name, cells)
    common.row(f"`{name}`", f"{cells:,}", f"{error:.0e}", f"{seconds:.1f}")
