"""Adapted meshes, against exact solutions and against meshes that are made by hand."""

import itertools
import warnings
from unittest import mock

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.solvers import _adapt, _error_history
from nonlocal_dolfinx.solvers._marking import MarkingTarget, marked
from nonlocal_dolfinx.support.base import _parallel

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from estimated_cases import K, parts, square, true_error

from helpers import bump, p1
from oracles import ball_obstacle

slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def exact(s, *, obstacle=False, **options):
    def solve(domain):
        V = p1(domain)
        if not obstacle:
            return nl.LinearProblem(V, K.fractional(s), 1.0, **options).solve()
        data = ball_obstacle(V.mesh.topology.dim, s)
        return nl.ObstacleProblem(V, K.fractional(s), *data, **options).solve()

    return solve


def size(solution):
    return len(solution.operator.free_dofs)


def history(solutions, s, tol):
    """The dofs, the true errors, and the estimates over those."""
    rows = [(size(one), true_error(one, s, tol), one.estimate().total) for one in solutions]
    dofs, errors, estimates = np.array(rows).T
    return dofs, errors, estimates / errors


def rate(dofs, errors):
    return -np.polyfit(np.log(dofs), np.log(errors), 1)[0]


def at_equal_dofs(dofs, errors, wanted):
    return np.exp(np.interp(np.log(wanted), np.log(dofs), np.log(errors)))


@pytest.mark.slow
@pytest.mark.parametrize("obstacle", [False, True])
@pytest.mark.parametrize("s", [0.25, 0.5, 0.75])
def test_the_interval_gets_the_rate_of_a_smooth_solution(s, obstacle):
    solve = exact(s, obstacle=obstacle, tol=1e-8)
    solutions = nl.adapt(solve, nl.meshes.interval(5, -1, 1), error=0.01)
    dofs, errors, ratios = history(solutions, s, 1e-8)
    assert ((ratios > 0.7) & (ratios < 1.5)).all()
    assert errors[-1] < 0.01 < (ratios * errors)[-2]
    assert rate(dofs[-4:], errors[-4:]) > 0.9 * (2 - s)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("s", "obstacle", "most"),
    [
        (0.5, True, 500),
        *(
            pytest.param(*case, 2500, marks=slow)
            for case in itertools.product([0.25, 0.5, 0.75], [False, True])
        ),
    ],
)
def test_the_disk(s, obstacle, most):
    solve = exact(s, obstacle=obstacle)
    solutions = list(nl.adapt(solve, nl.meshes.disk(0.3), dofs=most))
    dofs, errors, ratios = history(solutions, s, 1e-4)
    assert ((ratios > 0.7) & (ratios < 1.3)).all()
    assert rate(dofs, errors) > 0.45
    assert dofs[-2] < most <= dofs[-1] < 1.4 * most
    graded = solve(nl.meshes.disk(0.25 if most < 1000 else 0.13, grading=2))
    assert at_equal_dofs(dofs, errors, size(graded)) < true_error(graded, s, 1e-4)

    last = solutions[-1]
    points = last.u.function_space.tabulate_dof_coordinates()
    on_rim = np.delete(points, last.operator.free_dofs, axis=0)
    np.testing.assert_allclose(np.linalg.norm(on_rim, axis=1), 1, atol=1e-13)
    assert last.operator.measure_error() < last.operator.tol
    cold = solve(last.u.function_space.mesh)
    assert last.linear_iterations < cold.linear_iterations <= 1.5 * graded.linear_iterations


@slow
@pytest.mark.parametrize(("s", "obstacle"), [(0.25, False), (0.75, True)])
def test_the_ball_beats_uniform_meshes(s, obstacle):
    solve = exact(s, obstacle=obstacle, tol=1e-2)
    *coarse, last = nl.adapt(solve, nl.meshes.ball(0.5), dofs=900)
    uniform = [solve(nl.meshes.ball(h)) for h in (0.14, 0.11)]
    theirs = [size(one) for one in uniform], [true_error(one, s, 1e-2) for one in uniform]
    assert true_error(last, s, 1e-2) < at_equal_dofs(*theirs, size(last))
    assert history(coarse, s, 1e-2)[2].min() > 0.6
    assert last.linear_iterations < 1.5 * uniform[0].linear_iterations


@pytest.mark.slow
def test_each_solve_starts_from_the_last_and_only_inside_the_loop():
    def solve(domain):
        return nl.ObstacleProblem(p1(domain), K.fractional(0.9), -1.0, bump).solve()

    *_, last = nl.adapt(solve, nl.meshes.interval(16, -1, 1), dofs=400)
    cold = solve(last.u.function_space.mesh)
    assert last.iterations <= 4 < cold.iterations
    np.testing.assert_allclose(last.u.x.array, cold.u.x.array, atol=1e-8)


