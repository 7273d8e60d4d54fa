"""Every coercive problem converges, in steps that hardly depend on the mesh."""

import nonlocal_dolfinx as nl

import numpy as np
import pytest
import ufl
from dolfinx import fem

from helpers import bump, line, p1, rings, space

K = nl.kernels
LU = {"ksp_type": "preonly", "pc_type": "lu"}
# Forms with a drift that nothing stabilises are the hardest for the solvers.
pytestmark = pytest.mark.filterwarnings("ignore:local has a drift")


def drift(V, speed, turning=0.0):
    """A form without a symmetric part, since the velocity has no divergence."""
    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)
    b = fem.Constant(V.mesh, np.array([speed, turning], dtype=float))
    if V.mesh.topology.dim == 1:
        return b[0] * u.dx(0) * v * ufl.dx
    return ((b[0] - b[1] * x[1]) * u.dx(0) + b[1] * x[0] * u.dx(1)) * v * ufl.dx


def whole_matrix(operator, local):
    free = operator.free_dofs
    return operator.to_numpy() + fem.assemble_matrix(fem.form(local)).to_dense()[np.ix_(free, free)]


def by_pivoting(matrix, load, lower, upper):
    """Murty's rule, which ends for every P-matrix: change only the first row that is wrong."""
    side = np.zeros(len(load))
    while True:
        x, free = np.select([side < 0, side > 0], [lower, upper]), side == 0
        x[free] = np.linalg.solve(matrix[np.ix_(free, free)], (load - matrix @ x)[free])
        wanted = np.where(
            free, 1.0 * (x > upper) - (x < lower), side * (side * (matrix @ x - load) <= 0)
        )
        wrong = np.flatnonzero(wanted != side)
        if not len(wrong):
            return x
        side[wrong[0]] = wanted[wrong[0]]


@pytest.fixture(scope="module")
def small_operators():
    spaces = [space(*mesh) for mesh in (line(np.linspace(-1, 1, 17)), rings(3))]
    kernels = K.fractional(0.05), K.fractional(0.25), K.fractional(0.9, 0.5), K.constant(0.7)
    return [nl.assemble_operator(V, kernel, jumps=False) for V in spaces for kernel in kernels]


@pytest.mark.parametrize("seed", range(48))
def test_random_coercive_problems_against_pivoting(small_operators, seed):
    random, operator = np.random.default_rng(seed), small_operators[seed % 8]
    V, free = operator.function_space, operator.free_dofs
    local = drift(V, *random.normal(size=2) * 10 ** random.uniform(0, 2.5) * (seed % 7 > 0))
    f, lower, upper = (fem.Function(V) for _ in range(3))
    f.x.array[:] = random.normal(size=len(f.x.array)) * 10 ** random.uniform(-1, 2)
    lower.x.array[free] = random.normal(size=len(free))
    upper.x.array[free] = lower.x.array[free] + random.choice([0.1, 2, 1e20, np.inf], len(free))
    options = [None, LU, {"snes_type": "vinewtonssls"}][seed % 3]
    solution = nl.ObstacleProblem(
        V, operator, f, lower, upper=upper, local=local, petsc_options=options
    ).solve()
    load = fem.assemble_vector(fem.form(f * ufl.TestFunction(V) * ufl.dx)).array[free]
    expected = by_pivoting(
        whole_matrix(operator, local), load, lower.x.array[free], upper.x.array[free]
    )
    np.testing.assert_allclose(solution.u.x.array[free], expected, atol=1e-7)


@pytest.mark.parametrize("options", [None, LU])
def test_an_active_set_that_cycles(options):
    V = p1(nl.meshes.interval(16, -1, 1))
    problem = nl.ObstacleProblem(
        V, K.fractional(0.25), 1.0, bump, upper=0.6, local=drift(V, 3), petsc_options=options
    )
    solution, free = problem.solve(), problem.operator.free_dofs
    matrix = whole_matrix(problem.operator, drift(V, 3))
    expected = by_pivoting(matrix, np.full(15, 1 / 8), solution.obstacle.x.array[free], 0.6)
    np.testing.assert_allclose(solution.u.x.array[free], expected, atol=1e-9)
    assert problem.solver.getType() == "vinewtonrsls"


def test_a_problem_without_a_solution_fails():
    """The reaction outweighs the operator, and the load drives u away from its only bound."""
    V = p1(nl.meshes.interval(30, -1, 1))
    local = -5 * ufl.TrialFunction(V) * ufl.TestFunction(V) * ufl.dx
    with pytest.raises(nl.ConvergenceError, match="positive definite"):
        nl.ObstacleProblem(V, K.fractional(0.5), 1.0, 0.0, local=local).solve()


@pytest.mark.slow_except(1)
@pytest.mark.parametrize(
    ("make", "kernel", "format"),
    [
        (lambda: nl.meshes.interval(1500, -1, 1), K.fractional(0.25), "hierarchical"),
        (lambda: nl.meshes.interval(1000, -1, 1, grading=2), K.constant(0.1), "sparse"),
        (lambda: nl.meshes.rectangle(0.06, (-1, -1), (1, 1)), K.fractional(0.25), "toeplitz"),
        (lambda: nl.meshes.disk(0.08), K.fractional(0.75), "dense"),
    ],
)
def test_drift_takes_few_krylov_steps(make, kernel, format):
    V = p1(make())
    operator, local = nl.assemble_operator(V, kernel, format=format, jumps=False), drift(V, 10, 30)
    free = operator.free_dofs
    solution = nl.LinearProblem(V, operator, 1.0, local=local).solve()
    load = fem.assemble_vector(fem.form(ufl.TestFunction(V) * ufl.dx)).array[free]
    expected = np.linalg.solve(whole_matrix(operator, local), load)
    np.testing.assert_allclose(solution.u.x.array[free], expected, atol=1e-7 * expected.max())
    assert solution.linear_iterations <= 35
    for solution in (
        nl.ObstacleProblem(V, operator, -1.0, bump, local=local).solve(),
        next(nl.evolve(V, operator, 0.0, [0, 0.1], obstacle=bump, local=local)),
    ):
        assert solution.linear_iterations <= 30 * solution.iterations


@pytest.mark.slow
def test_newton_steps_close_to_the_laplacian():
    """−a u″ = −1 leaves the bump along a parabola, at a point that has a closed form."""
    V, delta = p1(nl.meshes.interval(20_000, -1, 1)), 1e-5
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    operator = nl.assemble_operator(V, K.constant(delta))
    doubled = K.constant(delta, lambda x, y: 3 / delta**3 + 0 * x[0])
    for solution in (
        nl.ObstacleProblem(V, operator, -1.0, bump, local=u.dx(0) * v.dx(0) * ufl.dx).solve(),
        nl.ObstacleProblem(V, doubled, -1.0, bump).solve(),
    ):
        assert solution.iterations <= 40
        radius = solution.contact.x.array.sum() / 20_000
        assert radius == pytest.approx(1 - np.sqrt(3.5 / (4 + 1 / 4)), abs=2e-4)
    for local in (u * v * ufl.dx, drift(V, 10)):
        assert nl.ObstacleProblem(V, operator, -1.0, bump, local=local).solve().iterations <= 40
    for step in nl.evolve(V, operator, 0.0, [0, 0.01, 1], f=-1.0, obstacle=bump):
        assert step.iterations <= 40
