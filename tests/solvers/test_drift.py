"""`drift=` is Galerkin's method on fine cells, and free of wiggles on coarse ones."""

import math
import re
import warnings

import nonlocal_dolfinx as nl

import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy.spatial import Delaunay
from scipy.stats import norm

from helpers import grid, interpolate, line, p1, rates, regions_of, rings, space

K = nl.kernels
LAPLACIAN = K.constant(1e-6)
LU = {"ksp_type": "preonly", "pc_type": "lu"}
UNIT = np.linspace(0, 1, 13)
MESHES = {
    "graded line": lambda: space(*line(np.linspace(0, 1, 41) ** 2)),
    "square": lambda: space(*grid(UNIT, UNIT)),
    "shaken square": lambda: space(*grid(UNIT, UNIT**2, 0.3)),
    "cube": lambda: p1(nl.meshes.box(1 / 8)),
}
pytestmark = pytest.mark.filterwarnings("error:local has a drift")


def points_of(V):
    return V.tabulate_dof_coordinates().T


def nodal(solution):
    return solution.u.x.array


def arguments(V):
    return ufl.TrialFunction(V), ufl.TestFunction(V)


def turning(x):
    return [-x[1], x[0]]


@pytest.fixture(scope="module")
def disk():
    return nl.assemble_operator(space(*rings(5)), K.fractional(0.75))


def test_fine_cells_give_galerkins_solution(disk):
    V = disk.function_space
    (u, v), x = arguments(V), ufl.SpatialCoordinate(V.mesh)
    local = ((0.5 - x[1] ** 2) * u.dx(0) + x[0] / 2 * u.dx(1)) * v * ufl.dx
    drift = [lambda x: 0.5 - x[1] ** 2, x[0] / 2]
    for solve in (
        lambda **terms: nl.LinearProblem(V, disk, 1.0, g=2.0, **terms).solve(),
        lambda **terms: nl.ObstacleProblem(V, disk, -1.0, -0.2, **terms).solve(),
        lambda **terms: next(nl.evolve(V, disk, 1.0, [0, 0.1], **terms)),
    ):
        np.testing.assert_allclose(nodal(solve(drift=drift)), nodal(solve(local=local)), atol=1e-12)


@pytest.mark.parametrize("kernel", [K.fractional(0.25), K.fractional(0.75), K.constant(0.2)])
@pytest.mark.parametrize("name", MESHES)
def test_an_outflow_layer_has_no_wiggles(name, kernel):
    """Under a strong drift u is the time since the inflow, and never more."""
    if name == "cube" and kernel.s != 0.25:
        pytest.skip("one kernel is enough in 3D")
    V = MESHES[name]()
    operator, dim = nl.assemble_operator(V, kernel, tol=1e-2), V.mesh.topology.dim
    b = np.array([1.0, 0.6, 0.8])[:dim]
    solution = nl.LinearProblem(V, operator, 1e6, drift=1e6 * b).solve()
    free = solution.operator.free_dofs
    excess = (nodal(solution) - (points_of(V)[:dim].T / b).min(axis=1))[free]
    assert excess.max() < {1: 1e-6, 2: 0.02, 3: 0.03}[dim]
    assert np.abs(excess).mean() < (0.04 if dim == 3 else 0.01)
    assert solution.linear_iterations <= 15


@pytest.mark.parametrize("peclet", [1.5, 3, 30])
def test_a_layer_of_the_local_limit(peclet):
    V, b = p1(nl.meshes.interval(50)), 100 * peclet
    x = points_of(V)[0]
    error = nodal(nl.LinearProblem(V, LAPLACIAN, b, drift=[b]).solve()) - x + np.exp(b * (x - 1))
    # The last free vertex misses the tail of the layer, and nothing else is wrong.
    assert -1e-4 < error.min() <= error.max() < 1.05 * math.exp(-2 * peclet) + 1e-4


@pytest.mark.parametrize("name", MESHES)
def test_linear_functions_stay_exact(name):
    V = MESHES[name]()
    dim = V.mesh.topology.dim

    def b(x):
        return 1e4 * np.array([0.3 - x[1] + x[0], x[0] - 0.5, 1 + 0 * x[0]])[:dim]

    slope = np.array([1.0, -2.0, 0.5])[:dim]

    def exact(x):
        return 3 + slope @ x[:dim]

    bc = fem.dirichletbc(
        interpolate(V, exact),
        fem.locate_dofs_geometrical(V, lambda x: (np.abs(x[:dim] - 0.5) > 0.5 - 1e-9).any(axis=0)),
    )
    options = {"exterior": "free", "bcs": [bc], "tol": 1e-2}
    solution = nl.LinearProblem(V, LAPLACIAN, lambda x: slope @ b(x), drift=b, **options).solve()
    np.testing.assert_allclose(nodal(solution), exact(points_of(V)), atol=1e-5)


