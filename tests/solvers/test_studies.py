"""Convergence studies, against closed forms and against the matrix. Runs on two ranks too."""

from functools import cache

import nonlocal_dolfinx as nl

import numpy as np
import pytest
from dolfinx import fem

import oracles
from helpers import interpolate, materials, p1, rates, regions_of

K, M = nl.kernels, nl.meshes


def errors_of(solution, exact):
    study = nl.convergence_study(lambda _: solution, [1], exact)
    return study.energy[0], study.l2[0]


def on_ball(domain, s, tol=1e-5):
    """The solution for f = 1, the exact one, and the true error by Galerkin orthogonality."""
    exact, integral = oracles.ball_solution(domain.mesh.topology.dim, s)
    solution = nl.LinearProblem(p1(domain), K.fractional(s), 1.0, tol=tol).solve()
    return solution, exact, np.sqrt(integral - solution.operator.energy_norm(solution.u) ** 2)


@cache
def on_interval(h, s=0.5, grading=1):
    return on_ball(M.interval(round(2 / h), -1, 1, grading=grading), s, 1e-8)


@pytest.mark.parametrize("grading", [1, 3])
@pytest.mark.parametrize("s", [0.02, 0.25, 0.5, 0.9, 0.99])
def test_the_energy_of_a_boundary_layer(s, grading):
    solution, exact, true = on_interval(0.1, s, grading)
    energy, l2 = errors_of(solution, exact)
    assert energy == pytest.approx(true, rel=0.005)
    angles = np.pi * (np.arange(20_000) + 0.5) / 20_000
    squares = (exact(np.cos(angles)[None]) - solution.at(np.cos(angles))) ** 2
    assert l2 == pytest.approx(np.sqrt(np.pi * np.mean(squares * np.sin(angles))), rel=0.005)


@pytest.mark.parametrize("s", [0.1, 0.5, 0.95])
def test_the_slivers_of_a_disk_count(s):
    solution, exact, true = on_ball(M.disk(0.4), s)
    assert errors_of(solution, exact)[0] == pytest.approx(true, rel=0.02)


@pytest.mark.slow
def test_a_ball():
    solution, exact, true = on_ball(M.ball(0.6), 0.5, 1e-3)
    assert errors_of(solution, exact)[0] == pytest.approx(true, rel=0.02)


@pytest.mark.parametrize("g", [293.0, lambda x: 1 + 2 * x[0] - x[1]])
def test_an_affine_g_leaves_the_error_as_it_is(g):
    domain, kernel = M.disk(0.4, collar=0.3), K.fractional(0.75)
    bubble, integral = oracles.ball_solution(2, 0.75)
    operator = nl.assemble_operator(p1(domain), kernel, interior=domain.interior, tol=1e-5)
    plain = nl.LinearProblem(operator.function_space, operator, 1.0).solve()
    lifted = nl.LinearProblem(operator.function_space, operator, 1.0, g=g).solve()
    energy, _ = errors_of(lifted, lambda x: bubble(x) + (g(x) if callable(g) else g))
    assert energy == pytest.approx(np.sqrt(integral - operator.energy_norm(plain.u) ** 2), rel=0.02)


def test_a_formula_need_not_end_at_the_boundary():
    solution, exact, _ = on_ball(M.disk(0.4), 0.5)
    for formula, ended in [
        (lambda x: 2 / np.pi * np.sqrt(1 - x[0] ** 2 - x[1] ** 2), exact),
        (lambda x: 1 - x[0] ** 2 - x[1] ** 2, lambda x: np.maximum(1 - x[0] ** 2 - x[1] ** 2, 0)),
    ]:
        np.testing.assert_allclose(
            errors_of(solution, formula), errors_of(solution, ended), rtol=0.01
        )


def test_an_exact_solution_that_jumps():
    V, kernel = p1(M.interval(10)), K.constant(2.0, sigma=1)
    solution = nl.LinearProblem(V, kernel, 1.0, jumps=False).solve()  # u = 1/6
    true = np.sqrt(1 / 6 - solution.operator.energy_norm(solution.u) ** 2)
    assert errors_of(solution, lambda x: 1 / 6)[0] == pytest.approx(true, rel=0.005)


ONE_DIMENSION = {
    "local limit": (K.constant(1e-9), {}),
    "sum": (K.fractional(0.3, 0.4) + K.gaussian(0.1), {}),
    "sigma": (K.fractional(0.4, 0.5, lambda x, y: 2 + x[0] + y[0]), {}),
    "one side": (K.directional(lambda z: z[0] > 0, horizon=0.5), {}),
    "free": (K.fractional(0.4), {"exterior": "free"}),
    "regions": (materials(K.fractional(0.25), K.constant(0.3), K.fractional(0.75)), {}),
}
TWO_DIMENSIONS = {
    "metric": (K.fractional(0.5, 0.6, metric=[[2, 0.5], [0.5, 1]]), {}),
    "directional": (K.directional(lambda z: 1 + np.tanh(5 * z[0] + z[1]) ** 2, 0.5), {}),
}


