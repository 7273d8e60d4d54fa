"""Assembly and a linear solve, beside a local problem on the same mesh and beside another version.

OMP_NUM_THREADS=1 python benchmarks/speed.py [--against CHECKOUT] ["MESH: PROBLEM", OR ITS START
...]

The local problem is −Δu = 1, by CG and algebraic multigrid to 1e-10. Each time is taken in a fresh
process, after a small problem has loaded the compiled code. The versions alternate, and each one's
quickest run counts.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import nonlocal_dolfinx as nl

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from petsc4py import PETSc

import common

K = nl.kernels
LONGEST = 30  # seconds, after which a case is not run again
ROUNDS = 3


def tensor_grid(dim: int, count: int, power: float) -> fem.FunctionSpace:
    """(−1, 1)ⁿ, with lines at the distances (k / count)^power from the boundary."""
    make = mesh.create_unit_square if dim == 2 else mesh.create_unit_cube
    domain, half = make(common.comm, *dim * [2 * count]), (np.arange(count + 1) / count) ** power
    x, lines = domain.geometry.x, np.append(half - 1, 1 - half[-2::-1])
    x[:, :dim] = lines[np.rint(2 * count * x[:, :dim]).astype(int)]
    return fem.functionspace(domain, ("Lagrange", 1))


def g(x: np.ndarray) -> np.ndarray:
    return np.maximum(x[0] + 1.5, 0) ** 0.5


MESHES: dict[str, Callable[[], fem.FunctionSpace]] = {
    "ball": lambda: common.p1(nl.meshes.ball(0.08)),
    "large ball": lambda: common.ball_of(100_000),
    "disk": lambda: common.ring_disk(100),
    "large disk": lambda: common.ring_disk(250),
    "square": lambda: tensor_grid(2, 30, 1),
    "square, (k/30)^3.5": lambda: tensor_grid(2, 30, 3.5),
    "small cube": lambda: tensor_grid(3, 4, 1),
    "small cube, (k/4)³": lambda: tensor_grid(3, 4, 3),
    "cube": lambda: tensor_grid(3, 8, 1),
    "cube, (k/8)³": lambda: tensor_grid(3, 8, 3),
}
PROBLEMS = {
    "s = ½": (K.fractional(0.5), {}),
    "s = ½, δ = 0.3": (K.fractional(0.5, 0.3), {}),
    "s = ½, δ = 0.2": (K.fractional(0.5, 0.2), {}),
    "s = ½, δ = 0.2, a function g": (K.fractional(0.5, 0.2), {"g": g}),
    "constant, δ = 0.3": (K.constant(0.3), {}),
}
CASES = [
    *((name, "s = ½") for name in MESHES if name != "disk"),
    ("ball", "s = ½, δ = 0.3"),
    ("ball", "constant, δ = 0.3"),
    ("large ball", "s = ½, δ = 0.3"),
    ("disk", "s = ½, δ = 0.2"),
    ("disk", "s = ½, δ = 0.2, a function g"),
    ("large disk", "s = ½, δ = 0.2"),
]


def local_seconds(V: fem.FunctionSpace) -> float:
    domain, u, v = V.mesh, ufl.TrialFunction(V), ufl.TestFunction(V)
    dim, seconds = domain.topology.dim, []
    domain.topology.create_connectivity(dim - 1, dim)
    dofs = fem.locate_dofs_topological(V, dim - 1, mesh.exterior_facet_indices(domain.topology))
    multigrid = "hypre" if PETSc.Sys.hasExternalPackage("hypre") else "gamg"
    for _ in range(2):  # the first compiles the forms
        start = time.perf_counter()
        LinearProblem(
            ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx,
            v * ufl.dx,
            bcs=[fem.dirichletbc(0.0, dofs, V)],
            petsc_options_prefix="local_",
            petsc_options={"ksp_type": "cg", "pc_type": multigrid, "ksp_rtol": 1e-10},
        ).solve()
        seconds.append(time.perf_counter() - start)
    return seconds[-1]


def measure(file: str, problem: str) -> tuple[float, float, int]:
    """The seconds, the peak in megabytes and the dofs, on the mesh in a file."""
    (kernel, options), arrays = PROBLEMS[problem], np.load(file)
    small = tensor_grid(arrays["points"].shape[1], 2, 1)
    for format in ("split", "hierarchical", "sparse"):
        nl.LinearProblem(small, K.fractional(0.5), 1.0, format=format, **options).solve()
    nl.LinearProblem(small, K.constant(1.0), 1.0).solve()
    V = common.space(arrays["points"], arrays["cells"])
    solution, seconds = common.timed(lambda: nl.LinearProblem(V, kernel, 1.0, **options).solve())
    return seconds, common.peak_megabytes(), common.free_dof_count(solution.operator)


def compare(name: str, problem: str, checkouts: list[Path], file: Path) -> None:
    V = MESHES[name]()
    np.savez(
        file, points=V.tabulate_dof_coordinates()[:, : V.mesh.topology.dim], cells=V.dofmap.list
    )
    runs: list[list[list[float]]] = []
    while len(runs) < ROUNDS and sum(found[0] for run in runs for found in run) < LONGEST:
        outputs = (
            common.in_fresh_process("measure", file, problem, PYTHONPATH=str(checkout))
            for checkout in checkouts
        )
        runs.append([[float(word) for word in output.split()] for output in outputs])
    (seconds, peak, dofs), *others = np.min(runs, axis=0)
    gain = [f"{other[0] / seconds:.1f}" for other in others]
    floor = f"{seconds / local_seconds(V):.0f}"
    common.row(name, problem, f"{dofs:,.0f}", f"{seconds:.1f}", f"{peak:,.0f}", floor, *gain)


if sys.argv[1:2] == ["measure"]:
    print(*measure(*sys.argv[2:]))
else:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--against", type=Path, help="a checkout of another version")
    parser.add_argument("parts", nargs="*", default=[""])
    arguments = parser.parse_args()
    checkouts = [Path(__file__).resolve().parent.parent, *filter(None, [arguments.against])]
    if not (checkouts[-1] / "nonlocal_dolfinx").is_dir():
        sys.exit(f"{checkouts[-1]} is not a checkout of this project.")
    titles = "mesh", "problem", "dofs", "seconds", "peak, MB", "local solves", "gain"
    common.header(*titles[: 5 + len(checkouts)])
    with tempfile.TemporaryDirectory() as folder:
        for name, problem in sorted(CASES, key=lambda case: [*MESHES].index(case[0])):
            if any(f"{name}: {problem}".startswith(part) for part in arguments.parts):
                compare(name, problem, checkouts, Path(folder, "mesh.npz"))
