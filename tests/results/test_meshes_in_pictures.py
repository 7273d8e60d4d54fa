"""The mesh in a picture, and pictures of functions by cell."""

import nonlocal_dolfinx as nl

import matplotlib
import numpy as np
import pytest
from dolfinx import fem
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LogNorm

from helpers import bump, grid, interpolate, line, p1, space

VIRIDIS = matplotlib.colormaps["viridis"]


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def by_cell(V, formula):
    return interpolate(fem.functionspace(V.mesh, ("DG", 0)), formula)


def colours_at(figure, points):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    x, y = figure.axes[0].transData.transform(points).astype(int).T
    return np.asarray(canvas.buffer_rgba())[::-1][y, x, :3] / 255


def whiteness(figure, points):
    """The share of white over the colour of a constant field."""
    plain = VIRIDIS(0.5)[0]
    return (colours_at(figure, points)[:, 0] - plain) / (1 - plain)


@pytest.mark.slow
def test_edges_show_and_leave_the_field_visible_at_any_size_and_zoom():
    corner = np.linspace(0, 0.1, 61)
    V = space(*grid(*2 * [np.append(corner, [0.5, 1])]))
    figure = nl.plot(fem.Function(V), "u.png", dpi=200, mesh=True)
    assert whiteness(figure, [(0.5, 0.7), (0.6, 0.8)]) == pytest.approx([1, 0], abs=0.2)
    samples = np.random.default_rng(0).uniform(0.02, 0.03, (2000, 2))
    assert 0.15 < whiteness(figure, samples).mean() < 0.4
    figure.axes[0].set(xlim=(0.02, 0.03), ylim=(0.02, 0.03))
    across = np.column_stack([np.linspace(0.021, 0.029, 2000), np.full(2000, 0.0255)])
    assert np.quantile(whiteness(figure, across), [0.5, 1]) == pytest.approx([0, 1], abs=0.1)
    assert whiteness(nl.plot(fem.Function(V), "u.png"), [(0.5, 0.7)]) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(
    ("cells", "pixels"), [(8, False), pytest.param(100, True, marks=pytest.mark.slow)]
)
def test_only_many_edges_become_pixels(tmp_path, cells, pixels):
    nl.plot(fem.Function(p1(nl.meshes.rectangle(1 / cells))), "u.svg", dpi=50, mesh=True)
    text = (tmp_path / "u.svg").read_text()
    assert ("<image" in text, "stroke: #ffffff" in text) == (pixels, not pixels)


def test_vertices_on_a_line():
    nodes = [0, 1e-4, 0.25, 1]
    u = interpolate(space(*line(nodes)), lambda x: 5 + x[0])
    (axes,) = nl.plot(u, "u.png", mesh=True).axes
    np.testing.assert_allclose(np.unique(axes.lines[1].get_xdata()), nodes)
    np.testing.assert_allclose(axes.collections[0].get_offsets()[:, 1], 5 + np.array(nodes[1:]))
    assert axes.get_ylim()[0] > 4.8


def test_a_cut_shows_the_faces_of_cells_and_no_other_lines():
    corners = np.array([[0, 0, 0], [1, 0, 0], [0, 0, 1], [0, 1, 1.0]])
    # Three cells, so that the cut passes between the vertices of the first.
    points = np.vstack([corners, corners[1] + [1, 0, 0.5], corners[0] + [0, -1, 0.5]])
    V = space(points, np.array([[0, 1, 2, 3], [1, 2, 3, 4], [0, 1, 2, 5]]))
    u = interpolate(V, lambda x: x[2] == 0.5)
    (axes, _) = nl.plot(u, "u.png", mesh=True).axes
    assert axes.get_title().endswith("z = 0.5")
    lengths = np.linalg.norm(np.diff(axes.artists[0].corners[:, :2], axis=1), axis=2)
    # A square with the side 1/2, and a triangle on each of two sides.
    expected = [0.5] * 4 + [1, 1.25**0.5, 1.5, 2.5**0.5]
    np.testing.assert_allclose(np.sort(lengths[lengths > 1e-3]), expected, atol=1e-4)


def test_the_far_side_of_a_body():
    V = p1(nl.meshes.box(0.5, (-1, -1, -1)))
    problem = nl.ObstacleProblem(V, nl.kernels.fractional(0.5), 0.0, bump, tol=1e-2)
    body = problem.solve().plot("u.png", mesh=True).axes[1]
    assert len(body.collections[-1].get_paths()) == 3 * 32


def test_an_outline_is_one_line():
    (outline,) = nl.plot(fem.Function(p1(nl.meshes.rectangle(0.25))), "u.png").axes[0].lines
    assert np.isnan(outline.get_xdata()).tolist() == [False] * 17 + [True]


def test_a_mesh_is_no_answer_to_whether_to_show_it():
    V = p1(nl.meshes.interval(2))
    with pytest.raises(TypeError, match="True or False, not Mesh"):
        nl.plot(fem.Function(V), "u.png", mesh=V.mesh)


@pytest.mark.slow_except(1)
@pytest.mark.parametrize(
    ("levels", "places"),
    [
        ([1e-4, 1e-3, 1, 0], [0, 0.25, 1, None]),
        ([1, 2, 5, 3], [0, 0.25, 1, 0.5]),
        pytest.param([1e-300, 1e-4, 1, 1e-2], [0, 0.2, 1, 0.6], marks=pytest.mark.slow),
    ],
)
def test_values_that_span_decades_get_a_logarithmic_scale(levels, places):
    f = by_cell(p1(nl.meshes.rectangle(0.25)), lambda x: np.take(levels, (4 * x[0]).astype(int)))
    drawn = colours_at(nl.plot(f, "f.png"), [(x, 0.4) for x in (0.1, 0.3, 0.6, 0.8)])
    expected = [(0.85,) * 3 if place is None else VIRIDIS(float(place))[:3] for place in places]
    np.testing.assert_allclose(drawn, expected, atol=0.02)


def test_cells_on_a_line_and_in_a_body():
    V = space(np.array([[0.0], [1], [2], [3], [4]]), np.array([[3, 4], [1, 0], [2, 3]]))
    (axes,) = nl.plot(by_cell(V, lambda x: 10 ** np.floor(x[0])), "f.png").axes
    expected = [[0, 1], [1, 1], [np.nan] * 2, [2, 100], [3, 100], [3, 1000], [4, 1000]]
    np.testing.assert_allclose(axes.lines[0].get_xydata(), expected)
    assert axes.get_yscale() == "log"
    f = by_cell(p1(nl.meshes.box(0.25)), lambda x: np.where((x > 0.75).all(axis=0), 1, 1e-3))
    norm = nl.plot(f, "f.png").axes[0].collections[0].norm
    assert (type(norm), norm.vmin, norm.vmax) == (LogNorm, 1e-3, 1)
