"""Two phases separate by a nonlocal Allen–Cahn equation, and their interface becomes sharp.

The equation is u_t − Lu − c_F u = λ in an insulated square, where the multiplier λ keeps |u| ≤ 1.
With c = 2 ∫γ, the interface is about (1 − c_F / c) horizons wide, and is a jump for c_F = c.
"""

from pathlib import Path

import nonlocal_dolfinx as nl

import numpy as np
import ufl
from dolfinx import fem
from matplotlib.figure import Figure

domain = nl.meshes.rectangle(1 / 80)
V = fem.functionspace(domain.mesh, ("Lagrange", 1))
horizon = 0.1
kernel = nl.kernels.constant(horizon, sigma=1 / (2 * np.pi * horizon**2))  # so that c = 1
operator = nl.assemble_operator(V, kernel, exterior="free")


def mixture(x: np.ndarray) -> np.ndarray:
    return 0.3 * np.cos(7 * x[0] + 2 * x[1]) + 0.3 * np.cos(8 * x[1] - 3 * x[0] ** 2)


u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
figure = Figure((9.6, 4.2), layout="constrained")
for c_F, axes in zip((0.5, 0.95), figure.subplots(1, 2), strict=True):
    well = -fem.Constant(domain.mesh, c_F) * u * v * ufl.dx
    *_, last = nl.evolve(
        V, operator, mixture, np.linspace(0, 10, 21), obstacle=-1.0, upper=1.0, local=well, order=1
    )
    nl.plot(last.u, ax=axes)
    axes.set_title(f"$u$ at $t = {last.time:g}$, for $c_F = {c_F}$", parse_math=True)
    mixed = np.abs(last.u.x.array[operator.free_dofs]) < 1
    mixed = np.concatenate(domain.mesh.comm.allgather(mixed))
    if domain.mesh.comm.rank == 0:
        print(f"share of the interface at c_F = {c_F}: {mixed.mean():.3f}")
if domain.mesh.comm.rank == 0:
    Path("out").mkdir(exist_ok=True)
    mark = {"Software": "Written by nonlocal-dolfinx"}  # lets a later run replace the file
    figure.savefig("out/allen_cahn.png", dpi=150, metadata=mark)
