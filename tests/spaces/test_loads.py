"""Loads are integrated to `tol`, or a warning says that they are not."""

from unittest import mock

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.assembly import discretisation_of
from nonlocal_dolfinx.spaces import Setting, dof_points
from nonlocal_dolfinx.spaces.fields import Field
from nonlocal_dolfinx.spaces.loads import _adaptive, _loads, _repeats, load_vector

import numpy as np
import pytest
import scipy.special
import ufl
from dolfinx import fem, mesh

import exact_loads
from helpers import grid, interpolate, line, p1, regions_of, space

HALF = nl.kernels.fractional(0.5)


class Case:
    """An operator, with what it takes to judge a solution by exact loads."""

    def __init__(self, V, tol=1e-4, **options):
        self.V, self.operator = V, nl.assemble_operator(V, HALF, tol=tol, **options)
        self.points, self.cells = dof_points(V)[:, : V.mesh.geometry.dim], V.dofmap.list
        self.matrix, self.x = self.operator.to_numpy(), ufl.SpatialCoordinate(V.mesh)

    def solve(self, f):
        return nl.LinearProblem(self.V, self.operator, f).solve().u

    def load(self, f):
        dofs = discretisation_of(self.operator).dofs
        return load_vector(Field("f", f, self.V), dofs, self.operator.tol)

    def error(self, f, loads):
        """The relative error in energy, in units of `tol`."""
        free = self.operator.free_dofs
        u = self.solve(f).x.array[free]
        return exact_loads.energy_error(self.matrix, loads[free], u) / self.operator.tol

    def loads(self, second_integral):
        """In 1D, from F with F'' = f."""
        return exact_loads.on_a_line(self.points[:, 0], second_integral)

    def below(self, normals, offsets):
        return exact_loads.below_planes(self.points, self.cells, np.array(normals), offsets)


class Counted:
    def __init__(self, function):
        self.function, self.samples = function, 0

    def __call__(self, x):
        self.samples += x.shape[1]
        return self.function(x)


@pytest.fixture(scope="module")
def segment():
    return Case(p1(nl.meshes.interval(20, -1, 1)), 1e-6)


@pytest.fixture(scope="module")
def square():
    return Case(space(*grid(*2 * [np.linspace(-1, 1, 11)], jitter=0.25)))


@pytest.fixture(scope="module")
def cube():
    return Case(p1(nl.meshes.box(0.5, (-1, -1, -1), (1, 1, 1))), 1e-3, format="toeplitz")


def ramp(x):
    return np.maximum(x, 0)


def distance(x, centre):
    return np.linalg.norm(x[: len(centre)].T - centre, axis=1)


@pytest.mark.slow_except(6)
@pytest.mark.parametrize("seed", range(8))
def test_steps_spikes_and_singularities_on_a_line(seed):
    rng = np.random.default_rng(seed)
    nodes = np.cumsum(rng.uniform(0.1, 1, rng.integers(5, 60)))
    nodes = 2 * (nodes - nodes[0]) / np.ptp(nodes) - 1
    case = Case(space(*line(nodes)), 10 ** rng.uniform(-6, -3))
    # Anywhere, on a vertex, and just beside one.
    for c in (rng.uniform(-0.9, 0.9), nodes[2], nodes[2] + 1e-3 * (nodes[3] - nodes[2])):
        w, k = 10 ** rng.uniform(-4, -2), 10 ** rng.uniform(1, 3.5)
        for f, second_integral in [
            (lambda y: y > 0, lambda y: ramp(y) ** 2 / 2),
            (
                lambda y, w=w: 1 + (abs(y) < w) / w,
                lambda y, w=w: (y**2 + (ramp(y + w) ** 2 - ramp(y - w) ** 2) / w) / 2,
            ),
            (
                lambda y, w=w: 2 / np.pi**0.5 / w * np.exp(-((y / w) ** 2)),
                lambda y, w=w: (
                    y * scipy.special.erf(y / w) + w * np.exp(-((y / w) ** 2)) / np.pi**0.5
                ),
            ),
            (lambda y: abs(y) ** -0.5, lambda y: abs(y) ** 1.5 / 0.75),
            (lambda y, k=k: np.sin(k * y), lambda y, k=k: -np.sin(k * y) / k**2),
        ]:
            loads = case.loads(lambda x, c=c, F=second_integral: F(x - c))
            assert case.error(lambda x, c=c, f=f: f(x[0] - c), loads) < 0.5


