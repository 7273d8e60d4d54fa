"""Bad input gets an error that names the cause. This also runs on three ranks."""

import re
from math import inf, nan

from mpi4py import MPI

import nonlocal_dolfinx as nl

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from petsc4py import PETSc

from helpers import ROOT, bump, grid, p1, rings, space

K = nl.kernels
HALF = K.fractional(0.5)


@pytest.fixture(scope="module")
def V():
    return space(*rings(6))


@pytest.mark.parametrize(
    ("make", "error", "cause"),
    [
        *[(lambda s=s: K.fractional(s), ValueError, "between 0 and 1") for s in (0, 1, -0.5, nan)],
        *[(lambda d=d: K.constant(d), ValueError, "horizon") for d in (0, -1, nan)],
        *[
            (lambda c=c: K.fractional(0.5, sigma=c), ValueError, "sigma")
            for c in (0, -1, nan, inf, "one")
        ],
        (lambda: K.constant(inf), ValueError, "not integrable"),
        (lambda: K.peridynamic(inf), ValueError, "not integrable"),
        (lambda: K.fractional(0.5, sigma="laplacian"), ValueError, "second moment"),
        (lambda: K.constant(1, "fractional"), ValueError, "order s"),
        (lambda: K.gaussian(0), ValueError, "width"),
        (lambda: K.tempered(0.5, -1), ValueError, "decay"),
        (lambda: K.fractional("0.5"), TypeError, "real number"),
        (lambda: K.radial(1.0, 1), TypeError, "function"),
        (lambda: nl.meshes.disk(-1), ValueError, "h must"),
        (lambda: nl.meshes.disk(1e-7), MemoryError, "larger cells"),
        (lambda: nl.meshes.interval(2.5), TypeError, "whole number"),
        (lambda: nl.meshes.interval(4, 1, 0), ValueError, "below"),
        (lambda: nl.meshes.lshape(0.2, grading=0.5), ValueError, "grading"),
        (lambda: nl.meshes.polygon([(0, 0), (2, 1), (2, 0), (0, 2)], 0.2), ValueError, "cross"),
        (lambda: nl.read_mesh("nowhere.msh"), FileNotFoundError, "nowhere.msh"),
    ],
)
def test_parameters(make, error, cause):
    with pytest.raises(error, match=cause):
        make()


@pytest.mark.parametrize(
    ("kernel", "cause"),
    [
        (K.radial(lambda r: 1.0, inf, 2), "not integrable"),
        (K.radial(lambda r: 1 / (1 + r), inf), "not integrable"),
        (K.radial(lambda r: 1.0, 1, 4), "below 4"),
        (K.radial(lambda r: 0.5 - r, 1), "non-negative"),
        (K.radial(lambda r: np.sqrt(0.5 - r), 1), "finite"),
        (K.radial(lambda r: 0.0, 1), "zero everywhere"),
        (K.radial(lambda r: r[:2], 1), "same shape"),
    ],
)
def test_profiles(V, kernel, cause):
    with pytest.raises(ValueError, match=cause):
        nl.assemble_operator(V, kernel)


@pytest.mark.parametrize(
    "element", [("Lagrange", 2), ("DG", 2), ("DG", 0, (2,)), ("CR", 1), ("Lagrange", 1, (2,))]
)
def test_spaces(V, element):
    with pytest.raises(ValueError, match="P1"):
        nl.assemble_operator(fem.functionspace(V.mesh, element), HALF)


def test_meshes():
    squares = mesh.create_unit_square(MPI.COMM_WORLD, 4, 4, mesh.CellType.quadrilateral)
    with pytest.raises(ValueError, match="simplices"):
        nl.assemble_operator(p1(squares), HALF)
    points, cells = grid(*2 * [np.linspace(0, 1, 6)])
    with pytest.raises(ValueError, match="surface in 3D"):
        nl.assemble_operator(space(np.column_stack([points, points[:, 0] ** 2]), cells), HALF)
    points[7] = points[0] / 2 + points[6] / 2
    with pytest.raises(ValueError, match="degenerate"):
        nl.assemble_operator(space(points, cells), HALF)
    with pytest.raises(ValueError, match="no free dofs"):
        nl.assemble_operator(space(*grid(np.linspace(0, 1, 9), [0, 1])), HALF)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"format": "csr"}, ValueError),
        ({"tol": 1e-12}, ValueError),
        ({"tol": nan}, ValueError),
        ({"interior": [10**6] if MPI.COMM_WORLD.rank == 0 else [0]}, ValueError),
        ({"interior": [True, False]}, TypeError),
    ],
)
def test_options(V, options, error):
    with pytest.raises(error, match=next(iter(options))):
        nl.assemble_operator(V, HALF, **options)


