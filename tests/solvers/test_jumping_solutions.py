"""Solutions that jump, in each solver, against exact ones."""

import nonlocal_dolfinx as nl

import numpy as np
import pytest
import scipy.optimize
import ufl
from dolfinx import fem
from jumping import BALL, ELEMENTS, WIDE, on, some_points, unit_cube

from helpers import materials, p1, rates, regions_of

K = nl.kernels
CELLS = {1: 10, 2: 4, 3: 2}
each_space = pytest.mark.parametrize("element", ELEMENTS)


def step(x):
    return np.where(x[0] < 0.5, 1.0, 3.0)


def halves(V):
    return regions_of(V, lambda x: x[0] < 0.5)


def arguments(V):
    return ufl.TrialFunction(V), ufl.TestFunction(V)


@pytest.mark.slow_except(0, 1, 2, 3, 5)
@each_space
@pytest.mark.parametrize("dim", CELLS)
def test_a_constant_load_gives_a_constant(dim, element):
    solution = nl.LinearProblem(on(unit_cube(dim, CELLS[dim]), element), WIDE, 1.0).solve()
    np.testing.assert_allclose(solution.u.x.array, 1 / (BALL[dim] - 1), rtol=1e-4)
    np.testing.assert_allclose(solution.broken.x.array, 1 / (BALL[dim] - 1), rtol=1e-4)


@pytest.mark.slow_except(0, 1, 2, 3, 5, 6)
@each_space
@pytest.mark.parametrize("collar", [0, 2])
@pytest.mark.parametrize("dim", [1, 2])
def test_u_jumps_where_f_does_and_away_from_g(dim, collar, element):
    """The mean of g over a ball is its value at the centre."""
    domain, B, x = unit_cube(dim, CELLS[dim], collar=collar), BALL[dim], some_points(dim)
    V, slope = on(domain, element), 0.7 * (element != "DG0")
    solution = nl.LinearProblem(
        V, WIDE, step, g=lambda x: 2 + slope * x[0], regions=halves(V)
    ).solve()
    exact = 2 + slope * x[0] + (step(x) + 2 / (B - 1)) / B
    np.testing.assert_allclose(solution.at(x), exact, rtol=2e-4)


@each_space
@pytest.mark.parametrize("dim", [1, 2])
def test_an_obstacle_that_jumps(dim, element):
    """u is the obstacle 1 on the left, and ∫u / B on the right."""
    V, B, x = on(unit_cube(dim, CELLS[dim]), element), BALL[dim], some_points(dim)
    right = 0.5 / (B - 0.5)
    for obstacle in ({"a": 1.0, "b": -1.0}, lambda x: np.where(x[0] < 0.5, 1.0, -1.0)):
        solution = nl.ObstacleProblem(V, WIDE, 0.0, obstacle, regions=halves(V)).solve()
        np.testing.assert_allclose(solution.at(x), np.where(x[0] < 0.5, 1, right), rtol=1e-4)
        assert solution.contact_measure == pytest.approx(0.5)
        (rim,) = solution.free_boundary()
        assert np.reshape(rim, (-1, dim))[:, 0] == pytest.approx(0.5)
        forces = nl.Solution(**{**_fields(solution), "u": solution.multiplier}).at(x)
        np.testing.assert_allclose(forces, (x[0] < 0.5) * B * (1 - right), rtol=1e-3, atol=1e-6)


def _fields(solution):
    return {name: vars(solution)[name] for name in nl.Solution.__dataclass_fields__}


@each_space
def test_a_penalty_tends_to_the_obstacle(element):
    V, x = on(unit_cube(1, 10), element), some_points(1)
    solution = nl.PenalizedProblem(V, WIDE, 0.0, {"a": 1, "b": -1}, 1e-6, regions=halves(V)).solve()
    np.testing.assert_allclose(solution.at(x), np.where(x[0] < 0.5, 1, 1 / 7), rtol=1e-4)


@each_space
@pytest.mark.parametrize("dim", [1, 2])
def test_eigenvalues(dim, element):
    values, modes = nl.eigenpairs(on(unit_cube(dim, 8), element), WIDE, 2)
    assert values == pytest.approx([BALL[dim] - 1, BALL[dim]], rel=1e-4)
    np.testing.assert_allclose(np.abs(modes[0].x.array), 1, rtol=1e-3)


