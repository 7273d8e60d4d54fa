"""The extra time of the first solve in a process, with and without compiled code in the cache.

python benchmarks/first_solve.py
"""

import sys
import tempfile

import nonlocal_dolfinx as nl

import common

CASES = {
    "disk, s = ¾": (lambda: common.ring_disk(40), nl.kernels.fractional(0.75)),
    "ball, s = ¾": (lambda: common.ball_of(500), nl.kernels.fractional(0.75)),
}

if sys.argv[1:2] == ["measure"]:
    make, kernel = CASES[sys.argv[2]]
    V = make()
    first, second = (
        common.timed(lambda: nl.ObstacleProblem(V, kernel, 0.0, common.bump).solve())[1]
        for _ in range(2)
    )
    print(f"{first - second:.1f}")
else:
    common.header("problem", "compiling, seconds", "loading from the cache, seconds")
    for name in CASES:
        with tempfile.TemporaryDirectory() as cache:
            options = {"NUMBA_CACHE_DIR": cache, "OMP_NUM_THREADS": "1"}
            common.row(
                name, *(common.in_fresh_process("measure", name, **options) for _ in range(2))
            )
