"""Pictures, files, estimates and adapted meshes of solutions that jump."""

import nonlocal_dolfinx as nl

import meshio
import numpy as np
import pytest
import ufl
from jumping import BALL, ELEMENTS, WIDE, on, some_points, unit_cube
from matplotlib.figure import Figure

from helpers import materials, p1, regions_of

K = nl.kernels
each_space = pytest.mark.parametrize("element", ELEMENTS)


def stepped(V, **options):
    """u is 1 for x < ½, where it touches the obstacle, and lower on the right."""
    regions = regions_of(V, lambda x: x[0] < 0.5)
    return nl.ObstacleProblem(V, WIDE, 0.0, {"a": 1.0}, regions=regions, **options).solve()


@each_space
@pytest.mark.parametrize("suffix", [".vtu", ".xdmf"])
@pytest.mark.parametrize("dim", [1, 2])
def test_each_cell_of_a_file_has_its_own_side(dim, suffix, element, tmp_path):
    stepped(on(unit_cube(dim, 4), element)).write(path := tmp_path / f"u{suffix}")
    mesh = meshio.read(path)
    cells, right = mesh.cells[0].data, 0.5 / (BALL[dim] - 0.5)
    left = mesh.points[cells, 0].mean(axis=1) < 0.5
    for name, sides in {"u": (1, right), "contact": (1, 0)}.items():
        if element == "DG0":
            values = mesh.cell_data[name][0].reshape(-1, 1)
        else:
            values = mesh.point_data[name].ravel()[cells]
        assert np.abs(values - np.where(left, *sides)[:, None]).max() < 1e-4


@each_space
def test_a_graph_has_no_slope_at_a_jump(element):
    figure = stepped(on(unit_cube(1, 4), element)).plot(ax=Figure().subplots())
    x, y = next(line for line in figure.axes[0].lines if line.get_label() == "u").get_data()
    assert {*np.round(y[np.isclose(x, 0.5)], 3)} >= {1, 0.143}
    assert {*np.round(y[np.isfinite(y)], 3)} == {1, 0.143}


@each_space
@pytest.mark.parametrize("collar", [0, 2])
def test_saved_solutions_and_operators_keep_their_jumps(collar, element, tmp_path):
    V, x = on(unit_cube(1, 10, collar=collar), element), some_points(1)
    solution = stepped(V, g=0.5)
    solution.save(tmp_path / "u.h5")
    solution.operator.save(tmp_path / "a.h5")
    beside = np.append(x, [0.5 - 1e-9, 0.5 + 1e-9, 1 - 1e-9])
    for options in ({}, {"V": V}):
        loaded = nl.load(tmp_path / "u.h5", **options)
        np.testing.assert_array_equal(loaded.at(beside).round(12), solution.at(beside).round(12))
        assert loaded.contact_measure == pytest.approx(0.5)
        assert len(loaded.operator.free_dofs) == len(solution.operator.free_dofs)
        operator = nl.load(tmp_path / "a.h5", **options)
        again = nl.ObstacleProblem(operator.function_space, operator, 0.0, {"a": 1.0}, g=0.5)
        np.testing.assert_allclose(again.solve().at(beside), solution.at(beside), rtol=1e-8)


def smooth_load(V, **options):
    """u = (eˣ + (e − 1) / (B − 1)) / B."""
    return nl.LinearProblem(V, WIDE, lambda x: np.exp(x[0]), tol=1e-5, **options).solve()


def exact(dim):
    return lambda x: (np.exp(x[0]) + (np.e - 1) / (BALL[dim] - 1)) / BALL[dim]


@pytest.mark.parametrize(
    ("element", "jumps"), [*((name, "auto") for name in ELEMENTS), ("P1", False)]
)
@pytest.mark.parametrize("dim", [1, 2])
def test_the_estimate_is_near_the_error(dim, element, jumps):
    """Pinned, the error is nearly all from the jump that the space forbids."""
    solution = smooth_load(on(unit_cube(dim, 6), element), jumps=jumps)
    (error,) = nl.convergence_study(lambda _: solution, [1], exact(dim)).energy
    assert 0.85 < solution.estimate().total / error < 1.45


@each_space
def test_adapted_meshes_reach_the_error(element):
    target = 0.01 if element == "DG0" else 2e-4
    *_, last = nl.adapt(
        lambda domain: smooth_load(on(domain, element)), unit_cube(1, 4), error=target
    )
    (error,) = nl.convergence_study(lambda _: last, [1], exact(1)).energy
    assert target / 5 < error < target
    assert len(last.operator.free_dofs) < 70


