"""Newton and Krylov steps as the mesh is refined, for docs/contributing/measurements.md.

python benchmarks/solver_steps.py
"""

import nonlocal_dolfinx as nl

import numpy as np
import ufl
from dolfinx import fem

import common
from common import bump


def steps(solution: nl.Solution) -> str:
    return f"{solution.iterations} / {solution.linear_iterations}"


def near_the_laplacian(cells: int) -> dict[str, str]:
    """Obstacle problems at δ = h / 10."""
    V = fem.functionspace(nl.meshes.interval(cells, -1, 1).mesh, ("Lagrange", 1))
    u, v, delta = ufl.TrialFunction(V), ufl.TestFunction(V), 0.2 / cells
    operator = nl.assemble_operator(V, nl.kernels.constant(delta))
    varying = nl.kernels.constant(delta, lambda x, y: (2 + np.sin(3 * (x[0] + y[0]))) / delta**3)
    terms = {
        "no local term": None,
        "reaction u v": u * v * ufl.dx,
        "diffusion u′ v′": u.dx(0) * v.dx(0) * ufl.dx,
    }
    solutions = {
        name: nl.ObstacleProblem(V, operator, -1.0, bump, local=local).solve()
        for name, local in terms.items()
    }
    solutions["drift 10 u′"] = nl.ObstacleProblem(V, operator, -1.0, bump, drift=[10]).solve()
    solutions["σ(x, y)"] = nl.ObstacleProblem(V, varying, -1.0, bump).solve()
    solutions["`evolve`, a step of 1"] = next(
        nl.evolve(V, operator, 0.0, [0, 1], f=-1.0, obstacle=bump)
    )
    return {name: steps(solution) for name, solution in solutions.items()}


def with_drift(dim: int, cells: int, s: float) -> str:
    """The linear and the obstacle problem, for a drift of about 10 that rotates if it can."""
    if dim == 1:
        domain = nl.meshes.interval(cells, -1, 1)
    else:
        domain = nl.meshes.rectangle(2 / cells, (-1, -1), (1, 1))
    V = fem.functionspace(domain.mesh, ("Lagrange", 1))
    drift = [10] if dim == 1 else [lambda x: -10 * x[1], lambda x: 10 * x[0]]
    operator = nl.assemble_operator(V, nl.kernels.fractional(s), format="toeplitz")
    linear = nl.LinearProblem(V, operator, 1.0, drift=drift).solve()
    constrained = nl.ObstacleProblem(V, operator, -1.0, bump, drift=drift).solve()
    return f"{linear.linear_iterations}; {steps(constrained)}"


if __name__ == "__main__":
    columns = [near_the_laplacian(cells) for cells in (200, 2000, 20_000)]
    common.header("constant kernel, δ = h/10, 1D", "200 cells", "2,000", "20,000")
    for name in columns[0]:
        common.row(name, *(column[name] for column in columns))
    print()
    common.header(
        "fractional kernel with drift", "200 or 25² cells", "2,000 or 50²", "20,000 or 100²"
    )
    for dim, sizes in ((1, (200, 2000, 20_000)), (2, (25, 50, 100))):
        for s in (0.25, 0.75):
            common.row(f"{dim}D, s = {s}", *(with_drift(dim, cells, s) for cells in sizes))