@pytest.mark.slow
def test_a_singularity_on_the_boundary(segment):
    loads = segment.loads(lambda x: -4 * np.sqrt(1 - x))
    assert segment.error(lambda x: (1 - x[0]) ** -1.5, loads) < 0.5


@pytest.mark.slow_except(3)
@pytest.mark.parametrize("seed", range(8))
def test_disks_and_polygons(square, seed):
    rng = np.random.default_rng(seed)
    centre, radius = rng.uniform(-0.5, 0.5, 2), 10 ** rng.uniform(-2, -0.3)
    loads = exact_loads.in_a_disk(square.points, square.cells, centre, radius)
    assert square.error(lambda x: distance(x, centre) < radius, loads) < 0.5
    angles = rng.uniform(0, 7) + np.arange(4) * np.pi / 2 + rng.uniform(-0.3, 0.3, 4)
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    offsets = normals @ centre + radius
    loads = square.below(normals, offsets)
    assert square.error(lambda x: (normals @ x[:2] < offsets[:, None]).all(axis=0), loads) < 0.5


@pytest.mark.slow
def test_a_point_singularity_a_spike_and_a_wave(square):
    vertex = square.points[square.operator.free_dofs[40]]
    for centre in (vertex, vertex + 0.037):
        loads = exact_loads.radial(
            square.points, square.cells, centre, lambda r: r, lambda r: r**2 / 2
        )
        assert square.error(lambda x, centre=centre: 1 / distance(x, centre), loads) < 0.5
    loads = exact_loads.in_a_disk(square.points, square.cells, vertex, 1e-4)
    assert square.error(lambda x: distance(x, vertex) < 1e-4, loads) < 0.5
    loads = exact_loads.plane_wave(square.points, square.cells, [90, 50])
    assert square.error(lambda x: np.cos(90 * x[0] + 50 * x[1]), loads) < 0.5


@pytest.mark.slow_except(1, 2)
@pytest.mark.parametrize("seed", range(3))
def test_steps_in_three_dimensions(cube, seed):
    normals = np.random.default_rng(seed).normal(size=(1 + seed % 2, 3))
    loads = cube.below(normals, [0.1] * len(normals))
    assert cube.error(lambda x: (normals @ x < 0.1).all(axis=0), loads) < 0.5


@pytest.mark.slow
def test_a_small_ball(cube):
    """The free hats add up to one near the middle, and reproduce x."""
    centre, free = np.array([0.11, -0.04, 0.2]), cube.operator.free_dofs
    loads = cube.matrix @ cube.solve(lambda x: distance(x, centre) < 0.2).x.array[free]
    assert loads.sum() == pytest.approx(4 / 3 * np.pi * 0.2**3, rel=1e-4)
    np.testing.assert_allclose(loads @ cube.points[free] / loads.sum(), centre, atol=1e-5)


def test_a_jump_along_facets_costs_nothing_more():
    case = Case(p1(nl.meshes.rectangle(0.1)), 1e-8)
    step, smooth = Counted(lambda x: x[0] <= 0.3), Counted(lambda x: x[0])
    assert case.error(step, case.below([[1, 0]], [0.3])) < 0.1
    case.solve(smooth)
    assert step.samples == smooth.samples


@pytest.mark.parametrize("huge", [-1e12, -1e25])
def test_a_huge_load_hides_no_error_elsewhere(square, huge):
    centre, free = np.array([0.55, 0.1]), square.operator.free_dofs

    def f(x):
        return np.where(x[0] < -0.33, huge, distance(x, centre) < 0.3)

    loads = square.load(f)
    exact = exact_loads.in_a_disk(square.points, square.cells, centre, 0.3)[free]
    away = square.points[free, 0] > 0
    np.testing.assert_allclose(loads[away], exact[away], atol=1e-5 * exact.max())


def test_rounding_in_a_formula_is_no_roughness(segment):
    def f(x):
        return np.where(x[0] > 0, 1, np.sin(x[0]) ** 2 + np.cos(x[0]) ** 2 - 1)

    assert segment.error(f, segment.loads(lambda x: ramp(x) ** 2 / 2)) < 0.5


