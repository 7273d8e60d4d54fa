"""A cut through a body, and its free boundary as a surface."""

import math
from typing import Any

import numpy as np

from ...support.base import Array
from ...support.geometry import boundary_facets
from ..measures import FreeBoundary, level_set
from ._canvas import Sheet
from ._draw_mesh import draw_far_side
from ._draw_plane import draw_plane, plane_sheet
from ._fields import Fields
from ._scene import CONTACT_COLOUR, Scene

_LOWER_OF_TWO = "#1f77b4"  # blue below and red above, as on a diverging scale
_MOST_AS_CURVES = 4000  # triangles that a PDF keeps as such
_LIGHT = np.array([-0.1, -0.55, 0.83])


def solid_sheet(scene: Scene, cut: Scene) -> Sheet:
    """A panel for the cut, and one for the free boundary if there is an obstacle."""
    sheet = plane_sheet(cut)
    if not scene.rims:
        return sheet
    return sheet._replace(height=max(sheet.height, 3.2), projections=(None, "3d"))


def draw_solid(scene: Scene, cut: Scene, panels: list[Any]) -> None:
    """The main field on the cut, and the free boundary inside the body's outline."""
    draw_plane(cut, panels[:1])
    if len(panels) == 1 or panels[1] is None:
        return
    from matplotlib.colors import to_rgb
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    axes, points = panels[1], scene.fields.points
    hull = points[boundary_facets(scene.fields.glued)]
    # One collection, so that the triangles of both rims are sorted by depth together.
    rims = list(zip(scene.rims[::-1], (CONTACT_COLOUR, _LOWER_OF_TWO), strict=False))
    triangles = np.concatenate([rim.points[rim.facets] for rim, _ in rims])
    shades = np.concatenate([np.outer(_brightness(rim), to_rgb(colour)) for rim, colour in rims])
    for corners, style in (
        (hull, {"facecolors": "0.5", "alpha": 0.06, "linewidths": 0, "antialiased": False}),
        (triangles, {"facecolors": shades, "edgecolors": shades, "linewidths": 0.3}),
    ):
        if len(corners):
            rasterized = len(corners) > _MOST_AS_CURVES
            axes.add_collection3d(Poly3DCollection(corners, rasterized=rasterized, **style))
    axes.computed_zorder = False
    axes.auto_scale_xyz(*points.T)
    subject = "free boundary" if len(triangles) else "no free boundary"
    axes.set(title=scene.title(subject), xlabel="x", ylabel="y", zlabel="z")
    axes.set_box_aspect(np.ptp(points, axis=0), zoom=0.95)
    axes.view_init(elev=42)
    if scene.mesh:
        draw_far_side(axes, scene)
    axes.locator_params(nbins=4)
    axes.grid(False)


def _brightness(rim: FreeBoundary) -> Array:
    """The shade of each triangle, from the normals at its corners, so that it looks smooth."""
    a, b, c = rim.points[rim.facets].transpose(1, 0, 2)
    normals = np.cross(b - a, c - a)
    for _ in range(2):
        at_vertices = np.zeros_like(rim.points)
        np.add.at(at_vertices, rim.facets, normals[:, None])
        normals = at_vertices[rim.facets].sum(axis=1)
    lengths = np.linalg.norm(normals, axis=1)
    return 0.35 + 0.65 * np.abs(normals @ _LIGHT) / np.where(lengths > 0, lengths, 1.0)


def cut_of(scene: Scene) -> Scene:
    """The main field in a plane through the contact set, or through where the field is large."""
    fields, name = scene.fields, scene.names[0]
    extent = np.ptp(fields.points, axis=0)
    axis = int(np.argmin(extent * [2, 2, 1]))  # z, unless the body is a plate that stands upright
    others = [k for k in range(3) if k != axis]
    heights = fields.points[:, axis]
    height = _height(fields, heights, _at_vertices(fields, name))
    # A plane through vertices would give triangles without area.
    plane = height + 1e-6 * extent[axis] * (1 if height < heights.max() else -1)
    section = level_set(fields.cells, heights - plane)
    if not len(section.facets):  # the top of one of several parts
        plane = 2 * height - plane
        section = level_set(fields.cells, heights - plane)
    with np.errstate(invalid="ignore"):  # of infinite values
        values = {name: section.sample(fields.values[name])} if fields.values else {}
    cell_values = {key: by_cell[section.parents] for key, by_cell in fields.cell_values.items()}
    tags, inside = (
        None if by_cell is None else by_cell[section.parents]
        for by_cell in (fields.tags, fields.inside)
    )
    digits = 6 + int(np.log10(max(abs(height) / extent[axis], 1)))  # of a body far from the origin
    points = section.sample(fields.points[:, others])
    assert fields.vertices is not None
    edges = np.sort(fields.vertices[section.edges], axis=1) @ [len(fields.points), 1]
    return Scene(
        Fields(points, section.facets, values, cell_values, tags, inside, edges),
        [_trace(rim, axis, plane) for rim in scene.rims],
        scene.time,
        f"{'xyz'[axis]} = {height:.{digits}g}",
        "xyz".replace("xyz"[axis], ""),
        scene.mesh,
        section.parents,
    )


def _at_vertices(fields: Fields, name: str) -> Array:
    """The field, or for one by cell its largest size around each vertex."""
    if name in fields.values:
        return fields.values[name]
    sizes = np.zeros(len(fields.points))
    np.fmax.at(sizes, fields.cells, np.abs(fields.cell_values[name])[:, None])
    return sizes


def _height(fields: Fields, heights: Array, values: Array) -> float:
    """A height near the middle of what is marked; a round number if one is close."""
    contact = fields.values.get("contact")
    if contact is not None and contact.any():
        weights = contact
    else:
        weights = np.abs(np.nan_to_num(values, posinf=0, neginf=0)) + 1e-300
    # Staying near a marked vertex keeps the cut inside a body of several parts.
    marked = np.flatnonzero(weights >= weights.max() / 2)
    vertex = marked[np.argmin(np.abs(heights[marked] - np.average(heights, weights=weights)))]
    around = heights[fields.cells[(fields.cells == vertex).any(axis=1)]]
    rounded = round(float(heights[vertex]), -math.floor(math.log10(np.ptp(around) / 2))) + 0.0
    return rounded if around.min() < rounded < around.max() else float(heights[vertex])


def _trace(rim: FreeBoundary, axis: int, height: float) -> FreeBoundary:
    """The curves in which a plane meets a surface."""
    section = level_set(rim.facets, rim.points[:, axis] - height)
    points, segments = section.sample(rim.points), section.facets
    a, b, c = rim.points[rim.facets[section.parents]].transpose(1, 0, 2)
    along = points[segments[:, 1]] - points[segments[:, 0]]
    backward = np.cross(np.cross(b - a, c - a), along)[:, axis] < 0
    segments = np.where(backward[:, None], segments[:, ::-1], segments)
    return FreeBoundary(np.delete(points, axis, axis=1), segments)
