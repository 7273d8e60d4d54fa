"""Large numbers in one place must not hide an error in another."""

import functools

import nonlocal_dolfinx as nl

import numpy as np
import pytest
import ufl
from dolfinx import fem

from helpers import bump, free_points, interpolate, p1

K = nl.kernels


@pytest.fixture(scope="module")
def line():
    V = p1(nl.meshes.interval(300, -1, 1))
    return V, nl.assemble_operator(V, K.fractional(0.75))


def values(solution):
    return solution.u.x.array[solution.operator.free_dofs]


def assembled(form, operator):
    free = operator.free_dofs
    if len(form.arguments()) == 1:
        return fem.assemble_vector(fem.form(form)).array[free]
    return fem.assemble_matrix(fem.form(form)).to_dense()[np.ix_(free, free)]


@pytest.mark.slow_except(2)
@pytest.mark.parametrize("weight", [1e12, 1e200])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_load_inside_the_contact_set_changes_nothing(line, weight, sign):
    def solutions(weight):
        def f(x):
            return sign * np.select([x[0] > 0.7, x[0] > 0.3], [-weight, -1e3], 1.0)

        bounds = {"obstacle": 0.0} if sign > 0 else {"obstacle": -np.inf, "upper": 0.0}
        steps = nl.evolve(*line, 0.0, [0, 1e-6, 0.1], f=f, **bounds)
        return [nl.ObstacleProblem(*line, f, **bounds).solve(), *steps]

    for heavy, light in zip(solutions(weight), solutions(1e3), strict=True):
        np.testing.assert_allclose(values(heavy), values(light), atol=1e-7 * np.ptp(values(light)))
        assert np.array_equal(heavy.contact.x.array, light.contact.x.array)


@pytest.mark.slow_except(0)
@pytest.mark.parametrize("f", [0.0, -1.0])
@pytest.mark.parametrize("format", ["sparse", "hierarchical"])
def test_a_tall_obstacle_leaves_a_small_solution_its_digits(format, f):
    """The two halves are kept apart by a strip where both bounds are zero."""
    V = p1(nl.meshes.interval(400, -1, 1))
    operator = nl.assemble_operator(V, K.fractional(0.8, 0.05), format=format)

    def solve(height):
        def obstacle(x):
            hills = np.where(x[0] < 0, height, 1) * (0.5 - 20 * (abs(x[0]) - 0.6) ** 2)
            return np.where(abs(x[0]) < 0.1, 0, hills)

        def upper(x):
            return np.where(abs(x[0]) < 0.1, 0, 1e300)

        return nl.ObstacleProblem(V, operator, f, obstacle, upper=upper).solve()

    right, tall, small = V.tabulate_dof_coordinates()[:, 0] > 0.11, solve(1e14), solve(1.0)
    np.testing.assert_allclose(tall.u.x.array[right], small.u.x.array[right], atol=1e-7)
    assert np.array_equal(tall.contact.x.array[right], small.contact.x.array[right])
    assert tall.contact_measure == pytest.approx(small.contact_measure, abs=0.1)


def two_rooms(format):
    V = p1(nl.meshes.interval(200, -1, 1))
    centres = V.tabulate_dof_coordinates()[V.dofmap.list, 0].mean(axis=1)
    interior = np.flatnonzero(abs(centres) > 0.2)
    operator = nl.assemble_operator(V, K.fractional(0.8, 0.1), interior=interior, format=format)
    return lambda load: nl.LinearProblem(V, operator, lambda x: np.where(x[0] < 0, load, 1)).solve()


def test_a_large_load_in_another_room():
    solve = two_rooms("sparse")
    heavy, light = solve(1e15), solve(1.0)
    right = free_points(light.operator)[:, 0] > 0
    np.testing.assert_allclose(values(heavy)[right], values(light)[right], rtol=1e-7)


def test_the_rounding_of_an_fft_is_reported():
    with pytest.warns(UserWarning, match="orders of magnitude"):
        two_rooms("toeplitz")(1e15)


