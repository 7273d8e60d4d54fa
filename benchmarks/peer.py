"""Our lead over PyNucleus and nlfem, on one thread.

python benchmarks/peer.py

The peers were timed side by side with our first release. This script times the first release side
by side with this version, and multiplies the two ratios.
"""

import sys
import tempfile
import time

import nonlocal_dolfinx as nl

import numpy as np

import common

K = nl.kernels


def sigma(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return 2 + np.sin(3 * (x[0] + y[0]))


CASES = {
    "disk, dense": (K.fractional(0.75), "dense"),
    "disk, hierarchical": (K.fractional(0.75), "hierarchical"),
    "square, constant σ": (K.constant(0.2), "sparse"),
    "square, σ(x, y)": (K.constant(0.2, sigma), "auto"),
    "the same, sparse": (K.constant(0.2, sigma), "sparse"),
}
# CPU seconds for those cases in one run; docs/benchmarks.md tells how they were measured.
FIRST_RELEASE = [0.97, 0.70, 0.44, 9.43, 9.43]
PEERS = {
    "PyNucleus": [67.8, 22.1, 35.6, 34.8, 34.8],
    "nlfem, exact ball": [None, None, 15.5, 24.4, 24.4],
    "nlfem, barycentres": [None, None, 6.04, 6.04, 6.04],
}


def cpu_seconds(name: str, tol: float = 1e-4) -> float:
    """The best of a few assemblies, after one that compiles."""
    kernel, format = CASES[name]
    V, seconds = common.ring_disk(32) if name.startswith("disk") else common.square(64), []
    for _ in range(3 if callable(kernel.sigma) else 6):
        start = time.process_time()
        nl.assemble_operator(V, kernel, format=format, tol=tol)
        seconds.append(time.process_time() - start)
    return min(seconds)


def first_call() -> float:
    """What the first solve of a large problem takes beyond a later one."""
    V, kernel = common.ring_disk(40), K.fractional(0.75)
    first, second = (
        common.timed(lambda: nl.ObstacleProblem(V, kernel, 0.0, common.bump).solve())[1]
        for _ in range(2)
    )
    return first - second


def run(*task: str, **environment: str) -> float:
    return float(common.in_fresh_process(*task, OMP_NUM_THREADS="1", **environment))


if sys.argv[1:]:
    task, *tol = sys.argv[1:]
    print(first_call() if task == "first call" else cpu_seconds(task, *map(float, tol)))
else:
    with common.first_release() as old:
        gains = [run(name, **old) / run(name) for name in CASES]
    print(f"| times faster than | {' | '.join(CASES)} |")
    print(f"| {common.FIRST_RELEASE} | {' | '.join(f'{gain:.2f}' for gain in gains)} |")
    for peer, records in PEERS.items():
        leads = [
            f"{theirs / ours * gain:.3g}" if theirs else ""
            for theirs, ours, gain in zip(records, FIRST_RELEASE, gains, strict=True)
        ]
        print(f"| {peer} | {' | '.join(leads)} |")
    for tol in ("1e-2", "1e-3", "1e-4"):
        print(f"σ(x, y) at tol={tol}: {run('square, σ(x, y)', tol):.2f} s")
    with tempfile.TemporaryDirectory() as cache:
        for label in ("compiling", "loading from the cache"):
            print(f"The first solve, {label}: {run('first call', NUMBA_CACHE_DIR=cache):.1f} s")
