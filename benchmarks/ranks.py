"""What one rank holds and sends as ranks are added, and how much a second one helps.

python benchmarks/ranks.py memory
python benchmarks/ranks.py speed

The case is the obstacle problem on the disk of 251,001 dofs, with s = ½ and one thread a rank.
"""

import json
import math
import statistics
import sys

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.assembly import discretisation_of

import numpy as np

import common

RINGS = 251
HORIZONS = {"0.2": 0.2, "∞": math.inf, "2h": 2 / RINGS}


def bytes_sent(operator: nl.NonlocalOperator) -> int:
    """By this rank in one product: for the grids, and one value for each ghost column."""
    mat = discretisation_of(operator).mat
    parts = mat.getPythonContext().product.parts if mat.getType() == "python" else []
    stored = [part.mat for part in parts if hasattr(part, "mat")] if parts else [mat]
    columns = np.unique(np.concatenate([part.getValuesCSR()[1] for part in stored]))
    grids = sum(getattr(part, "bytes_sent", 0) for part in parts)
    return grids + 8 * (len(columns) - mat.local_size[0])


def measure(horizon: float) -> None:
    common.warm_up("split")
    V, kernel = common.ring_disk(RINGS), nl.kernels.fractional(0.5, horizon)
    start_up = common.reset_peak()
    solution, seconds = common.timed(
        lambda: nl.ObstacleProblem(V, kernel, 0.0, common.bump).solve()
    )
    peak, operator = common.own_peak_megabytes() - start_up, solution.operator
    most = np.max(common.comm.allgather((peak, bytes_sent(operator) / 1e6)), axis=0)
    held = operator.nbytes / common.comm.size / 1e6
    common.say(json.dumps([operator.format, seconds, held, *most]))


def run(horizon: float, ranks: int) -> list:
    waiting = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": str(int(ranks > 2))}  # idle ranks sleep
    return json.loads(common.in_fresh_process(horizon, ranks=ranks, OMP_NUM_THREADS="1", **waiting))


if sys.argv[1] == "memory":
    print(
        "| δ | format | ranks | matrix | peak over start-up | of one rank's | sent in a product |"
    )
    for name, horizon in HORIZONS.items():
        runs = {ranks: run(horizon, ranks) for ranks in (1, 8)}
        for ranks, (format, _, held, peak, sent) in runs.items():
            share = peak / runs[1][3]
            megabytes = f"{held:.0f} | {peak:.0f} | {share:.2f} | {sent:.2f}"
            print(f"| {name} | {format} | {ranks} | {megabytes} |", flush=True)
elif sys.argv[1] == "speed":
    pairs = [[run(0.2, ranks)[1] for ranks in (1, 2)] for _ in range(5)]
    print(", ".join(f"{one:.1f} and {two:.1f} s" for one, two in pairs))
    print(f"The median speed-up is {statistics.median(one / two for one, two in pairs):.2f}.")
else:
    measure(float(sys.argv[1]))