def test_smooth_solutions_converge_at_second_order():
    def exact(x):
        return np.sin(3 * x[0] + 2 * x[1])

    def f(x):
        return 4.2e6 * np.cos(3 * x[0] + 2 * x[1]) + 13 * exact(x)

    sizes, errors = np.array([20, 40, 80]), []
    for size in sizes:
        V = space(*grid(*2 * [np.linspace(0, 1, size + 1)], 0.3))
        bc = fem.dirichletbc(
            interpolate(V, exact),
            fem.locate_dofs_geometrical(
                V, lambda x: (np.abs(x[:2] - 0.5) > 0.5 - 1e-9).any(axis=0)
            ),
        )
        options = {"exterior": "free", "bcs": [bc], "tol": 1e-2}
        solution = nl.LinearProblem(V, LAPLACIAN, f, drift=[1e6, 6e5], **options).solve()
        errors.append(np.abs(nodal(solution) - exact(points_of(V))).mean())
    assert (rates(1 / sizes, errors) > 1.8).all()


def test_the_drift_of_the_kernel_counts():
    """Short jumps to the right act like −u′ − δ u″ / 3."""
    V, delta = p1(nl.meshes.interval(50)), 1e-3
    (u, v), x = arguments(V), np.linspace(0.02, 1, 50)
    kernel = K.directional(lambda z: z[0] > 0, horizon=delta, sigma=delta**-2)
    operator = nl.assemble_operator(V, kernel)
    for b in (0, 0.5):
        solution = nl.LinearProblem(V, operator, 1 - b, drift=b).solve()
        np.testing.assert_allclose(solution.at(x), 1 - x, atol=1e-3)
    # A drift that cancels it needs neither upwinding nor a warning.
    both = {"drift": 1}, {"local": u.dx(0) * v * ufl.dx}
    first, second = (nodal(nl.LinearProblem(V, operator, delta, **one).solve()) for one in both)
    np.testing.assert_allclose(first, second, atol=1e-9)


@pytest.mark.slow_except(0)
@pytest.mark.parametrize("dim", [1, 2])
def test_a_kernel_that_acts_as_a_drift_is_stable_by_default(dim):
    """The jumps to the right act like −u′, so u = 1 − x away from the layers."""
    V, delta = p1(nl.meshes.interval(50) if dim == 1 else nl.meshes.rectangle(0.05)), 5e-3 * dim
    sigma = delta**-2 if dim == 1 else 0.75 * delta**-3
    kernel = K.directional(lambda z: z[0] > 0, horizon=delta, sigma=sigma)
    operator, x = nl.assemble_operator(V, kernel, tol=1e-2), np.linspace(0.1, 0.9, 17)
    points = np.array([x, 0 * x + 0.5][:dim])
    for problem in (nl.LinearProblem(V, operator, 1.0), nl.ObstacleProblem(V, operator, 1.0, -1.0)):
        np.testing.assert_allclose(problem.solve().at(points), 1 - x, atol=0.01)
    *_, last = nl.evolve(V, operator, 0.0, np.linspace(0, 2, 41), f=1.0)
    np.testing.assert_allclose(last.at(points), 1 - x, atol=0.01)


def test_a_kernel_with_a_mild_drift_keeps_galerkins_solution():
    V = p1(nl.meshes.interval(100))
    operator = nl.assemble_operator(V, K.directional(lambda z: z[0] > 0, 1.0, singularity=1.2))
    u = nl.LinearProblem(V, operator, 1.0).solve().u.x.array[operator.free_dofs]
    np.testing.assert_allclose(operator.to_numpy() @ u, 0.01, rtol=1e-7)


