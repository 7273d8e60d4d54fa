"""The split format, against reference matrices, closed forms and the other formats."""

import math

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.assembly.plans import _split
from nonlocal_dolfinx.support.petsc import multiply

import numpy as np
import pytest
import ufl

from helpers import (
    as_array,
    bump,
    grid,
    interpolate,
    line,
    matrix_of,
    operator_error,
    p1,
    rings,
    space,
)
from sweep import planned_as_if_large

K = nl.kernels


@pytest.fixture(autouse=True)
def plans(monkeypatch):
    """The plans that were made, each as for a large mesh."""
    made, plan = [], _split._plan
    monkeypatch.setattr(_split, "_plan", lambda *job: made.append(plan(*job)) or made[-1])
    with planned_as_if_large():
        yield made


def energy_error(V, exact, operator, f):
    u, close = (nl.LinearProblem(V, one, f).solve().u for one in (exact, operator))
    close.x.array[:] -= u.x.array
    return exact.energy_norm(close) / exact.energy_norm(u)


KERNELS = [
    K.fractional(0.5),
    K.fractional(0.05, 0.6),
    K.fractional(0.95, 0.6),
    K.constant(0.7),
    K.peridynamic(0.7),
    K.gaussian(0.2),
    K.tempered(0.3, 5.0),
    K.radial(lambda r: 1 + 3 * (r < 0.4) + np.cos(20 * r), 0.8, 1.5),
]


@pytest.mark.slow_except(17)
@pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: f"{kernel.family} {kernel.s}")
@pytest.mark.parametrize(("dim", "tol"), [(1, 1e-2), (1, 1e-5), (2, 1e-3)])
def test_every_family_keeps_tol_on_a_grid(kernel, dim, tol, plans):
    V = space(*(rings(8) if dim == 2 else line(np.sinh(np.linspace(-1.5, 1.5, 200)) / 2)))
    operator = nl.assemble_operator(V, kernel, format="split", tol=tol)
    ours, exact = as_array(operator), matrix_of(V, kernel, format="sparse", tol=tol / 100)
    assert plans[0].grids
    assert operator_error(ours, exact) < 0.7 * tol
    np.testing.assert_allclose(ours, ours.T, atol=1e-14 * ours.max())
    np.testing.assert_allclose(operator.mat.getDiagonal().array, ours.diagonal(), rtol=tol / 10)


@pytest.mark.slow_except(1)
@pytest.mark.parametrize("dim", [1, 2])
def test_the_tightest_tol(dim, plans):
    V, kernel = space(*(rings(6) if dim == 2 else line(np.linspace(0, 1, 300)))), K.fractional(0.7)
    ours = matrix_of(V, kernel, format="split", tol=1e-8)
    assert plans[0].grids
    assert operator_error(ours, matrix_of(V, kernel, format="sparse", tol=1e-8)) < 1e-8


@pytest.mark.slow_except(2)
@pytest.mark.parametrize("kernel", [K.fractional(0.5), K.fractional(0.2, 0.6), K.constant(0.8)])
def test_in_three_dimensions(kernel, plans):
    V = p1(nl.meshes.box(0.2))
    points = V.tabulate_dof_coordinates()
    operator = nl.assemble_operator(V, kernel, format="split", tol=3e-3, jumps=False)
    exact = matrix_of(V, kernel, points[operator.free_dofs], format="toeplitz", tol=1e-3)
    assert plans[0].grids
    assert operator_error(as_array(operator), exact) < 2e-3


@pytest.mark.slow_except(0)
@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_units_do_not_matter(unit):
    (points, cells), tol = rings(6), 1e-3
    ours, plain = (
        matrix_of(space(a * points, cells), K.fractional(0.5, a / 2), format="split", tol=tol) / a
        for a in (unit, 1.0)
    )
    np.testing.assert_allclose(np.linalg.eigvalsh(ours), np.linalg.eigvalsh(plain), rtol=tol)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [K.fractional(0.9), K.fractional(0.5, 0.3), K.constant(0.3)])
def test_smooth_functions_on_a_large_mesh_against_toeplitz(kernel, plans):
    """Their energy is a tiny difference of the grid's term and that of the mass matrix."""
    V = p1(nl.meshes.rectangle(1 / 100))
    exact = nl.assemble_operator(V, kernel, format="toeplitz", tol=1e-6)
    operator = nl.assemble_operator(V, kernel, format="split", jumps=False)
    assert plans[0].grids
    assert operator.nbytes < 2500 * len(operator.free_dofs)
    for f in (1.0, lambda x: np.cos(40 * x[0]) * x[1]):
        assert energy_error(V, exact, operator, f) < 0.5e-4


@pytest.mark.slow
def test_a_long_line_takes_many_grids(plans):
    V, kernel = p1(nl.meshes.interval(20_000, -1, 1)), K.fractional(0.75)
    operator = nl.assemble_operator(V, kernel, format="split", tol=1e-6)
    assert len(plans[0].grids.steps) >= 3
    exact = nl.assemble_operator(V, kernel, format="toeplitz", tol=1e-7)
    assert energy_error(V, exact, operator, 1.0) < 0.5e-6
    energy = 4**-0.75 * math.pi / (math.gamma(1.25) * math.gamma(2.25))
    u = nl.LinearProblem(V, operator, 1.0).solve().u
    assert operator.energy_norm(u) ** 2 == pytest.approx(energy, rel=1e-4)


@pytest.mark.slow
def test_the_size_of_a_row_does_not_grow_with_the_horizon():
    V = space(*rings(30))
    sizes = [
        nl.assemble_operator(V, K.fractional(0.5, d), format="split").nbytes for d in (0.3, 1.2)
    ]
    assert sizes[1] < 1.2 * sizes[0] < 1800 * 59**2


