"""Bounds from constraint="dual" for obstacles that jump, bend, or are infinite."""

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.spaces import dof_points

import numpy as np
import pytest
import scipy.integrate
import ufl

from helpers import interpolate, p1

HALF = nl.kernels.fractional(0.5)
MESHES = {
    1: lambda: nl.meshes.interval(64, -1, 1),
    2: lambda: nl.meshes.rectangle(0.125, (-1, -1)),
    3: lambda: nl.meshes.box(0.25, (-1, -1, -1), (1, 1, 1)),
}


@pytest.fixture(scope="module", params=MESHES)
def operator(request):
    return nl.assemble_operator(p1(MESHES[request.param]()), HALF, format="toeplitz", tol=1e-2)


def solve(operator, obstacle, upper=None):
    V = operator.function_space
    return nl.ObstacleProblem(V, operator, 0.0, obstacle, upper=upper, constraint="dual").solve()


def plateau(top, floor):
    return lambda x: np.where(np.linalg.norm(x, axis=0) < 0.55, top, floor)


def test_a_jump_does_not_overshoot(operator):
    solution = solve(operator, plateau(1.0, -1000.0))
    assert solution.u.x.array.max() == pytest.approx(1, abs=1e-9)
    assert solution.obstacle.x.array.min() == pytest.approx(-1000)
    mirrored = solve(operator, -np.inf, plateau(-1.0, 1000.0))
    np.testing.assert_allclose(mirrored.u.x.array, -solution.u.x.array, atol=1e-8)


@pytest.mark.slow_except(0)
@pytest.mark.parametrize("operator", [1, 2], indirect=True)
def test_an_infinite_obstacle_is_the_limit_of_finite_ones(operator):
    limit = solve(operator, plateau(1.0, -np.inf)).u.x.array
    np.testing.assert_allclose(limit, solve(operator, plateau(1.0, -1e7)).u.x.array, atol=1e-6)
    mirrored = solve(operator, -np.inf, plateau(-1.0, np.inf))
    np.testing.assert_allclose(mirrored.u.x.array, -limit, atol=1e-8)
    bounds = solve(operator, plateau(-0.5, -np.inf)).obstacle.x.array
    np.testing.assert_allclose(bounds[np.isfinite(bounds)], -0.5, rtol=1e-4)


@pytest.mark.slow_except(1, 2)
def test_smooth_obstacles_do_not_warn(operator):
    V = operator.function_space
    for obstacle, top in [
        (lambda x: -(x**2).sum(axis=0), 0),
        (lambda x: -np.linalg.norm(x, axis=0), 0),
        (lambda x: np.maximum(0.5 - (x**2).sum(axis=0), 0), 0.5),
    ]:
        assert solve(operator, obstacle).obstacle.x.array.max() == pytest.approx(top, abs=0.06)
    nodal = interpolate(V, plateau(1.0, -np.inf))
    assert np.array_equal(solve(operator, nodal).obstacle.x.array, nodal.x.array)


def test_a_kink_keeps_the_papers_rule():
    V = p1(nl.meshes.interval(16))
    operator = nl.assemble_operator(V, HALF, tol=1e-8)
    kinks = 0.5 + np.array([-1, 1]) / 12**0.5

    def psi(x):
        return np.maximum(0.25 - 3 * (x - 0.5) ** 2, 0)

    def mean(node):
        return scipy.integrate.quad(
            lambda t: psi(node + t / 16) * (2 - 3 * abs(t)),
            -1,
            1,
            points=[0, *(16 * (kinks - node))],
        )[0]

    expected = [mean(node) for node in dof_points(V)[operator.free_dofs, 0]]
    assert min(expected) < 0
    symbolic = ufl.max_value(0.25 - 3 * (ufl.SpatialCoordinate(V.mesh)[0] - 0.5) ** 2, 0)
    for obstacle in (lambda x: psi(x[0]), symbolic):
        bounds = solve(operator, obstacle).obstacle.x.array[operator.free_dofs]
        np.testing.assert_allclose(bounds, expected, atol=1e-10)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_overshoot_of_a_steep_obstacle_is_named(sign):
    operator = nl.assemble_operator(p1(MESHES[1]()), HALF)

    def steep(x):
        return sign * (1 - 500 * (1 + np.tanh((abs(x[0]) - 0.27) / 0.002)))

    obstacles = (steep,) if sign > 0 else (-np.inf, steep)
    with pytest.warns(UserWarning, match=r"near \[-?0.25\] overshoots .* by 1\d\d") as caught:
        top = (sign * solve(operator, *obstacles).u.x.array).max()
    assert f"by {top - 1:.3g}," in str(caught[0].message)
    finer = nl.assemble_operator(p1(nl.meshes.interval(4000, -1, 1)), HALF, format="toeplitz")
    assert (sign * solve(finer, *obstacles).u.x.array).max() == pytest.approx(1, abs=1e-3)
