"""Bounded kernels in 2D and 3D that are not radial."""

import math

import nonlocal_dolfinx as nl

import numpy as np
import pytest
from oracles_directional import double_integrals

from helpers import (
    as_array,
    free_points,
    grid,
    interpolate,
    matrix_of,
    p1,
    space,
    unsymmetric_error,
)
from oracles import mass_matrix

K = nl.kernels
AXIS = np.linspace(0, 1, 9)
SLANT = np.array([0.6, -0.64, 0.48])


def arrays_of(V):
    return V.tabulate_dof_coordinates()[:, : V.mesh.topology.dim], V.dofmap.list


def mesh_in(dim):
    return space(*grid(AXIS, AXIS**1.3, jitter=0.2)) if dim == 2 else p1(nl.meshes.box(0.25))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dim", "format", "width", "tol"),
    [
        (2, "split", 0.12, 1e-7),
        (2, "dense", 0.3, 1e-4),
        (2, "sparse", 0.1, 1e-4),
        (2, "auto", 3.0, 1e-5),
        (3, "auto", 0.4, 1e-3),
    ],
)
def test_a_shifted_bell_gives_the_matrix_of_the_definition(dim, format, width, tol):
    V, widths = mesh_in(dim), width * np.array([[1.0], [1.5], [0.8]])

    def bell(z):
        return np.exp(-(((z - 1.5 * width * SLANT[:, None]) / widths)[:dim] ** 2).sum(axis=0))

    operator = nl.assemble_operator(V, K.directional(bell), format=format, tol=tol)
    total = math.pi ** (dim / 2) * widths[:dim].prod()
    between = double_integrals(*arrays_of(V), lambda x, y: bell(y - x), 13 if dim == 2 else 5)
    exact = 2 * (total * mass_matrix(*arrays_of(V)) - between)[np.ix_(*2 * [operator.free_dofs])]
    assert unsymmetric_error(exact.T, exact) > 10 * tol
    assert unsymmetric_error(as_array(operator), exact) < tol


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dim", "horizon", "format"),
    [(2, 0.04, "auto"), (2, 0.3, "sparse"), (2, 2.0, "auto"), (3, 0.4, "auto")],
)
def test_half_a_ball_and_its_mirror_image_make_a_whole_one(dim, horizon, format):
    V, tol = mesh_in(dim), 1e-4 if dim == 2 else 1e-3
    half = matrix_of(V, K.directional(lambda z: SLANT @ z > 0, horizon), format=format, tol=tol)
    whole = matrix_of(V, K.constant(horizon, 1), tol=tol / 30)
    assert unsymmetric_error(half + half.T, whole) < tol


@pytest.mark.slow
def test_half_a_disk_drifts_by_its_first_moment():
    domain = nl.meshes.disk(0.1, collar=0.35)
    V, kernel = p1(domain), K.directional(lambda z: z[0] + z[1] > 0, 0.3)
    operator = nl.assemble_operator(V, kernel, interior=domain.interior)
    drift = operator.apply(interpolate(V, lambda x: x[0] + 2 * x[1])).x.array[operator.free_dofs]
    np.testing.assert_allclose(drift, -2 * 3 / math.sqrt(2) * 2 / 3 * 0.3**3, rtol=2e-4)


@pytest.mark.slow_except(0)
@pytest.mark.parametrize("dim", [2, 3])
def test_an_even_profile_gives_the_matrix_of_a_radial_kernel(dim):
    V, tol = mesh_in(dim), 1e-4 if dim == 2 else 1e-3
    M = np.array([[1.5, 0.4, 0], [0.4, 0.9, 0.1], [0, 0.1, 1]])[:dim, :dim]
    pairs = [
        (K.directional(lambda z: 1.0, 0.4), K.constant(0.4, 1)),
        (
            K.directional(lambda z: np.linalg.norm(M @ z[:dim], axis=0) < 0.4),
            K.constant(0.4, 1, metric=M),
        ),
    ]
    for kernel, twin in pairs:
        operator = nl.assemble_operator(V, kernel, tol=tol)
        exact = matrix_of(V, twin, free_points(operator), tol=tol / 30)
        assert unsymmetric_error(as_array(operator), exact) < tol
        assert nl.eigenpairs(V, operator, 1)[0][0] > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "profile",
    [lambda r: (1 + (r / 0.2) ** 2) ** -1.3, lambda r: (1 + np.cos(60 * r)) * np.exp(-10 * r)],
)
def test_heavy_tails_and_ripples(profile):
    V, M = mesh_in(2), np.diag([1.2, 0.9])
    matrix = matrix_of(V, K.directional(lambda z: profile(np.linalg.norm(M @ z[:2], axis=0))))
    assert (
        unsymmetric_error(matrix, matrix_of(V, K.radial(profile, math.inf, metric=M), tol=1e-6))
        < 1e-4
    )


@pytest.mark.slow_except(1)
@pytest.mark.parametrize("start", [-math.inf, 2.0])
def test_a_heavy_tail_along_an_axis(start):
    V, mass = mesh_in(2), math.sqrt(math.pi) * (math.pi / 2 - math.atan(start))

    def strip(z):
        return (z[0] > start) * np.exp(-(z[1] ** 2)) / (1 + z[0] ** 2)

    operator, between = (
        nl.assemble_operator(V, K.directional(strip)),
        double_integrals(*arrays_of(V), lambda x, y: strip(y - x), 5),
    )
    exact = 2 * (mass * mass_matrix(*arrays_of(V)) - between)[np.ix_(*2 * [operator.free_dofs])]
    assert unsymmetric_error(as_array(operator), exact) < 1e-4


@pytest.mark.parametrize(
    ("kernel", "options", "message"),
    [
        (K.directional(lambda z: z[0] > 0, 0.3, singularity=1), {}, "must be bounded"),
        (K.directional(lambda z: (z[0] > 0) / (z * z).sum(axis=0), 0.3), {}, "must be bounded"),
        (K.directional(lambda z: z[0] > 0), {}, "not integrable"),
        (K.directional(lambda z: z[0], 0.3), {}, "non-negative"),
        (K.directional(lambda z: z > 0, 0.3), {}, "m real numbers"),
        (K.directional(lambda z: z[0] > 0, 0.3), {"format": "hierarchical"}, "needs a radial"),
        (K.directional(lambda z: z[0] > 0, 0.3), {"exterior": "free"}, "needs a radial"),
    ],
)
def test_refusals(kernel, options, message):
    with pytest.raises(ValueError, match=message):
        nl.assemble_operator(mesh_in(2), kernel, **options)
