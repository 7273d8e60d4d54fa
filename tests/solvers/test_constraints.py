"""Volume constraints, dual constraints, two obstacles and the penalty."""

import nonlocal_dolfinx as nl

import numpy as np
import pytest

import oracles
from helpers import ROOT, bump, interpolate, p1, rates

K = nl.kernels


def plane(x):
    return 1 + 2 * x[0] - x[1] + 0.5 * x[2]


def nodal_error(domain, kernel, f, g, **options):
    V = p1(domain)
    u = nl.LinearProblem(V, kernel, f, g=g, interior=domain.interior, **options).solve().u
    return np.abs(u.x.array - g(V.tabulate_dof_coordinates().T)).max()


@pytest.mark.slow_except(1)
@pytest.mark.parametrize(
    ("make", "kernel", "format"),
    [
        (
            lambda: nl.meshes.interval(400, collar=0.3, grading=2),
            K.fractional(0.8, 0.3),
            "hierarchical",
        ),
        (lambda: nl.meshes.interval(10, collar=0.1), K.constant(0.1), "toeplitz"),
        (lambda: nl.meshes.interval(50, collar=0.3), K.gaussian(0.03), "dense"),
        (lambda: nl.meshes.disk(0.12, collar=0.3), K.fractional(0.75, 0.3), "sparse"),
        (lambda: nl.meshes.disk(0.3, collar=0.1), K.peridynamic(0.1), "dense"),
        (lambda: nl.meshes.lshape(0.15, collar=0.4), K.constant(0.4), "hierarchical"),
        (lambda: nl.meshes.rectangle(0.1, collar=0.25), K.peridynamic(0.25), "toeplitz"),
        (lambda: nl.read_mesh(ROOT / "meshes" / "square_with_collar.geo"), K.constant(0.2), "auto"),
    ],
)
def test_linear_values_are_reproduced(make, kernel, format):
    assert nodal_error(make(), kernel, 0.0, plane, tol=1e-7, format=format) < 1e-6


def test_a_cubic_converges_at_second_order():
    def cubic(x):
        return x[0] ** 2 * x[1] + x[1] ** 2

    def solve(h):
        domain = nl.meshes.rectangle(h, collar=0.25)
        problem = nl.LinearProblem(
            p1(domain),
            K.constant(0.25),
            lambda x: -2 * (x[1] + 1),
            g=cubic,
            interior=domain.interior,
            tol=1e-6,
        )
        return problem.solve()

    study = nl.convergence_study(solve, [1 / 4, 1 / 8, 1 / 16], cubic, refinements=1)
    np.testing.assert_allclose(study.l2_rates, 2, atol=0.25)
    assert len(str(study).splitlines()) == 4


@pytest.mark.parametrize(
    ("collar", "horizon", "message"),
    [
        (0.2, 0.35, r"width 0\.35, but the collar is only 0\.2 wide"),
        (0, 0.35, "no collar"),
        (0.2, np.inf, "where the kernel reaches"),
    ],
)
def test_a_thin_collar(collar, horizon, message):
    domain = nl.meshes.rectangle(0.1, collar=collar)
    V = p1(domain)
    operator = nl.assemble_operator(V, K.fractional(0.5, horizon), interior=domain.interior)
    with pytest.raises(ValueError, match=message):
        nl.LinearProblem(V, operator, 1.0, g=interpolate(V, plane)).solve()
    # With g = 0 any collar, or none, gives the same solution.
    bare = nl.LinearProblem(p1(nl.meshes.rectangle(0.1)), operator.kernel, 1.0).solve().u
    assert nl.LinearProblem(V, operator, 1.0, g=0.0).solve().u.x.array.max() == pytest.approx(
        bare.x.array.max(), rel=1e-4
    )


def test_shifting_all_data_shifts_the_solution():
    domain = nl.meshes.disk(0.15, collar=0.3)
    V = p1(domain)
    operator = nl.assemble_operator(V, K.fractional(0.5, 0.3), interior=domain.interior, tol=1e-7)
    u = nl.ObstacleProblem(V, operator, -1.0, bump).solve().u
    shifted = nl.ObstacleProblem(V, operator, -1.0, lambda x: bump(x) + plane(x), g=plane).solve().u
    np.testing.assert_allclose(
        shifted.x.array - interpolate(V, plane).x.array, u.x.array, atol=1e-6
    )