@pytest.mark.slow
def test_a_collar_is_refined_where_g_is_rough():
    domains = []

    def g(x):
        return 1.0 * (np.abs(x[0] - 1.237) < 0.1)

    def solve(domain):
        domains.append(domain)
        options = {"g": g, "interior": domain.interior}
        return nl.LinearProblem(p1(domain), K.gaussian(0.4, 1.0), 0.0, **options).solve()

    *_, last = nl.adapt(solve, nl.meshes.interval(8, -1, 1, collar=1.0), error=5e-3)
    first, reference = domains[0], solve(nl.meshes.interval(4000, -1, 1, collar=1.0))
    points = np.linspace(-0.9, 0.9, 7)
    np.testing.assert_allclose(last.at(points), reference.at(points), rtol=0.01)
    for domain in (first, domains[-2]):
        dx = ufl.dx(domain.mesh, subdomain_data=domain.cell_tags)
        assert fem.assemble_scalar(fem.form(1 * dx(2))) == pytest.approx(2.0)
        np.testing.assert_array_equal(domain.interior, domain.entities("interior"))


@pytest.mark.slow
def test_a_layer_thinner_than_the_first_cells_is_found():
    def solve(domain):
        return nl.LinearProblem(p1(domain), K.constant(1e-3), 1.0, jumps=False).solve()

    *_, last = nl.adapt(solve, nl.meshes.interval(16, -1, 1), error=0.01)
    x = np.sort(last.u.function_space.mesh.geometry.x[:, 0])
    assert x[1] - x[0] < 1e-3 < np.diff(x).max() / 5


def test_a_plain_mesh_gives_plain_meshes():
    seen = []

    def solve(given):
        seen.append(given)
        return exact(0.5)(given)

    solutions = list(itertools.islice(nl.adapt(solve, square(2, 4)), 3))
    assert [type(given) for given in seen] == 3 * [mesh.Mesh]
    energies = [one.operator.energy_norm(one.u) for one in solutions]
    assert energies[0] < energies[1] < energies[2]  # the spaces are nested


def test_a_target_that_is_met_needs_one_solve():
    for target in ({"error": 1.0}, {"dofs": 3.0}, {"error": 1e-9, "dofs": 3}):
        assert len(list(nl.adapt(exact(0.5), nl.meshes.interval(8, -1, 1), **target))) == 1


def test_it_stops_where_memory_ends():
    def limits():
        return {"node": 1e12 if size(solutions[-1]) < 15 else 1000}

    steps = nl.adapt(exact(0.5), nl.meshes.interval(8, -1, 1), error=1e-3)
    solutions = [next(steps)]
    with (
        mock.patch.object(_parallel, "memory_limits", limits),
        pytest.warns(UserWarning, match="adapt stops short of its target, at .* dofs .* GB"),
    ):
        solutions.extend(steps)
    with mock.patch.object(_parallel, "memory_limits", limits):
        assert size(solutions[-2]) < 15 <= size(solutions[-1])
        assert solutions[-1].estimate().total > 1e-3


def test_the_first_solution_is_kept_if_its_estimate_cannot_fit():
    domain = nl.meshes.interval(8, -1, 1)
    solution = exact(0.5)(domain)
    with (
        mock.patch.object(_parallel, "memory_limits", return_value={"node": 1000}),
        pytest.warns(UserWarning, match="at its first mesh, of 7 dofs. For an estimate"),
    ):
        assert list(nl.adapt(lambda _: solution, domain, error=1e-3)) == [solution]


def test_it_stops_at_the_error_of_the_matrix_and_the_advice_helps():
    domain = nl.meshes.interval(8, -1, 1)
    with pytest.warns(UserWarning, match="at tol=0.01. Solve with a smaller tol"):
        *_, last = nl.adapt(exact(0.25, tol=1e-2), domain, error=1e-3)
    assert 1e-3 < last.estimate().total < 1e-2
    *_, last = nl.adapt(exact(0.25), last.u.function_space.mesh, error=1e-3)
    assert last.estimate().total < 1e-3


def test_it_stops_where_cells_would_be_lost_in_rounding():
    def solve(domain):
        return nl.LinearProblem(p1(domain), K.fractional(0.1), 1.0).solve()

    with pytest.warns(UserWarning, match="too small to be halved"):
        *_, last = nl.adapt(solve, nl.meshes.interval(8, 1e8, 1e8 + 1), error=1e-3)
    shortest = np.diff(np.sort(last.u.function_space.mesh.geometry.x[:, 0])).min()
    assert 0.4 < shortest / (1e8 * _adapt._SHORTEST) < 1