@pytest.mark.parametrize("peclet", [1.5, 2, 2.5])
def test_a_kernels_drift_beside_a_diffusion(peclet):
    """−a u″ − u′ = 1 has u = 1 − x − exp(−x / a)."""
    V, x, a = p1(nl.meshes.interval(50)), np.linspace(0.04, 1, 49), 0.01 / peclet
    u, v = arguments(V)
    kernel = K.directional(lambda z: z[0] > 0, horizon=1e-5, sigma=1e10)
    local = fem.Constant(V.mesh, a) * u.dx(0) * v.dx(0) * ufl.dx
    solution = nl.LinearProblem(V, kernel, 1.0, local=local).solve()
    np.testing.assert_allclose(solution.at(x), 1 - x - np.exp(-x / a), atol=5e-3)
    assert nodal(solution).max() < 1


def test_a_kernel_carries_a_smooth_pulse_without_upwinding():
    """The truth is from the symbol of one-sided tempered stable jumps."""
    V, power, end = p1(nl.meshes.interval(200, -2, 2)), 0.99, 0.002
    kernel = K.directional(lambda z: (z[0] > 0) * np.exp(-5 * np.abs(z[0])), singularity=1 + power)

    def pulse(x):
        return np.exp(-((x[0] / 0.15) ** 2))

    x, k = np.linspace(-8, 8, 800, endpoint=False), 2 * np.pi * np.fft.fftfreq(800, 0.02)
    symbol = 2 * math.gamma(-power) * ((5 - 1j * k) ** power - 5**power)
    exact = np.fft.ifft(np.fft.fft(pulse([x])) * np.exp(end * symbol)).real
    *_, last = nl.evolve(V, kernel, pulse, np.linspace(0, end, 101))
    np.testing.assert_allclose(last.at(x[310:490]), exact[310:490], atol=1e-3)


def test_a_smooth_stationary_solution_is_galerkins():
    V = p1(nl.meshes.interval(100))
    operator = nl.assemble_operator(V, K.directional(lambda z: z[0] > 0, 1e-3, sigma=1e6))
    x, free = points_of(V)[0], operator.free_dofs
    exact, f = np.sin(np.pi * x) ** 4, fem.Function(V)
    mass = fem.assemble_matrix(fem.form(ufl.inner(*arguments(V)) * ufl.dx)).to_dense()
    f.x.array[free] = np.linalg.solve(mass[free][:, free], operator.to_numpy() @ exact[free])
    for problem in (
        nl.LinearProblem(V, operator, f, g=2.0),
        nl.ObstacleProblem(V, operator, f, 0.0, g=2.0),
    ):
        for _ in range(2):
            np.testing.assert_allclose(nodal(problem.solve()), 2 + exact, atol=1e-7)


def test_a_faint_layer_is_not_left_to_galerkins_method():
    """−u′ = f with u(1) = 0. At this Péclet number the layer would cause large wiggles."""
    V, x = p1(nl.meshes.interval(50)), np.linspace(0.02, 1, 50)
    kernel = K.directional(lambda z: z[0] > 0, horizon=1e-6, sigma=1e12)
    solution = nl.LinearProblem(V, kernel, lambda x: 1e-3 - np.sin(2 * np.pi * x[0])).solve()
    exact = 1e-3 * (1 - x) + np.sin(np.pi * x) ** 2 / np.pi
    np.testing.assert_allclose(solution.at(x), exact, atol=5e-3)


def test_a_drift_in_local_counts_towards_the_upwinding():
    """It cancels the kernel's, which leaves −δ u″ / 3."""
    V, delta = p1(nl.meshes.interval(50)), 1e-3
    u, v = arguments(V)
    kernel = K.directional(lambda z: z[0] > 0, horizon=delta, sigma=delta**-2)
    problem = nl.LinearProblem(V, kernel, 8 * delta / 3, local=u.dx(0) * v * ufl.dx, drift=0)
    assert problem.solve().at(0.5) == pytest.approx(1, abs=2e-3)


