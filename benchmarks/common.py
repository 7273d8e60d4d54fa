"""Meshes, clocks and fresh processes, for all benchmarks."""

import ctypes
import math
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

import nonlocal_dolfinx as nl

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from scipy.spatial import Delaunay

comm = MPI.COMM_WORLD
_ENVIRONMENT = dict(os.environ)  # Python's copy lacks what MPI adds as it starts


def say(*parts: object) -> None:
    if comm.rank == 0:
        print(*parts, flush=True)


def row(*cells: object) -> None:
    """Print one row of a Markdown table."""
    say(f"| {' | '.join(map(str, cells))} |")


def header(*titles: str) -> None:
    """Print the first two lines of a Markdown table."""
    row(*titles)
    say("|---" * len(titles) + "|")


def free_dof_count(operator: nl.NonlocalOperator) -> int:
    return comm.allreduce(len(operator.free_dofs))


def timed[R](function: Callable[[], R]) -> tuple[R, float]:
    comm.Barrier()
    start = time.perf_counter()
    result = function()
    comm.Barrier()
    return result, time.perf_counter() - start


def p1(domain: nl.Domain) -> fem.FunctionSpace:
    return fem.functionspace(domain.mesh, ("Lagrange", 1))


def ring_disk(rings: int) -> fem.FunctionSpace:
    """The unit disk with 8k vertices on ring k: (2 rings − 1)² dofs."""
    return space(*ring_arrays(rings if comm.rank == 0 else 1))


def ring_arrays(rings: int) -> tuple[np.ndarray, np.ndarray]:
    circles = [
        k / rings * np.exp(2j * np.pi * np.arange(8 * k) / (8 * k)) for k in range(1, rings + 1)
    ]
    points = np.concatenate([[0j], *circles]).view(float).reshape(-1, 2)
    return points, Delaunay(points).simplices


def space(points: np.ndarray, cells: np.ndarray) -> fem.FunctionSpace:
    """P1 on the mesh that rank 0 gives."""
    if comm.rank:
        points, cells = points[:0], cells[:0]
    dim = points.shape[1]
    name = {1: "interval", 2: "triangle", 3: "tetrahedron"}[dim]
    element = ufl.Mesh(basix.ufl.element("Lagrange", name, 1, shape=(dim,)))
    domain = mesh.create_mesh(comm, cells.astype(np.int64), element, points)
    return fem.functionspace(domain, ("Lagrange", 1))


def disk_of(dofs: int) -> fem.FunctionSpace:
    return ring_disk(math.ceil((math.sqrt(dofs) + 1) / 2))


def ball_of(dofs: int) -> fem.FunctionSpace:
    """gmsh's unit ball, with about this number of dofs."""
    return p1(nl.meshes.ball(1 / ((dofs / 3.0) ** (1 / 3) + 0.65)))


def square(cells: int) -> fem.FunctionSpace:
    return p1(nl.meshes.rectangle(2 / cells, (-1, -1), (1, 1)))


def bump(x: np.ndarray) -> np.ndarray:
    return 0.5 - 4 * (x**2).sum(axis=0)


def on_the_ball(dim: int, s: float) -> tuple[float, Callable, Callable]:
    """The energy of u = peak · (1 − |x|²)^s, which solves (−Δ)^s u = 1.

    Also the load and the obstacle of a problem with the same solution, and contact on |x| ≤ ½.
    """
    peak = 4**-s * math.gamma(dim / 2) / (math.gamma(dim / 2 + s) * math.gamma(1 + s))
    energy = peak * math.pi ** (dim / 2) * math.gamma(1 + s) / math.gamma(dim / 2 + 1 + s)

    def f(x: np.ndarray) -> np.ndarray:
        return 1 - 5 * np.maximum(0.5 - np.linalg.norm(x, axis=0), 0)

    def obstacle(x: np.ndarray) -> np.ndarray:
        squared = (x**2).sum(axis=0)
        return peak * np.maximum(1 - squared, 0) ** s + 0.5 * np.minimum(0.25 - squared, 0)

    return energy, f, obstacle


def warm_up(format: str, kernel: nl.kernels.Kernel | None = None) -> None:
    """Compile or load all that a format needs, on a small mesh."""
    V = p1(nl.meshes.interval(300))
    nl.LinearProblem(V, kernel or nl.kernels.fractional(0.5, 0.6), 1.0, format=format).solve()
    nl.assemble_operator(p1(nl.meshes.box(0.5)), nl.kernels.fractional(0.5))  # 3D has its own loops
    for tol in (1e-2, 1e-7) if format == "split" else ():  # both precisions
        nl.LinearProblem(V, nl.kernels.fractional(0.5), 1.0, format=format, tol=tol).solve()


def product_seconds(operator: nl.NonlocalOperator, repeats: int = 20) -> float:
    x, y = operator.mat.createVecs()
    x.set(1.0)
    return min(timed(lambda: operator.mat.mult(x, y))[1] for _ in range(repeats))


def reset_peak() -> float:
    """Forget this rank's peak so far, on Linux, and return the megabytes that it holds now."""
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    return own_peak_megabytes()


def own_peak_megabytes() -> float:
    """This rank's peak memory, on Linux. `getrusage` would count a parent's peak too."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def peak_megabytes() -> float:
    """The sum of all ranks' peaks."""
    return comm.allreduce(own_peak_megabytes())


def in_fresh_process(*arguments: object, ranks: int = 1, **environment: str) -> str:
    """Run the current script again, so that its peak memory is its own."""
    launcher = (
        [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks)] if ranks > 1 else []
    )
    command = [*launcher, sys.executable, sys.argv[0], *map(str, arguments)]
    return subprocess.run(
        command, env=_ENVIRONMENT | environment, stdout=subprocess.PIPE, text=True, check=True
    ).stdout.strip()
