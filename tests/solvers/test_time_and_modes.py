"""Local terms, applying the operator, time stepping and eigenvalues."""

from math import gamma, pi
from xml.etree import ElementTree

import nonlocal_dolfinx as nl

import meshio
import numpy as np
import pytest
import scipy.linalg
import ufl
from dolfinx import fem

import oracles
from helpers import bump, interpolate, p1, rates, rings, space

K = nl.kernels


@pytest.fixture(scope="module")
def line():
    V = p1(nl.meshes.interval(120, -1, 1))
    return V, nl.assemble_operator(V, K.fractional(0.5), tol=1e-7)


def last(solutions):
    return list(solutions)[-1].u.x.array


@pytest.mark.parametrize("format", ["dense", "sparse", "hierarchical"])
def test_a_reaction_term_makes_up_for_the_horizon(format):
    V, s, delta = space(*rings(7)), 0.4, 2.0
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    local = (
        fem.Constant(V.mesh, oracles.fractional_constant(2, s) * pi / (s * delta ** (2 * s)))
        * u
        * v
        * ufl.dx
    )
    whole, cut = (
        nl.assemble_operator(V, K.fractional(s, horizon), format=format, tol=1e-7)
        for horizon in (np.inf, delta)
    )
    for make in (
        lambda A, **o: nl.LinearProblem(V, A, 1.0, **o),
        lambda A, **o: nl.ObstacleProblem(V, A, 0.0, bump, **o),
    ):
        np.testing.assert_allclose(
            make(cut, local=local).solve().u.x.array, make(whole).solve().u.x.array, atol=1e-6
        )


@pytest.mark.parametrize(("s", "speed"), [(0.75, 2.0), (0.3, 10.0)])
def test_a_manufactured_solution_with_drift(s, speed):
    """(−Δ)^s (1 − x²)^(s+2) is a polynomial, and the drift term is smooth enough to integrate."""
    from scipy.special import hyp2f1

    def exact(x):
        return np.maximum(1 - x[0] ** 2, 0) ** (s + 2)

    def f(x):
        diffusion = (
            4**s
            * gamma(s + 0.5)
            * gamma(s + 3)
            / (2 * gamma(0.5))
            * hyp2f1(s + 0.5, -2, 0.5, x[0] ** 2)
        )
        return diffusion - speed * 2 * (s + 2) * x[0] * (1 - x[0] ** 2) ** (s + 1)

    errors = []
    for n in (50, 100, 200):
        V = p1(nl.meshes.interval(n, -1, 1))
        problem = nl.LinearProblem(V, K.fractional(s), f, drift=[speed], tol=1e-7)
        errors.append(np.abs(problem.solve().u.x.array - interpolate(V, exact).x.array).max())
        assert problem.solver.getType() == "gmres"
    assert (rates([4, 2, 1], errors) > 1.8).all()


@pytest.mark.parametrize(("reaction", "diffusion"), [(1e6, 0), (0, 100), (-3, 0)])
def test_strong_and_indefinite_local_terms(line, reaction, diffusion):
    V, operator = line
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a, b = (fem.Constant(V.mesh, float(c)) for c in (reaction, diffusion))
    local, free = (a * u * v + b * u.dx(0) * v.dx(0)) * ufl.dx, operator.free_dofs
    solution = nl.LinearProblem(V, operator, 1.0, local=local).solve()
    matrix = (
        operator.to_numpy() + fem.assemble_matrix(fem.form(local)).to_dense()[np.ix_(free, free)]
    )
    np.testing.assert_allclose(matrix @ solution.u.x.array[free], 1 / 60, rtol=1e-7)
    assert solution.linear_iterations <= 50


def test_applying_the_operator():
    domain = nl.meshes.interval(40, collar=0.2)
    V = p1(domain)
    operator = nl.assemble_operator(V, K.peridynamic(0.2), interior=domain.interior, tol=1e-8)
    u = interpolate(V, lambda x: x[0] ** 2)
    np.testing.assert_allclose(operator.apply(u).x.array[operator.free_dofs], -2, rtol=1e-6)
    np.testing.assert_allclose(operator.action(u).x.array[operator.free_dofs], -2 / 40, rtol=1e-6)


def test_the_eigenvalues_of_the_half_laplacian():
    values, modes = nl.eigenpairs(
        p1(nl.meshes.interval(400, -1, 1, grading=2.5)), K.fractional(0.5), 3
    )
    np.testing.assert_allclose(values, [1.1577738, 2.7547541, 4.3168010], atol=1e-4, rtol=0)
    gram = [[fem.assemble_scalar(fem.form(a * b * ufl.dx)) for a in modes] for b in modes]
    np.testing.assert_allclose(gram, np.eye(3), atol=1e-7)


@pytest.mark.parametrize(
    ("count", "kernel", "unit"),
    [(3, K.fractional(0.3), 1), (10, K.fractional(0.9), 1e-9), (10, K.constant(0.5), 1)],
)
def test_repeated_eigenvalues_against_lapack(count, kernel, unit):
    points, cells = rings(count)
    V = space(unit * points, cells)
    operator = nl.assemble_operator(V, kernel, format="hierarchical")
    free = operator.free_dofs
    mass = fem.assemble_matrix(
        fem.form(ufl.TrialFunction(V) * ufl.TestFunction(V) * ufl.dx)
    ).to_dense()
    expected = scipy.linalg.eigh(operator.to_numpy(), mass[np.ix_(free, free)], eigvals_only=True)
    np.testing.assert_allclose(nl.eigenpairs(V, operator, 8)[0], expected[:8], rtol=1e-9)