def test_a_drift_with_several_waves_in_a_cell():
    V, kernel, x = p1(nl.meshes.interval(20)), K.fractional(0.75), [0.25, 0.5, 0.75]
    u, v = arguments(V)
    b = 10 * ufl.cos(160 * np.pi * ufl.SpatialCoordinate(V.mesh)[0])
    exact = nl.LinearProblem(V, kernel, 1.0, local=b * u.dx(0) * v * ufl.dx(degree=100)).solve()
    solution = nl.LinearProblem(V, kernel, 1.0, drift=b).solve()
    np.testing.assert_allclose(solution.at(x), exact.at(x), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("error:The data span")
def test_rounding_beside_a_bound_of_zero_is_no_small_datum():
    V = p1(nl.meshes.rectangle(0.1, (-1, -1), (1, 1)))
    kernel = K.directional(lambda z: np.exp(-400 * ((z[0] - 0.1) ** 2 + z[1] ** 2)), sigma=1e3)
    data = {"obstacle": lambda x: 1.0 * (np.hypot(*x[:2]) < 0.33), "drift": lambda x: -x[:2]}
    *_, last = nl.evolve(V, kernel, 0.0, np.linspace(0, 10, 11), **data)
    assert last.at([0, 0]) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("place", [0.501, 0.503, 0.505, 0.509])
def test_flows_that_meet(place):
    """The step lies in one cell, whose two vertices share it."""
    V, x = p1(nl.meshes.interval(100)), np.linspace(0, 1, 101)
    b, g = lambda x: 1e5 * np.sign(place - x[0]), lambda x: 1.0 * (x[0] > 0.5)
    solution = nl.LinearProblem(V, K.fractional(0.25), 0.0, g=g, drift=b).solve()
    np.testing.assert_allclose(np.delete(solution.at(x) - (x > place), [50, 51]), 0, atol=1e-4)
    assert np.diff(solution.at(x)).min() > -1e-4


@pytest.mark.parametrize("constraint", ["nodal", "dual"])
def test_u_keeps_the_height_of_a_step_in_the_obstacle(constraint):
    V = p1(nl.meshes.interval(100))
    operator, x = nl.assemble_operator(V, K.fractional(0.25)), np.linspace(0.01, 0.99, 99)

    def step(x):
        return 1.0 * (np.abs(x[0] - 0.405) < 0.1)

    data = {"drift": [1e5], "constraint": constraint}
    lower = nl.ObstacleProblem(V, operator, 0.0, step, **data)
    upper = nl.ObstacleProblem(V, operator, 0.0, -np.inf, upper=lambda x: -step(x), **data)
    soft = nl.PenalizedProblem(V, operator, 0.0, step, 1e-4, **data)
    for sign, problem in ((1, lower), (-1, upper), (1, soft)):
        np.testing.assert_allclose(sign * problem.solve().at(x), x > 0.305, atol=2e-3)
    # The obstacle lifts the flow of 1e5 by one.
    assert nodal_force(lower.solve()) == pytest.approx(1e5, rel=2e-3)


def nodal_force(solution):
    return solution.multiplier.x.array.sum() / 100


def test_a_free_boundary_where_the_flow_enters():
    """u′ + u = 1 + x, with u′ = 0 at the inflow."""
    V = p1(nl.meshes.interval(100))
    (u, v), x = arguments(V), points_of(V)[0]
    terms = {"drift": 1e6, "local": 1e6 * u * v * ufl.dx, "exterior": "free"}
    solution = nl.LinearProblem(V, LAPLACIAN, lambda x: 1e6 * (1 + x[0]), **terms).solve()
    np.testing.assert_allclose(nodal(solution), x + np.exp(-x), atol=4e-3)


def test_a_free_body_needs_a_load_that_balances(disk):
    V = disk.function_space
    operator = nl.assemble_operator(V, K.fractional(0.25), exterior="free")

    def f(x):
        return x[0] ** 2

    with pytest.raises(ValueError, match="must balance") as refusal:
        nl.LinearProblem(V, operator, f, drift=turning).solve()
    excess = float(re.search(r"Subtract (\S+)", str(refusal.value))[1])
    assert excess == pytest.approx(1 / 4, rel=0.03)  # the mean of f
    nl.LinearProblem(V, operator, lambda x: f(x) - excess, drift=turning).solve()


def test_slivers_on_a_free_boundary_stay_stable():
    points = np.vstack(
        [np.random.default_rng(0).uniform(-1, 1, (200, 2)), 2 * grid([0, 1], [0, 1])[0] - 1]
    )
    V = space(points, Delaunay(points).simplices)
    data = {"drift": [1, 1], "exterior": "free", "tol": 1e-2}
    kernel = K.constant(1e-3, sigma=1e-3)
    for step in nl.evolve(V, kernel, lambda x: np.sin(x[0]), np.linspace(0, 0.02, 21), **data):
        assert np.abs(nodal(step)).max() < 0.9


def test_a_put_at_a_low_volatility():
    strike, end, rate, volatility, jumps, mean, deviation = 50, 0.5, 0.04, 0.002, 0.2, -0.1, 0.1
    b = rate - volatility**2 / 2 - jumps * math.expm1(mean + deviation**2 / 2)
    V, x = p1(nl.meshes.interval(200, -1, 1)), np.linspace(-0.3, 0.3, 61)
    u, v = arguments(V)
    bell = K.directional(lambda z: norm.pdf(z[0], mean, deviation), sigma=jumps / 2)

    def payoff(x):
        return strike * np.maximum(1 - np.exp(x[0]), 0)

    data = {"local": (volatility**2 / 2 * u.dx(0) * v.dx(0) + rate * u * v) * ufl.dx, "drift": [-b]}
    european, american = (
        list(nl.evolve(V, bell, payoff, end * np.linspace(0, 1, 21) ** 2, g=payoff, **data, **more))
        for more in ({}, {"obstacle": payoff})
    )
    merton = 0
    for count in range(8):
        centre = x + b * end + count * mean
        width = math.sqrt(volatility**2 * end + count * deviation**2)
        put = norm.cdf(-centre / width)
        put -= np.exp(centre + width**2 / 2) * norm.cdf(-centre / width - width)
        chance = math.exp(-jumps * end) * (jumps * end) ** count / math.factorial(count)
        merton += strike * math.exp(-rate * end) * chance * put
    np.testing.assert_allclose(european[-1].at(x[30:]), merton[30:], atol=1e-3)
    prices = american[-1].at(x)
    assert (prices > merton - 1e-4).all()
    assert (np.diff(prices) < 0).all()
    assert prices[30] == pytest.approx(0.4223, abs=1e-3)  # Galerkin's, on cells 100 times smaller


@pytest.mark.parametrize("dim", [1, 2])
def test_a_moving_front_has_no_wiggles(dim):
    V = p1(nl.meshes.interval(200, -1, 1)) if dim == 1 else space(*rings(14))
    x, times = points_of(V), np.linspace(0, 0.5, 26 if dim == 1 else 9)

    def block(x, centre=-0.25):
        return 1.0 * ((x[0] - centre) ** 2 + x[1] ** 2 < 0.25)

    data = {"drift": [1, 0][:dim], "tol": 1e-2}
    for step in nl.evolve(V, K.constant(1e-3, sigma=1.0), block, times, **data):
        assert -0.02 < nodal(step).min() < nodal(step).max() < 1.02
    # First-order upwinding is off by 0.056 in 1D.
    assert np.abs(nodal(step) - block(x, 0.25)).mean() < (0.025 if dim == 1 else 0.08)


def test_a_drift_that_depends_on_time():
    """u = x − t² is carried by b = 2t."""
    V = p1(nl.meshes.interval(20))
    exact, time = lambda x, t: x[0] - t**2, fem.Constant(V.mesh, 0.0)
    kernel, start = K.constant(1e-3, sigma=1.0), lambda x: x[0]
    for drift in ([lambda x, t: 2 * t], lambda x, t: [2 * t], [2 * time]):
        times = np.linspace(0, 1, 41)
        *_, last = nl.evolve(V, kernel, start, times, g=exact, drift=drift, time=time)
        np.testing.assert_allclose(nodal(last), exact(points_of(V), 1), atol=2e-4)


def test_all_ways_to_give_a_drift(disk):
    V = disk.function_space
    regions, x = regions_of(V, lambda x: x[0] < 0), ufl.SpatialCoordinate(V.mesh)
    function = fem.Function(fem.functionspace(V.mesh, ("Lagrange", 1, (2,))))
    function.interpolate(lambda x: np.outer([30, 10], np.ones(x.shape[1])))
    first, *others = (
        nodal(nl.LinearProblem(V, disk, 1.0, drift=drift, regions=regions).solve())
        for drift in (
            [30, 10],
            (fem.Constant(V.mesh, 30.0), interpolate(V, lambda x: 10 + 0 * x[0])),
            np.array([30, 10]),
            fem.Constant(V.mesh, (30.0, 10.0)),
            function,
            ufl.grad(30 * x[0] + 10 * x[1]),
            lambda x: (30, 10 + 0 * x[0]),
            lambda x: np.array([30, 10]),
            lambda x: np.outer([30, 10, 0], np.ones(x.shape[1])),
            [{"a": 30, "b": lambda x: 30}, 10],
            {"a": [30, 10], "b": function},
        )
    )
    np.testing.assert_allclose(others, len(others) * [first], atol=1e-10)


@pytest.mark.parametrize(
    ("drift", "error", "words"),
    [
        (3.0, ValueError, "drift must have 2 components"),
        ([1, 2, 3], ValueError, "but has 3"),
        (lambda x: x[0], ValueError, "one row for each axis"),
        ([1, "x"], TypeError, r"drift\[1\] must be a number"),
        ([None, 1], TypeError, r"drift\[0\] must be a number"),
        ([1e200, 0], ValueError, "too large to compute with"),
        ([np.nan, 1], ValueError, r"drift\[0\] is NaN"),
        ([1, lambda x: np.log(x[0])], ValueError, r"drift\[1\] is NaN"),
        ({"a": [1, 2]}, ValueError, "there are no regions"),
    ],
)
def test_bad_drifts_are_refused(disk, drift, error, words):
    with pytest.raises(error, match=words):
        nl.LinearProblem(disk.function_space, disk, 1.0, drift=drift)


@pytest.mark.parametrize("options", [None, LU])
def test_a_drift_is_read_anew(options):
    V = p1(nl.meshes.interval(40))
    operator, b = nl.assemble_operator(V, K.fractional(0.75)), fem.Constant(V.mesh, 0.0)
    for make in (
        lambda b: nl.LinearProblem(V, operator, -1.0, drift=b, petsc_options=options),
        lambda b: nl.ObstacleProblem(V, operator, -1.0, -0.005, drift=b, petsc_options=options),
        lambda b: nl.PenalizedProblem(
            V, LAPLACIAN, -1.0, -0.005, 1, drift=b, petsc_options=options
        ),
    ):
        b.value = 0.0
        problem = make(b)
        for speed in (100.0, -100.0, 1.0):
            b.value = speed
            np.testing.assert_allclose(
                nodal(problem.solve()), nodal(make(speed).solve()), atol=1e-9
            )


@pytest.mark.parametrize(
    ("kernel", "b"), [(K.fractional(0.25), 10.0), (K.fractional(0.75), 100.0), (LAPLACIAN, 1000.0)]
)
def test_the_estimate_sees_an_outflow_layer(kernel, b):
    V, fine = p1(nl.meshes.interval(32)), p1(nl.meshes.interval(2**13))
    speed = fem.Constant(V.mesh, b)
    solution = nl.LinearProblem(V, kernel, 1.0, drift=[speed]).solve()
    speed.value = 0.0  # the estimate is for the data of the solve
    truth = nl.LinearProblem(fine, kernel, 1.0, drift=[b]).solve()
    nodal(truth)[:] -= solution.at(points_of(fine)[0])
    assert 0.8 < solution.estimate().total / truth.operator.energy_norm(truth.u) < 1.4


def test_a_refused_solve_leaves_nothing_behind():
    V = p1(nl.meshes.interval(20))
    (u, v), b, c = arguments(V), fem.Constant(V.mesh, 1e4), fem.Constant(V.mesh, 1.0)
    problem = nl.LinearProblem(V, LAPLACIAN, 1e4, drift=b, local=c * u * v * ufl.dx)
    b.value, c.value = np.nan, 0.0
    with pytest.raises(ValueError, match="NaN"):
        problem.solve()
    b.value = 1e4
    assert problem.solve().at(0.5) == pytest.approx(0.5, rel=1e-6)


def peclet_in_warnings(solve):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        solve()
    texts = [str(warning.message) for warning in said]
    assert all("drift=" in text for text in texts)
    return [float(re.search(r"up to (\S+)\.", text)[1]) for text in texts]


def test_a_form_is_warned_of_once_with_its_peclet_number():
    V = p1(nl.meshes.interval(10))
    (u, v), b, time = arguments(V), fem.Constant(V.mesh, 0.0), fem.Constant(V.mesh, 1.0)
    local = (b * time * u.dx(0) * v + 2 * u.dx(0) * v.dx(0) + 1e4 * u * v) * ufl.dx
    problem = nl.LinearProblem(V, LAPLACIAN, 1.0, local=local)
    for b.value, numbers in ((55.0, []), (300.0, [5]), (600.0, [])):  # b h / 2 (1 + 2)
        assert peclet_in_warnings(problem.solve) == numbers
    steps = nl.evolve(V, LAPLACIAN, 0.0, 1 + 1e-9 * np.arange(4), local=local, time=time)
    assert peclet_in_warnings(lambda: list(steps)) == [10]


def test_which_forms_are_warned_of():
    V = space(*grid(UNIT, UNIT))
    (u, v), h, n = arguments(V), ufl.CellDiameter(V.mesh), ufl.FacetNormal(V.mesh)
    b, x = ufl.as_vector([1200, 0]), ufl.SpatialCoordinate(V.mesh)
    along, turned = ufl.dot(b, ufl.grad(u)), 1e4 * ufl.as_vector([0.3 - x[1], x[0]])
    speed = ufl.sqrt(ufl.dot(turned, turned))
    petrov = v + h / (2 * speed) * ufl.dot(turned, ufl.grad(v))
    penalty = 10 * ufl.avg(h) ** 2 * ufl.jump(ufl.grad(u), n) * ufl.jump(ufl.grad(v), n) * ufl.dS
    for local, numbers in (
        (along * v * ufl.dx, [50]),
        (-u * ufl.dot(b, ufl.grad(v)) * ufl.dx, [50]),
        ((along * v + 1e3 * u.dx(1) * v.dx(1)) * ufl.dx, [50]),  # diffusion across the flow
        ((along * v + 1e3 * u.dx(0) * v.dx(0)) * ufl.dx, []),
        ((ufl.dot(turned, ufl.grad(u)) - ufl.div(ufl.grad(u))) * petrov * ufl.dx, []),
        (along * v * ufl.dx + penalty, []),
        (along * v * ufl.ds + u * v * ufl.dx, []),
    ):
        problem = nl.LinearProblem(V, LAPLACIAN, 1.0, local=local, tol=1e-2)
        assert peclet_in_warnings(problem.solve) == pytest.approx(numbers, rel=0.01)


@pytest.mark.parametrize(
    ("kernel", "diffusion"),
    [
        (LAPLACIAN + K.constant(1e-5), 2),
        (K.constant(1e-4, lambda x, y: 3e12 * (1 + 9 * (x[0] + y[0] > 1))), 2),
        (
            K.piecewise(
                {("a", "a"): LAPLACIAN, ("a", "b"): LAPLACIAN, ("b", "b"): K.constant(1e-6, 1.5e17)}
            ),
            0.1,
        ),
        (K.constant(1e-6, 1.5e18, metric=[[0.5]]), None),
    ],
)
def test_the_peclet_number_counts_the_kernel(kernel, diffusion):
    V = p1(nl.meshes.interval(10))
    (u, v), regions = arguments(V), regions_of(V, lambda x: x[0] < 0.5)
    if diffusion is None:  # the peak of the solution of −κ u″ = 1
        diffusion = 1 / (8 * nl.LinearProblem(V, kernel, 1.0).solve().at(0.5))
    problem = nl.LinearProblem(V, kernel, 1.0, local=1e3 * u.dx(0) * v * ufl.dx, regions=regions)
    assert peclet_in_warnings(problem.solve) == pytest.approx([50 / diffusion], rel=0.01)


@pytest.mark.parametrize(
    "obstacle",
    [lambda x: -10 + 5.0 * (x[0] > 0.5), lambda x: np.where(x[0] > 0.5, -5, -np.inf)],
)
def test_an_obstacle_that_is_not_touched_changes_nothing(obstacle):
    V = p1(nl.meshes.interval(50))
    data = V, nl.assemble_operator(V, K.fractional(0.25)), 100.0
    plain = nodal(nl.LinearProblem(*data, drift=100).solve())
    for problem in (
        nl.ObstacleProblem(*data, obstacle, drift=100),
        nl.ObstacleProblem(*data, -np.inf, upper=lambda x: -obstacle(x), drift=100),
        nl.PenalizedProblem(*data, obstacle, 1e-3, drift=100),
    ):
        np.testing.assert_allclose(nodal(problem.solve()), plain, atol=1e-9)


def put(cells, rate, dividend, volatility, *, american=True):
    """Black and Scholes's, with the strike 100 and a year to go."""
    V = p1(nl.meshes.interval(cells, -1, 1))
    u, v = arguments(V)

    def payoff(x):
        return 100 * np.maximum(1 - np.exp(x[0]), 0)

    diffusion = fem.Constant(V.mesh, volatility**2 / 2)
    data = {
        "local": (fem.Constant(V.mesh, rate) * u * v + diffusion * u.dx(0) * v.dx(0)) * ufl.dx,
        "drift": dividend - rate + volatility**2 / 2,
        "obstacle": payoff if american else None,
    }
    kernel = K.gaussian(0.1, sigma=1e-8)
    return list(nl.evolve(V, kernel, payoff, np.linspace(0, 1, 11), g=payoff, **data))[-1]


def test_a_put_that_is_never_exercised_has_the_european_price():
    x = np.linspace(-0.02, 0.02, 5)
    exact = 100 * (math.exp(-0.02) - np.exp(x - 0.1))
    np.testing.assert_allclose(put(200, 0.02, 0.1, 0.005).at(x), exact, atol=2e-3)


@pytest.mark.parametrize("cells", [300, 301])
def test_a_put_is_exercised_up_to_the_strike_and_not_beyond(cells):
    """The price falls to nothing within a twentieth of a cell."""
    solution = put(cells, 0.1, 0.0, 0.01)
    assert solution.contact_measure == pytest.approx(1, abs=2.1 / cells)
    np.testing.assert_allclose(solution.free_boundary(), [[[0]]], atol=2.1 / cells)


def test_a_step_that_is_first_touched_within_a_long_time_step():
    V, x = p1(nl.meshes.interval(100)), np.linspace(0.01, 0.99, 99)
    data = {"obstacle": lambda x: 1.0 * (np.abs(x[0] - 0.405) < 0.1), "drift": 1e5, "order": 1}
    (last,) = nl.evolve(V, K.fractional(0.25), lambda x: 2 + x[0], [0, 1], **data)
    np.testing.assert_allclose(last.at(x), x > 0.305, atol=2e-3)


@pytest.mark.parametrize(("level", "error"), [(293, 1e-6), (1e6, 1e-5)])
def test_a_constant_in_the_data_is_only_added(level, error):
    V = p1(nl.meshes.interval(100))
    operator = nl.assemble_operator(V, K.fractional(0.25, sigma=1e-9))

    def carried(level):
        start, times = lambda x: level + (np.abs(x[0] - 0.3) < 0.1), np.linspace(0, 0.2, 21)
        return nodal(list(nl.evolve(V, operator, start, times, drift=1, g=level))[-1]) - level

    np.testing.assert_allclose(carried(level), carried(0.0), atol=error)


def against_the_flow(kind, speed, *, inflow=False, reaction=0.0):
    """u = 1 beyond x = 0.2, where the flow comes from the free end."""
    V = p1(nl.meshes.interval(200))
    u, v = arguments(V)
    layers = {
        0.0: lambda x: x[0] < 0.05,
        1.0: lambda x: (np.abs(x[0] - 0.2) < 0.06) | (inflow & (x[0] > 0.999)),
    }
    bcs = [fem.dirichletbc(g, fem.locate_dofs_geometrical(V, at), V) for g, at in layers.items()]
    options = {"bcs": bcs, "drift": -speed, "exterior": "free"}
    if reaction:
        options["local"] = reaction * u * v * ufl.dx
    obstacle = [] if kind is nl.LinearProblem else [0.0]
    return kind(V, K.constant(0.02), reaction, *obstacle, **options).solve().at(0.9)


@pytest.mark.parametrize("kind", [nl.LinearProblem, nl.ObstacleProblem])
def test_a_flow_from_a_free_end_is_solved_to_a_tighter_residual(kind):
    assert against_the_flow(kind, 25.0) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("kind", [nl.LinearProblem, nl.ObstacleProblem])
@pytest.mark.parametrize("speed", [40.0, 100.0, 1e6])
def test_a_strong_flow_from_a_free_end_is_refused_with_cures_that_work(kind, speed):
    with pytest.raises(ValueError, match="Fix u where the flow begins with bcs=, or add a react"):
        against_the_flow(kind, speed)
    assert against_the_flow(kind, speed, inflow=True) == pytest.approx(1, abs=1e-6)
    assert against_the_flow(kind, speed, reaction=1.0) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("options", [None, LU])
def test_a_flow_that_spreads_from_a_point(options):
    """The mean exit time of an Ornstein–Uhlenbeck process, unless an obstacle holds it."""
    V = p1(nl.meshes.interval(400, -1, 1))
    data = {"drift": lambda x: 50 * x[0], "petsc_options": options}
    with pytest.raises(ValueError, match=r"cuts u near \[-?0\.\d*\] off"):
        nl.LinearProblem(V, LAPLACIAN, 1.0, **data).solve()
    held = nl.ObstacleProblem(V, LAPLACIAN, 1.0, -np.inf, upper=1.0, **data).solve()
    assert held.at(0.0) == pytest.approx(1)
