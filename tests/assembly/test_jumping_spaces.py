"""Matrices of spaces in which u may jump: where it may, and the entries against the definition."""

import itertools
import math

import nonlocal_dolfinx as nl

import numpy as np
import pytest
from dolfinx import fem
from jumping import ELEMENTS, cubes, form_of_operator, in_cubes, on
from oracles_jumps import form_on_cubes

from helpers import (
    as_array,
    by_method,
    free_points,
    interpolate,
    materials,
    matrix_of,
    operator_error,
    p1,
    regions_of,
    rings,
    space,
)

K = nl.kernels
SPACES = [
    ("P1", "fixed", "sparse"),
    ("P1", "free", "dense"),
    ("P1", "fixed", "hierarchical"),
    ("DG1", "fixed", "dense"),
    ("DG1", "free", "split"),
    ("DG0", "fixed", "split"),
]


def one(x, y):
    return 1.0


def error_on_cubes(mesh, kernel, pieces, element, exterior, points=3, **options):
    """The error over `tol`, for the functions that are linear on each of 2^n cubes."""
    V, dim = on(mesh, element), mesh.topology.dim
    operator = nl.assemble_operator(
        V, kernel, regions=in_cubes(V), jumps=True, exterior=exterior, **options
    )

    def within(P, Q):
        return pieces(P, Q) if exterior == "fixed" or {*Q} <= {0, 1} else None

    exact = form_on_cubes(dim, 2, within, order=10 if dim < 3 else 7, points=points)
    kept = np.arange(0, len(exact), dim + 1 if element == "DG0" else 1)[exterior == "free" :]
    kept = np.ix_(kept, kept)
    return operator_error(form_of_operator(operator)[kept], exact[kept]) / operator.tol


@pytest.mark.slow_except(0, 6, 9, 20, 25, 34)
@pytest.mark.parametrize(("element", "exterior", "format"), SPACES)
@pytest.mark.parametrize(
    ("dim", "cells", "beta", "delta"),
    [
        (1, 20, 0, 0.7),
        (1, 30, 1.9, 0.8),
        (1, 5, 1.5, 0.001),
        (2, 5, 0, 0.7),
        (2, 4, 2.8, 0.9),
        (2, 2, 1, 0.002),
        (3, 1, 0, 0.7),
        (3, 1, 3.6, 0.9),
        (3, 1, 1, 0.01),
    ],
)
def test_against_the_definition(dim, cells, beta, delta, element, exterior, format):
    kernel, tol = K.radial(lambda r: 1.0, delta, beta), 1e-4 if dim < 3 else 1e-3
    arguments = cubes(dim, cells), kernel, lambda P, Q: (beta, delta, one), element, exterior
    assert error_on_cubes(*arguments, format=format, tol=tol) < 0.2


def wave(x, y):
    return 2 + np.sin(0.8 * (x[0] + y[0]))


@pytest.mark.slow_except(0, 5)
@pytest.mark.parametrize("method", ["pairs of cells", "reweighting"])
@pytest.mark.parametrize(("element", "exterior"), [("P1", "fixed"), ("DG1", "free")])
@pytest.mark.parametrize(("dim", "cells", "beta"), [(1, 12, 1.5), (2, 3, 0), (2, 3, 2.5)])
def test_a_function_sigma_against_the_definition(dim, cells, beta, element, exterior, method):
    arguments = cubes(dim, cells), K.radial(lambda r: 1.0, 0.6, beta, wave)
    with by_method(method):
        error = error_on_cubes(
            *arguments, lambda P, Q: (beta, 0.6, wave), element, exterior, 6, tol=1e-3
        )
    assert error < 0.5


@pytest.mark.slow_except(0, 4)
@pytest.mark.parametrize(("element", "exterior", "format"), SPACES[:5:2])
@pytest.mark.parametrize("dim", [1, 2])
def test_a_kernel_for_each_pair_of_cubes(dim, element, exterior, format):
    random, pieces = np.random.default_rng(dim), {}
    names = [*itertools.product((0, 1), repeat=dim)]
    for P, Q in itertools.combinations_with_replacement([*names, "outside"], 2):
        beta, delta, sigma = random.uniform((0, 0.1, 0.1), (dim + 0.9, 1, 10))
        pieces[P, Q] = pieces[Q, P] = beta, delta, lambda x, y, sigma=sigma: sigma
    kernels = {
        (str(P), str(Q)): K.radial(lambda r: 1.0, pieces[P, Q][1], pieces[P, Q][0], sigma(0, 0))
        for P, Q in itertools.combinations_with_replacement([*names, "outside"], 2)
        for sigma in [pieces[P, Q][2]]
        if P != "outside" and (Q != "outside" or exterior == "fixed")
    }

    def piece(P, Q):
        return pieces[P, Q if Q in names else "outside"]

    arguments = cubes(dim, 4), K.piecewise(kernels), piece, element, exterior
    assert error_on_cubes(*arguments, format=format) < 0.2


