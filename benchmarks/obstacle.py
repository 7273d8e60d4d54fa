"""One obstacle problem of any size, assembled and solved.

mpirun -n 2 python benchmarks/obstacle.py disk 1000000
"""

import argparse
import math

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.assembly import discretisation_of

import common

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("shape", choices=["disk", "graded", "ball"])
parser.add_argument("dofs", type=int, nargs="+", help="roughly; several make a series")
parser.add_argument("--s", type=float, default=0.5)
parser.add_argument("--horizon", type=float, default=math.inf)
parser.add_argument("--cells", type=float, help="the horizon in cells, instead")
parser.add_argument("--tol", type=float, default=1e-4)
parser.add_argument("--format", default="auto")
options = parser.parse_args()

common.warm_up("split" if options.format == "auto" else options.format)
for wanted in options.dofs:
    if options.shape == "disk":
        rings = math.ceil((math.sqrt(wanted) + 1) / 2)
        h, V = 1 / rings, common.ring_disk(rings)
    elif options.shape == "graded":
        h = math.sqrt(4.6 * math.log(wanted) / wanted)
        V = common.p1(nl.meshes.disk(h, grading=2))
    else:
        h = 1 / ((wanted / 3.1) ** (1 / 3) + 0.65)
        V = common.p1(nl.meshes.ball(h))
    kernel = nl.kernels.fractional(
        options.s, options.cells * h if options.cells else options.horizon
    )
    arguments = {
        "V": V,
        "kernel": kernel,
        "f": 0.0,
        "obstacle": common.bump,
        "format": options.format,
        "tol": options.tol,
    }
    solution, seconds = common.timed(
        lambda arguments=arguments: nl.ObstacleProblem(**arguments).solve()
    )

    operator = solution.operator
    dofs = common.free_dof_count(operator)
    product = common.product_seconds(operator, 3)
    common.say(
        f"{dofs:,} dofs, {operator.format}: {seconds:.1f} s, "
        f"matrix {operator.nbytes / 1e6:.0f} MB, peak {common.peak_megabytes():.0f} MB, "
        f"{solution.iterations} Newton and "
        f"{solution.linear_iterations} CG steps, product {product * 1e3:.1f} ms "
        f"({operator.nbytes / product / 1e9:.1f} GB/s)"
    )
    common.say("   ", ", ".join(f"{phase} {time:.1f}" for phase, time in solution.timings.items()))
    if operator.format == "hierarchical":
        (part,) = discretisation_of(operator).matrix.parts
        near = common.comm.allreduce(part.matrix.near_entries)
        common.say(f"    near entries held for each dof: {near / dofs:.0f}")
    del solution, operator
