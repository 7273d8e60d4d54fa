"""Thin cells, and facets that are parallel or nearly so."""

from math import inf
from unittest import mock

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.assembly import _accuracy

import numpy as np
import pytest
from layers import shaken, sliced, tensor_grid, turned

import oracles
from helpers import DATA, free_points, matrix_of, operator_error, power_kernel, space

K = nl.kernels
FIVE, FOUR = np.linspace(0, 1, 5), np.linspace(0, 1, 4)


def with_layers(axis, aspect, count):
    return np.union1d(axis, np.geomspace(1 / aspect, 1, count + 1)[:-1] * axis[1])


def thin_mesh(name, dim, aspect):
    even, graded = FOUR, with_layers(FOUR, aspect, 3 if name != "tensor" else 2)
    axes = dim * [graded] if name == "tensor" else [*(dim - 1) * [even], graded]
    if name == "flat":
        axes[-1] = np.arange(7) * even[1] / aspect
    points, cells = shaken(axes, {"shaken": 0.1, "nearly parallel": 1e-7}.get(name, 0.0), 0)
    return (points if name in ("flat", "tensor") else turned(points, 0)), cells


@pytest.fixture
def one_assembly():
    """Fails if the check of rounding assembles a second matrix."""
    with mock.patch.object(_accuracy, "measure_error", side_effect=AssertionError):
        yield


@pytest.mark.slow
def test_the_oracles_agree():
    points, cells = shaken([FOUR, FOUR], 0.2, 0)
    by_rules = oracles.matrix_2d(points, cells, oracles.potential_2d(2.6, inf))[1]
    assert operator_error(oracles.thin_matrix_2d(points, cells, 2.6)[1], by_rules) < 1e-8


@pytest.mark.parametrize("name", ["flat", "tensor", "turned", "nearly parallel", "shaken"])
@pytest.mark.parametrize(("s", "aspect"), [(0.25, 1e3), (0.5, 1e4)])
def test_thin_triangles_against_seventy_digits(name, s, aspect, stored, one_assembly):
    points, cells = thin_mesh(name, 2, aspect)
    free, exact = stored(lambda: oracles.thin_matrix_2d(points, cells, 2 + 2 * s))
    matrix = matrix_of(space(points, cells), power_kernel(2 + 2 * s, inf), points[free])
    assert operator_error(matrix, exact) <= 1e-4


@pytest.mark.slow_except(4)
@pytest.mark.parametrize("name", ["graded", "shaken", "turned"])
@pytest.mark.parametrize("case", range(3))
def test_parallel_facets_against_subdivision(name, case):
    """The references come from Gauss rules on pairs of facets that were halved, at tol = 1e-6."""
    data = np.load(DATA / f"parallel_{name}.npz")
    kernel = (K.fractional(0.5), K.fractional(0.9, 0.7), K.constant(0.6))[case]
    V = space(data["vertices"], data["cells"])
    for tol in (1e-3, 1e-6):
        matrix = matrix_of(V, kernel, data["vertices"][data["free"]], tol=tol, jumps=False)
        assert operator_error(matrix, data["matrices"][case]) <= tol


@pytest.mark.slow_except(0, 2, 4, 6)
@pytest.mark.parametrize(
    ("dim", "kernel", "aspect", "exterior"),
    [
        (2, K.fractional(0.5, 0.3), 1e4, "fixed"),
        (2, K.tempered(0.25, 3.0), 1e3, "fixed"),
        (2, K.fractional(0.5, 0.3), 1e3, "free"),
        (2, K.fractional(0.75), 1e3, "free"),
        (2, K.constant(0.3), 100, "free"),
        (3, K.fractional(0.25), 300, "fixed"),
        (3, K.fractional(0.5, 0.4), 1e3, "fixed"),
        (3, K.constant(0.4), 100, "fixed"),
    ],
)
def test_thin_layers_keep_the_energy_of_the_coarse_functions(dim, kernel, aspect, exterior):
    """Slicing a mesh refines its space, so the finer matrix must contain the coarser one."""
    points, cells = tensor_grid(dim * [FIVE if dim == 2 else FOUR])
    levels = 0.41 + np.array([0, 1, 4])[: 5 - dim] / (3 * aspect)
    *fine, prolongation = sliced(points, cells, points[:, -1], levels)
    matrices, rows = [], []
    for mesh, tol in ((fine, 1e-4), ((points, cells), 1e-6)):
        operator = nl.assemble_operator(
            space(*mesh), kernel, exterior=exterior, jumps=False, tol=tol
        )
        places = free_points(operator)[:, None, :dim] - mesh[0]
        matrices.append(operator.to_numpy())
        rows.append(np.abs(places).sum(axis=2).argmin(axis=1))
    into = prolongation.toarray()[np.ix_(*rows)]
    kept = slice(exterior == "free", None)  # constants have no energy
    assert (
        operator_error((into.T @ matrices[0] @ into)[kept, kept], matrices[1][kept, kept]) <= 1e-4
    )


def test_a_jump_beside_thin_layers_has_its_exact_energy():
    """One on the unit square and zero outside, for the constant kernel."""
    delta, axis = 0.3, with_layers(FIVE, 300, 4)
    operator = nl.assemble_operator(space(*tensor_grid([axis, axis])), K.constant(delta, 1.0))
    assert operator.to_numpy().sum() == pytest.approx(2 * (8 * delta**3 / 3 - delta**4 / 2), 1e-5)


@pytest.mark.slow_except(1)
@pytest.mark.parametrize(
    ("name", "s", "aspect"),
    [
        *((name, 0.25, 1e3) for name in ("flat", "turned", "shaken")),
        *((name, 0.5, 1e4) for name in ("flat", "shaken")),
    ],
)
def test_flat_tetrahedra_need_no_second_assembly(name, s, aspect):
    V = space(*thin_mesh(name, 3, aspect))
    with mock.patch.object(_accuracy, "measure_error", side_effect=AssertionError):
        operator = nl.assemble_operator(V, K.fractional(s))
    assert operator.measure_error() <= 1e-4


@pytest.mark.slow
def test_a_turned_grid_of_flat_tetrahedra_keeps_tol():
    operator = nl.assemble_operator(space(*thin_mesh("turned", 3, 1e4)), K.fractional(0.5))
    assert operator.measure_error() <= 1e-4


@pytest.mark.slow_except(0, 6)
@pytest.mark.parametrize("share", [1e-13, 1e-11, 1e-9, 1e-7, 1e-5])
@pytest.mark.parametrize("dim", [2, 3])
def test_the_matrix_is_continuous_as_facets_stop_being_parallel(dim, share):
    axes, kernel = dim * [with_layers(FOUR[[0, 1, 3]], 8, 1)], K.fractional(0.7, 0.5)
    free = oracles.jumps(*tensor_grid(axes))[1]
    meshes = [shaken(axes, moved, 1) for moved in (share, 0.0)]
    matrices = [matrix_of(space(*mesh), kernel, mesh[0][free], tol=1e-6) for mesh in meshes]
    assert operator_error(*matrices) <= 1e-6 + 10 * share


@pytest.mark.slow
def test_slivers_that_rounding_spoils_are_warned_of():
    """Slices through a mesh leave tetrahedra that are flat by 20,000 to 1, in no regular way."""
    points, cells = shaken(3 * [FOUR], 0.2, 0)
    heights = points[:, -1] - points[:, -1].min()
    V = space(*sliced(points, cells, heights, 0.437 + np.array([0.0, 1e-4]))[:2])
    with pytest.warns(UserWarning, match="Rounding .*thin"):
        nl.assemble_operator(V, K.constant(0.06), jumps=False)
