"""Meshes and measures that the tests share."""

import importlib.util
import re
import subprocess
from contextlib import contextmanager
from unittest import mock

from mpi4py import MPI

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.assembly.plans import _formats
from nonlocal_dolfinx.assembly.terms import _methods
from nonlocal_dolfinx.quadrature.cells import CellIntegrator
from nonlocal_dolfinx.quadrature.smooth import Reweighting

import basix.ufl
import numpy as np
import pytest
import scipy.linalg
import ufl
from dolfinx import fem, mesh
from scipy.spatial import Delaunay, KDTree

import launching
from launching import ROOT, python_on

DATA = ROOT / "tests" / "data"
METHODS = ("pairs of cells", "reweighting")


def p1(domain):
    return fem.functionspace(getattr(domain, "mesh", domain), ("Lagrange", 1))


def space(points, cells, comm=MPI.COMM_WORLD):
    """P1 on a mesh given as arrays."""
    name = {2: "interval", 3: "triangle", 4: "tetrahedron"}[cells.shape[1]]
    element = ufl.Mesh(basix.ufl.element("Lagrange", name, 1, shape=(points.shape[1],)))
    if comm.rank:
        points, cells = points[:0], cells[:0]
    return p1(mesh.create_mesh(comm, cells.astype(np.int64), element, np.array(points, float)))


def line(nodes):
    numbers = np.arange(len(nodes))
    return np.asarray(nodes, float)[:, None], np.column_stack([numbers[:-1], numbers[1:]])


def grid(xs, ys, jitter=0.0, keep=None):
    """Triangles on a tensor grid; `keep` picks cells by their centres."""
    index = np.arange(len(xs) * len(ys)).reshape(len(xs), len(ys))
    points = np.stack(np.meshgrid(xs, ys, indexing="ij"), axis=-1).astype(float)
    steps = np.stack(np.meshgrid(np.gradient(xs), np.gradient(ys), indexing="ij"), axis=-1)
    shake = jitter * steps * np.random.default_rng(1).uniform(-1, 1, points.shape)
    points[1:-1, 1:-1] += shake[1:-1, 1:-1]
    points = points.reshape(-1, 2)
    a, b, c, d = (
        k.ravel() for k in (index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:])
    )
    cells = np.vstack([np.column_stack([a, b, c]), np.column_stack([a, c, d])])
    if keep is not None:
        cells = cells[keep(*points[cells].mean(axis=1).T)]
    used, cells = np.unique(cells, return_inverse=True)
    return points[used], cells.reshape(-1, 3)


def rings(count):
    """The unit disk with 8k vertices on ring k."""
    circles = [np.zeros(1)]
    circles += [
        k / count * np.exp(2j * np.pi * np.arange(8 * k) / (8 * k)) for k in range(1, count + 1)
    ]
    points = np.concatenate(circles).view(float).reshape(-1, 2)
    return points, Delaunay(points).simplices


def free_points(operator):
    """The coordinates of all rows."""
    V = operator.function_space
    local = V.tabulate_dof_coordinates()[operator.free_dofs, : V.mesh.geometry.dim]
    return np.concatenate(V.mesh.comm.allgather(local))


def as_array(operator, points=None):
    """The whole matrix, from PETSc alone; only the rows at `points` in their order, if given."""
    mat, comm = operator.mat, operator.function_space.mesh.comm
    if operator.format == "dense" and comm.size == 1:
        matrix = mat.getDenseArray().copy()
    else:
        x, y = mat.createVecs()
        columns = []
        for k in range(mat.size[0]):
            x.array[:] = np.arange(*x.getOwnershipRange()) == k
            mat.mult(x, y)
            columns.append(y.array.copy())
        matrix = np.vstack(comm.allgather(np.array(columns).T))
    if points is None:
        return matrix
    order = KDTree(free_points(operator)).query(points)[1]
    assert len(set(order)) == len(points)
    return matrix[np.ix_(order, order)]


def matrix_of(V, kernel, points=None, **options):
    return as_array(nl.assemble_operator(V, kernel, **options), points)


