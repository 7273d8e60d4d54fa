"""Kernels in 1D with two different sides, against the definition."""

import math

import nonlocal_dolfinx as nl

import numpy as np
import pytest
from oracles_directional import by_jumps

from helpers import as_array, line, matrix_of, p1, space, unsymmetric_error

K = nl.kernels
NODES = np.cumsum(np.random.default_rng(0).uniform(0.01, 0.1, 24))


def two_rates(z):
    return np.exp(-np.where(z > 0, 30.0, 4.0) * np.abs(z))


# The profile, the singularity, the horizon and the breaks.
CASES = {
    "one side": (lambda z: 1.0 * (z > 0), 0, 0.3, ()),
    "shorter than a cell": (lambda z: 1.0 * (z < 0), 0, 0.004, ()),
    "two heights": (lambda z: np.where(z > 0, 3.0, 1.0), 1.8, 2.0, ()),
    "two rates": (two_rates, 1.5, 9.0, ()),
    "two rates, infinite variation": (two_rates, 2.3, 9.0, ()),
    "shifted bell": (lambda z: np.exp(-(((z + 0.4) / 0.15) ** 2)), 0, 3.0, ()),
    "a step in the odd part alone": (
        lambda z: 1 + np.sign(z) * (np.abs(z) > 0.21),
        2.5,
        0.8,
        (0.21,),
    ),
    "unequal reach": (lambda z: 1.0 * ((z > -0.13) & (z < 0.5)), 1, 1.0, (0.13, 0.5)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_matrix_is_that_of_the_definition(name):
    profile, power, horizon, breaks = CASES[name]
    exact = by_jumps(NODES, lambda z: 0.7 * profile(z) / abs(z) ** power, horizon, breaks)
    kernel, (points, cells) = (
        K.directional(lambda z: profile(z[0]), horizon, power, 0.7),
        line(NODES),
    )
    assert np.abs(exact - exact.T).max() > 1e-3 * exact.max()
    for format, tol in (("dense", 1e-6), ("sparse", 1e-4), ("hierarchical", 1e-5), ("split", 1e-3)):
        matrix = matrix_of(space(points, cells), kernel, points[1:-1], format=format, tol=tol)
        assert unsymmetric_error(matrix, exact) < tol


@pytest.mark.slow
def test_a_heavy_tail_on_one_side():
    def gamma(z):
        return (z > 0) / abs(z) ** 1.4

    exact, (points, cells) = by_jumps(NODES, gamma, 2.0, tail=2**-0.4 / 0.4), line(NODES)
    kernel = K.directional(lambda z: z[0] > 0, singularity=1.4)
    assert unsymmetric_error(matrix_of(space(points, cells), kernel, points[1:-1]), exact) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("order", [0.5, 1.0102, 1.9])
@pytest.mark.parametrize("format", ["hierarchical", "toeplitz"])
def test_waves_meet_the_symbol_of_a_tempered_process(order, format):
    """−L e^(ikx) = −2 Γ(−Y) ((M − ik)^Y − M^Y + (G + ik)^Y − G^Y) e^(ikx)."""
    V, k = p1(nl.meshes.interval(3000, -1, 1)), 3.0
    symbol = (
        -2
        * math.gamma(-order)
        * ((30 - 1j * k) ** order - 30**order + (4 + 1j * k) ** order - 4**order)
    )
    kernel = K.directional(lambda z: two_rates(z[0]), singularity=1 + order)

    def f(x):
        return (symbol * np.exp(1j * k * x[0])).real

    u = nl.LinearProblem(V, kernel, f, g=lambda x: np.cos(k * x[0]), format=format).solve().u
    np.testing.assert_allclose(u.x.array, np.cos(k * V.tabulate_dof_coordinates()[:, 0]), atol=3e-5)


def test_an_even_profile_gives_the_radial_matrix():
    V = space(*line(NODES))
    operator = nl.assemble_operator(
        V, K.directional(lambda z: np.exp(-2 * np.abs(z[0])), singularity=2.4)
    )
    exact = matrix_of(V, K.tempered(0.7, 2.0, sigma=1), tol=1e-7)
    assert unsymmetric_error(as_array(operator), exact) < 1e-4
    assert nl.eigenpairs(V, operator, 1)[0][0] > 0


def test_the_principal_value_must_exist():
    kernel = K.directional(lambda z: 1 + (z[0] > 0), 0.5, singularity=2)
    with pytest.raises(ValueError, match="principal value does not exist"):
        nl.assemble_operator(space(*line(NODES)), kernel)
