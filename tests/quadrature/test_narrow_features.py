"""Thin rings in a profile, and features of σ(x, y) that a few probes would miss."""

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.kernels.laws import RadialLaw
from nonlocal_dolfinx.quadrature.cells import ExtendedMesh
from nonlocal_dolfinx.support.geometry import cell_gradients, make_geometry, radii, unglued

import numpy as np
import pytest
import scipy.linalg

import oracles
from helpers import METHODS, by_method, grid, line, matrix_of, operator_error, p1, space

K = nl.kernels


def ring_error(at, width, height, **options):
    kernel = K.radial(lambda r: 1 + height * (abs(r - at) < width / 2), 0.55, **options)
    stencil = oracles.uniform_stencil_1d(
        kernel.profile, 0.01, 99, [at - width / 2, at + width / 2, 0.55]
    )
    points, cells = line(np.linspace(0, 1, 101))
    matrix = matrix_of(space(points, cells), kernel, points[1:-1], tol=1e-6)
    return operator_error(matrix, scipy.linalg.toeplitz(stencil))


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.03, 1e-3, 1.1e-4])
def test_thin_rings_are_found(share):
    for at in np.linspace(0.21, 0.48, 10):
        assert ring_error(at, share * at, 3 / share) <= 1e-6


@pytest.mark.parametrize("breaks", [[0.3 - 5e-8, 0.3 + 5e-8], [0.3]])
def test_thinner_rings_can_be_named(breaks):
    assert ring_error(0.3, 1e-7, 1e6, breaks=breaks) <= 1e-6


def test_a_ring_alone_in_2d(stored):
    mesh = grid(*2 * [np.linspace(0, 1, 7)], jitter=0.15)
    outer, inner = (oracles.potential_2d(0, radius) for radius in (0.402, 0.4))
    free, exact = stored(lambda: oracles.matrix_2d(*mesh, lambda r: outer(r) - inner(r)))
    kernel = K.radial(lambda r: 1.0 * (abs(r - 0.401) < 0.001), 0.7)
    assert operator_error(matrix_of(space(*mesh), kernel, mesh[0][free]), exact) <= 1e-4


def test_naming_a_kink_changes_nothing():
    V = p1(nl.meshes.interval(230))
    found, named = (
        matrix_of(V, K.radial(lambda r: np.minimum(r, 0.395), 0.446, breaks=breaks), tol=1e-8)
        for breaks in ((), (0.395, 7.0))
    )
    assert operator_error(named, found) <= 1e-8


@pytest.mark.parametrize("breaks", [0.3, "0.3", [-0.1], [np.nan], [[0.1, 0.2]]])
def test_bad_breaks(breaks):
    with pytest.raises((TypeError, ValueError), match="breaks"):
        K.radial(lambda r: 1.0, 1.0, breaks=breaks)


def distance(x, y):
    return np.linalg.norm(x - y, axis=0)


@pytest.mark.parametrize(
    ("make", "format"),
    [
        (lambda: nl.meshes.interval(200, -1, 1), "dense"),
        (lambda: nl.meshes.interval(3000, -1, 1), "hierarchical"),
        (lambda: nl.meshes.interval(3, -1, 1), "dense"),
        (lambda: nl.meshes.rectangle(0.1), "sparse"),
    ],
)
@pytest.mark.parametrize(
    "shape", [lambda r: 1 + 9.0 * (r < 0.23), lambda r: 1 + 99.0 * (abs(r - 0.4) < 1e-3)]
)
def test_a_sigma_that_jumps_with_the_distance_is_refused(make, format, shape):
    kernel = K.constant(0.5, lambda x, y: shape(distance(x, y)))
    with pytest.raises(ValueError, match=r"sigma (jumps|varies)"):
        nl.assemble_operator(p1(make()), kernel, format=format)


@pytest.mark.slow_except(1, 5)
@pytest.mark.parametrize("format", ["dense", "hierarchical"])
@pytest.mark.parametrize(
    "shape",
    [
        lambda r: 1 + 30 * np.exp(-(((r - 0.37) / 0.004) ** 2)),
        lambda r: 1 + np.minimum(r, 0.37),
        lambda r: 1 + 50 * np.exp(-r / 5e-4),
    ],
)
def test_a_sigma_of_the_distance_gives_the_matrix_of_that_profile(format, shape):
    V = p1(nl.meshes.interval(400))
    matrix = matrix_of(V, K.peridynamic(0.6, lambda x, y: shape(distance(x, y))), format=format)
    assert operator_error(matrix, matrix_of(V, K.radial(shape, 0.6, 1), tol=1e-7)) <= 1e-4


def spot_integrals(points, cells, spot):
    """∫ spot φ_i φ_j by a product Gauss rule of ample order."""
    t, w = oracles.gauss(24)
    shares, weights = np.column_stack([1 - t, t]), w
    if cells.shape[1] == 3:
        a, b = np.repeat(t, len(t)), np.outer(1 - t, t).ravel()
        shares, weights = np.column_stack([1 - a - b, a, b]), np.outer(w * (1 - t), w).ravel()
    jacobians = np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]))
    values = spot(np.moveaxis(shares @ points[cells], 2, 0)) * weights * jacobians[:, None]
    matrix = np.zeros((len(points),) * 2)
    blocks = np.einsum("cq,qi,qj->cij", values, shares, shares)
    np.add.at(matrix, (cells[:, :, None], cells[:, None]), blocks)
    return matrix


