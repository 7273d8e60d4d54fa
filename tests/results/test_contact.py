"""The contact set and its rim, against exact solutions and much finer meshes."""

from mpi4py import MPI

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.results.measures import contact_set
from nonlocal_dolfinx.results.measures._level_sets import shares_below

import numpy as np
import pytest
from dolfinx import fem, mesh
from scipy.special import gamma

from helpers import bump, p1, rings, space

fractional = nl.kernels.fractional


def exact_problem(V, s, **options):
    """The contact set is the ball of radius ½."""
    n = V.mesh.topology.dim
    factor = 4**-s * gamma(n / 2) / (gamma(n / 2 + s) * gamma(1 + s))

    def obstacle(x):
        square = (x**2).sum(axis=0)
        return factor * np.maximum(1 - square, 0) ** s + np.minimum(0.25 - square, 0) / 2

    def f(x):
        return 1 - 5 * np.maximum(0.5 - np.linalg.norm(x, axis=0), 0)

    return nl.ObstacleProblem(V, fractional(s), f, obstacle, **options).solve()


def radii(solution):
    (part,) = solution.free_boundary()
    return np.linalg.norm(part, axis=1)


def enclosed(curve):
    """Positive for a curve that runs anticlockwise."""
    (x, y), (dx, dy) = curve[:-1].T, np.diff(curve, axis=0).T
    return (x * dy - y * dx).sum() / 2


@pytest.fixture(scope="module")
def disks():
    return {h: p1(nl.meshes.disk(h)) for h in (0.1, 0.07, 0.04)}


@pytest.mark.slow_except(1)
@pytest.mark.parametrize("s", [0.25, 0.5, 0.75])
@pytest.mark.parametrize("h", [0.1, 0.07, pytest.param(0.04, marks=pytest.mark.slow)])
def test_the_exact_disk(disks, s, h):
    solution = exact_problem(disks[h], s)
    (curve,) = solution.free_boundary()
    assert np.ptp(radii(solution)) < 0.25 * h
    assert radii(solution).mean() == pytest.approx(0.5, abs=0.25 * h)
    assert solution.contact_measure == pytest.approx(np.pi / 4, abs=np.pi * 0.25 * h)
    assert (curve[0] == curve[-1]).all()
    assert enclosed(curve) == pytest.approx(solution.contact_measure, rel=1e-12)


@pytest.mark.slow_except(2)
@pytest.mark.parametrize("s", [0.25, 0.5, 0.75])
@pytest.mark.parametrize("cells", [41, 46, 100])
def test_the_exact_interval(s, cells):
    solution = exact_problem(p1(nl.meshes.interval(cells, -1, 1)), s)
    ends = np.array(solution.free_boundary())
    np.testing.assert_allclose(ends, [[[-0.5]], [[0.5]]], atol=0.3 * 2 / cells)
    assert solution.contact_measure == pytest.approx(np.ptp(ends))


@pytest.mark.slow
def test_the_exact_ball():
    solution = exact_problem(p1(nl.meshes.ball(0.17)), 0.5, tol=1e-2)
    r = radii(solution)
    assert np.ptp(r) < 0.5 * 0.17
    assert r.mean() == pytest.approx(0.5, abs=0.5 * 0.17)
    assert solution.contact_measure == pytest.approx(4 / 3 * np.pi * r.mean() ** 3, rel=0.05)


@pytest.mark.parametrize("cells", range(40, 46))
def test_the_local_limit(cells):
    """u″ = 8 off the floor at −1, so u = 4 (|x| − ½)² − 1 there."""
    V = p1(nl.meshes.interval(cells, -1, 1))
    solution = nl.ObstacleProblem(V, nl.kernels.constant(1e-9), -8.0, -1.0).solve()
    assert solution.contact_measure / 2 == pytest.approx(0.5, abs=0.55 * 2 / cells)


@pytest.mark.slow_except(2)
@pytest.mark.parametrize(
    "kernel", [fractional(0.75, 0.3), nl.kernels.constant(0.4), nl.kernels.peridynamic(0.4)]
)
def test_a_round_bump_has_a_round_rim(disks, kernel):
    coarse = nl.ObstacleProblem(disks[0.07], kernel, 0.0, lambda x: bump(x / 2), tol=1e-3).solve()
    assert np.ptp(radii(coarse)) < 0.25 * 0.07
    coarse, fine = (
        nl.ObstacleProblem(p1(nl.meshes.interval(n, -1, 1)), kernel, 0.0, bump).solve()
        for n in (61, 1000)
    )
    np.testing.assert_allclose(coarse.free_boundary(), fine.free_boundary(), atol=0.5 * 2 / 61)


