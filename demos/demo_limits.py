"""The limits h → 0, δ → ∞, δ → 0 and s → 1 of an obstacle problem in 2D."""

from mpi4py import MPI

import nonlocal_dolfinx as nl

import numpy as np
from dolfinx import fem

fractional = nl.kernels.fractional


def bump(x: np.ndarray) -> np.ndarray:
    return 0.25 - 3 * ((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2)


def square(h: float) -> fem.FunctionSpace:
    return fem.functionspace(nl.meshes.rectangle(h).mesh, ("Lagrange", 1))


def solve(V: fem.FunctionSpace, kernel: nl.kernels.Kernel, format: str = "auto") -> nl.Solution:
    return nl.ObstacleProblem(V, kernel, 0.0, bump, format=format).solve()


def on_square(h: float) -> nl.Solution:
    return solve(square(h), fractional(0.5, 0.25), "toeplitz")


# An L-shape around the bump, for the limits of the kernel.
corners = [(0, 0), (1.6, 0), (1.6, 1), (1, 1), (1, 1.6), (0, 1.6)]
V = fem.functionspace(nl.meshes.polygon(corners, h=0.05).mesh, ("Lagrange", 1))
local = solve(V, nl.kernels.constant(horizon=1e-9))
studies = {
    "h": nl.convergence_study(on_square, [1 / 8, 1 / 16, 1 / 32], on_square(1 / 256)),
    "large_horizon": nl.convergence_study(
        lambda d: solve(V, fractional(0.5, d)), [8, 16, 32], solve(V, fractional(0.5)), name="δ"
    ),
    "small_horizon": nl.convergence_study(
        lambda d: solve(V, fractional(0.5, d, "laplacian")), [0.04, 0.02, 0.01], local, name="δ"
    ),
    "order": nl.convergence_study(
        lambda gap: solve(V, fractional(1 - gap)), [0.08, 0.04, 0.02], local, name="1 − s"
    ),
}
for name, study in studies.items():
    study.plot(f"out/limit_{name}.png")
    # As in the paper, this rate treats the reference as exact; the table's rates in h do not.
    rate = np.diff(np.log(study.energy))[-1] / np.diff(np.log(study.values))[-1]
    if MPI.COMM_WORLD.rank == 0:
        print(f"\n{study}\nlast energy rate, {name}: {rate:.3f}")