@pytest.mark.parametrize("own", [K.fractional(0.75, 0.3, "laplacian"), K.constant(0.3)])
def test_the_estimate_sees_heat_that_leaks_through_a_shared_vertex(own):
    V = p1(unit_cube(1, 20))
    options = {"regions": regions_of(V, lambda x: x[0] < 0.5), "jumps": False}
    kernel, f = materials(own, None, own), {"a": 1.0}
    pinned = nl.LinearProblem(V, kernel, f, **options).solve()
    free = nl.LinearProblem(V, kernel, f, **options | {"jumps": "auto"}).solve()
    assert free.at(0.75) == 0
    gap = free.operator.energy_norm(_difference(pinned, free))
    assert pinned.estimate().total == pytest.approx(gap, rel=0.5)


def _difference(first, second):
    result = first.broken.copy()
    result.x.array[:] -= second.broken.x.array
    return result


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [K.constant(0.2), K.peridynamic(0.2)])
def test_rates_in_2d(kernel):
    def solve(h, jumps="auto"):
        V = p1(nl.meshes.rectangle(h, (-1, -1), (1, 1)))
        return nl.LinearProblem(V, kernel, 1.0, jumps=jumps).solve()

    reference = solve(1 / 128)
    free = nl.convergence_study(solve, [1 / 8, 1 / 16, 1 / 32], reference)
    pinned = nl.convergence_study(lambda h: solve(h, False), [1 / 96], reference)
    assert (np.log2(np.divide(free.l2[:-1], free.l2[1:])) > 1.4).all()
    one_percent = 0.01 * 0.37  # of the L² norm of u
    assert free.l2[0] < one_percent < pinned.l2[0]
    assert pinned.dofs[0] > 100 * free.dofs[0]


@pytest.mark.parametrize("dim", [2, 3])
def test_values_on_the_facets_beside_a_jump(dim):
    solution = stepped(p1(unit_cube(dim, 4)), tol=1e-3)
    x = np.reshape(np.meshgrid(*dim * [np.linspace(0, 1, 21)]), (dim, -1))
    right = 0.5 / (BALL[dim] - 0.5)
    expected = np.interp(x[0], [0.499, 0.501], [1, right])
    np.testing.assert_allclose(solution.at(x), expected, atol=1e-3)


@each_space
def test_the_value_on_the_boundary_is_that_from_inside(element):
    solution = nl.LinearProblem(on(unit_cube(1, 4, collar=0.5), element), WIDE, 1.0).solve()
    assert solution.at([-1e-9, 0, 1, 1 + 1e-9]) == pytest.approx([0, 1 / 3, 1 / 3, 0])


@each_space
@pytest.mark.parametrize("dim", [1, 2])
def test_two_contact_sets_that_meet_at_a_jump(dim, element):
    solution = stepped(on(unit_cube(dim, 4), element), upper={"b": lambda x: x[0] - 1.7})
    assert solution.contact_measure == pytest.approx(1)
    lower, upper = solution.free_boundary()
    assert np.append(lower[:, 0], upper[:, 0]) == pytest.approx(0.5)


def test_an_estimate_in_dg0_with_a_reaction():
    V = on(unit_cube(1, 10), "DG0")
    local = ufl.TrialFunction(V) * ufl.TestFunction(V) * ufl.dx
    solution = nl.LinearProblem(V, WIDE, lambda x: 5 * x[0], local=local).solve()
    # u has the slope 1, and the energy of a rough function is 5 times its squared L² norm.
    assert 1 < solution.estimate().total / (0.1 * np.sqrt(5 / 12)) < 1.4


@pytest.mark.parametrize(
    ("ours", "theirs"), [({"element": "DG0"}, {}), ({}, {"jumps": False}), ({}, {"element": "DG0"})]
)
def test_a_reference_that_cannot_hold_the_jumps_of_a_solution(ours, theirs):
    def solve(cells, element="P1", **options):
        return smooth_load(on(unit_cube(1, cells), element), **options)

    solution, reference = solve(8, **ours), solve(64, **theirs)
    x = (np.arange(64_000) + 0.5) / 64_000
    e = solution.at(x) - reference.at(x)
    study = nl.convergence_study(lambda _: solution, [1], reference)
    assert study.l2[0] ** 2 == pytest.approx((e**2).mean(), rel=1e-3)
    assert study.energy[0] ** 2 == pytest.approx(4 * (e**2).mean() - e.mean() ** 2, rel=1e-3)
