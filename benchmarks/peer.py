"""The cases of the comparison with PyNucleus and nlfem, on one thread.

python benchmarks/peer.py [CHECKOUT]

Those codes were timed side by side with release 0.2.0. Given a checkout of that release, this
script times it beside the present version, and multiplies its leads by the gain.
"""

import inspect
import sys
import time
from pathlib import Path

import nonlocal_dolfinx as nl

import numpy as np
from dolfinx import fem

import common


def sigma(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return 2 + np.sin(3 * (x[0] + y[0]))


CASES = {
    "disk, dense": (nl.kernels.fractional(0.75), "dense"),
    "disk, hierarchical": (nl.kernels.fractional(0.75), "hierarchical"),
    "square, constant σ": (nl.kernels.constant(0.2), "sparse"),
    "square, σ(x, y)": (nl.kernels.constant(0.2, sigma), "auto"),
    "square, DG1": (nl.kernels.constant(0.2), "auto"),
}
# docs/benchmarks.md says how these were measured. The last is that of our P1 over nlfem's DG1.
LEADS_OF_0_2_0 = (66, 27, 40, 26, 140)
ROUNDS = 5


def cpu_seconds(name: str) -> float:
    """The quickest of three assemblies, after one that compiles. Noise only ever adds time."""
    kernel, format = CASES[name]
    V = common.ring_disk(32) if name.startswith("disk") else common.square(64)
    options, seconds = {"format": format}, []
    if "jumps" not in inspect.signature(nl.assemble_operator).parameters:  # 0.2.0 has only P1
        options["format"] = "sparse" if name.endswith("DG1") else format
    elif name.endswith("DG1"):
        V = fem.functionspace(V.mesh, ("DG", 1))
    else:
        options["jumps"] = False
    for _ in range(4):
        start = time.process_time()
        nl.assemble_operator(V, kernel, **options)
        seconds.append(time.process_time() - start)
    return min(seconds[1:])


def timings(checkout: Path) -> list[float]:
    """The seconds of all cases, in a process that imports the package from the checkout."""
    if not (checkout / "nonlocal_dolfinx").is_dir():
        sys.exit(f"{checkout} is not a checkout of this project.")
    output = common.in_fresh_process("measure", OMP_NUM_THREADS="1", PYTHONPATH=str(checkout))
    return [float(word) for word in output.split()]


if sys.argv[1:] == ["measure"]:
    print(*map(cpu_seconds, CASES))
else:
    checkouts = [Path(__file__).resolve().parent.parent, *map(Path, sys.argv[1:2])]
    # The versions alternate, so that a slow spell of the machine affects both.
    rounds = [[timings(checkout) for checkout in checkouts] for _ in range(ROUNDS)]
    today, *release = np.min(rounds, axis=0)
    common.header("this version", *CASES)
    common.row("seconds", *(f"{seconds:.2f}" for seconds in today))
    if release:
        gains = release[0] / today
        common.row("gain over 0.2.0", *(f"{gain:.2f}" for gain in gains))
        common.row("lead", *(f"{lead:.0f}" for lead in gains * LEADS_OF_0_2_0))
