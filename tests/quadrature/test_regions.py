"""Matrices over the mesh alone, and over pairs of regions."""

import math
from functools import partial

import nonlocal_dolfinx as nl

import numpy as np
import pytest

from helpers import (
    as_array,
    free_points,
    grid,
    interpolate,
    line,
    listing_by_products,
    materials,
    matrix_of,
    operator_error,
    p1,
    power_kernel,
    regions_of,
    rings,
    space,
)
from sweep import planned_as_if_large

K = nl.kernels
# The coefficients c_k in ∫_sphere z₁² |Ω ∩ (Ω − z)| = r^(n+1) Σ c_k r^k, for the unit cube.
OVERLAP = {1: [2, -2], 2: [math.pi, -4, 1], 3: [4 * math.pi / 3, -2 * math.pi, 8 / 3, -1 / 3]}
CUBES = {
    1: lambda: nl.meshes.interval(40, grading=2),
    2: lambda: nl.meshes.rectangle(1 / 12),
    3: lambda: nl.meshes.box(1 / 3),
}


def energy_of_x(dim, beta, delta):
    """a(x₁, x₁) over the unit cube alone."""
    powers = dim + 2 - beta + np.arange(dim + 1)
    return OVERLAP[dim] @ (delta**powers / powers)


def measured_energy(V, kernel, **options):
    with planned_as_if_large():
        operator = nl.assemble_operator(V, kernel, exterior="free", **options)
    return operator.energy_norm(interpolate(V, lambda x: x[0])) ** 2


@pytest.mark.slow_except(3, 11)
@pytest.mark.parametrize("format", ["dense", "hierarchical", "split"])
@pytest.mark.parametrize(("excess", "delta"), [(None, 0.3), (1, 0.02), (1.8, 1.0)])
@pytest.mark.parametrize("dim", [1, 2])
def test_regional_energies(dim, excess, delta, format):
    beta = dim + excess if excess else 0
    found = measured_energy(p1(CUBES[dim]()), power_kernel(beta, delta), format=format, tol=1e-6)
    assert found == pytest.approx(energy_of_x(dim, beta, delta), rel=1e-6)


@pytest.mark.slow_except(1)
@pytest.mark.parametrize(("beta", "delta", "format"), [(0, 0.5, "sparse"), (4.5, 1.0, "split")])
def test_regional_energies_in_3d(beta, delta, format):
    found = measured_energy(p1(CUBES[3]()), power_kernel(beta, delta), format=format)
    assert found == pytest.approx(energy_of_x(3, beta, delta), rel=1e-4)


@pytest.mark.slow_except(0, 1)
@pytest.mark.parametrize(("dim", "tol"), [(1, 1e-5), (2, 1e-4), (3, 1e-3)])
@pytest.mark.parametrize("format", ["sparse", "split"])
def test_the_energy_for_a_smooth_sigma(dim, tol, format):
    """The mean of x₁ + y₁ is one on the overlap of two cubes, so σ acts like 3 + |x − y|²."""

    def sigma(x, y):
        return 2 + x[0] + y[0] + ((x - y) ** 2).sum(axis=0)

    kernel = K.radial(lambda r: 1.0, 0.6, dim + 1, sigma)
    exact = 3 * energy_of_x(dim, dim + 1, 0.6) + energy_of_x(dim, dim - 1, 0.6)
    found = measured_energy(p1(CUBES[dim]()), kernel, format=format, tol=tol)
    assert found == pytest.approx(exact, rel=tol)


