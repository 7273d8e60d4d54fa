"""What the pictures show, and where they go."""

import re

from mpi4py import MPI

import nonlocal_dolfinx as nl

import dolfinx.io
import matplotlib
import meshio
import numpy as np
import pytest
from dolfinx import fem
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imread
from scipy.spatial import KDTree

from helpers import bump, grid, interpolate, p1, rings, space

fractional = nl.kernels.fractional


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def solution():
    return nl.ObstacleProblem(space(*rings(10)), fractional(0.5), 0.0, bump).solve()


def colours_at(figure, axes, points):
    """The drawn colours at points of the axes."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    x, y = axes.transData.transform(points).astype(int).T
    return np.asarray(canvas.buffer_rgba())[::-1][y, x, :3] / 255


def lengths_of_lines(axes):
    return [np.nansum(np.hypot(*np.diff(line.get_xydata().T))) for line in axes.lines]


def test_a_steep_field_has_only_the_colours_of_the_bar():
    u = interpolate(p1(nl.meshes.rectangle(0.25)), lambda x: x[0] > 0.6)
    figure = nl.plot(u, "u.png")
    x = np.linspace(0.02, 0.98, 300)
    drawn = colours_at(figure, figure.axes[0], np.column_stack([x, 0 * x + 0.4]))
    distances, places = KDTree(matplotlib.colormaps["viridis"].colors).query(drawn)
    assert distances.max() < 0.01
    np.testing.assert_allclose(places / 255, np.clip(4 * x - 2, 0, 1), atol=0.03)


@pytest.mark.slow_except(2)
@pytest.mark.parametrize("value", [0.0, 7.0, np.nan])
def test_a_constant_field(value):
    figure = nl.plot(interpolate(p1(nl.meshes.rectangle(0.5)), lambda x: 0 * x[0] + value), "u.png")
    expected = (1, 1, 1) if np.isnan(value) else matplotlib.colormaps["viridis"](0.5)[:3]
    assert colours_at(figure, figure.axes[0], [(0.3, 0.4)])[0] == pytest.approx(expected, abs=0.01)


@pytest.mark.slow
def test_two_obstacles_get_a_diverging_scale_and_a_step_its_time():
    V, times = p1(nl.meshes.rectangle(0.1)), [0, 0.25]
    (step,) = nl.evolve(
        V, fractional(0.5), 0.0, times, f=lambda x: 30 * x[0] - 20, obstacle=-0.1, upper=0.1
    )
    figure = step.plot("u.png")
    assert all(axes.get_title().endswith("t = 0.25") for axes in figure.axes[:2])
    peak = np.abs(step.multiplier.x.array).max()
    assert figure.axes[1].collections[0].get_clim() == (-peak, peak)
    pushed, pulled = colours_at(figure, figure.axes[1], [(0.2, 0.5), (0.82, 0.5)])
    assert pushed[2] > pushed[0]
    assert pulled[0] > pulled[2]


def test_holes_and_collars_have_outlines():
    side = np.linspace(0, 1, 6)
    V = space(*grid(side, side, keep=lambda x, y: np.hypot(x - 0.5, y - 0.5) > 0.1))
    assert lengths_of_lines(nl.plot(fem.Function(V), "u.png").axes[0]) == pytest.approx([4.8])
    domain = nl.meshes.rectangle(0.25, collar=0.25)
    solution = nl.LinearProblem(
        p1(domain), fractional(0.5, 0.25), 1.0, interior=domain.interior
    ).solve()
    assert lengths_of_lines(solution.plot("u.png").axes[0]) == pytest.approx([6, 4, 4])


@pytest.mark.slow
@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("size", [(2, 1), (8, 1), (1, 6), (100, 1)])
def test_the_bar_is_as_long_as_the_domain(size, own):
    u = interpolate(p1(nl.meshes.rectangle(0.5, upper=size)), lambda x: x[0])
    ax = Figure(layout="constrained").add_subplot() if own else None
    figure = nl.plot(u, "u.png", ax=ax, dpi=30)
    figure.draw_without_rendering()
    axes = figure.axes[0]
    bar = axes.collections[0].colorbar.ax
    along = int(size[0] < 3)
    np.testing.assert_allclose(bar.bbox.extents[along::2], axes.bbox.extents[along::2], atol=2)
    assert not bar.bbox.overlaps(axes.bbox)
    assert figure.bbox.contains(*bar.get_tightbbox().min)
    assert figure.bbox.contains(*bar.get_tightbbox().max)


@pytest.mark.slow
@pytest.mark.parametrize("size", [(2, 1), (3, 1), (12, 1)])
def test_no_labels_run_into_each_other(size):
    V = p1(nl.meshes.rectangle(0.25, upper=size))
    figure = nl.ObstacleProblem(V, fractional(0.5), -1.0, -0.1).solve().plot("u.png", dpi=60)
    figure.draw_without_rendering()
    boxes = [axes.get_tightbbox() for axes in figure.axes]
    assert [box.count_overlaps(boxes) for box in boxes] == [1, 1, 1, 1]


@pytest.mark.slow
def test_pdf_and_svg_hold_curves_unless_those_are_too_many(solution, tmp_path):
    solution.plot("u.pdf")
    solution.plot("u.svg")
    assert b"/Subtype /Image" not in (tmp_path / "u.pdf").read_bytes()
    assert "<image" not in (tmp_path / "u.svg").read_text()
    noise = np.random.default_rng(0).random
    nl.plot(interpolate(p1(nl.meshes.rectangle(1 / 40)), lambda x: noise(x.shape[1])), "u.pdf")
    content = (tmp_path / "u.pdf").read_bytes()
    assert int(re.search(rb"/Width (\d+)", content)[1]) > 1200
    assert len(content) < 2e6


@pytest.mark.slow
def test_dpi_sets_the_pixels(solution):
    for dpi in (40, 80):
        inches = solution.plot("u.png", dpi=dpi).get_size_inches()
        np.testing.assert_allclose(imread("u.png").shape[1::-1], dpi * inches, atol=1)


@pytest.mark.slow
def test_the_users_axes_and_figure_stay_theirs(solution, tmp_path):
    figure = Figure((7, 3), dpi=50)
    panels = figure.subfigures(1, 1).subplots(1, 3)
    places = [axes.get_position(original=True).bounds for axes in panels]
    assert solution.plot(ax=panels[:2]) is figure
    for _ in range(2):
        assert nl.plot(solution.contact, "u.png", ax=panels[2], dpi=20) is figure
    titles = [axes.get_title() for axes in panels]
    assert titles == ["u and the free boundary", "multiplier λ", "contact"]
    assert [axes.get_position(original=True).bounds for axes in panels] == places
    assert (*figure.get_size_inches(), figure.dpi, type(figure)) == (7, 3, 50, Figure)
    figure.savefig("mine.png")
    with pytest.raises(FileExistsError):
        solution.plot("mine.png")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"dpi": 0}, "dpi"),
        ({"dpi": 1e6}, "dpi"),
        ({"ax": Figure()}, "ax must be"),
        ({"ax": Figure().subplots(1, 3)}, "at most one for each panel"),
        ({"ax": Figure().add_subplot(projection="3d")}, "3d"),
        ({"path": Figure().add_subplot()}, "ax="),
    ],
)
def test_bad_arguments(solution, arguments, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        solution.plot(**{"path": "u.png"} | arguments)


def test_a_graph_breaks_at_a_hole():
    V = space(np.array([[0.0], [1], [2], [3], [4]]), np.array([[3, 4], [1, 0], [2, 3]]))
    (line,) = nl.plot(interpolate(V, lambda x: x[0] ** 2), "u.png").axes[0].lines
    np.testing.assert_allclose(line.get_ydata(), [0, 1, np.nan, 4, 9, 16], atol=1e-14)


def test_a_cut_through_a_body():
    mesh = dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, 4, 4, 4)
    u = interpolate(p1(mesh), lambda x: 1 + x[0] - abs(x[2] - 0.5))
    axes = nl.plot(u, "u.png").axes[0]
    assert axes.get_title() == "f at z = 0.5"
    assert axes.collections[0].get_clim() == pytest.approx((1, 2), abs=1e-5)
    assert lengths_of_lines(axes) == pytest.approx([4])


@pytest.mark.slow
def test_a_free_boundary_in_a_body():
    V = p1(nl.meshes.ball(0.25))
    solution = nl.ObstacleProblem(V, fractional(0.5), 0.0, lambda x: bump(x / 2), tol=1e-2).solve()
    cut, body, _ = solution.plot("u.pdf").axes
    curve = cut.lines[-1].get_xydata()[:-1]
    assert np.isfinite(curve).all()
    assert (curve[0] == curve[-1]).all()
    radius = np.linalg.norm(solution.free_boundary()[0], axis=1).mean()
    np.testing.assert_allclose(np.linalg.norm(curve, axis=1), radius, atol=0.1)
    assert body.get_title() == "free boundary"


def test_a_study_on_the_users_axes():
    errors = np.array([0.2, 0.1])
    comm = MPI.COMM_WORLD
    study = nl.ConvergenceStudy("h", errors, np.array([9, 19]), errors**0.5, errors, comm)
    axes = Figure().add_subplot()
    assert study.plot(ax=axes) is axes.figure
    np.testing.assert_array_equal(axes.lines[1].get_ydata(), errors)
    rates = "last rates 0.50 in energy and 1.00 in L²"
    assert repr(study) == f"<ConvergenceStudy of h = 0.2 to 0.1, {rates}>"


@pytest.mark.parametrize("suffix", ["vtu", "xdmf", "bp"])
def test_any_functions_are_written_and_replaced(suffix):
    V = p1(nl.meshes.rectangle(0.5))
    x, y = interpolate(V, lambda x: x[0]), interpolate(p1(V.mesh), lambda x: x[1])
    for _ in range(2):
        nl.write(f"a.{suffix}", x, y)
    if suffix == "bp":
        with dolfinx.io.VTXWriter(V.mesh.comm, "a.bp", [x], engine="BP4") as users:
            users.write(0.0)
        with pytest.raises(OSError, match="Choose another name"):
            nl.write("a.bp", x)
    else:
        mesh = meshio.read(f"a.{suffix}")
        values = np.column_stack([mesh.point_data["f"], mesh.point_data["f_2"]])
        np.testing.assert_allclose(values, mesh.points[:, :2], atol=1e-15)


def test_what_cannot_be_written(solution, tmp_path):
    V = solution.u.function_space
    for functions, cause in (
        ((), "one or more"),
        ((solution,), r"solution\.u"),
        ((fem.Function(fem.functionspace(V.mesh, ("Lagrange", 2))),), "P1"),
        ((solution.u, fem.Function(p1(nl.meshes.interval(3)))), "different meshes"),
        ((fem.Function(V, name="u > 0"),), "cannot be named"),
    ):
        with pytest.raises((TypeError, ValueError), match=cause):
            nl.write("a.vtu", *functions)
    assert not list(tmp_path.iterdir())
