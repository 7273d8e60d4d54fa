"""What solutions that jump cost, and what they gain.

python benchmarks/jumps.py [cost | steps | percent]
"""

import sys

import nonlocal_dolfinx as nl

import numpy as np
from dolfinx import fem
from ufl import dx

import common

KERNELS = {"constant": nl.kernels.constant(0.2), "peridynamic": nl.kernels.peridynamic(0.2)}
SPACES = {
    "pinned": (("Lagrange", 1), False),
    "default": (("Lagrange", 1), "auto"),
    "DG0": (("DG", 0), "auto"),
    "DG1": (("DG", 1), "auto"),
}


def solved(V: fem.FunctionSpace, kernel: nl.kernels.Kernel, space: str) -> nl.Solution:
    element, jumps = SPACES[space]
    return nl.LinearProblem(fem.functionspace(V.mesh, element), kernel, 1.0, jumps=jumps).solve()


def cost() -> None:
    """The time of assembly and solve. The two spaces alternate, and the quickest run counts."""
    common.header("mesh", "kernel", "dofs", "`jumps=False`, seconds", "default, relative to that")
    meshes = [("square", common.square(64), 7), ("disk", common.disk_of(4000), 7)]
    meshes += [("square", common.square(500), 2), ("disk", common.disk_of(250_000), 2)]
    for shape, V, rounds in meshes:
        for name, kernel in KERNELS.items():
            seconds = [
                [
                    common.timed(lambda V=V, kernel=kernel, space=space: solved(V, kernel, space))[
                        1
                    ]
                    for space in ("pinned", "default")
                ]
                for _ in range(rounds)
            ]
            pinned, default = np.min(seconds, axis=0)
            dofs = V.dofmap.index_map.size_global
            common.row(shape, name, f"{dofs:,}", f"{pinned:.2f}", f"{default / pinned:.2f}")


def steps() -> None:
    """Krylov steps of a linear solve on the square."""
    cells = (16, 32, 64, 128, 256)
    common.header("kernel", "space", *(f"{count} cells a side" for count in cells))
    for name, kernel in KERNELS.items():
        for space in SPACES:
            counts = [solved(common.square(n), kernel, space).linear_iterations for n in cells]
            common.row(name, space, *counts)


def percent() -> None:
    """The L² error for f = 1 on the square, and the dofs for 1 %, at the last measured rate."""
    common.header("kernel", "space", "error on 64 cells a side, %", "rate", "dofs for 1 %")
    for name, kernel in KERNELS.items():
        reference = solved(common.square(512), kernel, "default")
        size = np.sqrt(common.comm.allreduce(fem.assemble_scalar(fem.form(reference.u**2 * dx))))
        for space in ("pinned", "default"):
            study = nl.convergence_study(
                lambda h, kernel=kernel, space=space: solved(
                    common.square(round(2 / h)), kernel, space
                ),
                2 / np.array([8, 16, 32, 64, 128]),
                reference,
            )
            errors, dofs = np.array(study.l2) / size, np.array(study.dofs)
            last = min(max(np.count_nonzero(errors > 0.01), 1), len(dofs) - 1)
            slope = np.log(dofs[last] / dofs[last - 1]) / np.log(errors[last - 1] / errors[last])
            needed = dofs[last] * (errors[last] / 0.01) ** slope
            rate = np.log2(errors[-2] / errors[-1])
            common.row(name, space, f"{100 * errors[3]:.2g}", f"{rate:.2f}", f"{needed:,.0f}")


for kernel in KERNELS.values():
    common.warm_up("split", kernel)
for part in (cost, steps, percent):
    if sys.argv[1:] in ([], [part.__name__]):
        part()