def test_a_stiff_material_keeps_its_digits():
    V = p1(nl.meshes.interval(200, -1, 1))
    kernel = K.constant(0.02, lambda x, y: np.where((x[0] > 0) & (y[0] > 0), 1e12, 1.0))
    solution = nl.LinearProblem(V, kernel, 1.0, jumps=False).solve()
    matrix = solution.operator.to_numpy()
    scale = np.diag(matrix) ** -0.5
    expected = scale * np.linalg.solve(matrix * np.outer(scale, scale), scale / 100)
    np.testing.assert_allclose(values(solution), expected, rtol=1e-6)


@pytest.mark.parametrize("size", [1e2, 1e10, 1e300])
def test_a_wild_guess(line, size):
    problem = nl.ObstacleProblem(*line, -1.0, bump)
    guess = interpolate(line[0], lambda x: size * np.cos(40 * x[0]))
    np.testing.assert_allclose(
        values(problem.solve(initial=guess)), values(problem.solve()), atol=1e-9
    )


@pytest.mark.parametrize("step", [1e-8, 1e-11, 1e-13])
@pytest.mark.parametrize("obstacle", [None, -1.0])
def test_a_tiny_step_changes_u_by_the_step_times_its_rate(line, step, obstacle):
    (value,), (mode,) = nl.eigenpairs(*line, 1)
    *_, end = nl.evolve(*line, mode, step * np.arange(4), obstacle=obstacle)
    rate = (end.u.x.array - mode.x.array) / (3 * step)
    np.testing.assert_allclose(rate, -value * mode.x.array, atol=1e-4 + 3e-16 / step)


def test_a_tiny_step_lifts_u_off_the_obstacle(line):
    def hill(x):
        return (1 - x[0] ** 2) ** 3

    step = next(nl.evolve(*line, hill, [0, 1e-12], f=100.0, obstacle=hill))
    assert not step.contact.x.array.any()
    assert step.contact_measure == 0


@pytest.mark.parametrize("floor", [-1e6, -1e300, -np.inf])
def test_the_penalty_with_a_low_floor(line, floor):
    def obstacle(x, floor=floor):
        return np.where(abs(x[0]) < 0.5, bump(x), floor)

    hard = values(nl.ObstacleProblem(*line, -1.0, functools.partial(obstacle, floor=-9)).solve())
    excess = values(nl.PenalizedProblem(*line, -1.0, obstacle, 1e-6).solve()) - hard
    assert excess.min() > 0
    assert excess.max() == pytest.approx(1e-6, rel=1e-3)


@pytest.mark.parametrize("epsilon", [1.0, 1e-2, 1e-5])
def test_the_penalised_equation_holds(line, epsilon):
    V, operator = line
    u = values(nl.PenalizedProblem(*line, -1.0, bump, epsilon).solve())
    matrix, psi = operator.to_numpy(), bump(free_points(operator).T)
    load = -assembled(ufl.TestFunction(V) * ufl.dx, operator)
    push = np.maximum(matrix @ psi - load, 0) * np.clip(1 - (u - psi) / epsilon, 0, 1)
    np.testing.assert_allclose(matrix @ u, load + push, atol=1e-9)


def test_the_penalty_with_a_load_inside_the_contact_set(line):
    def solve(weight):
        def f(x):
            return np.select([x[0] > 0.7, x[0] > 0.3], [-weight, -1e3], 1.0)

        return values(nl.PenalizedProblem(*line, f, 0.0, 1e-9).solve())

    light = solve(1e3)
    assert light.max() > 0.1
    np.testing.assert_allclose(solve(1e12), light, atol=1e-8)