def test_two_obstacles_have_a_rim_each():
    V = p1(nl.meshes.rectangle(0.1, (-1, -0.5), (1, 0.5)))
    solution = nl.ObstacleProblem(
        V, fractional(0.7), lambda x: 8 * np.sin(np.pi * x[0]), -0.4, upper=0.4
    ).solve()
    lower, upper = solution.free_boundary()
    assert lower[:, 0].max() < 0 < upper[:, 0].min()
    assert enclosed(lower) == pytest.approx(enclosed(upper), rel=1e-3)
    assert enclosed(lower) + enclosed(upper) == pytest.approx(solution.contact_measure)


def test_a_ring_and_an_obstacle_that_is_absent_in_places(disks):
    def ring(x):
        return np.where(abs(np.hypot(x[0], x[1]) - 0.5) < 0.2, 1.0, -np.inf)

    solution = nl.ObstacleProblem(disks[0.07], fractional(0.5), 0.0, ring).solve()
    outer, inner = solution.free_boundary()
    np.testing.assert_allclose(np.linalg.norm(outer, axis=1), 0.7, atol=0.6 * 0.07)
    np.testing.assert_allclose(np.linalg.norm(inner, axis=1), 0.3, atol=0.6 * 0.07)
    assert enclosed(outer) + enclosed(inner) == pytest.approx(solution.contact_measure)


def test_contact_at_one_vertex():
    def needle(x):
        return 1 - 100 * np.hypot(x[0], x[1])

    solution = nl.ObstacleProblem(space(*rings(6)), fractional(0.5), 0.0, needle).solve()
    assert solution.contact.x.array.sum() == 1
    assert 0 < radii(solution).max() < 0.2 / 6


@pytest.mark.parametrize("options", [{"exterior": "free"}, {}])
def test_contact_that_reaches_the_boundary(options):
    V = p1(nl.meshes.rectangle(1 / 16))
    solution = nl.ObstacleProblem(
        V, fractional(0.5, 0.3), lambda x: np.where(x[0] < 0.75, -3.0, 1.0), 0.0, **options
    ).solve()
    (curve,) = solution.free_boundary()
    assert curve[[0, -1], 1] == pytest.approx([0, 1])
    assert 0.6 < curve[:, 0].min() < curve[:, 0].max() < 0.9
    closed = np.vstack([curve, [(0, 1), (0, 0)], curve[:1]])
    assert enclosed(closed) == pytest.approx(solution.contact_measure)


