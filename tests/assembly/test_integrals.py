"""Integral terms against their definition, closed forms and the facet formula."""

import math

import nonlocal_dolfinx as nl

import numpy as np
import pytest
import scipy.linalg
import ufl
from oracles_directional import double_integrals

from helpers import grid, interpolate, line, p1, space
from oracles import mass_matrix

K = nl.kernels
AXIS = np.linspace(0, 1, 8)
NODES = np.cumsum(np.random.default_rng(0).uniform(0.1, 1, 90)) / 50
MESHES = {
    1: lambda: space(*line(NODES)),
    2: lambda: space(*grid(AXIS, AXIS**1.2, jitter=0.2)),
    3: lambda: p1(nl.meshes.box(1 / 3)),
}


def arrays_of(V):
    return V.tabulate_dof_coordinates()[:, : V.mesh.topology.dim], V.dofmap.list


def entries(integral, *, transposed=False):
    x, y = integral.mat.createVecs()
    columns = []
    for column in np.eye(x.size):
        x.array[:] = column
        (integral.mat.multTranspose if transposed else integral.mat.mult)(x, y)
        columns.append(y.array.copy())
    return np.transpose(columns)


def in_l2(matrix, mass):
    factor = np.linalg.cholesky(mass)
    return np.linalg.norm(np.linalg.solve(factor, np.linalg.solve(factor, matrix).T), 2)


def distance(x, y):
    return np.linalg.norm(x - y, axis=0)


@pytest.mark.slow_except(0)
@pytest.mark.parametrize(("dim", "tol"), [(1, 1e-8), (2, 1e-5), (3, 1e-3)])
def test_a_smooth_kernel_of_both_signs(dim, tol):
    def kernel(x, y):
        return np.sin(4 * x[0] * y[dim - 1] - x[1]) - np.exp(-4 * distance(x + 0.1, y) ** 2)

    V = MESHES[dim]()
    integral, mass = nl.assemble_integral(V, kernel, tol=tol), mass_matrix(*arrays_of(V))
    exact = double_integrals(*arrays_of(V), kernel, 12 if dim < 3 else 5)
    assert in_l2(entries(integral) - exact, mass) < tol * in_l2(exact, mass)
    np.testing.assert_allclose(entries(integral, transposed=True), entries(integral).T, atol=1e-15)


@pytest.mark.slow_except(0, 2)
@pytest.mark.parametrize(("dim", "horizon"), [(1, 0.003), (1, 0.3), (2, 0.06), (2, 0.45), (3, 0.6)])
def test_a_ball_gives_what_the_facet_formula_does(dim, horizon):
    V, tol = MESHES[dim](), 1e-4 if dim < 3 else 1e-3
    operator = nl.assemble_operator(V, K.constant(horizon, 1), tol=tol / 50)
    free, ball = (
        np.ix_(*2 * [operator.free_dofs]),
        (2, math.pi, 4 / 3 * math.pi)[dim - 1] * horizon**dim,
    )
    mass, matrix = (
        mass_matrix(*arrays_of(V))[free],
        entries(nl.assemble_integral(V, 1, horizon, tol=tol)),
    )
    assert in_l2(matrix[free] - ball * mass + operator.to_numpy() / 2, mass) < tol * ball


@pytest.mark.parametrize("outside", [1.0, np.nan])
def test_the_moments_of_a_ball_in_the_square(outside):
    """∬ (y₁ − x₁)² over |x − y| < δ is π δ⁴/4 − 4 δ⁵/5 + δ⁶/6. A K that ends with the mesh too."""

    def kernel(x, y):
        return (y[0] - x[0]) * np.where(np.abs(y[:2] - 0.5).max(axis=0) < 0.5 + 1e-9, 1, outside)

    V = MESHES[2]()
    integral = nl.assemble_integral(V, kernel, 0.5, tol=1e-3)
    total = 2 * integral.action(interpolate(V, lambda x: x[0])).x.array.sum()
    assert total == pytest.approx(math.pi / 64 - 4 / 160 + 1 / 384, rel=1e-3)


@pytest.mark.slow_except(1, 2)
@pytest.mark.parametrize(
    ("kernel", "exact"),
    [
        (lambda x, y: y[0] < x[0], 1 / 8),
        (lambda x, y: np.minimum(x[0], y[0]), 2 / 15),
        (lambda x, y: (x[0] - y[0]) / np.abs(x[0] - y[0]) * x[0], 1 / 30),
        (lambda x, y: (x[0] < 0.377) * (y[0] > 0.123), 0.377**2 * (1 - 0.123**2) / 4),
    ],
)
def test_kinks_and_jumps_on_a_line(kernel, exact):
    V = space(*line((NODES - NODES[0]) / np.ptp(NODES)))
    u = interpolate(V, lambda x: x[0])
    assert u.x.array @ nl.assemble_integral(V, kernel, tol=1e-6).action(u).x.array == pytest.approx(
        exact, rel=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kernel", "exact"),
    [
        (lambda x, y: np.exp(-1e4 * distance(x, y)), 2e-4 - 2e-8),
        (lambda x, y: distance(x, y) < 0.013, 0.026 - 0.013**2),
        (lambda x, y: x[0] ** 2 + y[0] ** 2 < 0.5, math.pi / 8),
    ],
)
def test_ridges_and_slanted_jumps_on_a_line(kernel, exact):
    V = p1(nl.meshes.interval(20))
    assert entries(nl.assemble_integral(V, kernel)).sum() == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("radius", [0.3, 1e-3])
