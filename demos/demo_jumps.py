"""An obstacle problem whose solution jumps at the boundary: pinned there, and free."""

from pathlib import Path

import nonlocal_dolfinx as nl

import numpy as np
from dolfinx import fem
from matplotlib.figure import Figure

# All points of (−1, 1) interact, so −Lu = 4 u − ∫u. Off the obstacle, u is therefore constant.
kernel, level = nl.kernels.constant(horizon=2, sigma=0.5), 0.36
f = 2 * level - 2 / 3 * (1 - level) ** 1.5


def obstacle(x: np.ndarray) -> np.ndarray:
    return 1 - 4 * x[0] ** 2


def exact(x: np.ndarray) -> np.ndarray:
    return np.maximum(obstacle(x), level)


def solve(cells: int, jumps: bool | str) -> nl.ObstacleSolution:
    V = fem.functionspace(nl.meshes.interval(cells, -1, 1).mesh, ("Lagrange", 1))
    return nl.ObstacleProblem(V, kernel, f, obstacle, jumps=jumps).solve()


figure, x = Figure((10.5, 3.6), layout="constrained"), np.linspace(-1, 1, 401)
*graphs, errors = figure.subplots(1, 3)
lines = []
for ax, name, jumps in zip(graphs, ("pinned", "free"), (False, "auto"), strict=True):
    cells = [20, 40, 80, 160, 320]
    study = nl.convergence_study(lambda n, jumps=jumps: solve(n, jumps), cells, exact)
    errors.loglog(cells, study.l2, "o-", label=name)
    solution = solve(40, jumps)
    solution.plot(ax=ax)
    ax.plot(x, exact(x[None]), "k:", label="exact")
    ax.set(title=f"{name}: L² error {study.l2[1]:.2g} on 40 cells", ylim=(-0.1, 1.1))
    ax.legend().remove()
    lines += [f"{name}, L2 error on 320 cells: {study.l2[-1]:.3g}"]
    lines += [f"{name}, u beside the boundary: {solution.at(0.95):.4f}"]
errors.set(xlabel="cells", ylabel="L² error")
errors.set_xticks(cells, map(str, cells))
errors.set_xticks([], minor=True)
errors.legend()
figure.legend(*graphs[0].get_legend_handles_labels(), loc="outside lower left", ncols=5)
if solution.u.function_space.mesh.comm.rank == 0:
    Path("out").mkdir(exist_ok=True)
    figure.savefig("out/jumps.png", dpi=110, metadata={"Software": "Written by nonlocal-dolfinx"})
    print(*lines, sep="\n")