def test_dual_bounds():
    V = p1(nl.meshes.interval(8))
    x = V.tabulate_dof_coordinates()[:, 0]

    def bound(obstacle):
        solution = nl.ObstacleProblem(
            V, K.fractional(0.3), -1.0, obstacle, constraint="dual"
        ).solve()
        assert (solution.u.x.array >= solution.obstacle.x.array).all()
        return solution.obstacle.x.array[np.argsort(x)][1:-1]

    # A parabola's bound exceeds its values by h²/12 times minus its second derivative.
    inner = np.arange(1, 8) / 8
    np.testing.assert_allclose(
        bound(lambda x: x[0] * (1 - x[0])), inner * (1 - inner) + 1 / (6 * 64)
    )
    np.testing.assert_allclose(
        bound(lambda x: 1.0 * (abs(x[0] - 0.5) < 0.25)), [0, 0.5, 1, 1, 1, 0.5, 0], atol=1e-14
    )


def test_two_obstacles():
    V = p1(nl.meshes.disk(0.12))
    solution = nl.ObstacleProblem(V, K.fractional(0.5), lambda x: 9 * x[0], -0.3, upper=0.2).solve()
    u, multiplier = solution.u.x.array, solution.multiplier.x.array
    assert (u.min(), u.max()) == (-0.3, 0.2)
    assert multiplier[u == -0.3].min() > 0 > multiplier[u == 0.2].max()
    assert np.array_equal(solution.contact.x.array, (u == -0.3) | (u == 0.2))
    with pytest.raises(ValueError, match="above upper"):
        nl.ObstacleProblem(V, solution.operator, 0.0, bump, upper=0.2)


@pytest.mark.slow_except(2)
@pytest.mark.parametrize(
    ("make", "kernel", "slack"),
    [
        (lambda: nl.meshes.interval(300, -1, 1), K.fractional(0.5, 0.5), 1e-9),
        (lambda: nl.meshes.disk(0.08), K.fractional(0.8), 1e-9),
        # Positive entries off the diagonal make the bounds hold only up to discretisation error.
        (lambda: nl.meshes.interval(300, -1, 1), K.constant(0.3), 1e-3),
    ],
)
def test_penalty_and_lewy_stampacchia_bounds(make, kernel, slack):
    V = p1(make())
    problem = nl.ObstacleProblem(V, kernel, -1.0, bump)
    exact, bound = problem.solve(), problem.lewy_stampacchia_bound().x.array
    assert (exact.multiplier.x.array <= bound + 100 * slack * bound.max()).all()
    for epsilon in (1e-1, 1e-3, 1e-7):
        penalised = nl.PenalizedProblem(V, problem.operator, -1.0, bump, epsilon).solve()
        excess = penalised.u.x.array - exact.u.x.array
        assert -slack <= excess.min()
        assert 0.05 * epsilon < excess.max() <= epsilon + slack
        assert (penalised.multiplier.x.array <= bound * (1 + 1e-12)).all()
        assert penalised.iterations <= 30


def test_penalty_with_a_direct_solver():
    V = p1(nl.meshes.interval(100, -1, 1))
    operator = nl.assemble_operator(V, K.fractional(0.5, 0.2))
    options = {"ksp_type": "preonly", "pc_type": "lu"}
    direct, default = (
        nl.PenalizedProblem(V, operator, -1.0, bump, 0.01, petsc_options=o).solve()
        for o in (options, None)
    )
    np.testing.assert_allclose(direct.u.x.array, default.u.x.array, atol=1e-8)


def test_a_study_against_an_exact_solution(tmp_path):
    exact, integral = oracles.ball_solution(1, 0.5)
    solutions = []

    def solve(h):
        solutions.append(
            nl.LinearProblem(
                p1(nl.meshes.interval(round(2 / h), -1, 1)), K.fractional(0.5), 1.0
            ).solve()
        )
        return solutions[-1]

    study = nl.convergence_study(solve, [1 / 8, 1 / 16, 1 / 32], exact)
    true = [np.sqrt(integral - s.operator.energy_norm(s.u) ** 2) for s in solutions]
    np.testing.assert_allclose(study.energy, true, rtol=0.03)
    np.testing.assert_allclose(study.energy_rates, rates(study.values, true), atol=0.01)
    assert len(study.plot(tmp_path / "rates.png").axes[0].lines) == 2