@pytest.mark.slow_except(0)
@pytest.mark.parametrize("grading", [1, 4])
def test_loads_that_die_away_in_rounding_cost_little(grading):
    case = Case(p1(nl.meshes.interval(600, -1, 1, grading=grading)), 1e-8)
    for function in [
        lambda x: 1 + np.tanh(50 * x[0]),
        lambda x: np.sin(np.pi * x[0]),
        lambda x: np.polyval([1, -4, 6, -4, 1], x[0] ** 2),
        lambda x: np.sqrt(1 - x[0] ** 2),
        lambda x: (1 - x[0] ** 2) ** -0.5,
    ]:
        f = Counted(function)
        case.load(f)
        assert f.samples < 500_000


def test_ufl_expressions_and_functions_of_other_spaces(square):
    x, domain = square.x, square.V.mesh
    radius = fem.Constant(domain, 0.4)
    disk = exact_loads.in_a_disk(square.points, square.cells, np.zeros(2), 0.4)
    assert square.error(ufl.conditional(ufl.lt(ufl.sqrt(ufl.dot(x, x)), radius), 1, 0), disk) < 0.5
    quadratic = interpolate(
        fem.functionspace(domain, ("Lagrange", 2)), lambda x: x[0] ** 2 + x[1] ** 2
    )
    assert square.error(ufl.conditional(ufl.lt(quadratic, 0.16), 1, 0), disk) < 0.5
    slope = ufl.conditional(ufl.lt(quadratic.dx(0), 0.5), 1, 0)
    assert square.error(slope, square.below([[1, 0]], [0.25])) < 0.5

    v = ufl.TestFunction(square.V)
    for element in [("Lagrange", 1), ("DG", 0), ("DG", 1), ("Lagrange", 3)]:
        f = fem.Function(fem.functionspace(domain, element))
        f.x.array[:] = np.random.default_rng(0).normal(size=len(f.x.array))
        assert square.error(f, fem.assemble_vector(fem.form(f * v * ufl.dx)).array) < 1e-4


def test_every_ufl_function_has_its_compiled_value(segment):
    y = segment.x[0] / 3 + 0.5
    names = (
        "sqrt",
        "exp",
        "ln",
        "cos",
        "sin",
        "tan",
        "cosh",
        "sinh",
        "tanh",
        "acos",
        "asin",
        "atan",
        "erf",
    )
    terms = [getattr(ufl, name)(y) for name in names]
    terms += [ufl.atan2(y, 2 - y), ufl.bessel_J(1, y), ufl.bessel_Y(0, y), y**y, abs(y - 2)]
    terms += [ufl.max_value(y, 0.5), ufl.min_value(y, 0.5), ufl.sign(y - 0.5)]
    terms += [ufl.CellVolume(segment.V.mesh), ufl.div(ufl.grad(ufl.exp(y)))]
    terms += [ufl.conditional(ufl.Or(ufl.Not(ufl.ge(y, 0.4)), ufl.And(y > 0.6, y <= 0.7)), y, 2)]
    f = sum(k * term for k, term in enumerate(terms, start=1))
    form = fem.form(f * ufl.TestFunction(segment.V) * ufl.dx(degree=15))
    assert segment.error(f, fem.assemble_vector(form).array) < 1e-2


def test_a_linear_form(square):
    V, x, v = square.V, square.x, ufl.TestFunction(square.V)
    whole, left = square.below([], []), square.below([[1, 0]], [0.25])
    assert square.error(v * ufl.dx, whole) < 1e-4
    assert square.error(ufl.conditional(x[0] < 0.25, v, 0) * ufl.dx, left) < 0.5
    assert not square.solve(0 * v * ufl.dx(V.mesh)).x.array.any()

    cells = np.arange(len(square.cells), dtype=np.int32)
    dx = ufl.Measure("dx", V.mesh, subdomain_data=mesh.meshtags(V.mesh, 2, cells, cells % 3))
    form = x[0] ** 2 * v.dx(0) * dx + 3 * v * dx(1) + x[1] * v * dx((0, 2)) + ufl.avg(v) * ufl.dS
    assert square.error(form, fem.assemble_vector(fem.form(form)).array) < 1e-4


