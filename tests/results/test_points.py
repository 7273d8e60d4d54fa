"""Values at points are those of the P1 function, or an error."""

from mpi4py import MPI

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.results.measures import values_at

import dolfinx.mesh
import numpy as np
import pytest
from matplotlib.tri import LinearTriInterpolator, Triangulation

from helpers import grid, interpolate, p1, rings, space


def plane(x):
    return 1 + 2 * x[0] - 3 * x[1] + 5 * x[2]


def box(dim):
    if dim == 3:
        return p1(dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, 3, 4, 2))
    return p1(nl.meshes.interval(7) if dim == 1 else nl.meshes.rectangle(0.2))


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_linear_functions_inside_and_on_the_boundary(dim):
    u = interpolate(box(dim), plane)
    x = np.zeros((3, 400))
    x[:dim] = np.random.default_rng(dim).uniform(-0.3, 1.3, (dim, 400)).clip(0, 1)
    for points in (x, x[:dim], list(x[:dim])):
        np.testing.assert_allclose(values_at(u, points), plane(x), atol=1e-13)
    one = values_at(u, x[0, 0] if dim == 1 else tuple(x[:dim, 0]))
    assert isinstance(one, float)
    assert one == pytest.approx(plane(x[:, 0]))
    assert values_at(u, np.zeros((dim, 0))).shape == (0,)
    assert values_at(u, np.full((dim, 1), 1 + 1e-15)) == pytest.approx([(3, 0, 5)[dim - 1]])


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-9, 0), (1e3, 5e6)])
def test_against_matplotlib_at_any_scale(scale, shift):
    points, cells = grid(np.linspace(0, 1, 30) ** 3, np.linspace(0, 1, 20), jitter=0.15)
    V, rng = space(scale * points + shift, cells), np.random.default_rng(0)
    u = interpolate(V, lambda x: rng.normal(size=x.shape[1]))
    vertices = (V.tabulate_dof_coordinates()[:, :2] - shift) / scale
    other = LinearTriInterpolator(Triangulation(*vertices.T, V.dofmap.list), u.x.array)
    x = rng.uniform(1e-6, 1 - 1e-6, (2, 60_000))
    np.testing.assert_allclose(values_at(u, scale * x + shift), other(*x), atol=1e-6)


def test_a_solution_against_the_exact_one():
    V = p1(nl.meshes.interval(400, -1, 1))
    solution = nl.LinearProblem(V, nl.kernels.fractional(0.5), 1.0).solve()
    x = np.array([-1, 0.123, 0.6])
    np.testing.assert_allclose(solution.at(x), np.sqrt(1 - x**2), atol=2e-3)


@pytest.mark.slow_except(0)
@pytest.mark.parametrize("dim", [2, 3])
def test_points_on_a_curved_boundary(dim):
    V = space(*rings(6)) if dim == 2 else p1(nl.meshes.ball(0.4))
    u, x = interpolate(V, lambda x: x[0]), np.random.default_rng(0).normal(size=(dim, 500))
    x /= np.linalg.norm(x, axis=0)
    np.testing.assert_allclose(values_at(u, x), x[0], atol=0.003 if dim == 2 else 0.07)
    with pytest.raises(ValueError, match="499 more lie outside"):
        values_at(u, (1.01 if dim == 2 else 1.3) * x)


@pytest.mark.parametrize("point", [(1.0001, 0.01), (0.5, 0.5), (-1e-4, -1e-4), (1e30, 0)])
def test_points_outside_and_in_a_hole(point):
    side = np.linspace(0, 1, 6)
    V = space(*grid(side, side, keep=lambda x, y: np.hypot(x - 0.5, y - 0.5) > 0.1))
    with pytest.raises(ValueError, match="lies outside the mesh"):
        values_at(interpolate(V, plane), point)


@pytest.mark.parametrize(
    ("dim", "points", "cause"),
    [
        (1, np.full((5, 1), 0.5), "transpose"),
        (1, np.full((3, 1), 0.5), "transpose"),
        (1, 1.01, "outside"),
        (2, np.full((5, 2), 0.5), "transpose"),
        (2, np.full((3, 2), 0.5), "transpose"),
        (2, [[0.5, 0.5]], "transpose"),
        (2, [0.5, 0.5, 0.5], "must be zero"),
        (2, 0.5, "shape"),
        (2, np.zeros((2, 2, 2)), "shape"),
        (2, [0.5, np.nan], "NaN"),
        (2, [[0.5], [0.5, 0.5]], "differ in length"),
        (2, ["0.5", "0.5"], "real numbers"),
        (3, np.full((2, 3), 0.5), "transpose"),
    ],
)
def test_bad_points(dim, points, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        values_at(interpolate(box(dim), plane), points)


def test_a_list_that_reads_both_ways_is_not_taken_silently():
    u, listed = interpolate(box(2), plane), [[0, 0], [0.5, 0]]
    with pytest.warns(UserWarning, match=r"the first is \[0.0, 0.5\]"):
        values_at(u, listed)
    assert values_at(u, np.transpose(listed)) == pytest.approx([1, 2])