def test_a_penalised_solution_below_the_obstacle_is_reported():
    V = p1(nl.meshes.rectangle(0.2, (-1, -1), (1, 1)))
    problem = nl.PenalizedProblem(V, K.fractional(0.1), 0.0, lambda x: bump(x).clip(0), 1e-8)
    with pytest.warns(UserWarning, match="below the obstacle") as caught:
        solution = problem.solve()
    depth = (solution.obstacle.x.array - solution.u.x.array).max()
    assert f"up to {depth:.2g} below" in str(caught[0].message)


def test_the_multiplier_is_bounded_where_the_obstacle_is_absent(line):
    problem = nl.ObstacleProblem(*line, -1.0, lambda x: np.where(abs(x[0]) < 0.1, bump(x), -np.inf))
    bound, multiplier = problem.lewy_stampacchia_bound().x.array, problem.solve().multiplier.x.array
    # All of this obstacle is touched, so that the bound is attained.
    np.testing.assert_allclose(bound, multiplier, rtol=1e-7)
    assert multiplier.max() > 1


def test_a_low_floor_does_not_hide_a_jump_at_the_boundary(line):
    with pytest.warns(UserWarning, match="above the exterior value"):
        nl.ObstacleProblem(*line, 0.0, lambda x: np.where(x[0] > 0, 0.1, -1e12))


@pytest.mark.parametrize(("size", "epsilon"), [(1e-6, 1e-2), (1, 30), (1, 1e4), (1, 1e12)])
@pytest.mark.parametrize("shape", [bump, lambda x: 0.3 - abs(x[0]), lambda x: 0 * x[0]])
def test_an_epsilon_far_above_the_data(line, size, epsilon, shape):
    V, operator = line
    solution = nl.PenalizedProblem(
        *line, lambda x: size * (2 * x[0] - 1), lambda x: size * shape(x), epsilon
    ).solve()
    matrix, psi = operator.to_numpy(), size * shape(free_points(operator).T)
    x = ufl.SpatialCoordinate(V.mesh)
    load = size * assembled((2 * x[0] - 1) * ufl.TestFunction(V) * ufl.dx, operator)
    # All rows that the penalty acts on lie on its ramp, where it is linear.
    strongest = np.maximum(matrix @ psi - load, 0)
    exact = np.linalg.solve(
        matrix + np.diag(strongest / epsilon), load + strongest * (1 + psi / epsilon)
    )
    np.testing.assert_allclose(values(solution), exact, atol=1e-8 * size)


@pytest.mark.parametrize("height", [1e10, 1e14])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("method", ["vinewtonrsls", "vinewtonssls"])
@pytest.mark.filterwarnings("ignore:The .*obstacle lies")
def test_a_tall_neighbour_pulls_u_across_a_narrow_gap(height, sign, method):
    def near(x):
        return sign * np.where(abs(x[0] - 0.2) < 0.01, height, np.sin(20 * x[0]))

    def far(x):
        return sign * (np.maximum(sign * near(x), 0) + 0.1)

    lower, upper = (near, far)[::sign]
    V, options = p1(nl.meshes.interval(5)), {"snes_type": method}
    solution = nl.ObstacleProblem(
        V, K.fractional(0.5), 0.0, lower, upper=upper, petsc_options=options
    ).solve()
    x = free_points(solution.operator).T
    np.testing.assert_array_equal(values(solution), np.where(x[0] < 0.3, near(x), far(x)))


def test_an_absolute_tolerance_that_is_never_reached_loosens_nothing():
    """Far from the huge load and from the boundary, the reaction alone balances f = 1."""
    V = p1(nl.meshes.interval(400))
    x, reaction = V.tabulate_dof_coordinates()[:, 0], ufl.TrialFunction(V) * ufl.TestFunction(V)
    solution = nl.LinearProblem(
        V,
        nl.kernels.constant(0.01),
        lambda x: np.where(x[0] < 0.1, 1e12, 1.0),
        local=1e4 * reaction * ufl.dx,
        petsc_options={"ksp_atol": 1e-50},
    ).solve()
    np.testing.assert_allclose(solution.u.x.array[(x > 0.7) & (x < 0.8)], 1e-4, rtol=1e-6)
