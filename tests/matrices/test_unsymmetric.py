"""Solving with a matrix that is not symmetric."""

import math

import nonlocal_dolfinx as nl

import numpy as np
import pytest
import scipy.stats
import ufl
from dolfinx import fem

from helpers import bump, p1, unsymmetric_error

K = nl.kernels
LEANING = K.directional(lambda z: np.where(z[0] > 0, 3.0, 0.5), 0.5, 1.6)


def evolved(kernel, growth, model, spots, *, call=False, ends=(-1.5, 1.5), cells=600):
    """The prices of an American put or a European call, and the most Krylov steps of a solve."""
    rate, volatility, expiry, strike = model
    mesh = nl.meshes.interval(cells, -1, 1).mesh
    x = mesh.geometry.x[:, 0]
    x[:] = 0.12 * np.sinh(np.abs(x) * np.arcsinh(np.where(x < 0, *ends) / 0.12))
    V = p1(mesh)
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a, c = (fem.Constant(mesh, float(k)) for k in (volatility**2 / 2, rate))
    b = rate - volatility**2 / 2 - growth
    terms = {"local": (a * u.dx(0) * v.dx(0) + c * u * v) * ufl.dx, "drift": [-b]}

    def payoff(x, t):
        return strike * np.maximum(
            np.exp(x[0]) - np.exp(-rate * t) if call else 1 - np.exp(x[0]), 0
        )

    times, obstacle = expiry * np.linspace(0, 1, 41) ** 2, None if call else payoff
    steps = list(nl.evolve(V, kernel, payoff, times, g=payoff, obstacle=obstacle, **terms))
    x = V.tabulate_dof_coordinates()[:, 0]
    prices = np.interp(
        np.log(np.divide(spots, strike)), np.sort(x), steps[-1].u.x.array[np.argsort(x)]
    )
    return prices, max(step.linear_iterations / max(step.iterations, 2) for step in steps)


@pytest.mark.slow
def test_a_european_call_under_mertons_jumps():
    kernel = K.directional(lambda z: scipy.stats.norm.pdf(z[0], -0.5, 0.4), sigma=0.2)
    growth = 0.4 * math.expm1(-0.5 + 0.08)
    prices, _ = evolved(
        kernel, growth, (0.03, 0.15, 1, 100), [90, 100, 110], call=True, ends=(-2, 3)
    )
    np.testing.assert_allclose(prices, [7.542526, 14.336251, 22.359970], rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("C", "G", "M", "Y", "model", "spot", "price"),
    [
        (1, 5, 5, 0.5, (0.1, 0, 1, 1), 1, 0.112152),
        (0.42, 4.37, 191.2, 1.0102, (0.06, 0, 0.25, 98), 90, 9.22543),
    ],
)
def test_american_puts_under_cgmy(C, G, M, Y, model, spot, price):
    kernel = K.directional(
        lambda z: np.exp(-np.where(z[0] > 0, M, -G) * z[0]), singularity=1 + Y, sigma=C / 2
    )
    growth = C * math.gamma(-Y) * ((M - 1) ** Y - M**Y + (G + 1) ** Y - G**Y)
    prices, krylov = evolved(kernel, growth, model, [spot], ends=(-1.5, 3))
    assert prices[0] == pytest.approx(price, rel=1e-4)
    assert krylov <= 30


@pytest.mark.parametrize("format", ["dense", "hierarchical"])
def test_obstacles_and_the_penalty(format):
    V = p1(nl.meshes.interval(150, -1, 1))
    operator = nl.assemble_operator(V, LEANING + K.fractional(0.7, 0.3), format=format)
    rows, matrix = operator.free_dofs, operator.to_numpy()
    for options in ({}, {"snes_type": "vinewtonssls"}, {"ksp_type": "bicg", "pc_type": "jacobi"}):
        solution = nl.ObstacleProblem(V, operator, 0.0, bump, petsc_options=options).solve()
        u, gap = solution.u.x.array[rows], (solution.u.x.array - solution.obstacle.x.array)[rows]
        assert np.abs(np.minimum(matrix @ u, gap)).max() < 1e-8
    soft = nl.PenalizedProblem(V, operator, 0.0, bump, 0.01).solve().u.x.array[rows]
    assert -1e-8 <= (soft - u).min() <= (soft - u).max() <= 0.01


@pytest.mark.slow_except(1, 2)
@pytest.mark.parametrize(("dim", "format"), [(1, "split"), (1, "sparse"), (2, "split")])
def test_the_transpose_and_the_measured_error(dim, format):
    V = p1(nl.meshes.interval(200) if dim == 1 else nl.meshes.disk(0.2))
    kernel = LEANING if dim == 1 else K.directional(lambda z: z[0] > 0.1, 0.5)
    operator = nl.assemble_operator(V, kernel, format=format, tol=1e-2)
    matrix, x = operator.to_numpy(), np.cos(np.arange(len(operator.free_dofs)))
    np.testing.assert_allclose(operator.to_scipy().T @ x, matrix.T @ x, atol=1e-12)
    assert not operator.mat.isSymmetricKnown()[1]
    exact = nl.assemble_operator(V, kernel, format=format, tol=1e-5).to_numpy()
    assert operator.measure_error() == pytest.approx(unsymmetric_error(matrix, exact), rel=0.15)
    with pytest.raises(ValueError, match="needs a symmetric matrix"):
        nl.eigenpairs(V, operator, 1)


@pytest.mark.slow_except(0, 2)
@pytest.mark.parametrize(
    ("domain", "horizon", "singularity", "most"),
    [
        (lambda: nl.meshes.interval(3000), 0.001, 0, 50),
        (lambda: nl.meshes.interval(3000), math.inf, 1.9, 20),
        (lambda: nl.meshes.disk(0.06), 0.08, 0, 35),
    ],
)
def test_a_kernel_that_jumps_one_way_only_takes_few_steps(domain, horizon, singularity, most):
    kernel = K.directional(lambda z: z[0] > 0, horizon, singularity)
    assert nl.LinearProblem(p1(domain()), kernel, 1.0).solve().linear_iterations < most