@pytest.mark.parametrize("order", [1, 2])
def test_a_mode_decays_at_the_order_of_the_scheme(line, order):
    (value, _), (mode, _) = nl.eigenpairs(*line, 2)
    errors = []
    for steps in (10, 20, 40):
        times = np.cumsum([0, *np.resize([1.0, 7.0], steps)])
        u = last(nl.evolve(*line, mode, times / times[-1], order=order))
        errors.append(np.abs(u - np.exp(-value) * mode.x.array).max())
    np.testing.assert_allclose(rates([4, 2, 1], errors), order, atol=0.1)


def test_data_that_depend_on_time():
    """u = (1 + x) sin t is linear in x, so that only the steps make an error."""
    domain = nl.meshes.interval(20, collar=0.2)
    V = p1(domain)
    operator = nl.assemble_operator(V, K.constant(0.2, 20), interior=domain.interior, tol=1e-8)
    exact = interpolate(V, lambda x: (1 + x[0]) * np.sin(1)).x.array
    data = {"f": lambda x, t: (1 + x[0]) * np.cos(t), "g": lambda x, t: (1 + x[0]) * np.sin(t)}
    results = [
        last(nl.evolve(V, operator, 0.0, np.linspace(0, 1, n + 1), **data)) for n in (16, 32)
    ]
    assert rates([2, 1], [np.abs(u - exact).max() for u in results])[0] > 1.9

    t, x = fem.Constant(V.mesh, 0.0), ufl.SpatialCoordinate(V.mesh)
    symbolic = nl.evolve(
        V,
        operator,
        0.0,
        np.linspace(0, 1, 17),
        f=(1 + x[0]) * ufl.cos(t),
        g=(1 + x[0]) * ufl.sin(t),
        time=t,
    )
    np.testing.assert_allclose(last(symbolic), results[0], atol=1e-9)


def test_rough_initial_data_are_damped(line):
    V, operator = line
    noise = fem.Function(V)
    noise.x.array[:] = np.random.default_rng(0).normal(size=len(noise.x.array))
    norms = [
        operator.energy_norm(s.u) for s in nl.evolve(V, operator, noise, [0, 0.5, 1, 1.5, 100])
    ]
    assert (np.diff([operator.energy_norm(noise), *norms]) < 0).all()
    assert norms[2] < 0.02 * operator.energy_norm(noise)


def test_a_parabolic_obstacle_problem_tends_to_the_stationary_one(line, tmp_path):
    stationary = nl.ObstacleProblem(*line, -0.5, bump).solve()
    series, times = nl.TimeSeries(tmp_path / "flow.pvd"), [0, *np.geomspace(0.01, 40, 25)]
    for solution in nl.evolve(*line, lambda x: 1 - x[0] ** 2, times, f=-0.5, obstacle=bump):
        assert (solution.u.x.array >= solution.obstacle.x.array).all()
        series.write(solution)
    np.testing.assert_allclose(solution.u.x.array, stationary.u.x.array, atol=1e-7)
    np.testing.assert_allclose(
        solution.multiplier.x.array, stationary.multiplier.x.array, atol=1e-5
    )

    steps = ElementTree.parse(tmp_path / "flow.pvd").findall("Collection/DataSet")
    assert [float(step.get("timestep")) for step in steps] == times[1:]
    assert np.array_equal(
        meshio.read(tmp_path / steps[-1].get("file")).point_data["u"], solution.u.x.array
    )


def test_bad_input_is_refused_before_the_first_step(line):
    for times in ([0], [0, 1, 1], [0, np.nan]):
        with pytest.raises(ValueError, match="times"):
            nl.evolve(*line, 0.0, times)
    with pytest.raises(ValueError, match="free dofs"):
        nl.eigenpairs(*line, 500)
    with pytest.raises(nl.ConvergenceError, match="eps_max_it"):
        nl.eigenpairs(*line, 2, petsc_options={"eps_max_it": 1})
    with pytest.raises(TypeError, match="bilinear"):
        nl.LinearProblem(*line, 1.0, local=ufl.TestFunction(line[0]) * ufl.dx)


@pytest.mark.slow
def test_grading_doubles_the_rate_on_the_disk():
    """The energy error falls like N^−¼ on uniform meshes, and like N^−½ log N on graded ones."""
    integral, slopes = oracles.ball_solution(2, 0.5)[1], []
    for grading, sizes in ((1, (0.2, 0.05)), (2, (0.3, 0.1))):
        solutions = [
            nl.LinearProblem(p1(nl.meshes.disk(h, grading=grading)), K.fractional(0.5), 1.0).solve()
            for h in sizes
        ]
        errors = [np.sqrt(integral - s.operator.energy_norm(s.u) ** 2) for s in solutions]
        dofs = np.array([s.operator.mat.size[0] for s in solutions])
        slopes.append(-rates(dofs, errors / np.log(dofs) ** (grading - 1))[0])
    assert slopes[0] == pytest.approx(0.25, abs=0.04)
    assert slopes[1] == pytest.approx(0.5, abs=0.06)
