"""The cost of a function g outside a mesh that has no collar.

OMP_NUM_THREADS=1 python benchmarks/exterior.py
"""

import nonlocal_dolfinx as nl

import numpy as np
from dolfinx import fem

import common

KERNELS = {
    "s = ½, δ = ∞": nl.kernels.fractional(0.5),
    "s = ½, δ = 0.2": nl.kernels.fractional(0.5, 0.2),
}


def g(x: np.ndarray) -> np.ndarray:
    return np.maximum(x[0] + 1.5, 0) ** 0.5


def measure(V: fem.FunctionSpace, name: str, tol: float = 1e-4) -> list[str]:
    operator, assembly = common.timed(lambda: nl.assemble_operator(V, KERNELS[name], tol=tol))
    first, later = (
        common.timed(lambda: nl.LinearProblem(V, operator, 0.0, g=g))[1] for _ in range(2)
    )
    dofs = common.free_dof_count(operator)
    return [name, f"{dofs:,}", f"{assembly:.1f}", f"{first:.1f}", f"{later:.2f}"]


if __name__ == "__main__":
    common.warm_up("split")
    common.header("mesh", "kernel", "dofs", "assembly", "first g", "each later g")
    for name, rings in (("s = ½, δ = ∞", 64), ("s = ½, δ = 0.2", 64), ("s = ½, δ = 0.2", 160)):
        measure(common.ring_disk(8), name)  # compiles
        common.row("disk", *measure(common.ring_disk(rings), name))
    coarse, fine = (common.p1(nl.meshes.ball(h)) for h in (0.4, 0.1))
    measure(coarse, "s = ½, δ = ∞", 1e-3)  # compiles
    common.row("ball, `tol=1e-3`", *measure(fine, "s = ½, δ = ∞", 1e-3))
