"""PyNucleus's cases on one thread, against its records scaled by the yardstick.

python benchmarks/peer.py
"""

import sys
import tempfile

import nonlocal_dolfinx as nl

import numpy as np

import common

K = nl.kernels


def sigma(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return 2 + np.sin(3 * (x[0] + y[0]))


# By name: rings of the disk or cells along the square, the kernel, the format, the record in s.
CASES = {
    "dense disk": (32, K.fractional(0.75), "dense", 56.7),
    "sparse, constant": (64, K.constant(0.2), "sparse", 48.9),
    "sparse, 1/r": (64, K.peridynamic(0.2), "sparse", 49.2),
    "sparse, s = 0.75": (64, K.fractional(0.75, 0.2), "sparse", 67.1),
    "hierarchical disk, with solve": (64, K.fractional(0.75), "hierarchical", 195.0),
    "σ(x, y), constant": (64, K.constant(0.2, sigma), "sparse", 48.9),
    "σ(x, y), 1/r": (64, K.peridynamic(0.2, sigma), "sparse", 49.2),
    "σ(x, y), s = 0.75": (64, K.fractional(0.75, 0.2, sigma), "sparse", 67.1),
}


def measure(name: str, slowdown: float) -> None:
    size, kernel, format, record = CASES[name]
    V = common.square(size) if format == "sparse" else common.ring_disk(size)
    common.warm_up(format, kernel)
    start_up, seconds, peak = common.resident_megabytes(), [], 0.0

    def work() -> nl.NonlocalOperator:
        operator = nl.assemble_operator(V, kernel, format=format)
        if format == "hierarchical":
            nl.LinearProblem(V, operator, 1.0).solve()
        return operator

    for _ in range(1 if callable(kernel.sigma) else 3):
        operator, time = common.timed(work)
        seconds.append(time)
        peak = peak or common.peak_megabytes() - start_up
    dofs, best = operator.mat.size[0], min(seconds)
    entries = operator.mat.getInfo()["nz_used"] if format == "sparse" else dofs**2
    print(
        f"| {name} | {dofs:,} | {best:.2f} | {record * slowdown / best:.1f} | "
        f"{best / entries * 1e9:.0f} | {operator.nbytes / 1e6:.0f} | {peak:.0f} | "
        f"{common.product_seconds(operator) * 1e3:.1f} |"
    )


def first_call() -> None:
    V, kernel = common.ring_disk(12), K.fractional(0.75)
    first, second = (common.timed(lambda: nl.assemble_operator(V, kernel))[1] for _ in range(2))
    print(f"{first - second:.1f} s")


if sys.argv[1:] == ["first call"]:
    first_call()
elif len(sys.argv) == 3:
    measure(sys.argv[1], float(sys.argv[2]))
else:
    factor = common.slowdown()
    print(f"This machine takes {factor:.2f} times as long as that of the records.")
    print(
        "| case | dofs | s | times faster | ns an entry | matrix, MB | peak over start-up, MB | "
        "product, ms |"
    )
    for case in CASES:
        print(common.in_fresh_process(case, factor, OMP_NUM_THREADS="1"), flush=True)
    with tempfile.TemporaryDirectory() as cache:
        for label in ("compiling", "loading from the cache"):
            print(
                f"The first call, {label}:",
                common.in_fresh_process("first call", NUMBA_CACHE_DIR=cache),
            )