def test_a_smooth_sigma_in_3d_at_the_default_tol():
    """The sphere cuts most pairs of cells, so the entries come from a grid."""
    kernel = K.constant(0.6, lambda x, y: 2 + x[0] + y[0])
    V = p1(CUBES[3]())
    operator = nl.assemble_operator(V, kernel, exterior="free", format="sparse")
    assert "grid" in operator.timings
    found = operator.energy_norm(interpolate(V, lambda x: x[0])) ** 2
    assert found == pytest.approx(3 * energy_of_x(3, 0, 0.6), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("make", [partial(K.constant, 0.3), partial(K.fractional, 0.7, 0.5)])
def test_entries_from_a_grid_agree_with_pairs_of_cells(make):
    def sigma(x, y):
        return 2 + np.sin(2 * (x[0] + y[0]))

    V = space(*rings(6))
    exact = nl.assemble_operator(V, make(sigma), format="hierarchical", tol=1e-4, jumps=False)
    kernel = materials(*(make(partial(sigma)) for _ in range(3)))  # equal ones would be merged
    options = {"regions": regions_of(V, lambda x: x[0] < 0.2), "format": "sparse", "tol": 1e-3}
    options["jumps"] = False
    with listing_by_products(), planned_as_if_large():
        assert "grid" in nl.assemble_operator(V, kernel, **options).timings
        found = matrix_of(V, kernel, free_points(exact), **options)
    assert operator_error(found, as_array(exact)) < 1e-3
    points = free_points(exact)
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    assert not found[distances > make(1).horizon + 0.6].any()


def test_a_piecewise_order():
    V = p1(nl.meshes.interval(50, -1, 1))
    kernel = materials(*(K.fractional(s, sigma=1) for s in (0.25, 0.5, 0.75)))
    regions = regions_of(V, lambda x: x[0] < 0)
    assert measured_energy(V, kernel, regions=regions, tol=1e-8) == pytest.approx(5.2, rel=1e-8)


@pytest.mark.slow_except(3, 4)
@pytest.mark.parametrize(
    ("mesh", "format", "tol"),
    [
        (line(np.linspace(0, 1, 60) ** 2), "dense", 1e-7),
        (rings(6), "sparse", 1e-5),
        (rings(6), "hierarchical", 1e-4),
        (rings(6), "split", 1e-4),
    ],
)
@pytest.mark.parametrize("horizon", [0.4, math.inf])
def test_equal_kernels_on_ragged_regions(mesh, format, tol, horizon):
    V, random = space(*mesh), np.random.default_rng(1)
    regions = regions_of(V, lambda x: random.random(x.shape[1]) < 0.5)
    plain = nl.assemble_operator(V, K.fractional(0.7, horizon, 1.0), format="dense", tol=tol / 10)
    # Regions with the very same kernels would be merged.
    kernel = materials(*(K.fractional(0.7, horizon, 1 + 1e-13 * k) for k in range(3)))
    with planned_as_if_large():
        found = matrix_of(V, kernel, free_points(plain), regions=regions, format=format, tol=tol)
    assert operator_error(found, as_array(plain)) < tol


@pytest.mark.slow
def test_equal_kernels_on_ragged_regions_in_3d():
    V, random = p1(CUBES[3]()), np.random.default_rng(2)
    regions = regions_of(V, lambda x: random.random(x.shape[1]) < 0.5)
    plain = nl.assemble_operator(V, K.fractional(0.6, 0.5, 1.0))
    kernel = materials(*(K.fractional(0.6, 0.5, 1 + 1e-13 * k) for k in range(3)))
    found = matrix_of(V, kernel, free_points(plain), regions=regions, tol=1e-3)
    assert operator_error(found, as_array(plain)) < 1e-3


@pytest.mark.slow
def test_materials_agree_with_pairs_of_cells():
    """The pairs of cells share no quadrature with the terms of regions."""
    V = space(*grid(np.linspace(0, 1, 9), np.linspace(0, 1, 7)))
    ours = nl.assemble_operator(
        V,
        materials(*(K.fractional(0.4, 0.3, sigma) for sigma in (1, 4, 7))),
        regions=regions_of(V, lambda x: x[0] < 0.5),
        exterior="free",
        jumps=False,
    )
    jumping = K.fractional(0.4, 0.3, lambda x, y: 1 + 3.0 * (x[0] > 0.5) + 3.0 * (y[0] > 0.5))
    cells = matrix_of(V, jumping, free_points(ours), exterior="free", tol=1e-5)
    assert operator_error(as_array(ours)[1:, 1:], cells[1:, 1:]) < 1e-4
    assert np.abs(as_array(ours).sum(axis=1)).max() < 1e-12 * cells.max()


def test_regions_that_do_not_interact_are_bodies_of_their_own():
    V, kernel = p1(nl.meshes.rectangle(1 / 8, upper=(2, 1))), power_kernel(3, 0.4)
    regions = regions_of(V, lambda x: x[0] < 1)
    found = measured_energy(V, materials(kernel, None, kernel), regions=regions)
    assert found == pytest.approx(2 * energy_of_x(2, 3, 0.4), rel=1e-4)


def test_a_kernel_for_the_outside():
    V, (inner, outer) = space(*rings(5)), (K.fractional(0.5, 0.5, sigma) for sigma in (1, 3))
    plain = nl.assemble_operator(V, inner, tol=1e-6)
    regions, points = {"a": regions_of(V, lambda x: x[0] < 9)["a"]}, free_points(plain)
    none, triple = (
        matrix_of(V, K.piecewise({("a", "a"): inner, ("a", "outside"): k}), points, regions=regions)
        for k in (None, outer)
    )
    assert operator_error(triple, 3 * as_array(plain) - 2 * none) < 3e-4
    assert operator_error(none, as_array(plain)) > 0.1


def far_hill(x):
    return 1 + 50 * np.exp(-(((x[0] - 6) / 0.1) ** 2))


@pytest.mark.slow_except(1)
@pytest.mark.parametrize(
    ("kernel", "format"),
    [
        (K.fractional(0.1, sigma=lambda x, y: far_hill(x) + far_hill(y)), "dense"),
        (K.fractional(0.3, 0.3, lambda x, y: np.exp(12 * (x[0] + y[0]))), "split"),
    ],
)
def test_a_smooth_sigma_with_a_far_hill_or_a_high_contrast(kernel, format):
    V = p1(nl.meshes.interval(100, -1, 1))
    exact = nl.assemble_operator(V, kernel, format="hierarchical", tol=1e-6)
    found = matrix_of(V, kernel, free_points(exact), format=format)
    assert operator_error(found, as_array(exact)) < 1e-4