def test_data(V):
    def corner(x):
        return np.where(x[0] > 0.8, nan, -1.0)

    def raising(x):
        if (x[0] > 0.8).any():
            raise KeyError("the user's own")
        return x[0]

    for f, obstacle, error, cause in [
        (corner, -1.0, ValueError, "f is NaN"),
        (0.0, corner, ValueError, "obstacle is NaN"),
        (inf, -1.0, ValueError, "f is inf"),
        (0.0, inf, ValueError, "obstacle is inf"),
        (lambda x: x, -1.0, ValueError, "shape"),
        (ufl.SpatialCoordinate(V.mesh), -1.0, ValueError, "scalar"),
        (fem.Function(space(*rings(3))), -1.0, ValueError, "another mesh"),
        ("1", -1.0, TypeError, "must be a number"),
        (raising, -1.0, KeyError, "own"),
    ]:
        with pytest.raises(error, match=cause):
            nl.ObstacleProblem(V, HALF, f, obstacle)


def test_an_operator_from_elsewhere(V):
    operator = nl.assemble_operator(V, HALF)
    with pytest.raises(ValueError, match="another space"):
        nl.LinearProblem(space(*rings(6)), operator, 1.0)
    with pytest.raises(ValueError, match="assembled already"):
        nl.LinearProblem(V, operator, 1.0, tol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("format", ["dense", "sparse"])
def test_a_matrix_that_cannot_fit(format):
    with pytest.raises(MemoryError, match="hierarchical"):
        nl.assemble_operator(p1(nl.meshes.interval(200_000)), HALF, format=format)


@pytest.mark.parametrize("kernel", [nl.kernels.gaussian(0.015), nl.kernels.tempered(0.5, 200)])
def test_the_collar_that_is_advised_is_wide_enough(kernel):
    def solve(collar):
        domain = nl.meshes.interval(200, collar=collar)
        g = fem.Function(p1(domain))
        g.x.array[:] = 2.0
        return nl.LinearProblem(
            g.function_space, kernel, 0.0, g=g, interior=domain.interior
        ).solve()

    with pytest.raises(ValueError, match="collar=") as refusal:
        solve(0.02)
    advised = float(re.search(r"collar=([\d.]+)", str(refusal.value))[1])
    np.testing.assert_allclose(solve(advised).u.x.array, 2.0, rtol=1e-7)


def test_solves_that_do_not_converge(V):
    operator = nl.assemble_operator(V, K.fractional(0.9))
    for options in ({"ksp_max_it": 1}, {"ksp_type": "preonly", "pc_type": "jacobi"}):
        with pytest.raises(nl.ConvergenceError, match="ksp_max_it"):
            nl.LinearProblem(V, operator, 1.0, petsc_options=options).solve()
    for options in ({"snes_max_it": 1}, {"ksp_max_it": 1, "ksp_rtol": 1e-9}):
        with pytest.raises(nl.ConvergenceError, match="snes_max_it"):
            nl.ObstacleProblem(V, operator, 0.0, bump, petsc_options=options).solve()
    with pytest.raises(ValueError, match="ksp_type"):
        nl.LinearProblem(V, operator, 1.0, petsc_options={"ksp_type": "best"})


def test_an_obstacle_above_the_exterior_value(V):
    with pytest.warns(UserWarning, match="above the exterior value"):
        nl.ObstacleProblem(V, HALF, 0.0, lambda x: x[0] - 0.9).solve()


def test_a_file_that_cannot_be_written(V):
    solution = nl.LinearProblem(V, HALF, 1.0).solve()
    with pytest.raises(OSError, match="writable"):
        solution.write(f"{__file__}/u.vtu")
    with pytest.raises(ValueError, match=r"\.vtu"):
        solution.write("u.txt")


def test_forms_where_they_make_no_sense(V):
    operator, other = nl.assemble_operator(V, HALF), space(*rings(3))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    for data, error, cause in [
        ({"f": u * v * ufl.dx}, TypeError, "rank 2.*local"),
        ({"f": 1 * ufl.dx(V.mesh)}, TypeError, "rank 0"),
        ({"f": ufl.TestFunction(other) * ufl.dx}, ValueError, "come from V"),
        ({"f": 2 * v}, TypeError, "multiply by ufl.dx"),
        *[
            ({name: v * ufl.dx}, TypeError, f"{name} is a Form")
            for name in ("obstacle", "upper", "g", "u0")
        ],
    ]:
        with pytest.raises(error, match=cause):
            nl.evolve(V, operator, **{"u0": 0.0, "times": [0, 1]} | data)
    with pytest.warns(UserWarning, match="over ds"):
        nl.LinearProblem(V, operator, v * ufl.dx + v * ufl.ds)


def test_a_mesh_that_has_moved():
    V = space(*rings(4))
    operator = nl.assemble_operator(V, HALF)
    problems = [
        lambda: nl.LinearProblem(V, operator, 1.0),
        lambda: nl.ObstacleProblem(V, operator, 0.0, bump, constraint="dual"),
        lambda: nl.PenalizedProblem(V, operator, 0.0, bump, 0.1),
    ]
    solves = [make().solve for make in problems]
    u, steps = solves[0]().u, nl.evolve(V, operator, 0.0, [0, 1, 2], f=1.0)
    next(steps)
    if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
        V.mesh.geometry.x[0, 0] += 1e-9
    for use in [
        *problems,
        *solves,
        lambda: next(steps),
        lambda: nl.evolve(V, operator, 0.0, [0, 1]),
        lambda: nl.eigenpairs(V, operator, 1),
        lambda: operator.action(u),
        lambda: operator.apply(u),
        lambda: operator.energy_norm(u),
        operator.to_numpy,
        operator.to_scipy,
    ]:
        with pytest.raises(ValueError, match="coordinates have changed"):
            use()


def test_a_new_operator_follows_a_moved_mesh():
    """Doubling Ω multiplies u by 2^(2s)."""
    V = space(*rings(8))
    before = nl.LinearProblem(V, HALF, lambda x: 1 + x[0]).solve().u.x.array
    V.mesh.geometry.x[:] *= 2
    after = nl.LinearProblem(V, HALF, lambda x: 1 + x[0] / 2).solve().u.x.array
    np.testing.assert_allclose(after, 2 * before, rtol=1e-4)


@pytest.mark.parametrize(
    "make",
    [
        lambda: nl.meshes.interval(10, collar=0.2),
        lambda: nl.read_mesh(ROOT / "meshes" / "square_with_collar.geo", h=0.3),
    ],
)
def test_a_collar_cannot_be_forgotten(make):
    domain = make()
    V = p1(domain)
    meant = nl.assemble_operator(V, HALF, interior=np.arange(len(V.dofmap.list)))
    inner = nl.assemble_operator(V, HALF, interior=domain.interior)
    assert nl.LinearProblem(V, HALF, 1.0).operator.mat.size == inner.mat.size < meant.mat.size


@pytest.fixture
def no_assembly(monkeypatch):
    def refuse(*arguments):
        raise AssertionError("The assembly began.")

    monkeypatch.setattr("nonlocal_dolfinx.assembly.terms._job.Layout", refuse)
    monkeypatch.setattr("nonlocal_dolfinx.assembly.assemblers._whole_mesh.Patch", refuse)


@pytest.mark.slow_except(2, 3)
@pytest.mark.usefixtures("no_assembly")
@pytest.mark.parametrize("sigma", [1.0, lambda x, y: 2 + x[0] * y[0]])
@pytest.mark.parametrize("format", ["dense", "sparse"])
def test_more_entries_than_petsc_can_count(format, sigma, monkeypatch):
    if np.dtype(PETSc.IntType) != np.int32:
        pytest.skip("PETSc has 64-bit indices")
    monkeypatch.setattr(
        "nonlocal_dolfinx.support.base.Team.require_memory", lambda *arguments: None
    )
    V = p1(nl.meshes.interval(round(46_400 * MPI.COMM_WORLD.size**0.5)))
    with pytest.raises(MemoryError, match=r"32-bit.*hierarchical.*at least \d ranks"):
        nl.assemble_operator(V, K.fractional(0.5, sigma=sigma), format=format)


@pytest.mark.usefixtures("no_assembly")
def test_too_many_eigenvalues(monkeypatch):
    with pytest.raises(ValueError, match="only 9 free dofs"):
        nl.eigenpairs(p1(nl.meshes.interval(10)), HALF, 10)
    V = p1(nl.meshes.interval(300_000))
    with pytest.raises(MemoryError, match=r"100,000 eigenpairs.*fewer"):
        nl.eigenpairs(V, HALF, 100_000)
    monkeypatch.setattr(
        "nonlocal_dolfinx.support.base.Team.require_memory", lambda *arguments: None
    )
    with pytest.raises(ValueError, match="a day's work"):
        nl.eigenpairs(V, HALF, 20_000)


@pytest.mark.parametrize(
    ("refinements", "error"), [(16, MemoryError), (10**9, MemoryError), (0, ValueError)]
)
def test_too_many_refinements(V, refinements, error, monkeypatch):
    solution = nl.LinearProblem(V, HALF, 1.0).solve()
    monkeypatch.delattr(mesh, "refine")
    with pytest.raises(error, match="refinements"):
        nl.convergence_study(lambda h: solution, [1], bump, refinements=refinements)
