"""The speed-up, and the memory and messages of one rank, as ranks are added.

python benchmarks/ranks.py [RINGS]

The case is the obstacle problem on the disk, with s = ½, δ = 0.2 and one thread for each rank.
"""

import json
import os
import sys

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.assembly import discretisation_of

import numpy as np

import common


def bytes_sent(operator: nl.NonlocalOperator) -> int:
    """The bytes that this rank sends in one product, for the grids and the ghost columns."""
    parts = [part.matrix for part in discretisation_of(operator).matrix.parts]
    stored = [part.mat for part in parts if hasattr(part, "mat")]
    columns = np.unique(np.concatenate([part.getValuesCSR()[1] for part in stored]))
    grids = sum(getattr(part, "bytes_sent", 0) for part in parts)
    return grids + 8 * (len(columns) - len(operator.free_dofs))


def measure(rings: int) -> None:
    common.warm_up("split")
    V = common.ring_disk(rings)
    kernel = nl.kernels.fractional(0.5, 0.2)
    start_up = common.reset_peak()
    solution, seconds = common.timed(
        lambda: nl.ObstacleProblem(V, kernel, 0.0, common.bump).solve()
    )
    peak, operator = common.own_peak_megabytes() - start_up, solution.operator
    most = np.max(common.comm.allgather((peak, bytes_sent(operator) / 1e6)), axis=0)
    held = operator.nbytes / common.comm.size / 1e6
    common.say(json.dumps([seconds, held, *most]))


def run(rings: int, ranks: int) -> list[float]:
    waiting = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": str(int(ranks > 2))}  # idle ranks sleep
    output = common.in_fresh_process("measure", rings, ranks=ranks, OMP_NUM_THREADS="1", **waiting)
    return json.loads(output)


if sys.argv[1:2] == ["measure"]:
    measure(int(sys.argv[2]))
else:
    rings = int(sys.argv[1]) if sys.argv[1:] else 251
    common.header("ranks", "speed-up", "matrix, MB", "peak, MB", "sent in a product, MB")
    for ranks in (1, 2, 8):
        has_cores = ranks <= len(os.sched_getaffinity(0))
        seconds, held, peak, sent = min(run(rings, ranks) for _ in range(2 if has_cores else 1))
        if ranks == 1:
            serial = seconds
        speed_up = f"{serial / seconds:.1f}" if has_cores else "–"
        common.row(ranks, speed_up, f"{held:.0f}", f"{peak:.0f}", f"{sent:.1f}")
