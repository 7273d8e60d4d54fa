"""Estimates, against exact solutions and against solves on finer meshes."""

import gc
import weakref
from unittest import mock

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.assembly import discretisation_of
from nonlocal_dolfinx.assembly.preconditioner._hierarchy import hierarchy_of
from nonlocal_dolfinx.solvers.equation._obstacles import Obstacles
from nonlocal_dolfinx.solvers.estimates import _estimate
from nonlocal_dolfinx.support.base import _parallel

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from estimated_cases import (
    CASES,
    HALF,
    K,
    distance,
    distance_to_finer,
    parts,
    side,
    square,
    true_error,
)

from helpers import bump, interpolate, line, materials, p1, regions_of, space
from oracles import ball_obstacle, ball_solution

slow = pytest.mark.slow
MESHES = {
    "interval": lambda: nl.meshes.interval(50, -1, 1),
    "graded interval": lambda: nl.meshes.interval(60, -1, 1, grading=3),
    "disk": lambda: nl.meshes.disk(0.2),
    "graded disk": lambda: nl.meshes.disk(0.3, grading=2),
    "ball": lambda: nl.meshes.ball(0.3),
}


@pytest.mark.slow_except(2)
@pytest.mark.parametrize("s", [0.25, 0.5, 0.75])
@pytest.mark.parametrize("name", [*list(MESHES)[:-1], pytest.param("ball", marks=slow)])
def test_the_exact_solutions(name, s):
    V = p1(MESHES[name]())
    dim = V.mesh.topology.dim
    tol = {1: 1e-7, 2: 1e-5, 3: 1e-3}[dim]
    operator = nl.assemble_operator(V, K.fractional(s), tol=tol)
    for problem in (
        nl.LinearProblem(V, operator, 1.0),
        nl.ObstacleProblem(V, operator, *ball_obstacle(dim, s)),
    ):
        solution = problem.solve()
        estimate, error = solution.estimate(), true_error(solution, s, tol)
        assert 0.7 < estimate.total / error < 2**0.5
        assert estimate.relative == pytest.approx(
            estimate.total / operator.energy_norm(solution.u), rel=5e-3
        )


def nothing(equation, *_):
    return 0 * equation.dofs.volumes


