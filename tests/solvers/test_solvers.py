"""Linear and obstacle solves, against exact solutions and a second solver."""

from math import gamma

import nonlocal_dolfinx as nl

import numpy as np
import pytest
import ufl
from dolfinx import fem
from petsc4py import PETSc
from scipy.special import eval_jacobi

import oracles
from helpers import (
    as_array,
    bump,
    free_points,
    interpolate,
    line,
    p1,
    rates,
    rings,
    space,
    values_at,
)

K = nl.kernels


@pytest.fixture(scope="module")
def disk():
    V = space(*rings(8))
    return V, nl.assemble_operator(V, K.fractional(0.6, 0.5), format="sparse")


@pytest.mark.slow_except(0)
@pytest.mark.parametrize(("s", "recorded"), [(0.25, 0.2592), (0.5, 0.1712), (0.75, 0.0867)])
def test_exact_solutions_on_the_disk(s, recorded):
    """The recorded energy errors, on 16 rings, are those of PyNucleus."""
    exact, integral = oracles.ball_solution(2, s)
    f, obstacle = oracles.ball_obstacle(2, s)
    linear, constrained = [], []
    for count in (4, 8, 16):
        V = space(*rings(count))
        operator = nl.assemble_operator(V, K.fractional(s))
        u = nl.LinearProblem(V, operator, 1.0).solve().u
        linear.append(np.sqrt(integral - operator.energy_norm(u) ** 2))
        solution = nl.ObstacleProblem(V, operator, f, obstacle).solve()
        # u is the energy projection of the exact solution, so Pythagoras gives the error.
        u.x.array[:] -= solution.u.x.array
        constrained.append(np.hypot(linear[-1], operator.energy_norm(u)))
    assert linear[-1] == pytest.approx(recorded, abs=2e-4)
    for errors in (linear, constrained):
        assert 0.45 < rates([4, 2, 1], errors)[-1] < 0.7

    x = V.tabulate_dof_coordinates().T
    radius, contact = np.linalg.norm(x, axis=0), solution.contact.x.array
    assert contact[radius < 0.4].all()
    assert not contact[radius > 0.57].any()
    assert np.abs(solution.u.x.array - exact(x))[radius < 0.8].max() < 0.01
    assert np.median(np.abs(solution.multiplier.x.array - 1 + f(x))[radius < 0.4]) < 0.05


def test_an_eigenfunction_like_solution_on_the_disk():
    s = 0.6

    def polynomial(x):
        return (x[0] ** 2 - x[1] ** 2) * eval_jacobi(1, s, 2, 2 * (x[0] ** 2 + x[1] ** 2) - 1)

    factor = 4**s * gamma(2 + s) * gamma(4 + s) / gamma(4)
    V = space(*rings(20))
    u = nl.LinearProblem(V, K.fractional(s), lambda x: factor * polynomial(x)).solve().u
    x = V.tabulate_dof_coordinates().T
    inner = (x**2).sum(axis=0) < 0.7
    exact = (1 - (x[:, inner] ** 2).sum(axis=0)) ** s * polynomial(x[:, inner])
    assert np.abs(u.x.array[inner] - exact).max() < 0.04 * np.abs(exact).max()


@pytest.mark.parametrize(
    "kernel", [K.fractional(0.05), K.fractional(0.95, 0.4), K.constant(0.6), K.gaussian(0.3)]
)
@pytest.mark.parametrize("seed", range(3))
def test_rough_obstacles_against_bounded_least_squares(kernel, seed):
    """These matrices have positive entries off the diagonal, which can make active sets cycle."""
    V = space(*(rings(5) if seed else line(np.linspace(0, 1, 90) ** 2)))
    operator = nl.assemble_operator(V, kernel)
    free, random = operator.free_dofs, np.random.default_rng(seed)
    lower, upper = fem.Function(V), fem.Function(V)
    lower.x.array[free] = random.normal(size=len(free))
    upper.x.array[free] = lower.x.array[free] + random.uniform(0.1, 3, len(free))
    solution = nl.ObstacleProblem(V, operator, 0.0, lower, upper=upper).solve()
    expected = oracles.solve_obstacle(
        as_array(operator), np.zeros(len(free)), lower.x.array[free], upper.x.array[free]
    )
    np.testing.assert_allclose(solution.u.x.array[free], expected, atol=1e-7)
    assert solution.residual < 1e-9