def test_a_form_in_every_problem_and_on_a_collar():
    domain = nl.meshes.interval(16, collar=0.25)
    V, time = p1(domain), fem.Constant(domain.mesh, 1.0)
    operator = nl.assemble_operator(V, nl.kernels.constant(0.25), interior=domain.interior)
    for solve in [
        lambda f: nl.LinearProblem(V, operator, f, g=1.0).solve(),
        lambda f: nl.ObstacleProblem(V, operator, f, -0.1).solve(),
        lambda f: nl.PenalizedProblem(V, operator, f, -0.1, 0.01).solve(),
        lambda f: list(nl.evolve(V, operator, 0.0, [0, 0.5, 1], f=f, time=time))[-1],
    ]:
        expected = solve(-3 * time).u.x.array
        assert np.ptp(expected) > 0.05
        np.testing.assert_allclose(
            solve(-3 * time * ufl.TestFunction(V) * ufl.dx).u.x.array, expected
        )


def test_what_cannot_be_integrated_is_warned_of():
    V = p1(nl.meshes.interval(20, -1, 1))

    def f(x):
        return abs(x[0] - 0.337) ** -0.8

    with pytest.warns(UserWarning, match=r"tol=0.0001: .* may be 0.00[1-4],.* near \[0.35\]"):
        Case(V).solve(f)
    looser = Case(V, 4e-3)
    assert looser.error(f, looser.loads(lambda x: abs(x - 0.337) ** 1.2 / 0.24)) < 0.25


def test_the_work_is_bounded(square, monkeypatch):
    monkeypatch.setattr(_adaptive, "_MOST_SAMPLES", 2_000_000)
    f = Counted(lambda x: np.sin(1e6 * x[0] * x[1]))
    with pytest.raises(ValueError, match="could not be integrated"):
        square.solve(f)
    assert f.samples < 2_600_000
    with pytest.warns(UserWarning, match="could not be integrated"):  # mere rounding is let pass
        square.solve(lambda x: np.sin(x[0]) ** 2 + np.cos(x[0]) ** 2 - 1)


def test_undefined_values_between_the_gauss_points(segment):
    with pytest.raises(ValueError, match=r"NaN or infinite on 0.2 of the cell around \[0.35\]"):
        segment.solve(lambda x: np.sqrt(abs(x[0] - 0.31) - 0.01))
    with pytest.warns(UserWarning, match="counts as 0"):
        segment.solve(lambda x: np.sqrt(abs(x[0] - 0.31) - 0.001))


def injected(case, f, steps, **options):
    """For each backward Euler step: the time, and the load that it must have had."""
    V, free, times = case.V, case.operator.free_dofs, np.linspace(0, 1, steps + 1)
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    mass = fem.assemble_matrix(fem.form(u * v * ufl.dx)).to_dense()[np.ix_(free, free)]
    before = np.zeros(len(free))
    for solution in nl.evolve(V, case.operator, 0.0, times, f=f, order=1, **options):
        now = solution.u.x.array[free]
        yield solution.time, steps * mass @ (now - before) + case.matrix @ now
        before = now


@pytest.mark.slow_except(0, 3)
@pytest.mark.parametrize("speed", [0, 1e-4, 0.4])
@pytest.mark.parametrize("radius", [0.01, 0.2])
def test_a_moving_and_pulsing_source(square, speed, radius):
    def f(x, t):
        return np.cos(5 * t) * (distance(x, [speed * t - 0.23, 0.06]) < radius)

    for t, load in injected(square, f, 14):
        exact = exact_loads.in_a_disk(square.points, square.cells, [speed * t - 0.23, 0.06], radius)
        np.testing.assert_allclose(
            load, np.cos(5 * t) * exact[square.operator.free_dofs], atol=1e-4 * exact.max()
        )


@pytest.mark.parametrize("kind", ["function", "expression", "form", "by region"])
def test_a_spike_that_comes_and_goes_is_found_at_every_step(segment, kind):
    time, options = fem.Constant(segment.V.mesh, 0.0), {}
    spike = ufl.conditional(
        ufl.And(abs(time - 0.6) < 0.06, abs(segment.x[0] - 0.3371) < 1e-5), 1, 0
    )

    def f(x, t):
        return 1 + t * x[0] + 1e4 * (abs(t - 0.6) < 0.06) * (abs(x[0] - 0.3371) < 1e-5)

    if kind == "by region":
        options["regions"] = regions_of(segment.V, lambda x: x[0] < 0)
        f = {"a": f, "b": f}
    elif kind != "function":
        f = 1 + time * segment.x[0] + 1e4 * spike
        f = f * ufl.TestFunction(segment.V) * ufl.dx if kind == "form" else f
    for t, load in injected(segment, f, 20, time=time, **options):
        assert load.sum() == pytest.approx(1.9 + 0.2 * (abs(t - 0.6) < 0.06), rel=1e-6)


