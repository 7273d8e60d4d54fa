"""The Toeplitz format, and through it the hierarchical one at sizes beyond dense."""

from mpi4py import MPI

import nonlocal_dolfinx as nl

import numpy as np
import pytest
from dolfinx import mesh

from helpers import (
    as_array,
    bump,
    free_points,
    grid,
    interpolate,
    matrix_of,
    operator_error,
    p1,
    space,
)

K = nl.kernels
MESHES = {
    "interval": lambda: p1(nl.meshes.interval(300, -1, 2)),
    "rectangle": lambda: p1(nl.meshes.rectangle(0.07, (0, -0.5), (2, 0.4))),
    "other diagonal": lambda: p1(
        mesh.create_unit_square(MPI.COMM_WORLD, 9, 21, diagonal=mesh.DiagonalType.left)
    ),
    "L-shape": lambda: space(
        *grid(*2 * [np.linspace(-1, 1, 13)], keep=lambda x, y: (x < 0) | (y > 0))
    ),
}


@pytest.mark.slow_except(11)
@pytest.mark.parametrize("name", MESHES)
@pytest.mark.parametrize(
    "kernel", [K.fractional(0.8), K.constant(0.9), K.peridynamic(0.02), K.gaussian(0.2)], ids=repr
)
def test_against_the_dense_matrix(name, kernel):
    V = MESHES[name]()
    dense = nl.assemble_operator(V, kernel, format="dense", tol=1e-8, jumps=False)
    for tol in (1e-3, 1e-7):
        assert (
            operator_error(
                matrix_of(V, kernel, free_points(dense), format="toeplitz", tol=tol),
                as_array(dense),
            )
            <= tol
        )


def test_every_solver_takes_it():
    V = p1(nl.meshes.rectangle(0.1, (-1, -1), (1, 1)))
    results = []
    for format in ("dense", "toeplitz"):
        operator = nl.assemble_operator(V, K.fractional(0.5), format=format, tol=1e-7)
        solutions = [
            nl.ObstacleProblem(V, operator, 0.0, bump).solve(),
            nl.PenalizedProblem(V, operator, 0.0, bump, 0.01).solve(),
            *nl.evolve(V, operator, bump, [0, 0.1]),
        ]
        results.append(
            np.concatenate([nl.eigenpairs(V, operator, 1)[0], *(s.u.x.array for s in solutions)])
        )
    np.testing.assert_allclose(*results, atol=1e-6)


@pytest.mark.parametrize(
    "make",
    [
        lambda: nl.meshes.interval(20, grading=1.01),
        lambda: nl.meshes.disk(0.3),
        lambda: mesh.create_unit_square(
            MPI.COMM_WORLD, 6, 6, diagonal=mesh.DiagonalType.left_right
        ),
    ],
)
def test_other_meshes_are_refused(make):
    with pytest.raises(ValueError, match="toeplitz"):
        nl.assemble_operator(p1(make()), K.fractional(0.5), format="toeplitz")


@pytest.mark.slow
def test_hierarchical_at_fifty_thousand_dofs():
    V = p1(nl.meshes.interval(50_000))
    exact = nl.assemble_operator(V, K.fractional(0.6, 0.4), format="toeplitz", tol=1e-7)
    compressed = nl.assemble_operator(V, exact.kernel, format="hierarchical")
    for waves in (0, 3, 300, 20_000):

        def f(x, waves=waves):
            return np.cos(np.pi * waves * x[0])

        u, close = (nl.LinearProblem(V, operator, f).solve().u for operator in (exact, compressed))
        close.x.array[:] -= u.x.array
        assert exact.energy_norm(close) <= 1e-4 * exact.energy_norm(u)


@pytest.mark.slow
@pytest.mark.parametrize("tol", [1e-4, 1e-6])
def test_thin_cells_whose_errors_add_up(tol):
    V, kernel = space(*grid(np.arange(6.0), 0.03 * np.arange(120))), K.peridynamic(1.2)
    operator = nl.assemble_operator(V, kernel, format="sparse", tol=tol, jumps=False)
    exact = matrix_of(V, kernel, free_points(operator), format="toeplitz", tol=1e-8)
    assert operator_error(as_array(operator), exact) <= tol


@pytest.mark.slow
def test_the_sum_of_a_truncated_stencil_is_spared():
    """Long waves feel it, and on a fine grid they have little energy."""
    V, kernel = space(*grid(*2 * [np.arange(301.0)])), K.fractional(0.9, 2.0)
    u = interpolate(V, lambda x: np.sin(np.pi * x[0] / 300) * np.sin(np.pi * x[1] / 300))
    rough, exact = (
        nl.assemble_operator(V, kernel, format="toeplitz", tol=tol).energy_norm(u) ** 2
        for tol in (2e-3, 1e-8)
    )
    assert rough == pytest.approx(exact, rel=2e-4)


def test_the_inverse_that_numpy_2_0_0_gives(monkeypatch):
    V, kernel, unique = p1(nl.meshes.rectangle(0.25)), K.fractional(0.5), np.unique
    expected = nl.assemble_operator(V, kernel, format="toeplitz").to_numpy()

    def as_a_column(array, **options):
        result = unique(array, **options)
        if options.get("axis") == 0 and options.get("return_inverse"):
            return (*result[:-1], result[-1][:, None])
        return result

    monkeypatch.setattr(np, "unique", as_a_column)
    assert np.array_equal(nl.assemble_operator(V, kernel, format="toeplitz").to_numpy(), expected)