@each_space
@pytest.mark.parametrize("dim", [1, 2])
def test_a_step_decays_as_a_step(dim, element):
    V, B, x = on(unit_cube(dim, CELLS[dim]), element), BALL[dim], some_points(dim)
    *_, last = nl.evolve(V, WIDE, step, np.linspace(0, 0.1, 101), regions=halves(V))
    exact = 2 * np.exp(-(B - 1) * 0.1) + (step(x) - 2) * np.exp(-B * 0.1)
    np.testing.assert_allclose(last.at(x), exact, rtol=1e-3)


@pytest.mark.parametrize("own", [K.fractional(0.75, 0.3), K.constant(0.3)])
@pytest.mark.parametrize("dim", [1, 2])
def test_no_heat_crosses_between_regions_that_no_kernel_joins(dim, own):
    V, x = p1(unit_cube(dim, 4)), some_points(dim)
    options = {"regions": halves(V), "exterior": "free"}
    *_, last = nl.evolve(V, materials(own, None, own), {"a": 1, "b": 0}, [0, 1, 100], **options)
    np.testing.assert_allclose(last.at(x), x[0] < 0.5, atol=1e-8)
    assert last.at(dim * [0.5]) == pytest.approx(0.5)


@each_space
def test_an_integral_term_and_a_reaction(element):
    V, x = on(unit_cube(1, 10), element), some_points(1)
    u, v = arguments(V)
    integral = nl.assemble_integral(V, lambda x, y: 1 + 0 * x[0])
    options = {"regions": halves(V), "local": 2 * u * v * ufl.dx, "integral": integral}
    # The integral term takes back what the kernel adds.
    solution = nl.LinearProblem(V, WIDE, step, **options).solve()
    np.testing.assert_allclose(solution.at(x), step(x) / 6, rtol=1e-4)


@pytest.mark.parametrize("format", ["dense", "sparse", "hierarchical", "split"])
@pytest.mark.parametrize("collar", [0, 0.3])
@pytest.mark.parametrize("dim", [1, 2])
def test_a_local_diffusion_pins_u_again(dim, collar, format):
    V, kernel = p1(unit_cube(dim, 10, collar=collar)), K.constant(0.3)
    (u, v), regions = arguments(V), halves(V)
    local, g = 0.1 * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx, lambda x: 1 - x[0]
    options = {"regions": regions, "format": format}
    free = nl.assemble_operator(V, kernel, **options)
    pinned, *others = (
        nl.LinearProblem(V, given, step, g=g, local=local, **keywords).solve().u.x.array
        for given, keywords in ((kernel, options | {"jumps": False}), (kernel, options), (free, {}))
    )
    for other in others:
        np.testing.assert_allclose(other, pinned, atol=1e-4)
    # The operator itself still has its jumps.
    assert nl.LinearProblem(V, free, 1.0).solve().at(dim * [1e-9]) > 1e-3


def test_dg_refuses_what_needs_continuity():
    V = on(unit_cube(1, 10), "DG1")
    u, v = arguments(V)
    with pytest.raises(ValueError, match=r"derivative.*DG space"):
        nl.LinearProblem(V, WIDE, 1.0, local=u.dx(0) * v.dx(0) * ufl.dx)
    with pytest.raises(ValueError, match=r"drift.*space is DG"):
        nl.LinearProblem(V, WIDE, 1.0, drift=1.0)