@pytest.mark.slow
def test_it_stops_where_the_error_stalls_and_dofs_let_it_go_on():
    def solve(domain):  # a jump at the outflow, which plain elements answer with wiggles
        u, v, _ = parts(V := p1(domain))
        return nl.LinearProblem(V, K.fractional(0.1), 1.0, local=u.dx(0) * v * ufl.dx).solve()

    domain = nl.meshes.interval(8, -1, 1)
    with mock.patch.multiple(_error_history, _STALLED=3, _FEWEST=1), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "local has a drift")
        with pytest.warns(UserWarning, match="hardly fallen since .* infinite energy"):
            *_, last = nl.adapt(solve, domain, error=0.01)
        *_, later = nl.adapt(solve, domain, error=0.01, dofs=size(last) + 1)
    assert size(later) > size(last)


def test_it_stops_where_the_error_only_rises():
    def solve(domain):  # at this order a flux through a point has no finite energy
        flux = (1 - 2 * parts(V := p1(domain))[2][0]) * parts(V)[1]
        load = flux * ufl.ds - flux * ufl.dx
        return nl.LinearProblem(V, K.fractional(0.3), load, exterior="free").solve()

    with (
        mock.patch.object(_error_history, "_STALLED", 4),
        pytest.warns(UserWarning, match="hardly fallen since 9 dofs.* infinite energy"),
    ):
        totals = [one.estimate().total for one in nl.adapt(solve, square(1, 8), error=0.05)]
    assert len(totals) == 5
    assert totals[-1] > 1.5 * totals[0]


@slow
@pytest.mark.parametrize("option", ["ksp_rtol", "snes_rtol"])
def test_it_stops_where_the_solver_is_content_but_not_for_an_offset(option):
    def run(**options):
        data = {"f": 1.0, "g": 1e9, "petsc_options": options}
        bound = {} if option == "ksp_rtol" else {"obstacle": lambda x: 1e9 + bump(x)}
        kind = nl.ObstacleProblem if bound else nl.LinearProblem
        *_, last = nl.adapt(
            lambda mesh: kind(p1(mesh), K.fractional(0.5), **data, **bound).solve(),
            square(1, 8),
            error=0.05,
        )
        return last.estimate().total

    with mock.patch.object(_error_history, "_STALLED", 4):
        with pytest.warns(UserWarning, match=f"good enough.*{option}"):
            assert run(**{option: 0.5}) > 0.05
        assert run() < 0.05


def test_the_interior_of_the_first_mesh_is_refused_on_the_next():
    first = nl.meshes.interval(8, -1, 1, collar=0.25)

    def solve(domain):
        return nl.LinearProblem(p1(domain), K.constant(0.25), 1.0, interior=first.interior).solve()

    with pytest.raises(ValueError, match="interior of an earlier mesh"):
        list(itertools.islice(nl.adapt(solve, first), 3))


def test_a_first_mesh_without_unknowns_is_halved():
    for domain in (nl.meshes.interval(1), nl.meshes.rectangle(1)):
        assert size(next(nl.adapt(exact(0.5), domain))) == 1


def test_bad_input():
    domain, solve = nl.meshes.interval(8, -1, 1), exact(0.5)
    for kind, cause, arguments, keywords in (
        (TypeError, "solve must be a function", (domain, solve), {}),
        (TypeError, "domain must come from", (solve, p1(domain)), {}),
        (ValueError, "error must be a positive", (solve, domain), {"error": 0}),
        (ValueError, "error must be a positive", (solve, domain), {"error": np.nan}),
        (TypeError, "dofs must be a whole", (solve, domain), {"dofs": 10.5}),
    ):
        with pytest.raises(kind, match=cause):
            nl.adapt(*arguments, **keywords)
    with pytest.raises(TypeError, match="solve must return"):
        next(nl.adapt(lambda given: solve(given).u, domain))
    with pytest.raises(ValueError, match="without grading or adapting"):
        list(nl.adapt(exact(0.5, format="toeplitz"), domain, error=0.01))
    with pytest.raises(ValueError, match="another mesh"):
        list(nl.adapt(lambda _: solve(domain), domain, error=0.01))


def test_marking_takes_the_fewest_edges_that_hold_the_bulk():
    random = np.random.default_rng(0)
    for _ in range(50):
        squares = random.lognormal(0, random.uniform(0.5, 4), 200)
        chosen = marked(squares, 0, MarkingTarget())
        assert squares[chosen].min() > squares[~chosen].max()
        clearly = squares > 1.001 * squares[chosen].min()
        assert squares[clearly].sum() < 0.8 * squares.sum() <= squares[chosen].sum()
        assert marked(squares, 0, MarkingTarget(error=0.95)).sum() <= chosen.sum()
    assert marked(np.append(np.ones(100), 1e6), 100, MarkingTarget()).sum() == 1
    assert marked(np.zeros(5), 3, MarkingTarget()).all()
