"""Large obstacle problems, each assembled and solved on two ranks in a fresh process.

python benchmarks/large.py [SHRINK]

SHRINK divides all sizes, for a quick trial.
"""

import sys

import nonlocal_dolfinx as nl

import common

KERNELS = {
    "s = ½, δ = ∞": nl.kernels.fractional(0.5),
    "s = ½, δ = 0.2": nl.kernels.fractional(0.5, 0.2),
    "constant, δ = 0.2": nl.kernels.constant(0.2),
}
CASES = [
    *(("disk", dofs, kernel) for dofs in (100_000, 250_000, 1_000_000) for kernel in KERNELS),
    ("ball", 100_650, "s = ½, δ = ∞"),
]


def measure(shape: str, dofs: str, kernel: str) -> None:
    common.warm_up("split")
    V = common.disk_of(int(dofs)) if shape == "disk" else common.ball_of(int(dofs))
    solution, seconds = common.timed(
        lambda: nl.ObstacleProblem(V, KERNELS[kernel], 0.0, common.bump).solve()
    )
    operator = solution.operator
    common.row(
        shape,
        f"{common.free_dof_count(operator):,}",
        kernel,
        operator.format,
        f"{seconds:.1f}",
        f"{operator.nbytes / 1e6:,.0f}",
        f"{common.peak_megabytes():,.0f}",
    )


if sys.argv[1:2] == ["measure"]:
    measure(*sys.argv[2:])
else:
    shrink = int(sys.argv[1]) if sys.argv[1:] else 1
    common.header("mesh", "dofs", "kernel", "format", "seconds", "matrix, MB", "peak, MB")
    for shape, dofs, kernel in CASES:
        common.say(common.in_fresh_process("measure", shape, dofs // shrink, kernel, ranks=2))