@pytest.mark.slow_except(14, 15, 17, 18)
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("dim", [1, pytest.param(2, marks=slow)])
def test_it_is_the_distance_to_the_solve_on_the_halved_mesh(case, dim):
    solution = CASES[case](p1(square(dim, 16 // dim))).solve()
    with (
        mock.patch.multiple(
            _estimate, thin_layer=nothing, rough_load=nothing, rough_obstacle=nothing
        ),
        mock.patch.object(Obstacles, "tighten"),
    ):
        estimate = solution.estimate()
    assert estimate.total == pytest.approx(2**0.5 * distance_to_finer(case, solution, 1), rel=5e-3)
    assert np.linalg.norm(estimate.cells.x.array) == pytest.approx(estimate.total, rel=1e-12)


@slow
@pytest.mark.parametrize("case", CASES)
def test_it_is_near_the_error_against_a_far_finer_mesh(case):
    solution = CASES[case](p1(square(1, 16))).solve()
    most = 1.7 if hasattr(solution, "contact") else 1.5  # the tightened bounds err on the safe side
    assert 0.8 < solution.estimate().total / distance_to_finer(case, solution, 5) < most


def resolving_the_ends(cells):
    layers = 2 / cells * 2.0 ** -np.arange(2.5, 18, 0.5)
    x = np.concatenate([np.linspace(-1, 1, 4 * cells + 1), layers - 1, 1 - layers])
    return space(*line(np.unique(x)))


@pytest.mark.slow_except(0)
@pytest.mark.parametrize(
    ("kernel", "diffusion", "g"),
    [
        (K.constant(0.002), 0, None),
        (K.peridynamic(0.01), 0, None),
        (K.gaussian(0.003), 0, None),
        (K.constant(0.002), 0.5, None),
        (K.constant(0.002), 0, lambda x: 1 + x[0] - x[0] ** 2 / 2),  # which leaves no layer
    ],
)
def test_a_horizon_far_below_the_cells(kernel, diffusion, g):
    def problem(V):
        u, v, _ = parts(V)
        local = diffusion * u.dx(0) * v.dx(0) * ufl.dx if diffusion else None
        return nl.LinearProblem(V, kernel, 1.0, g=g, local=local, tol=1e-6)

    solution = problem(p1(square(1, 128))).solve()
    assert (
        0.9 < solution.estimate().total / distance(solution, problem(resolving_the_ends(128))) < 1.4
    )


@pytest.mark.slow_except(3)
@pytest.mark.parametrize(
    ("s", "f", "obstacle", "sign"),
    [
        (0.99, 0.0, lambda x: 0.5 - 3 * np.abs(x[0] - 0.02), 1),
        (0.9, 0.0, lambda x: np.where(np.abs(x[0]) <= 0.31, 0.5, -np.inf), 1),
        (0.9, 0.0, lambda x: np.where(np.abs(x[0]) <= 0.31, -0.5, 1.0), -1),
        (0.5, lambda x: np.sin(100 * x[0]), -np.inf, 1),
    ],
    ids=["tip", "stamp", "stamp from above", "waves"],
)
def test_data_that_both_meshes_miss_alike(s, f, obstacle, sign):
    def problem(cells):
        lower, upper = (obstacle, None) if sign > 0 else (-np.inf, obstacle)
        return nl.ObstacleProblem(p1(square(1, cells)), K.fractional(s), f, lower, upper=upper)

    solution = problem(16).solve()
    assert 0.7 < solution.estimate().total / distance(solution, problem(800)) < 1.7


@pytest.mark.slow_except(3)
@pytest.mark.parametrize(
    ("f", "obstacle"),
    [
        (-50.0, lambda x: 0.02 * np.sin(51 * x[0]) - 0.02),
        (50.0, lambda x: 0.02 * np.sin(51 * x[0]) + 0.02),
        (-0.5, lambda x: 0.02 * np.sin(100 * x[0]) - 0.02),
        (-5.0, lambda x: -1e6 * (np.abs(x[0] - 0.1) < 0.02)),
    ],
    ids=["ripples", "ripples from above", "ripples that u spans", "a pit"],
)
def test_a_load_presses_u_into_an_obstacle_between_the_vertices(f, obstacle):
    def problem(cells):
        lower, upper = (obstacle, None) if f < 0 else (-np.inf, obstacle)
        return nl.ObstacleProblem(p1(square(1, cells)), K.fractional(0.8), f, lower, upper=upper)

    solution = problem(16).solve()
    assert 0.5 < solution.estimate().total / distance(solution, problem(800)) < 2


@pytest.mark.parametrize("s", [0.9, 0.99])
def test_a_load_that_is_singular_at_the_boundary(s):
    def problem(x):
        return nl.LinearProblem(space(*line(x)), K.fractional(s), lambda x: 1 / x[0])

    solution = problem(np.linspace(0, 1, 17)).solve()
    error = distance(solution, problem(np.linspace(0, 1, 400) ** 4))
    assert 0.8 < solution.estimate().total / error < 1.4


@pytest.mark.slow_except(1, 7)
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("own", "across"),
    [
        (K.fractional(0.3, sigma=1), K.fractional(0.3, sigma=0.01)),
        (K.constant(0.1, 1000), K.constant(0.1, 50)),
        (K.fractional(0.3, sigma=1), K.fractional(0.3, sigma=0.3)),
        (K.fractional(0.75, sigma=1), K.fractional(0.75, sigma=0.01)),
        (K.fractional(0.75, sigma=1), K.constant(0.5, 0.1)),
    ],
)
@pytest.mark.parametrize("jumps", [False, "auto"])
def test_it_sees_the_jump_at_a_weak_joint(jumps, own, across):
    def problem(x, jumps):
        V = space(*line(x))
        options = {"exterior": "free", "regions": regions_of(V, lambda x: x[0] < 0), "jumps": jumps}
        return nl.LinearProblem(V, materials(own, across, own), lambda x: x[0], **options)

    solution, t = problem(np.linspace(-1, 1, 11), jumps).solve(), np.linspace(-1, 1, 81)
    error = distance(solution, problem(np.sign(t) * t**4, True))
    assert 0.6 < solution.estimate().total / error < 1.6


def test_a_constant_solution_has_no_relative_error():
    V = p1(square(1, 20))
    bcs = [side(V, lambda x: 3 + 0 * x[0])]
    solution = nl.LinearProblem(V, K.fractional(0.9), 0.0, exterior="free", bcs=bcs).solve()
    assert solution.estimate().relative is None
    assert solution.estimate().total < 1e-8


def test_an_offset_changes_nothing():
    V = p1(square(1, 200))
    u, v, _ = parts(V)

    def total(g):
        data = {"f": g, "obstacle": lambda x: g + bump(x), "g": g, "local": u * v * ufl.dx}
        return nl.ObstacleProblem(V, HALF, **data).solve().estimate().total

    assert total(1e4) == pytest.approx(total(0.0), rel=0.01)


def test_cells_show_where_the_error_is():
    V = p1(nl.meshes.interval(40, -1, 1))
    estimate = nl.LinearProblem(V, HALF, 1.0).solve().estimate()
    centres = estimate.cells.function_space.tabulate_dof_coordinates()[:, 0]
    at_ends = estimate.cells.x.array[np.abs(centres) > 0.95]
    assert estimate.cells.function_space.ufl_element().degree == 0
    np.testing.assert_allclose(at_ends, 2 * [estimate.total / 2**0.5], rtol=0.02)


def test_a_collar_that_misses_g_has_its_share():
    domain = nl.meshes.interval(40, -1, 1, collar=0.5)
    V, g = p1(domain), lambda x: np.maximum(1 - np.abs(x[0] - 1.225) / 0.02, 0)
    solution = nl.LinearProblem(V, K.constant(0.5), 0.0, g=g, interior=domain.interior).solve()
    cells = solution.estimate().cells
    assert not solution.u.x.array.any()
    worst = cells.function_space.tabulate_dof_coordinates()[cells.x.array.argmax(), 0]
    assert worst == pytest.approx(1.225)


@pytest.mark.parametrize("factor", [1e-200, 1e200])
def test_extreme_sizes(factor):
    V = p1(nl.meshes.interval(20, -1, 1))
    plain, scaled = (nl.LinearProblem(V, HALF, f).solve().estimate() for f in (1.0, factor))
    assert scaled.total / factor == pytest.approx(plain.total, rel=1e-3)
    np.testing.assert_allclose(scaled.cells.x.array / factor, plain.cells.x.array, atol=1e-3)


def test_an_exact_solution_has_no_error():
    V = p1(nl.meshes.interval(20, -1, 1))
    for solution in (
        nl.LinearProblem(V, HALF, 0.0).solve(),
        nl.ObstacleProblem(V, HALF, -1.0, 0.0).solve(),
    ):
        estimate = solution.estimate()
        assert (estimate.total, estimate.relative, estimate.cells.x.array.max()) == (0, None, 0)


@pytest.mark.slow_except(0)
@pytest.mark.parametrize("format", ["dense", "split"])
def test_a_linear_solution_has_only_the_error_of_the_matrix(format):
    domain = nl.meshes.interval(300, -1, 1, collar=0.2)
    V, options = p1(domain), {"g": lambda x: x[0], "interior": domain.interior, "format": format}
    for problem in (
        nl.LinearProblem(V, K.constant(0.2), 0.0, **options),
        nl.ObstacleProblem(V, K.constant(0.2), -1.0, lambda x: x[0], **options),
    ):
        solution = problem.solve()
        assert solution.estimate().total < 1e-4 * problem.operator.energy_norm(solution.u)


@pytest.mark.slow
def test_a_small_error_gets_an_accurate_matrix_even_if_it_was_not_foreseen():
    V = p1(nl.meshes.interval(600, -1, 1, grading=4))
    problem = nl.LinearProblem(V, HALF, 1.0, tol=1e-8)
    solution = problem.solve()
    with mock.patch.object(_estimate, "foreseen_error", return_value=1.0):
        total = solution.estimate().total
    assert total == pytest.approx(problem.solve().estimate().total, rel=0.05)
    assert total < 1e-3 * ball_solution(1, 0.5)[1]


def test_data_count_as_they_were_in_the_solve():
    V = p1(nl.meshes.interval(20, -1, 1))
    f, factor = interpolate(V, lambda x: 1 + 0 * x[0]), fem.Constant(V.mesh, 1.0)
    problem = nl.LinearProblem(V, HALF, factor * f)
    first = problem.solve()
    f.x.array[:], factor.value = 2.0, 5.0
    second = problem.solve()
    assert second.estimate().total == pytest.approx(10 * first.estimate().total, rel=1e-3)
    assert (f.x.array.min(), factor.value) == (2.0, 5.0)


@pytest.mark.slow_except(3, 4)
@pytest.mark.parametrize("name", ["f", "g", "obstacle", "upper", "sigma"])
def test_a_python_function_that_has_changed_is_refused(name):
    V, values = p1(square(1, 10)), {"f": 1, "g": 0.5, "obstacle": 0.1, "upper": 2, "sigma": 1}
    data = {key: lambda x, y=None, key=key: values[key] + 0 * x[0] for key in values}
    solution = nl.ObstacleProblem(V, K.constant(0.5, data.pop("sigma")), **data).solve()
    values[name] *= 1.2
    with pytest.raises(ValueError, match=f"{name.replace('sigma', 'the kernel')} gives other"):
        solution.estimate()
    values[name] /= 1.2
    assert solution.estimate() is solution.estimate()


@pytest.mark.parametrize("name", ["g", "K"])
def test_a_change_beyond_the_mesh_or_in_an_integral_is_refused_too(name):
    V, values = p1(square(1, 10)), {"g": 1.0, "K": 1.0}
    integral = nl.assemble_integral(V, lambda x, y: values["K"] * (1 + x[0] * y[0]))
    g = lambda x: values["g"] * np.clip(x[0] - 1.2, 0, 1)  # noqa: E731
    solution = nl.LinearProblem(V, HALF, 1.0, g=g, integral=integral).solve()
    values[name] = 1.5
    with pytest.raises(ValueError, match=f"^{name} .*gives other"):
        solution.estimate()
    values[name] = 1.0
    assert solution.estimate().total > 0


@pytest.mark.slow
def test_a_solution_keeps_neither_its_solver_nor_the_finer_problem():
    problem = nl.LinearProblem(p1(square(1, 30)), HALF, lambda x: x[0])
    solution, kept = problem.solve(), [weakref.ref(problem._equation)]
    with mock.patch.object(_estimate, "thin_layer", wraps=_estimate.thin_layer) as spy:
        solution.estimate()
    kept.append(weakref.ref(spy.call_args.args[0].operator))
    del problem, spy
    gc.collect()
    assert [reference() for reference in kept] == [None, None]


def test_what_has_no_estimate(tmp_path):
    V = p1(square(1, 10))
    with pytest.raises(ValueError, match="step of evolve"):
        next(iter(nl.evolve(V, HALF, 1.0, [0, 0.1]))).estimate()
    solution = nl.LinearProblem(V, HALF, 1.0).solve()
    solution.save(tmp_path / "u.h5")
    with pytest.raises(ValueError, match="loaded solution"):
        nl.load(tmp_path / "u.h5").estimate()
    with (
        mock.patch.object(_parallel, "memory_limits", return_value={"node": 1000}),
        pytest.raises(MemoryError, match="For an estimate"),
    ):
        solution.estimate()
    at_points = fem.Function(
        fem.functionspace(V.mesh, basix.ufl.quadrature_element("interval", degree=2))
    )
    f = at_points * parts(V)[1] * ufl.dx(degree=2)
    with pytest.raises(ValueError, match="quadrature element"):
        nl.LinearProblem(V, HALF, f).solve().estimate()
    V.mesh.geometry.x[:] *= 2
    with pytest.raises(ValueError, match="coordinates have changed"):
        solution.estimate()


def test_a_loaded_operator_serves(tmp_path):
    V = p1(square(1, 10))
    problem = nl.LinearProblem(V, HALF, 1.0)
    problem.operator.save(tmp_path / "a.h5")
    loaded = nl.LinearProblem(V, nl.load(tmp_path / "a.h5", V=V), 1.0).solve()
    assert loaded.estimate().total == pytest.approx(problem.solve().estimate().total)


@pytest.mark.parametrize("dim", [1, 2, pytest.param(3, marks=slow)])
def test_a_toeplitz_matrix_stays_one(dim):
    def solve(cells):
        V = p1(square(dim, cells))
        return nl.LinearProblem(V, HALF, lambda x: 1 + x[0], format="toeplitz", tol=1e-3)

    solution = solve(6).solve()
    with mock.patch.object(_estimate, "thin_layer", wraps=_estimate.thin_layer) as spy:
        total = solution.estimate().total
    assert spy.call_args.args[0].operator.format == "toeplitz"
    assert total == pytest.approx(2**0.5 * distance(solution, solve(12)), rel=5e-3)


def test_the_halved_mesh_takes_the_levels_of_its_parent():
    solution = CASES["collar"](p1(square(2, 24))).solve()
    with mock.patch.object(_estimate, "thin_layer", wraps=_estimate.thin_layer) as spy:
        solution.estimate()
    fine, coarse = spy.call_args.args[0].discretisation, discretisation_of(solution.operator)
    means, *others = hierarchy_of(fine).prolongations
    assert len(others) > 1
    assert others == hierarchy_of(coarse).prolongations
    x, y = means.createVecs()
    x.array_w[:] = np.random.default_rng(0).normal(size=x.size)
    means.mult(x, y)
    solution.u.x.array[:] = coarse.dofs.function("x", x.array_r).x.array
    np.testing.assert_allclose(
        y.array_r, solution.at(fine.dofs.points[fine.dofs.own].T), atol=1e-12
    )
