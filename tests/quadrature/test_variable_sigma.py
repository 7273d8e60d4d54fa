"""Kernels with σ(x, y)."""

import itertools
from math import inf

import nonlocal_dolfinx as nl

import numpy as np
import pytest

import oracles
from helpers import (
    DATA,
    METHODS,
    as_array,
    by_method,
    free_points,
    grid,
    line,
    matrix_of,
    operator_error,
    p1,
    reference_cases,
    space,
)

K = nl.kernels


def one(x, y):
    return np.ones(x.shape[1])


def wave(x, y):
    return 2 + np.sin(3 * (x[0] + y[0]))


def materials(x, y):
    a, b = (np.where(z[0] < 0.5, 1.0, 10.0) for z in (x, y))
    return 2 * a * b / (a + b)


def check_reference(name, case, sigma, settings):
    data = np.load(DATA / f"{name}.npz")
    beta, delta = data["beta_delta"][case]
    V, kernel = space(data["vertices"], data["cells"]), K.radial(lambda r: 1.0, delta, beta, sigma)
    for format, tol in settings:
        matrix = matrix_of(V, kernel, data["vertices"][data["free"]], format=format, tol=tol)
        assert operator_error(matrix, data["matrices"][case]) <= tol


@pytest.mark.slow_except(3, 4)
@pytest.mark.parametrize(
    ("case", "method"), [(0, "pairs of cells"), *itertools.product((1, 2, 3), METHODS)]
)
def test_the_variable_reference(case, method):
    """In the first case, reweighting gives way to pairs of cells."""
    settings = [("dense", 1e-2), ("sparse", 1e-4)]
    if method == "pairs of cells":
        settings.append(("hierarchical", 1e-6))
    with by_method(method):
        check_reference("interval_variable", case, wave, settings)


@pytest.mark.slow_except(0, 4, 14)
@pytest.mark.parametrize(
    ("name", "case"), reference_cases("interval_graded", "disk", "lshape_graded")
)
def test_a_function_that_is_one(name, case):
    with by_method("pairs of cells"):
        check_reference(name, case, one, [("hierarchical" if case % 2 else "dense", 1e-4)])


@pytest.mark.slow_except(0)
@pytest.mark.parametrize(("name", "case"), reference_cases("interval_graded", "disk")[::2])
def test_reweighting_adds_a_bell_to_the_reference(name, case):
    """A constant σ would not test its rule, whose two uses then cancel."""

    def bell(r):
        return np.exp(-(r**2))

    data = np.load(DATA / f"{name}.npz")
    (beta, delta), free = data["beta_delta"][case], data["vertices"][data["free"]]
    V = space(data["vertices"], data["cells"])
    exact = data["matrices"][case] + matrix_of(V, K.radial(bell, delta, beta), free, tol=1e-7)
    kernel = K.radial(
        lambda r: 1.0, delta, beta, lambda x, y: 1 + bell(np.linalg.norm(x - y, axis=0))
    )
    with by_method("reweighting"):
        assert operator_error(matrix_of(V, kernel, free, format="dense"), exact) <= 1e-4


@pytest.mark.parametrize(("name", "case"), [("disk", 5), ("disk", 8), ("disk", 0)])
@pytest.mark.slow
def test_a_function_that_is_one_at_the_tightest_tolerance(name, case):
    check_reference(name, case, one, [("dense", 1e-6)])


@pytest.mark.slow_except(0, 1, 4, 5)
@pytest.mark.parametrize(
    ("make", "profile"),
    [
        (lambda s: K.gaussian(0.08, sigma=s), (lambda r: np.exp(-(r**2) / 0.0128), 0.8)),
        (lambda s: K.tempered(0.6, 6, 0.7, s), (lambda r: np.exp(-6 * r), 0.7)),
    ],
    ids=["gaussian", "tempered"],
)
@pytest.mark.parametrize(
    "mesh",
    [
        line(np.linspace(0, 1, 30) ** 2),
        grid(*2 * [np.linspace(0, 1, 6)], 0.2, lambda x, y: abs(x - 0.5) + abs(y - 0.5) > 0.15),
    ],
)
@pytest.mark.parametrize("method", METHODS)
def test_profiles_agree_with_a_constant_sigma(make, profile, mesh, method):
    """A factor that depends on the distance alone may go into σ or into the profile."""

    def factor(r):
        return 1 + np.exp(-(r**2) / 0.1)

    V, (shape, horizon) = space(*mesh), profile
    power = 0 if make(1.0).s is None else mesh[0].shape[1] + 2 * make(1.0).s
    twin = K.radial(lambda r: shape(r) * factor(r), horizon, power)
    with by_method(method):
        matrix = matrix_of(V, make(lambda x, y: factor(np.linalg.norm(x - y, axis=0))))
    assert operator_error(matrix, matrix_of(V, twin, tol=1e-7)) <= 1e-4


def cone(x, y):
    return 1 + np.hypot(*(x - y)[:2])