def operator_error(matrix, exact):
    """The quantity that `tol` bounds."""
    scale = np.outer(*2 * [np.diag(exact) ** -0.5])
    return np.abs(
        scipy.linalg.eigh((matrix - exact) * scale, exact * scale, eigvals_only=True)
    ).max()


def power_kernel(beta, delta):
    return nl.kernels.radial(lambda r: 1.0, delta, singularity=beta)


def regions_of(V, is_a):
    """The cells "a", whose centres pass a test, and the others, "b"."""
    count = V.mesh.topology.index_map(V.mesh.topology.dim).size_local
    chosen = is_a(V.tabulate_dof_coordinates()[V.dofmap.list[:count]].mean(axis=1).T)
    return {"a": np.flatnonzero(chosen), "b": np.flatnonzero(~chosen)}


def materials(a, across, b):
    return nl.kernels.piecewise({("a", "a"): a, ("a", "b"): across, ("b", "b"): b})


def listing_by_products():
    """Let the dense and sparse formats split each smooth σ, as they do where that pays."""

    def plan(job):
        return job.workload.weighted and _formats.split_plan(job)

    return mock.patch.object(_formats, "listing_plan", plan)


@contextmanager
def by_method(method):
    """Assemble each σ(x, y) by "pairs of cells" or by "reweighting", and fail if it is not.

    Reweighting falls back on pairs of cells where its rule looks wrong, which would hide a fault.
    """

    def spy(owner, name):
        return mock.patch.object(owner, name, autospec=True, side_effect=getattr(owner, name))

    cells_below = np.inf if method == "pairs of cells" else _methods._CELLS_BELOW
    with (
        mock.patch.object(_methods, "_CELLS_BELOW", cells_below),
        spy(CellIntegrator, "local_matrices") as cells,
        spy(Reweighting, "applied") as reweighting,
    ):
        yield
    assert method == ("pairs of cells" if cells.called else reweighting.called and "reweighting")


def reference_cases(*names):
    """(name, index) for each matrix of the reference files."""
    return [
        (name, k) for name in names for k in range(len(np.load(DATA / f"{name}.npz")["beta_delta"]))
    ]


def values_at(function, points):
    """A P1 function at some of its vertices, on every rank."""
    V = function.function_space
    owned, comm = V.dofmap.index_map.size_local, V.mesh.comm
    places = np.concatenate(comm.allgather(V.tabulate_dof_coordinates()[:owned, : points.shape[1]]))
    return np.concatenate(comm.allgather(function.x.array[:owned]))[KDTree(places).query(points)[1]]


def interpolate(V, function):
    result = fem.Function(V)
    result.interpolate(function)
    return result


def rates(sizes, errors):
    return np.diff(np.log(errors)) / np.diff(np.log(sizes))


def environment():
    """That for other processes, which can import these modules too."""
    return launching.environment(ROOT / "tests", ROOT / "accuracy", ROOT / "docs" / "site")


def require_adios2():
    """Skip the rest of a test without ADIOS2's reader, which only other processes may import."""
    if not importlib.util.find_spec("adios2"):
        pytest.skip("needs the package adios2")


def own_lines(errors):
    """The command's lines on an error stream, to which MPI and its launcher may add theirs."""
    assert "Traceback" not in errors
    return re.findall(r"^(?:error|warning): .*", errors, re.MULTILINE)


def run(*command, ranks=1, cwd=None, check=True, timeout=240):
    """Run Python, under mpirun for several ranks. A hang fails the test."""
    result = subprocess.run(
        [*python_on(ranks), *map(str, command)],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        cwd=cwd,
        env=environment() | {"MPIEXEC_TIMEOUT": str(timeout)},
        timeout=timeout + 10,
    )
    assert not check or result.returncode == 0, result.stdout[-4000:] + result.stderr[-4000:]
    return result


def bump(x):
    return 0.5 - 4 * (x**2).sum(axis=0)


def unsymmetric_error(matrix, exact):
    """What `tol` bounds, with the symmetric part of the exact matrix in the roots."""
    factor = np.linalg.cholesky((exact + exact.T) / 2)
    return np.linalg.norm(np.linalg.solve(factor, np.linalg.solve(factor, matrix - exact).T), 2)
