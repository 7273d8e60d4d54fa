"""The promise of `tol`, against matrices from elsewhere."""

from math import inf

import nonlocal_dolfinx as nl

import numpy as np
import pytest
import scipy.linalg

import oracles
from helpers import (
    DATA,
    grid,
    line,
    matrix_of,
    operator_error,
    power_kernel,
    reference_cases,
    space,
)

FORMATS = ("dense", "sparse", "hierarchical")
TOLERANCES = (1e-2, 1e-4, 1e-7)


def assert_promise(mesh, kernel, free, exact, formats=("dense",), tolerances=TOLERANCES):
    V = space(*mesh)
    for format in formats:
        for tol in tolerances:
            matrix = matrix_of(V, kernel, mesh[0][free], format=format, tol=tol)
            assert operator_error(matrix, exact) <= tol, (format, tol)


@pytest.mark.slow_except(5)
@pytest.mark.parametrize(
    ("name", "case"), reference_cases("interval_graded", "disk", "lshape_graded")
)
def test_reference_matrices(name, case):
    data = np.load(DATA / f"{name}.npz")
    mesh, kernel = (data["vertices"], data["cells"]), power_kernel(*data["beta_delta"][case])
    assert_promise(mesh, kernel, data["free"], data["matrices"][case], FORMATS, (1e-4, 1e-7))


@pytest.mark.slow_except(1)
@pytest.mark.parametrize(
    ("name", "case"), [("interval_graded", 1), ("interval_graded", 4), ("disk", 3), ("disk", 7)]
)
def test_the_oracles_agree_with_the_reference(name, case):
    data = np.load(DATA / f"{name}.npz")
    mesh, (beta, delta) = (data["vertices"], data["cells"]), data["beta_delta"][case]
    if name == "disk":
        free, matrix = oracles.matrix_2d(*mesh, oracles.potential_2d(beta, delta))
    else:
        free, matrix = oracles.matrix_1d(*mesh, beta, delta)
    order = np.searchsorted(free, data["free"])
    assert operator_error(matrix[np.ix_(order, order)], data["matrices"][case]) < 2e-8


def two_intervals():
    points, cells = line(np.linspace(0, 1, 61) ** 1.5)
    return points, np.delete(cells, 30, axis=0)


LINES = {
    "graded": line(np.linspace(0, 1, 81) ** 4),
    "graded inside": line(np.linspace(-1, 1, 81) ** 3 / 2),
    "random": line(np.cumsum(np.random.default_rng(0).uniform(0.02, 1, 80)) / 40),
    "disconnected": two_intervals(),
}


@pytest.mark.slow_except(7)
@pytest.mark.parametrize("mesh", LINES)
@pytest.mark.parametrize(
    ("beta", "delta"),
    [
        (0, 0.4),
        (1, 0.003),
        (1 - 1e-9, 0.3),
        (1.02, inf),
        (2, inf),
        (2 + 1e-9, 0.3),
        (2 - 1e-9, 7),
        (2.96, 0.3),
    ],
)
def test_awkward_intervals(mesh, beta, delta, stored):
    free, exact = stored(lambda: oracles.matrix_1d(*LINES[mesh], beta, delta))
    assert_promise(LINES[mesh], power_kernel(beta, delta), free, exact, ("dense", "hierarchical"))


EIGHT = np.linspace(0, 1, 8)
PLANES = {
    "graded": grid(EIGHT**2.2, EIGHT**2.2),
    "stretched": grid(np.linspace(0, 1, 5), np.linspace(0, 0.6, 13), jitter=0.1),
    "holed": grid(EIGHT, EIGHT, 0.15, lambda x, y: np.maximum(abs(x - 0.5), abs(y - 0.5)) > 0.12),
    "disconnected": grid(EIGHT, EIGHT, 0.15, lambda x, y: abs(x - 0.5) > 0.07),
}


LAWS = [(0, 0.35), (2, 0.5), (2 + 1e-9, 0.02), (2.02, inf), (3.96, 0.4)]


@pytest.mark.parametrize(
    ("mesh", "beta", "delta"),
    [
        (mesh, *law)
        for k, mesh in enumerate(PLANES)
        for law in (LAWS if k < 2 else LAWS[k - 2 :: 2])
    ],
)
def test_awkward_planes(mesh, beta, delta, stored):
    free, exact = stored(
        lambda: oracles.matrix_2d(*PLANES[mesh], oracles.potential_2d(beta, delta))
    )
    assert_promise(PLANES[mesh], power_kernel(beta, delta), free, exact)


PROFILES = {
    "gaussian": (nl.kernels.gaussian(0.05, sigma=1), lambda r: np.exp(-200 * r**2), [0.6]),
    "narrow gaussian": (
        nl.kernels.gaussian(0.002, sigma=1),
        lambda r: np.exp(-125000 * r**2),
        [0.03],
    ),
    "cut gaussian": (nl.kernels.gaussian(0.2, 0.3, 1), lambda r: np.exp(-12.5 * r**2), [0.3]),
    "tempered": (nl.kernels.tempered(0.5, 9, sigma=1), lambda r: np.exp(-9 * r) / r**2, [2.5]),
    "cone": (None, lambda r: 1 - r / 0.4, [0.4]),
    "step": (None, lambda r: 1 + 2.0 * (r < 0.2), [0.2, 0.4]),
    "kink": (None, lambda r: np.minimum(0.3, 0.5 - r), [0.2, 0.45]),
    "wave": (None, lambda r: 1.1 + np.cos(60 * r), [0.7]),
    "ring": (None, lambda r: 0.01 + np.exp(-(((r - 0.5) / 0.02) ** 2)), [0.9]),
}


@pytest.mark.slow_except(1)
@pytest.mark.parametrize("name", PROFILES)
def test_profiles_against_the_definition_in_1d(name, stored):
    kernel, profile, breaks = PROFILES[name]
    stencil = stored(lambda: oracles.uniform_stencil_1d(profile, 1 / 300, 299, breaks))
    exact = scipy.linalg.toeplitz(stencil)
    kernel = kernel or nl.kernels.radial(profile, breaks[-1])
    assert_promise(line(np.linspace(0, 1, 301)), kernel, np.arange(1, 300), exact)


@pytest.mark.parametrize(
    ("profile", "terms"),
    [
        (lambda r: 1 - 2 * r, [(1, 0, 0.5), (-2, -1, 0.5)]),
        (lambda r: 1 + 2.0 * (r < 0.25), [(1, 0, 0.5), (2, 0, 0.25)]),
    ],
    ids=["cone", "step"],
)
def test_profiles_that_are_sums_of_powers_in_2d(profile, terms, stored):
    def potential(r):
        return sum(c * oracles.potential_2d(*law)(r) for c, *law in terms)

    mesh = PLANES["holed"]
    free, exact = stored(lambda: oracles.matrix_2d(*mesh, potential))
    assert_promise(mesh, nl.kernels.radial(profile, 0.5), free, exact)


@pytest.mark.parametrize("width", [0.02, 0.3])
def test_gaussian_in_2d(width, stored):
    from scipy.special import exp1

    def potential(r):
        z = r**2 / (2 * width**2)
        return -(width**4) / 2 * ((1 + z) * exp1(z) - np.exp(-z) + np.log(z))

    free, exact = stored(lambda: oracles.matrix_2d(*PLANES["holed"], potential))
    assert_promise(PLANES["holed"], nl.kernels.gaussian(width, sigma=1), free, exact)