@pytest.mark.slow
def test_a_strongly_graded_mesh_compresses_the_short_part(plans):
    V = space(*line(np.append(np.linspace(0, 1e-7, 5800), np.linspace(0, 1, 201)[1:])))
    kernel = K.fractional(0.3, 0.5)
    operator = nl.assemble_operator(V, kernel, format="split")
    assert plans[0].short == "compressed"
    assert operator.nbytes < 2000 * 6000
    exact = nl.assemble_operator(V, kernel, format="hierarchical", tol=1e-6)
    assert energy_error(V, exact, operator, lambda x: 1 / (1e-6 + x[0])) < 0.5e-4


@pytest.mark.slow
def test_islands_that_lie_far_apart_get_no_huge_grid(plans):
    points, cells = grid(np.linspace(0, 1, 9), np.linspace(0, 1, 9))
    V = space(np.vstack([points, points + 1e4]), np.vstack([cells, cells + len(points)]))
    for kernel in (K.fractional(0.5), K.constant(0.4)):
        operator = nl.assemble_operator(V, kernel, format="split")
        assert operator.nbytes < 1e6
        exact = matrix_of(V, kernel, format="sparse", tol=1e-6)
        assert operator_error(as_array(operator), exact) < 0.7e-4
    assert plans[1].grids is None


def test_a_horizon_within_a_cell_needs_no_grid(plans):
    V, kernel = space(*rings(5)), K.peridynamic(0.01)
    ours, sparse = (matrix_of(V, kernel, format=format) for format in ("split", "sparse"))
    assert plans[0].grids is None
    np.testing.assert_array_equal(ours, sparse)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [K.constant(0.3), K.fractional(0.8, 0.3, "laplacian")])
def test_a_collar_reproduces_linear_data_and_a_cubic(kernel, plans):
    domain = nl.meshes.rectangle(0.04, collar=0.3)
    V = p1(domain)
    operator = nl.assemble_operator(V, kernel, format="split", interior=domain.interior)
    assert plans[0].grids
    for g, f in [
        (lambda x: 1 + x[0] - 2 * x[1], 0.0),
        (lambda x: x[0] ** 2 * x[1] + x[1] ** 2, lambda x: -2 * (x[1] + 1)),
    ]:
        u = nl.LinearProblem(V, operator, f, g=g).solve().u
        error = np.abs(u.x.array - interpolate(V, g).x.array).max()
        assert error < (1e-3 if f else 3e-5)


@pytest.mark.slow
def test_every_solver_agrees_with_the_sparse_format():
    domain = nl.meshes.interval(300, -1, 1, collar=0.4)
    V, kernel = p1(domain), K.fractional(0.6, 0.4)
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    data = {"g": lambda x: x[0] / 4 - 0.3, "local": (u.dx(0) + u) * v * ufl.dx}

    def results(format):
        operator = nl.assemble_operator(
            V, kernel, format=format, interior=domain.interior, tol=1e-6
        )
        semismooth = {"petsc_options": {"snes_type": "vinewtonssls"}}
        solutions = [
            nl.LinearProblem(V, operator, 1.0, **data).solve(),
            nl.ObstacleProblem(V, operator, -1.0, bump, **data).solve(),
            nl.ObstacleProblem(V, operator, -1.0, bump, **semismooth).solve(),
            nl.PenalizedProblem(V, operator, -1.0, bump, 0.01).solve(),
            list(nl.evolve(V, operator, 0.0, [0, 0.01, 0.03], obstacle=bump, **data))[-1],
        ]
        return [*(solution.u.x.array for solution in solutions), nl.eigenpairs(V, operator, 3)[0]]

    for ours, exact in zip(results("split"), results("sparse"), strict=True):
        np.testing.assert_allclose(ours, exact, atol=3e-6 * np.abs(exact).max())


@pytest.mark.slow
def test_its_error_can_be_measured():
    V, kernel = space(*rings(8)), K.fractional(0.5, 0.6)
    operator = nl.assemble_operator(V, kernel, format="split", tol=1e-3)
    error = operator_error(as_array(operator), matrix_of(V, kernel, format="sparse", tol=1e-6))
    assert operator.measure_error() == pytest.approx(error, rel=0.15)


def test_a_rough_sigma_is_refused():
    kernel = K.constant(0.5, lambda x, y: 1.0 + (x[0] > 0) + (y[0] > 0))
    with pytest.raises(ValueError, match='"split", sigma must be smooth'):
        nl.assemble_operator(space(*rings(3)), kernel, format="split")


@pytest.mark.slow
@pytest.mark.parametrize(("amplitude", "waves"), [(0.01, 600), (0.01, 800), (1, 900)])
def test_a_profile_with_a_narrow_peak_in_its_transform(amplitude, waves):
    V = p1(nl.meshes.interval(300))
    kernel = K.radial(lambda r: (1 + amplitude * np.cos(waves * r)) * np.cos(r / 0.573) ** 2, 0.9)
    ours = matrix_of(V, kernel, format="split")
    assert operator_error(ours, matrix_of(V, kernel, format="sparse", tol=1e-6)) < 0.7e-4


def test_points_beyond_the_horizon_are_hardly_coupled(plans):
    V = p1(nl.meshes.rectangle(1 / 50))
    operator = nl.assemble_operator(V, K.fractional(0.5, 0.12), format="split")
    assert plans[0].grids
    x = V.tabulate_dof_coordinates()[operator.free_dofs, 0]
    force = np.abs(multiply(operator.mat, 1.0 * (x < 0.1)))
    assert force[(x > 0.59) & (x < 0.65)].max() < 1e-12 * force.max()