@pytest.mark.slow_except(0)
@pytest.mark.parametrize(
    ("mesh", "width", "format"),
    [
        (line(np.linspace(0, 1, 41)), 0.008, "dense"),
        (line(np.linspace(0, 1, 1501)), 0.002, "hierarchical"),
        (grid(np.linspace(0, 1, 21), np.linspace(0, 0.3, 7)), 0.03, "hierarchical"),
    ],
)
def test_a_link_between_two_spots(mesh, width, format):
    """With γ = σ, and both spots within the horizon of each other, the link has a closed form."""
    (points, cells), dim = mesh, mesh[0].shape[1]
    spots = [
        lambda x, at=at: np.exp(
            -((x[0] - at) ** 2 + (dim - 1) * (x[dim - 1] - 0.15) ** 2) / width**2
        )
        for at in (0.213, 0.681)
    ]
    first, second = (spot_integrals(points, cells, spot) for spot in spots)
    across = np.outer(first.sum(axis=1), second.sum(axis=1))
    link = 2 * (first * second.sum() + second * first.sum() - across - across.T) / width**dim

    def sigma(x, y):
        return 1 + (spots[0](x) * spots[1](y) + spots[1](x) * spots[0](y)) / width**dim

    V, free = space(*mesh), oracles.jumps(*mesh)[1]
    plain = matrix_of(V, K.constant(0.8, 1.0), points[free], tol=1e-7)
    matrix = matrix_of(V, K.constant(0.8, sigma), points[free], format=format)
    assert operator_error(matrix, plain + link[np.ix_(free, free)]) <= 1e-4


@pytest.mark.slow_except(7)
@pytest.mark.parametrize(
    "mesh", [line(np.linspace(0, 1, 200)), grid(*2 * [np.linspace(0, 1, 6)], jitter=0.2)]
)
@pytest.mark.parametrize(("s", "horizon"), [(0.5, 1e-9), (1 - 1e-6, 0.1)])
@pytest.mark.parametrize("method", METHODS)
def test_sigma_near_the_local_limit(mesh, s, horizon, method):
    V = space(*mesh)
    with by_method(method):
        matrix = matrix_of(V, K.fractional(s, horizon, lambda x, y: 1.0))
    assert operator_error(matrix, matrix_of(V, K.fractional(s, horizon, 1.0), tol=1e-6)) <= 1e-4


def test_the_tail_of_a_gaussian_counts_where_it_reaches_stiff_material():
    def stiff(x):
        return np.where(x[0] > 0.5, 1e6, 1.0)

    def sigma(x, y):
        return stiff(x) + stiff(y)

    V = p1(nl.meshes.interval(100))
    exact = matrix_of(V, K.gaussian(0.05, 0.6, sigma), tol=1e-8)
    assert operator_error(matrix_of(V, K.gaussian(0.05, sigma=sigma)), exact) <= 1e-4


def box(x, low, high):
    return 1.0 * ((low < x[0]) & (x[0] < high))


@pytest.mark.slow_except(0)
@pytest.mark.parametrize(
    ("sigma", "horizon", "ends"),
    [
        (lambda x, y: 1 + 100 * (box(x, 1.1, 1.101) + box(y, 1.1, 1.101)), 0.3, [1.1, 1.101]),
        (
            lambda x, y: (
                1
                + 1e3
                * (box(x, 0.25, 0.375) * box(y, 5, 5.2) + box(y, 0.25, 0.375) * box(x, 5, 5.2))
            ),
            np.inf,
            [5, 5.2],
        ),
    ],
)
def test_features_outside_the_mesh_are_found_as_if_they_were_meshed(sigma, horizon, ends):
    nodes, kernel = np.linspace(0, 1, 17), K.fractional(0.4, horizon, sigma)
    free = nodes[1:-1, None]
    meshed = matrix_of(
        space(*line([*nodes, *ends, 6])), kernel, np.vstack([free, [[1]], np.c_[ends]])
    )
    assert operator_error(matrix_of(space(*line(nodes)), kernel, free), meshed[:15, :15]) <= 1e-4


@pytest.mark.parametrize("at", [0.41, 0.537])
def test_a_thin_layer_inside_a_cell_is_refused(at):
    kernel = K.fractional(0.4, 0.3, lambda x, y: 1 + box(x, at, at + 5e-4) + box(y, at, at + 5e-4))
    with pytest.raises(ValueError, match="sigma jumps"):
        nl.assemble_operator(p1(nl.meshes.interval(16)), kernel)


@pytest.mark.parametrize("method", METHODS)
def test_sigma_may_be_anything_beyond_a_tiny_horizon(method):
    V, delta = p1(nl.meshes.interval(16)), 1e-6
    kernels = (
        K.fractional(0.4, delta, lambda x, y: 2 - distance(x, y) / delta),
        K.radial(lambda r: 2 - r / delta, delta, 1.8),
    )
    with by_method(method):
        u, expected = (nl.LinearProblem(V, kernel, 1.0).solve().u.x.array for kernel in kernels)
    np.testing.assert_allclose(u, expected, rtol=1e-4)


def test_no_slivers_are_cut_beside_long_boundary_facets():
    """They would take minutes to integrate, or be refused."""
    points, cells = grid(*2 * [np.linspace(0, 1, 6) ** 2.16])
    order = np.argsort(np.abs(points - 0.5).max(axis=1) == 0.5, kind="stable")
    geometry = make_geometry(np.pad(points[order], ((0, 0), (0, 1))), np.argsort(order)[cells])
    kernel = K.peridynamic(0.427, lambda x, y: 1.001 + np.cos(14 * distance(x, y)))
    law = RadialLaw(kernel, 2, geometry.thickness.min(), geometry.diameter)
    mesh = ExtendedMesh(geometry, unglued(geometry), 16, law, 4e-6)
    volumes = cell_gradients(mesh.points, mesh.cells)[0]
    assert (volumes / radii(mesh.points[mesh.cells]) ** 2).min() > 0.01