@pytest.mark.parametrize("element", ["P1", "DG1"])
@pytest.mark.parametrize("horizon", [1e-3, 1e-6, 1e-10])
@pytest.mark.parametrize("family", [K.constant, K.peridynamic])
@pytest.mark.parametrize("dim", [1, 2])
def test_the_limit_of_short_horizons_is_local(dim, family, horizon, element):
    domain, x = unit_cube(dim, 8), some_points(dim)
    V, W = on(domain, element), p1(domain)
    (u, v), boundary = (
        arguments(W),
        fem.locate_dofs_geometrical(W, lambda x: (np.abs(x[:dim] - 0.5) > 0.499).any(axis=0)),
    )
    bcs = [fem.dirichletbc(0.0, boundary, W)]
    stiffness = fem.assemble_matrix(fem.form(ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx), bcs=bcs)
    load = fem.assemble_vector(fem.form(v * ufl.dx)).array
    load[boundary] = 0
    local = nl.LinearProblem(W, family(horizon), 1.0, jumps=False).solve()
    local.u.x.array[:] = np.linalg.solve(stiffness.to_dense(), load)
    solution = nl.LinearProblem(V, family(horizon), 1.0, regions=halves(V), jumps=True).solve()
    np.testing.assert_allclose(solution.at(x), local.at(x), atol=horizon + 1e-6)


def smooth_problem(cells, **options):
    """u = cos x on (−1, 1), and 0 outside."""

    def f(x):
        return (
            0.4 * np.cos(x[0])
            - np.sin(np.minimum(x[0] + 0.2, 1))
            + np.sin(np.maximum(x[0] - 0.2, -1))
        )

    V = on(nl.meshes.interval(cells, -1, 1), options.pop("element", "P1"))
    return nl.LinearProblem(V, K.constant(0.2, 0.5), f, tol=1e-7, **options).solve()


@pytest.mark.parametrize(
    ("options", "rate", "factor"),
    [
        ({}, 2, np.sqrt((1 + np.sin(2) / 2) / 720)),
        ({"element": "DG1"}, 2, np.sqrt((1 + np.sin(2) / 2) / 720)),
        ({"element": "DG0"}, 1, np.sqrt((1 - np.sin(2) / 2) / 12)),
        ({"jumps": False}, 0.5, np.cos(1) / 3**0.25),
    ],
)
def test_errors_in_1d_are_those_of_the_best_approximation(options, rate, factor):
    cells = [160, 320] if rate == 2 else [1280, 2560]
    study = nl.convergence_study(
        lambda n: smooth_problem(n, **options), cells, lambda x: np.cos(x[0])
    )
    assert -rates(cells, study.l2) == pytest.approx(rate, abs=0.05)
    assert study.l2[-1] == pytest.approx(factor * (2 / cells[-1]) ** rate, rel=0.03)


@each_space
def test_the_contact_set_of_a_parabola(element):
    """Off the parabola, u is the level c with 4 c = f + ∫u."""
    V = on(nl.meshes.interval(200, -1, 1), element)
    solution = nl.ObstacleProblem(V, WIDE, 0.5, lambda x: 1 - 4 * x[0] ** 2).solve()
    level = scipy.optimize.brentq(lambda c: 2 * c - 0.5 - 2 / 3 * (1 - c) ** 1.5, 0, 1)
    assert solution.at([[-1.0, 0.7]]) == pytest.approx(level, rel=1e-3)
    assert solution.contact_measure == pytest.approx(np.sqrt(1 - level), abs=0.01)


@pytest.mark.parametrize("by_regions", [False, True])
@pytest.mark.parametrize("dim", [1, 2])
def test_u_jumps_beside_a_layer_of_bcs(dim, by_regions, tmp_path):
    """On the left, u − ∫u = ½ with ∫u = u / 2 + 1."""
    V, x = p1(unit_cube(dim, 4)), some_points(dim)
    held = fem.locate_dofs_geometrical(V, lambda x: x[0] > 0.49)
    options = {"bcs": [fem.dirichletbc(2.0, held, V)], "regions": halves(V) if by_regions else None}
    solution = nl.LinearProblem(V, WIDE, 0.5, exterior="free", **options).solve()
    assert solution.estimate().total < 1e-3
    solution.save(tmp_path / "u.h5")
    solution.operator.save(tmp_path / "a.h5")
    again = nl.LinearProblem(V, nl.load(tmp_path / "a.h5", V=V), 0.5).solve()
    for one in (solution, again, nl.load(tmp_path / "u.h5", V=V)):
        np.testing.assert_allclose(one.at(x), np.where(x[0] < 0.5, 3, 2), rtol=1e-4)
        np.testing.assert_array_equal(one.u.x.array[held], 2)


