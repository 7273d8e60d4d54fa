"""The compressed operator: its accuracy on all vectors, smooth ones included, and its size."""

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.support.petsc import multiply

import numpy as np
import pytest
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, eigsh

from helpers import as_array, bump, grid, line, p1, rings, space

K = nl.kernels


def error_against(operator, exact):
    """The quantity that `tol` bounds, by Lanczos's method from a smooth start."""
    factor = scipy.linalg.cholesky(exact, lower=True)

    def difference(x):
        y = multiply(
            operator.mat,
            scipy.linalg.solve_triangular(factor, x, lower=True, trans="T", check_finite=False),
        )
        return scipy.linalg.solve_triangular(factor, y, lower=True, check_finite=False) - x

    start = factor.T @ np.random.default_rng(0).uniform(1, 1.1, len(exact))
    return abs(eigsh(LinearOperator(exact.shape, difference), 1, v0=start, tol=0.05, ncv=12)[0][0])


CASES = {
    "disk, s=0.1": (lambda: space(*rings(20)), K.fractional(0.1)),
    "disk, s=0.9": (lambda: space(*rings(20)), K.fractional(0.9)),
    "graded disk, s=0.5": (lambda: p1(nl.meshes.disk(0.14, grading=2)), K.fractional(0.5)),
    "strip, horizon": (
        lambda: space(*grid(np.linspace(0, 1, 130), np.linspace(0, 0.1, 13), 0.2)),
        K.fractional(0.4, 0.6),
    ),
    "strip, peridynamic": (
        lambda: space(*grid(np.linspace(0, 1, 130), np.linspace(0, 0.1, 13))),
        K.peridynamic(0.7),
    ),
    "stretched, tempered": (
        lambda: space(*grid(np.linspace(0, 1, 18), np.linspace(0, 1, 86))),
        K.tempered(0.7, 4),
    ),
    "square, gaussian": (lambda: space(*grid(*2 * [np.linspace(0, 1, 38)], 0.2)), K.gaussian(0.2)),
    "interval, s=0.9": (lambda: space(*line(np.linspace(0, 1, 2001))), K.fractional(0.9)),
    "graded interval": (lambda: p1(nl.meshes.interval(1500, grading=2)), K.fractional(0.25, 0.3)),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_promise_against_the_uncompressed_matrix(case):
    make_space, kernel = CASES[case]
    V = make_space()
    plain = nl.assemble_operator(V, kernel, format="sparse", tol=1e-7)
    exact = plain.mat.convert("dense").getDenseArray()
    for tol in (1e-2, 1e-4, 1e-6):
        assert (
            error_against(nl.assemble_operator(V, kernel, format="hierarchical", tol=tol), exact)
            <= tol
        )
    assert error_against(nl.assemble_operator(V, kernel, format="dense"), exact) <= 1e-4


def test_the_product_is_symmetric_and_has_its_diagonal():
    operator = nl.assemble_operator(space(*rings(14)), K.fractional(0.5), format="hierarchical")
    matrix = as_array(operator)
    assert np.abs(matrix - matrix.T).max() < 1e-14 * matrix.max()
    np.testing.assert_allclose(operator.mat.getDiagonal().array, matrix.diagonal(), rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [np.inf, 0.3])
def test_memory_is_linear_with_any_horizon(horizon):
    small, large = (
        nl.assemble_operator(
            p1(nl.meshes.interval(n)), K.fractional(0.5, horizon), format="hierarchical"
        )
        for n in (5000, 20000)
    )
    assert large.nbytes < 4.4 * small.nbytes


def test_auto_picks_by_size_and_horizon():
    V = p1(nl.meshes.interval(200))
    assert nl.assemble_operator(V, K.fractional(0.5)).format == "dense"
    assert nl.assemble_operator(V, K.constant(0.05)).format == "sparse"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kernel", "limit"),
    [
        (K.fractional(0.1), 40),
        (K.fractional(0.75), 40),
        (K.fractional(0.9), 60),
        (K.constant(0.1), 40),
    ],
)
def test_few_steps_on_a_graded_mesh(kernel, limit):
    V = p1(nl.meshes.disk(0.11, grading=2))
    operator = nl.assemble_operator(V, kernel, format="hierarchical", tol=1e-3)
    assert nl.LinearProblem(V, operator, 1.0).solve().linear_iterations <= limit
    solution = nl.ObstacleProblem(V, operator, 0.0, bump).solve()
    assert solution.iterations <= 10
    assert solution.linear_iterations <= limit / 2 * solution.iterations


def test_few_newton_steps_near_the_local_limit():
    solution = nl.ObstacleProblem(
        p1(nl.meshes.interval(20000, -1, 1)), K.constant(1e-4), 0.0, bump
    ).solve()
    assert solution.iterations <= 30
    # The local solution is tangent to the obstacle at 1 − √(7/8).
    x = solution.u.function_space.tabulate_dof_coordinates()[:, 0]
    assert x[solution.contact.x.array > 0].max() == pytest.approx(1 - np.sqrt(7 / 8), abs=3e-4)