@pytest.mark.parametrize("background", [0, 1])
def test_a_late_spike_is_found_by_a_later_solve(square, background):
    centre, heights = np.array([0.53, 0.47]), []
    problem = nl.LinearProblem(
        square.V,
        square.operator,
        lambda x: background + sum(heights) * (distance(x, centre) < 0.01),
    )
    for _ in range(10):
        before = problem.solve().u.x.array
    heights.append(1e3)
    free = square.operator.free_dofs
    exact = 1e3 * exact_loads.in_a_disk(square.points, square.cells, centre, 0.01)[free]
    found = square.matrix @ (problem.solve().u.x.array - before)[free]
    np.testing.assert_allclose(found, exact, atol=1e-4 * exact.max())


def test_a_late_spike_in_a_dual_obstacle(segment):
    def obstacle(x, t):
        return -1 + 100 * (t > 0.9) * (abs(x[0] - 0.3371) < 1e-5)

    times, options = np.linspace(0, 1, 9), {"obstacle": obstacle, "constraint": "dual"}
    *_, last = nl.evolve(segment.V, segment.operator, 0.0, times, **options)
    # ξ = 3 φ − 1, and the hats have the integral 0.1.
    assert last.obstacle.x.array.max() + 1 == pytest.approx(2e-2 * (3 * 0.629 - 1), rel=1e-4)


def test_a_late_spike_beyond_the_mesh(segment):
    heights = []

    def g(x):
        return 1 + sum(heights) * (abs(x[0] - 2.3371) < 0.02)

    problem = nl.LinearProblem(segment.V, segment.operator, 0.0, g=g)
    for _ in range(10):
        problem.solve()
    heights.append(100.0)
    # Poisson's kernel of the interval, at its middle.
    exact = 100 * np.diff(np.arccos(1 / np.array([2.3171, 2.3571])))[0] / np.pi
    assert problem.solve().at(0.0) - 1 == pytest.approx(exact, rel=0.03)


def test_a_jump_that_stands_still_is_not_located_again(square):
    def f(x, t):
        return (1 + t) * (distance(x, [0.1, 0.2]) < 0.3)

    with mock.patch.object(_repeats, "integrate", wraps=_repeats.integrate) as spy:
        list(injected(square, f, 6))
    assert spy.call_count == 2


def test_an_expression_is_read_again_only_if_its_inputs_have_changed(segment):
    factor, shift = fem.Constant(segment.V.mesh, 1.0), fem.Function(segment.V)
    problem = nl.LinearProblem(segment.V, segment.operator, factor * ufl.exp(shift))
    first = problem.solve().at(0.0)
    with mock.patch.object(Field, "reader", side_effect=AssertionError):
        assert problem.solve().at(0.0) == pytest.approx(first)
    factor.value = 2.0
    assert problem.solve().at(0.0) == pytest.approx(2 * first)
    shift.x.array[:] = np.log(3)
    assert problem.solve().at(0.0) == pytest.approx(6 * first)


def test_terms_with_and_without_derivatives_in_one_integrand(segment):
    x, v = segment.x[0], ufl.TestFunction(segment.V)
    step, loads = ufl.conditional(x > 0.3137, 1, 0), segment.loads(lambda x: ramp(x - 0.3137) ** 2)
    assert segment.error(2 * (step * v + v.dx(0) + v.dx(0).dx(0)) * ufl.dx, loads) < 0.5
    # By parts, ∫ F v′ is the load −F′.
    loads += segment.loads(lambda x: -2 * ramp(x - 0.3137))
    assert segment.error(2 * step * (v + v.dx(0)) * ufl.dx, loads) < 0.5
    loads = segment.loads(lambda x: -((1 + x) ** 0.6) / 0.6)
    assert segment.error((1 + x) ** -0.4 * v.dx(0) * ufl.dx, loads) < 0.5


def test_a_flux_with_a_kink(square):
    normal, v = ufl.as_vector([0.6, 0.8]), ufl.TestFunction(square.V)
    flux = ufl.min_value(ufl.dot(normal, square.x), 0.13) * normal
    loads = -square.below([[0.6, 0.8]], [0.13])
    assert square.error(ufl.dot(flux, ufl.grad(v)) * ufl.dx, loads) < 0.5