@pytest.mark.parametrize("element", ELEMENTS)
@pytest.mark.parametrize(("beta", "delta"), [(0, 0.3), (1, 1.0), (2.5, 0.05), (2.98, 0.4)])
def test_the_energy_of_the_unit_square(beta, delta, element):
    V = on(nl.meshes.rectangle(0.2).mesh, element)
    operator = nl.assemble_operator(V, K.radial(lambda r: 1.0, delta, beta, 3.0), jumps=True)
    exact = 6 * (8 * delta ** (3 - beta) / (3 - beta) - 2 * delta ** (4 - beta) / (4 - beta))
    assert operator.energy_norm(interpolate(V, lambda x: 1 + 0 * x[0])) ** 2 == pytest.approx(
        exact, rel=2e-5
    )


@pytest.mark.parametrize("kernel", [K.constant(0.4), K.peridynamic(0.03), K.gaussian(0.3)])
def test_the_pinned_matrix_is_a_part_of_the_free_one(kernel):
    V = space(*rings(4))
    pinned = nl.assemble_operator(V, kernel, jumps=False, tol=1e-7)
    assert operator_error(matrix_of(V, kernel, free_points(pinned)), as_array(pinned)) < 1e-4


WEAK, STRONG = K.fractional(0.25, sigma=0.01), K.fractional(0.75)


@pytest.mark.parametrize(
    ("kernel", "by_default", "at_most"),
    [
        (K.constant(0.3), 11, 11),
        (K.gaussian(0.1), 11, 11),
        (K.peridynamic(0.3), 9, 11),  # 1/r is not integrable on a line
        (K.fractional(0.25), 9, 11),
        (K.fractional(0.5), 9, 9),
        (K.constant(0.3) + STRONG, 9, 9),
        (materials(STRONG, None, STRONG), 10, 10),
        (materials(STRONG, K.constant(0.3), STRONG), 10, 10),
        (materials(STRONG, WEAK, STRONG), 10, 10),
        (materials(K.constant(0.3), STRONG, K.constant(0.3)), 11, 11),
        (materials(K.constant(0.3), K.constant(0.3), STRONG), 11, 11),
    ],
)
def test_where_u_may_jump(kernel, by_default, at_most):
    """Of 11 vertices, two lie on the boundary and one between the regions."""
    V = p1(nl.meshes.interval(10))
    regions = regions_of(V, lambda x: x[0] < 0.5) if kernel.family == "piecewise" else None
    counts = [
        len(nl.assemble_operator(V, kernel, regions=regions, jumps=jumps).free_dofs)
        for jumps in (False, "auto", True)
    ]
    assert counts == [9, by_default, at_most]


def test_a_named_toeplitz_format_stays_pinned():
    V = p1(nl.meshes.interval(10))
    assert len(nl.assemble_operator(V, K.constant(0.3), format="toeplitz").free_dofs) == 9
    for W, jumps in ((V, True), (on(V.mesh, "DG1"), "auto")):
        with pytest.raises(ValueError, match="cannot jump"):
            nl.assemble_operator(W, K.constant(0.3), format="toeplitz", jumps=jumps)


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize(
    "kernel",
    [
        K.fractional(0.5),
        K.tempered(0.9, 2.0),
        K.constant(0.3) + K.fractional(0.6, 0.1),
        K.radial(lambda r: 1 / r, 0.3, 1.2),
        K.directional(lambda z: 2 + np.tanh(z[0]), 0.5, 2.1),
    ],
)
def test_dg_refuses_a_jump_of_infinite_energy(kernel, degree):
    V = fem.functionspace(nl.meshes.interval(10).mesh, ("DG", degree))
    with pytest.raises(ValueError, match="a jump has infinite energy"):
        nl.assemble_operator(V, kernel)


def test_bad_values_of_jumps():
    V = p1(nl.meshes.interval(10))
    for jumps in ("yes", None, 1, math.nan):
        with pytest.raises(ValueError, match='"auto", True or False'):
            nl.assemble_operator(V, K.constant(0.3), jumps=jumps)
    with pytest.raises(ValueError, match="DG space"):
        nl.assemble_operator(on(V.mesh, "DG1"), K.constant(0.3), jumps=False)