@pytest.mark.parametrize("name", [*ONE_DIMENSION, *TWO_DIMENSIONS])
def test_the_quadrature_agrees_with_the_matrix(name):
    """For u_h = 0 and an exact function in the space, which is zero on the fixed dofs."""
    kernel, options = (ONE_DIMENSION | TWO_DIMENSIONS)[name]
    V = p1(M.interval(8) if name in ONE_DIMENSION else M.rectangle(0.25))
    regions = regions_of(V, lambda x: x[0] < 0.5)
    solution = nl.LinearProblem(V, kernel, 0.0, regions=regions, tol=1e-3, **options).solve()
    dim, operator = V.mesh.topology.dim, solution.operator
    u = interpolate(V, lambda x: np.exp(2 * x[0]) * (x * (1 - x))[:dim].prod(axis=0))
    u.x.array[:] += 0.1 * (name == "free")
    holder = nl.Solution(**vars(solution) | {"u": u})

    def exact(x):
        inside = (np.abs(x[:dim] - 0.5) <= 0.5).all(axis=0)
        return holder.at(x * inside) * inside

    assert errors_of(solution, exact)[0] == pytest.approx(operator.energy_norm(u), rel=0.02)


def test_a_g_that_is_not_linear_on_the_facets():
    def cubic(x):
        return x[0] ** 3 - 3 * x[0] * x[1] ** 2

    def solve(h):
        domain = M.rectangle(h, collar=0.25)
        kernel = K.fractional(0.75, 0.2)
        return nl.LinearProblem(p1(domain), kernel, 0.0, g=cubic, interior=domain.interior).solve()

    study = nl.convergence_study(solve, [1 / 8, 1 / 16], cubic)
    np.testing.assert_allclose([study.energy_rates, study.l2_rates], [[1.25], [2]], atol=0.1)


@pytest.mark.parametrize("reference", [0.005, 0, None, "exact"])
def test_a_number_is_no_reference(reference):
    with pytest.raises(TypeError, match="reference must be a solution"):
        nl.convergence_study(lambda h: on_interval(h)[0], [0.2], reference)


def test_vertices_beyond_the_coarse_mesh_take_its_nearest_values():
    def study(g):
        def solve(h):
            return nl.LinearProblem(p1(M.disk(h)), K.fractional(0.75), 1.0, g=g).solve()

        result = nl.convergence_study(solve, [0.5], solve(0.2))
        return result.energy, result.l2

    np.testing.assert_allclose(study(1.0), study(0.0), rtol=1e-6)


@pytest.mark.parametrize(
    ("s", "grading", "finest"), [(0.1, 1, 80), (0.5, 1, 80), (0.5, 2, 80), (0.5, 1, 140)]
)
def test_the_rates_allow_for_the_error_of_the_reference(s, grading, finest):
    def solve(h):
        return on_interval(h, s, grading)[0]

    sizes, reference = [0.2, 0.1, 0.05], solve(2 / finest)
    study = nl.convergence_study(solve, sizes, reference)
    true = nl.convergence_study(solve, sizes, on_interval(0.2, s, grading)[1])
    np.testing.assert_allclose(study.energy_rates, true.energy_rates, atol=0.025)
    np.testing.assert_allclose(study.l2_rates, true.l2_rates, atol=0.025)
    assert str(study).endswith("allow for the reference's own error.")
    V = reference.u.function_space
    distance = fem.Function(V)
    distance.x.array[:] = reference.u.x.array - solve(0.05).at(V.tabulate_dof_coordinates().T)
    assert study.energy[-1] == pytest.approx(reference.operator.energy_norm(distance))


def test_the_reference_may_be_among_the_solutions():
    sizes = [0.2, 0.1, 0.05]
    study = nl.convergence_study(lambda h: on_interval(h)[0], sizes, on_interval(0.05)[0])
    np.testing.assert_allclose(study.energy_rates, [0.517, np.nan], atol=0.02)
    assert "cannot be found" in study.note


@pytest.mark.parametrize("order", [1, 2])
def test_the_rates_in_time(order):
    V = p1(M.interval(20, -1, 1))
    operator = nl.assemble_operator(V, K.fractional(0.5))
    _, (mode,) = nl.eigenpairs(V, operator, 1)

    def solve(step):
        times = np.linspace(0, 1, round(1 / step) + 1)
        return list(nl.evolve(V, operator, mode, times, order=order))[-1]

    study = nl.convergence_study(solve, [0.1, 0.05], solve(0.025), name="dt")
    np.testing.assert_allclose([study.energy_rates, study.l2_rates], order, atol=0.05)


def test_a_better_kind_of_reference_is_taken_for_exact():
    sizes, graded = [0.2, 0.1], on_interval(0.05, grading=3)[0]
    study = nl.convergence_study(lambda h: on_interval(h)[0], sizes, graded)
    np.testing.assert_allclose(study.energy_rates, rates(sizes, study.energy))
    assert "graded more strongly" in study.note


def test_a_limit_is_taken_for_exact():
    V, horizons = p1(M.interval(20)), [8, 16]

    def solve(horizon):
        return nl.LinearProblem(V, K.fractional(0.5, horizon), 1.0).solve()

    study = nl.convergence_study(solve, horizons, solve(np.inf), name="δ")
    np.testing.assert_allclose(study.energy_rates, rates(horizons, study.energy))
    assert not study.note