@pytest.mark.slow_except(1, 2)
@pytest.mark.parametrize(
    ("sigma", "methods"),
    [(wave, METHODS), (materials, ["pairs of cells"]), (cone, METHODS)],
    ids=["wave", "materials", "cone"],
)
def test_against_a_brute_force_integral(sigma, methods, stored):
    """The oracle's mesh has a collar. Ours has none, so the interface must be found outside it."""
    nodes = np.array([-0.25, 0, 0.25, 0.5, 0.75, 1, 1.25])
    points, cells = grid(nodes, nodes)
    inside = (np.abs(points - 0.5) < 0.3).all(axis=1)
    values = np.where(inside, np.random.default_rng(0).normal(size=len(points)), 0)
    exact = stored(
        lambda: oracles.energy_by_overlaps(
            points, cells, values, lambda x, y: sigma(x, y) / np.hypot(*(x - y)), 0.24, 6, 48
        )
    )
    V = space(*grid(nodes[1:-1], nodes[1:-1]))
    for method in methods:
        with by_method(method):
            matrix = matrix_of(V, K.peridynamic(0.24, sigma), points[inside], tol=1e-4)
        assert values[inside] @ matrix @ values[inside] == pytest.approx(float(exact), rel=1e-4)


@pytest.mark.slow_except(0)
@pytest.mark.parametrize(("dim", "horizon"), [(1, 0.3), (2, 0.15)])
def test_a_collar_changes_nothing_with_materials(dim, horizon):
    make = (
        (lambda **o: nl.meshes.interval(20, **o))
        if dim == 1
        else (lambda **o: nl.meshes.rectangle(0.25, **o))
    )
    kernel, domain = K.fractional(0.4, horizon, materials), make(collar=horizon)
    collared = nl.assemble_operator(p1(domain), kernel, interior=domain.interior, tol=1e-5)
    assert (
        operator_error(
            matrix_of(p1(make()), kernel, free_points(collared), tol=1e-5), as_array(collared)
        )
        < 2e-5
    )


def inclusions(x, y):
    a, b = (
        1 + 30.0 * (np.abs(z[0] % 0.5 - 0.2505) < 0.0005) + z[0] ** 2 / (1 + z[0] ** 2)
        for z in (x, y)
    )
    return 2 * a * b / (a + b)


@pytest.mark.parametrize(
    ("make", "kernel", "tol"),
    [
        (lambda: line(np.linspace(0, 1, 1001)), K.fractional(0.75, inf, inclusions), 1e-6),
        (lambda: line(np.linspace(0, 1, 701)), K.constant(0.4, wave), 1e-6),
        (
            lambda: grid(np.linspace(0, 1, 61), np.linspace(0, 0.1, 6)),
            K.fractional(0.5, 0.7, lambda x, y: wave(x, y) * materials(x, y)),
            1e-3,
        ),
    ],
)
@pytest.mark.slow
def test_compression(make, kernel, tol):
    V = space(*make())
    compressed = nl.assemble_operator(V, kernel, format="hierarchical", tol=tol)
    exact = matrix_of(V, kernel, format="dense", tol=tol / 3)
    assert operator_error(as_array(compressed), exact) <= tol
    np.testing.assert_allclose(compressed.mat.getDiagonal().array, exact.diagonal(), rtol=tol)
    assert nl.ObstacleProblem(V, compressed, 1.0, -1.0).solve().linear_iterations < 80


def test_constant_values_pass_through_any_sigma():
    domain = nl.meshes.interval(300, collar=0.4)
    u = (
        nl.LinearProblem(
            p1(domain),
            K.fractional(0.5, 0.4, materials),
            0.0,
            g=3.0,
            interior=domain.interior,
            tol=1e-6,
        )
        .solve()
        .u
    )
    np.testing.assert_allclose(u.x.array, 3, rtol=1e-6)


@pytest.mark.parametrize(
    ("sigma", "horizon", "cause"),
    [
        (lambda x, y: 2 + x[0] - y[0], 0.3, "symmetric"),
        (lambda x, y: x[0] + y[0] - 0.5, 0.3, "positive"),
        (lambda x, y: np.sqrt(x[0] * y[0]), 0.3, "finite"),
        (lambda x, y: x + y + 3, 0.3, "shape"),
        (lambda x, y: 1.0 + (x[0] > 0.33) + (y[0] > 0.33), 0.3, "inside the cell"),
        (wave, inf, "horizon"),
    ],
)
def test_bad_functions(sigma, horizon, cause):
    with pytest.raises(ValueError, match=cause):
        nl.assemble_operator(p1(nl.meshes.interval(10)), K.fractional(0.3, horizon, sigma))


def test_a_kink_of_sigma_at_x_equal_y_on_a_flat_kernel():
    V, horizon = space(*grid(*2 * [np.linspace(0, 1, 5)])), 0.6

    def cone(r):
        return 1.001 - r / horizon

    kernel = nl.kernels.constant(horizon, lambda x, y: cone(np.linalg.norm(x - y, axis=0)))
    exact = matrix_of(V, nl.kernels.radial(cone, horizon), tol=1e-8)
    assert operator_error(matrix_of(V, kernel, tol=1e-4), exact) < 1e-4