def test_complementarity(disk):
    V, operator = disk
    problem = nl.ObstacleProblem(V, operator, -1.0, bump)
    solution = problem.solve()
    free = operator.free_dofs
    u, multiplier, contact = (
        field.x.array[free] for field in (solution.u, solution.multiplier, solution.contact)
    )
    gap = u - bump(free_points(operator).T)
    mass = fem.assemble_vector(fem.form(ufl.TestFunction(V) * ufl.dx)).array[free]
    np.testing.assert_allclose(multiplier, as_array(operator) @ u / mass + 1, atol=1e-7)
    assert gap.min() > -1e-14
    assert multiplier.min() == 0
    assert np.array_equal(contact, gap < 1e-14)
    assert problem.solver.getType() == "vinewtonrsls"
    assert problem.solve(initial=solution.u).iterations == 0
    assert {"near blocks", "solve"} <= solution.timings.keys()


@pytest.mark.slow_except(3)
@pytest.mark.parametrize("format", ["dense", "sparse", "hierarchical"])
@pytest.mark.parametrize("unit", [1e-9, 1e3])
def test_units_do_not_matter(format, unit):
    points, cells = rings(9)

    def solve(length):
        kernel = K.fractional(0.75, 0.9 * length)
        problem = nl.ObstacleProblem(
            space(length * points, cells),
            kernel,
            -(length**-0.5),
            lambda x: length * bump(x / length),
            format=format,
            tol=1e-7,
        )
        solution = problem.solve()
        return values_at(solution.u, length * points) / length, values_at(
            solution.contact, length * points
        )

    (u, contact), (scaled, scaled_contact) = solve(1.0), solve(unit)
    np.testing.assert_allclose(scaled, u, atol=1e-7)
    assert np.array_equal(contact, scaled_contact)


def test_all_kinds_of_data_agree(disk):
    V, operator = disk
    x = ufl.SpatialCoordinate(V.mesh)
    quadratic = fem.functionspace(V.mesh, ("Lagrange", 2))

    def plane(x):
        return x[0] - 2

    expected = nl.ObstacleProblem(V, operator, plane, bump).solve().u.x.array
    for f, obstacle in [
        (plane(x), 0.5 - 4 * ufl.dot(x, x)),
        (interpolate(V, plane), interpolate(p1(V.mesh), bump)),
        (interpolate(quadratic, plane), interpolate(quadratic, bump)),
    ]:
        np.testing.assert_allclose(
            nl.ObstacleProblem(V, operator, f, obstacle).solve().u.x.array, expected, atol=1e-9
        )


def test_data_are_read_at_each_solve(disk):
    V, operator = disk
    f = fem.Constant(V.mesh, 1.0)
    problem = nl.LinearProblem(V, operator, f)
    first = problem.solve()
    f.value = 3.0
    np.testing.assert_allclose(problem.solve().u.x.array, 3 * first.u.x.array, atol=1e-9)
    assert first.iterations == 1


def test_trivial_obstacles(disk):
    V, operator = disk
    free = nl.LinearProblem(V, operator, 1.0).solve().u.x.array
    for obstacle in (-np.inf, -1e30, 0.0):
        np.testing.assert_allclose(
            nl.ObstacleProblem(V, operator, 1.0, obstacle).solve().u.x.array, free, atol=1e-9
        )
    pressed = nl.ObstacleProblem(V, operator, -1.0, 0.0).solve()
    np.testing.assert_allclose(pressed.multiplier.x.array[operator.free_dofs], 1)
    assert not nl.LinearProblem(V, operator, 0.0).solve().u.x.array.any()


def test_one_free_dof():
    u = (
        nl.ObstacleProblem(p1(nl.meshes.interval(2)), K.fractional(0.5, sigma=1), 1.0, -1.0)
        .solve()
        .u
    )
    assert u.x.array.max() == pytest.approx(0.5 / (8 * np.log(2)), rel=1e-4)


@pytest.mark.parametrize("format", ["dense", "sparse"])
@pytest.mark.parametrize(
    "options",
    [{"ksp_type": "preonly", "pc_type": "lu"}, {"pc_type": "jacobi"}, {"ksp_type": "gmres"}],
)
def test_other_petsc_solvers(disk, format, options):
    V, operator = disk
    expected = nl.ObstacleProblem(V, operator, 0.0, bump).solve().u.x.array
    problem = nl.ObstacleProblem(
        V, operator.kernel, 0.0, bump, format=format, petsc_options=options
    )
    np.testing.assert_allclose(problem.solve().u.x.array, expected, atol=1e-5)
    assert problem.solver.ksp.getType() == options.get("ksp_type", "cg")
    assert not any(name.startswith("nonlocal") for name in PETSc.Options().getAll())


def test_command_line_options_reach_the_solver(disk, monkeypatch):
    monkeypatch.setattr("sys.argv", ["script.py", "--mine", "-ksp_rtol", "1e-3"])
    assert nl.LinearProblem(*disk, 1.0).solver.rtol == 1e-3