@pytest.mark.parametrize("collar", [0, 0.25])
@pytest.mark.parametrize(("f", "measure"), [(1.0, 0), (-1.0, 1)])
def test_no_contact_and_full_contact(collar, f, measure):
    domain = nl.meshes.rectangle(1 / 8, collar=collar)
    solution = nl.ObstacleProblem(
        p1(domain), fractional(0.5, 0.25), f, 0.0, interior=domain.interior
    ).solve()
    assert solution.free_boundary() == []
    assert solution.contact_measure == pytest.approx(measure, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("epsilon", [1e-2, 1e-7])
def test_a_penalised_solution(disks, epsilon):
    arguments = disks[0.07], fractional(0.5), 0.0, lambda x: bump(x / 2)
    hard = nl.ObstacleProblem(*arguments).solve()
    soft = nl.PenalizedProblem(*arguments, epsilon).solve()
    assert np.ptp(radii(soft)) < 0.4 * 0.07
    assert -1e-3 < radii(soft).mean() - radii(hard).mean() < 1e-3 + epsilon**0.5


@pytest.mark.parametrize("corners", [2, 3, 4])
def test_shares_against_sampling(corners):
    rng = np.random.default_rng(corners)
    level = rng.normal(size=(60, corners))
    sampled = (rng.dirichlet(np.ones(corners), 40_000) @ level.T < 0).mean(axis=0)
    cells = np.arange(level.size).reshape(level.shape)
    np.testing.assert_allclose(shares_below(cells, level.ravel()), sampled, atol=0.01)


def test_calling_u_points_to_at_and_the_repr_is_short():
    solution = exact_problem(p1(nl.meshes.interval(20, -1, 1)), 0.5)
    with pytest.raises(TypeError, match=r"solution\.at"):
        solution.u([0.5])
    assert (2 * solution.u)([0.5], {solution.u: 3.0}) == 6
    assert repr(solution).startswith("<ObstacleSolution: 21 vertices in 1D, residual ")
    assert len(repr(solution)) < 80


@pytest.mark.slow_except(0)
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_any_pattern_of_contact(dim):
    """The measure lies between those of the cells that touch at all and at any of their corners."""
    rng = np.random.default_rng(dim)
    make = {1: mesh.create_unit_interval, 2: mesh.create_unit_square, 3: mesh.create_unit_cube}
    V = p1(make[dim](MPI.COMM_WORLD, *dim * [5]))
    u, contact, obstacle = (fem.Function(V) for _ in range(3))
    cells, count = V.dofmap.list, len(u.x.array)
    for share in np.linspace(0, 1, 20):
        touching = rng.random(count) < share
        obstacle.x.array[:] = np.where(touching, 0, -rng.choice([0, 1, 1, 3, np.inf], count))
        touching = contact.x.array[:] = obstacle.x.array == 0  # also without pressing
        found = contact_set(u, contact, [obstacle], np.arange(count), np.arange(len(cells)))
        least, most = touching[cells].all(axis=1).mean(), touching[cells].any(axis=1).mean()
        assert least - 1e-12 <= found.measure <= most + 1e-12
        (rim,) = found.rims
        parts = rim.parts()
        assert len(np.unique(np.vstack([rim.points[:0], *parts]), axis=0)) == len(rim.points)
        for curve in parts if dim == 2 else ():
            on_boundary = np.abs(curve[[0, -1]] - 0.5).max(axis=1) > 0.5 - 1e-12
            assert (curve[0] == curve[-1]).all() or on_boundary.all()


def test_a_tail_that_is_too_small_to_resolve_is_no_contact():
    """Heat spreads from a hat, so u is positive wherever it has had time to arrive."""
    V, hat = p1(nl.meshes.interval(100, -1, 1)), lambda x: np.maximum(0.1 - np.abs(x[0]), 0)
    steps = list(nl.evolve(V, nl.kernels.constant(0.05), hat, np.linspace(0, 1e-3, 6), obstacle=0))
    assert not any(step.contact.x.array.any() for step in steps)
    assert [(step.contact_measure, step.free_boundary()) for step in steps] == 5 * [(0, [])]


def test_a_tiny_load_of_its_own_holds_a_part_down_beside_a_large_one():
    V, kernel = p1(nl.meshes.interval(100, -1, 1)), nl.kernels.constant(0.05)

    def f(x):
        return np.select([x[0] < -0.8, x[0] < 0], [1.0, -1.0], -1e-12)

    solution = nl.ObstacleProblem(V, kernel, f, 0.0, format="sparse").solve()
    x = V.tabulate_dof_coordinates()[:, 0]
    assert solution.multiplier.x.array[np.abs(x - 0.5) < 0.4] == pytest.approx(1e-12, abs=1e-20)


def test_a_put_has_one_exercise_boundary():
    V, payoff = p1(nl.meshes.interval(200, -2, 2)), lambda x: np.maximum(1 - np.exp(x[0]), 0)
    times, kernel = np.linspace(0, 0.25, 6), fractional(0.75, 0.1, sigma=0.03)
    for step in nl.evolve(
        V, kernel, payoff, times, obstacle=payoff, g=payoff, f=lambda x: -0.1 * payoff(x)
    ):
        (((place,),),) = step.free_boundary()
        assert -0.5 < place < 0
        assert step.contact_measure == pytest.approx(2 + place)


def test_u_may_lie_on_the_obstacle_everywhere_without_pressing():
    solution = nl.ObstacleProblem(p1(nl.meshes.interval(10)), fractional(0.5), 0, 0).solve()
    assert solution.contact_measure == pytest.approx(1)


@pytest.mark.parametrize("height", [0.0, 1.0])
def test_the_middle_of_a_wide_stamp_is_in_contact_though_nothing_presses_there(height):
    V = p1(nl.meshes.rectangle(1 / 16, (-1, -1), (1, 1)))

    def stamp(x):
        return np.where(np.abs(x).max(axis=0) < 0.7, height, -5)

    solution = nl.ObstacleProblem(V, nl.kernels.constant(0.2), 0, stamp, g=height - 1).solve()
    assert len(solution.free_boundary()) == 1
    assert solution.contact_measure == pytest.approx((23 / 16) ** 2, rel=0.02)


def test_a_weak_load_holds_a_part_down_on_a_grid():
    V, kernel = p1(nl.meshes.interval(200, -1, 1)), nl.kernels.constant(0.05)

    def f(x):
        return np.where(x[0] < -0.9, 1.0, -1.0) * np.where(x[0] < 0, 1, 1e-6)

    sparse, grid = (
        nl.ObstacleProblem(V, kernel, f, 0.0, format=format, jumps=False).solve().contact_measure
        for format in ("sparse", "toeplitz")
    )
    assert 1.7 < sparse == pytest.approx(grid)


def put(x):
    return np.maximum(1 - np.exp(x[0]), 0)


def stamp(x):
    return np.where(np.abs(x).max(axis=0) < 0.7, 1.0, -5.0)


def in_other_units(operator, kind, factor, offset):
    """A put in time, or a stamp, for factor · u + offset. A negative factor bounds from above."""
    V, shape = operator.function_space, put if kind == "put" else stamp

    def bound(x):
        return factor * shape(x) + offset

    if kind == "penalised":
        return nl.PenalizedProblem(V, operator, 0, bound, 1e-3 * factor, g=offset).solve()
    bounds = {"obstacle": bound} if factor > 0 else {"obstacle": -np.inf, "upper": bound}
    if kind == "stamp":
        return nl.ObstacleProblem(V, operator, 0, g=offset, **bounds).solve()
    return list(nl.evolve(V, operator, bound, np.linspace(0, 0.02, 4), g=bound, **bounds))[-1]


@pytest.mark.parametrize(
    ("kind", "dim", "format"),
    [
        ("put", 1, "sparse"),
        ("put", 1, "toeplitz"),
        ("penalised", 1, "sparse"),
        ("stamp", 2, "sparse"),
        ("stamp", 2, "split"),
        pytest.param("put", 2, "sparse", marks=pytest.mark.slow),
        pytest.param("stamp", 3, "toeplitz", marks=pytest.mark.slow),
    ],
)
def test_the_contact_set_does_not_depend_on_the_units_of_u(kind, dim, format):
    h, width = {1: 1 / 64, 2: 1 / 16, 3: 1 / 4}[dim] * (1 + (kind == "put")), 1 + (kind == "put")
    shape = {2: nl.meshes.rectangle, 3: nl.meshes.box}.get(dim)
    corners = dim * [-width], dim * [width]
    domain = (
        shape(h, *corners) if shape else nl.meshes.interval(round(2 * width / h), -width, width)
    )
    kernel = nl.kernels.constant({1: 0.1, 2: 0.25, 3: 0.3}[dim])
    operator = nl.assemble_operator(p1(domain), kernel, format=format)
    plain = in_other_units(operator, kind, 1, 0)
    if kind == "put":
        assert len(plain.free_boundary()) == 1
    else:  # the rim lies halfway between the vertices
        side = h * (2 * np.floor(0.7 / h) + 1)
        assert plain.contact_measure == pytest.approx(side**dim, rel=0.04 * dim - 0.03)
    for factor, offset in [(1, 1), (1, -293), (1, 1e6), (1e-8, 0), (-1, 0.3)]:
        if factor > 0 or kind != "penalised":
            other = in_other_units(operator, kind, factor, offset)
            np.testing.assert_array_equal(other.contact.x.array, plain.contact.x.array)
            assert other.contact_measure == pytest.approx(plain.contact_measure, rel=1e-4)
            ours, theirs = (np.vstack(one.free_boundary()) for one in (other, plain))
            np.testing.assert_allclose(ours, theirs, atol=0.01 * h)
            restored = (other.u.x.array - offset) / factor
            np.testing.assert_allclose(restored, plain.u.x.array, atol=1e-6)