def test_a_jump_inside_triangles_is_warned_of(radius):
    with pytest.warns(UserWarning, match="K is so rough"):
        nl.assemble_integral(MESHES[2](), lambda x, y: distance(x, y) < radius)


@pytest.mark.slow
def test_smooth_kernels_are_compressed():
    for V, kernel in (
        (p1(nl.meshes.rectangle(1 / 60)), lambda x, y: np.exp(-(distance(x, y) ** 2))),
        (p1(nl.meshes.interval(3000)), lambda x, y: np.exp(-distance(x, y))),
    ):
        integral = nl.assemble_integral(V, kernel)
        assert integral.nbytes < 8 * integral.mat.size[0] ** 2 / 10
    one = interpolate(V, lambda x: 1 + 0 * x[0])
    assert integral.action(one).x.array.sum() == pytest.approx(2 / math.e, rel=1e-5)


@pytest.mark.slow
def test_a_kink_on_a_fine_line_is_halved_and_not_given_a_high_rank():
    V, wave = p1(nl.meshes.interval(20_000, -1, 1)), 40j
    integral = nl.assemble_integral(V, lambda x, y: np.exp(-np.abs(x[0] - y[0])))
    x = V.tabulate_dof_coordinates()[:, 0]
    exact = (np.exp(wave * x) - np.exp(-wave - 1 - x)) / (1 + wave)
    exact += (np.exp(wave * x) - np.exp(wave - 1 + x)) / (1 - wave)
    means = integral.action(interpolate(V, lambda x: np.cos(40 * x[0]))).x.array / 1e-4
    np.testing.assert_allclose(means[np.abs(x) < 1], exact.real[np.abs(x) < 1], atol=1e-6)
    assert integral.nbytes < 1000 * len(x)


@pytest.mark.slow_except(1)
@pytest.mark.parametrize("options", [{}, {"pc_type": "lu", "ksp_type": "preonly"}])
def test_a_problem_with_values_outside(options):
    """u = x has −Lu = 0, and ∫ x y² u(y) dy = x / 4."""
    V = p1(nl.meshes.interval(50))
    data = {"g": lambda x: x[0], "integral": nl.assemble_integral(V, lambda x, y: x[0] * y[0] ** 2)}
    x, kernel = V.tabulate_dof_coordinates()[:, 0], K.fractional(0.6, 0.2)
    problems = (
        nl.LinearProblem(V, kernel, lambda x: x[0] / 4, **data, petsc_options=options),
        nl.ObstacleProblem(
            V, kernel, lambda x: x[0] / 4, lambda x: x[0] - 1, **data, petsc_options=options
        ),
        nl.PenalizedProblem(
            V, kernel, lambda x: x[0] / 4, -1.0, 0.1, **data, petsc_options=options
        ),
    )
    for problem in problems:
        np.testing.assert_allclose(problem.solve().u.x.array, x, atol=1e-7)


@pytest.mark.slow
def test_the_mean_of_an_insulated_body_decays_by_the_integral():
    V = p1(nl.meshes.interval(40))
    options = {"exterior": "free", "integral": nl.assemble_integral(V, 2.0)}
    *_, last = nl.evolve(V, K.constant(0.2), 1.0, np.linspace(0, 1, 81), **options)
    np.testing.assert_allclose(last.u.x.array, math.exp(-2), rtol=1e-4)
    np.testing.assert_allclose(
        nl.LinearProblem(V, K.constant(0.2), 1.0, **options).solve().u.x.array, 0.5, rtol=1e-6
    )
    reaction = ufl.TrialFunction(V) * ufl.TestFunction(V) * ufl.dx
    u = nl.LinearProblem(V, K.constant(0.2), 3.0, local=reaction, **options).solve().u
    np.testing.assert_allclose(u.x.array, 1, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("cells", [30, 300])
def test_eigenvalues_with_a_negative_term(cells):
    V = p1(nl.meshes.interval(cells))
    operator, integral = (
        nl.assemble_operator(V, K.fractional(0.5)),
        nl.assemble_integral(V, lambda x, y: -20 * np.exp(-distance(x, y))),
    )
    free = np.ix_(*2 * [operator.free_dofs])
    exact = scipy.linalg.eigvalsh(
        operator.to_numpy() + entries(integral)[free], mass_matrix(*arrays_of(V))[free]
    )
    assert exact[0] < 0
    np.testing.assert_allclose(
        nl.eigenpairs(V, operator, 3, integral=integral)[0], exact[:3], rtol=1e-7
    )
    with pytest.raises(ValueError, match="symmetric"):
        nl.eigenpairs(V, operator, 1, integral=nl.assemble_integral(V, lambda x, y: x[0]))


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        ("1", "must be a number"),
        (lambda x, y: x - y, "m real numbers"),
        (lambda x, y: np.log(x[0] - 0.5), "bounded"),
    ],
)
def test_bad_kernels(kernel, message):
    with pytest.raises((TypeError, ValueError), match=message):
        nl.assemble_integral(MESHES[1](), kernel)
