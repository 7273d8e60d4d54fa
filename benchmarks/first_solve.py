"""The extra time of the first solve in a process, with and without compiled code in the cache.

python benchmarks/first_solve.py
"""

import sys
import tempfile

import nonlocal_dolfinx as nl

import common

if sys.argv[1:] == ["measure"]:
    V = common.ring_disk(40)
    kernel = nl.kernels.fractional(0.75)
    first, second = (
        common.timed(lambda: nl.ObstacleProblem(V, kernel, 0.0, common.bump).solve())[1]
        for _ in range(2)
    )
    print(f"{first - second:.1f}")
else:
    common.header("compiling, seconds", "loading from the cache, seconds")
    with tempfile.TemporaryDirectory() as cache:
        environment = {"NUMBA_CACHE_DIR": cache, "OMP_NUM_THREADS": "1"}
        common.row(*(common.in_fresh_process("measure", **environment) for _ in range(2)))