def test_bcs_on_a_surface_hold_both_sides():
    V, own = p1(unit_cube(2, 4)), K.fractional(0.75, 0.3)
    held = fem.locate_dofs_geometrical(V, lambda x: (np.abs(x[:2] - 0.5) > 0.49).any(axis=0))
    regions = regions_of(V, lambda x: x[0] < 0.2)  # a cell in its corner has only fixed vertices
    options = {"bcs": [fem.dirichletbc(2.0, held, V)], "regions": regions, "exterior": "free"}
    solution = nl.LinearProblem(V, materials(own, None, own), 1.0, **options).solve()
    assert len(solution.operator.free_dofs) == 9 + 3


def test_a_derivative_in_the_load_needs_continuity():
    V, W = (on(unit_cube(1, 20), element) for element in ("P1", "DG1"))
    f = -ufl.SpatialCoordinate(V.mesh)[0] * ufl.TestFunction(V).dx(0) * ufl.dx  # the load 1
    assert nl.LinearProblem(V, WIDE, f).solve().at(0.5) == pytest.approx(1 / 3, rel=0.02)
    v = ufl.TestFunction(W)
    for f, cause in ((v.dx(0) * ufl.dx, "f has a derivative"), (v * ufl.ds, "over ds")):
        with pytest.raises(ValueError, match=cause):
            nl.LinearProblem(W, WIDE, f)


def test_modes_are_orthonormal_with_their_jumps():
    V = p1(unit_cube(1, 4))
    kernel = materials(WIDE, None, K.constant(2, 1.0))
    mode = nl.eigenpairs(V, kernel, 1, regions=halves(V))[1][0].broken
    assert fem.assemble_scalar(fem.form(mode**2 * ufl.dx)) == pytest.approx(1)


def test_a_drift_pins_u_unless_it_is_zero():
    V = p1(unit_cube(1, 10))
    ends = [nl.LinearProblem(V, WIDE, 1.0, drift=b).solve().at(0.0) for b in (0.0, 1.0)]
    assert ends == pytest.approx([1 / 3, 0])


@pytest.mark.parametrize("kernel", [K.constant(0.02), K.gaussian(0.005)])
def test_dg0_warns_of_cells_that_are_larger_than_the_horizon(kernel):
    with pytest.warns(UserWarning, match="does not tend to the local solution"):
        nl.LinearProblem(on(unit_cube(1, 10), "DG0"), kernel, 1.0)
    solution = nl.LinearProblem(on(unit_cube(1, 2000), "DG0"), kernel, 1.0).solve()
    assert solution.at(0.5) == pytest.approx(1 / 8, rel=0.05)


@pytest.mark.slow
def test_many_solutions_may_be_kept():
    """MPICH has only 2,048 communicators."""
    V = p1(unit_cube(1, 2))
    kept = [nl.LinearProblem(V, WIDE, k, regions=halves(V)).solve() for k in range(1100)]
    assert kept[-1].at(0.3) == pytest.approx(1099 / 3)


def test_a_one_sided_kernel_that_is_upwinded_keeps_its_inflow():
    """Short jumps to the right act like −u′, so u is the integral of f from the right."""
    V, delta = p1(unit_cube(1, 20)), 4e-3
    kernel = K.directional(lambda z: z[0] > 0, horizon=delta, sigma=delta**-2)
    solution = nl.LinearProblem(V, kernel, lambda x: 1.0 * (x[0] > 0.5)).solve()
    np.testing.assert_allclose(solution.at([0.1, 0.8, 0.95, 1]), [0.5, 0.2, 0.05, 0], atol=5e-3)


def test_neumann_eigenvalues():
    """The collar has the mean of u on Ω, so a mode of mean zero has the eigenvalue 1 + 0.4."""
    V = p1(unit_cube(1, 10, collar=0.2))
    options = {"regions": regions_of(V, lambda x: abs(x[0] - 0.5) < 0.5), "exterior": "free"}
    values = nl.eigenpairs(V, materials(WIDE, WIDE, None), 6, **options)[0]
    assert values == pytest.approx([0, *5 * [1.4]], abs=1e-6)