@pytest.mark.slow_except(4)
@pytest.mark.parametrize(
    ("power", "size", "tol"), [(0.95, 1e-3, 1e-4), (0.99, 1e-3, 5e-3), (0.99, 1e-6, 1e-4)]
)
@pytest.mark.parametrize("c", [0.3, 0.3137])
def test_the_error_named_for_a_strong_singularity_is_not_too_low(power, size, tol, c, monkeypatch):
    monkeypatch.setattr(_loads, "_MOST_LOST", np.inf)  # else the worst of these are refused
    case = Case(p1(nl.meshes.interval(40)), tol)
    factor = size / (1 - power) / (2 - power)
    loads = case.loads(lambda x: x**2 / 2 + factor * abs(x - c) ** (2 - power))
    with pytest.warns(UserWarning, match="could not be integrated") as caught:
        error = tol * case.error(lambda x: 1 + size * abs(x[0] - c) ** -power, loads)
    named = float(str(caught[0].message).split("may be ")[1].split(",")[0])
    assert error < named < 20 * error


@pytest.mark.slow
def test_a_tol_out_of_reach_keeps_the_best_result():
    case = Case(p1(nl.meshes.interval(40)), 1e-8)
    with pytest.warns(UserWarning, match="could not be integrated"):
        error = case.error(lambda x: x[0] ** -1.9, case.loads(lambda x: -(x**0.1) / 0.09))
    assert error * case.operator.tol < 1e-6


def test_a_condition_that_chooses_between_v_and_its_gradient(square):
    v, left = ufl.TestFunction(square.V), square.x[0] < 0.25
    expected = square.solve(
        (ufl.conditional(left, 1, 0) * v + ufl.conditional(left, 0, square.x[1]) * v.dx(1)) * ufl.dx
    )
    found = square.solve(ufl.conditional(left, v, square.x[1] * v.dx(1)) * ufl.dx)
    np.testing.assert_allclose(found.x.array, expected.x.array, atol=1e-9)


def test_integrals_over_facets_are_checked(square):
    x, v = square.x[0], ufl.TestFunction(square.V)
    wave = ufl.avg(ufl.cos(60 * x) * v)
    loads = fem.assemble_vector(fem.form(wave * ufl.dS(degree=40))).array
    assert square.error(wave * ufl.dS, loads) < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3])
def test_a_flux_through_a_part_of_a_facet(dim):
    V = p1(nl.meshes.rectangle(0.2) if dim == 2 else nl.meshes.box(0.5))
    x, v = ufl.SpatialCoordinate(V.mesh), ufl.TestFunction(V)
    tol = {2: 1e-4, 3: 1e-2}[dim]
    dofs = discretisation_of(nl.assemble_operator(V, HALF, exterior="free", tol=1e-2)).dofs
    heated = ufl.conditional(x[0] < 0.3137, v, 0)
    f = Field("f", heated * ufl.ds, V, setting=Setting(free_exterior=True))
    area = 1 + 2 * (dim - 1) * 0.3137
    assert load_vector(f, dofs, tol).sum() == pytest.approx(area, rel=tol)
    with pytest.raises(ValueError, match=r"ds in f cannot be computed .* ds\(degree=30\)"):
        load_vector(f, dofs, 1e-8)
    f = Field("f", heated * ufl.ds(degree=30), V, setting=Setting(free_exterior=True))
    assert load_vector(f, dofs, 1e-8).sum() == pytest.approx(area, rel=0.02)


@pytest.mark.slow
def test_a_source_on_a_part_of_a_line():
    case = Case(p1(nl.meshes.rectangle(0.1)))
    x, v = case.x, ufl.TestFunction(case.V)
    on = ufl.And(abs(x[1] - 0.5) < 1e-9, abs(x[0] - 0.5) < 0.2137)
    assert case.load(ufl.avg(ufl.conditional(on, v, 0)) * ufl.dS).sum() == pytest.approx(
        0.4274, rel=1e-4
    )


@pytest.mark.slow_except(0)
@pytest.mark.parametrize(("dim", "power"), [(1, 1), (1, 1.5), (2, 2)])
def test_a_load_that_has_no_integral_is_refused(segment, square, dim, power):
    with pytest.raises(ValueError, match=r"could not be integrated.* too singular"):
        (segment, square)[dim - 1].solve(lambda x: distance(x, dim * [0.3137]) ** -power)
