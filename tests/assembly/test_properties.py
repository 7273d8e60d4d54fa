"""What every assembled operator must satisfy, on seeded random meshes."""

from math import gamma, inf, pi

import nonlocal_dolfinx as nl

import numpy as np
import pytest
import ufl
from dolfinx import fem

import oracles
from helpers import as_array, free_points, grid, interpolate, line, matrix_of, operator_error, space

K = nl.kernels
FAMILIES = [
    K.fractional(0.3),
    K.fractional(0.8, 0.35),
    K.constant(0.3),
    K.peridynamic(0.05),
    K.gaussian(0.1),
    K.tempered(0.6, 3.0),
    K.radial(lambda r: 1 / (1 + r**4), inf, singularity=0.5),
]
MESHES = {
    1: line(np.cumsum(np.random.default_rng(2).uniform(0.3, 1, 70)) / 45),
    2: grid(*2 * [np.linspace(0, 1, 12)], jitter=0.2),
}


@pytest.mark.slow_except(4)
@pytest.mark.parametrize("dim", MESHES)
@pytest.mark.parametrize("kernel", FAMILIES, ids=lambda kernel: kernel.family)
def test_symmetric_definite_and_invariant(dim, kernel):
    points, cells = MESHES[dim]
    operator = nl.assemble_operator(space(points, cells), kernel, tol=1e-7)
    matrix, free = as_array(operator), free_points(operator)
    assert np.array_equal(matrix, matrix.T)
    assert np.linalg.eigvalsh(matrix)[0] > 0

    random = np.random.default_rng(dim)
    order = random.permutation(len(points))
    shuffled = random.permuted(np.argsort(order)[cells], axis=1)[random.permutation(len(cells))]
    assert np.array_equal(matrix_of(space(points[order], shuffled), kernel, free, tol=1e-7), matrix)

    turn = -np.linalg.qr(random.normal(size=(dim, dim)))[0]
    moved = matrix_of(space(points @ turn + 100, cells), kernel, free @ turn + 100, tol=1e-7)
    assert operator_error(moved, matrix) < 2e-7


@pytest.mark.slow_except(2)
@pytest.mark.parametrize("dim", MESHES)
@pytest.mark.parametrize("s", [1e-9, 0.01, 0.5, 0.98])
def test_a_horizon_past_the_diameter_takes_away_a_mass_matrix(dim, s):
    points, cells = MESHES[dim]
    V, free, delta = space(points, cells), oracles.jumps(points, cells)[1], 1.6
    whole, cut = (
        matrix_of(V, K.fractional(s, horizon), points[free], tol=1e-8) for horizon in (inf, delta)
    )
    factor = (
        oracles.fractional_constant(dim, s)
        * pi ** (dim / 2)
        / (gamma(dim / 2) * s * delta ** (2 * s))
    )
    assert (
        operator_error(cut + factor * oracles.mass_matrix(points, cells)[np.ix_(free, free)], whole)
        < 2e-8
    )


@pytest.mark.parametrize("dim", MESHES)
@pytest.mark.parametrize(
    "kernel",
    [
        K.constant(1e-7),
        K.constant(1e-12),
        K.gaussian(1e-10, 3e-10),
        K.peridynamic(1e-7),
        K.gaussian(1e-8),
        K.fractional(0.7, 1e-7, "laplacian"),
        K.tempered(0.2, 1e8, sigma="laplacian"),
    ],
    ids=lambda kernel: kernel.family,
)
def test_the_local_limit_is_the_laplacian(dim, kernel):
    operator = nl.assemble_operator(space(*MESHES[dim]), kernel, tol=1e-6, jumps=False)
    V, free = operator.function_space, operator.free_dofs
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    stiffness = fem.assemble_matrix(
        fem.form(ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx)
    ).to_dense()[np.ix_(free, free)]
    assert operator_error(as_array(operator), stiffness) < 3e-5


def test_energy_norm_and_attributes():
    V = space(*MESHES[2])
    operator = nl.assemble_operator(V, K.fractional(0.5), format="dense")
    u = interpolate(V, lambda x: np.sin(pi * x[0]) * np.sin(pi * x[1]))
    values = u.x.array[operator.free_dofs]
    assert operator.energy_norm(u) == pytest.approx(np.sqrt(values @ as_array(operator) @ values))
    assert (operator.format, operator.nbytes, operator.mat.size) == (
        "dense",
        8 * 100**2,
        (100, 100),
    )


@pytest.mark.slow
def test_threads_do_not_change_the_matrix(monkeypatch):
    V, matrices = space(*grid(*2 * [np.linspace(0, 1, 26)], jitter=0.2)), []
    for threads in "13":
        monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
        matrices.append(matrix_of(V, K.fractional(0.5, 0.6), format="dense"))
    assert operator_error(*matrices) < 1e-11


def test_kernels_are_immutable():
    with pytest.raises(AttributeError):
        K.fractional(0.5).horizon = 1
