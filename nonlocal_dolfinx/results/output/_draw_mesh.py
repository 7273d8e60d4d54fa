"""The mesh in a picture: vertices on a line, edges in a plane, and the far side of a body."""

from typing import Any

import numpy as np

from ...support.base import Array
from ...support.geometry import cell_facets
from ._scene import Scene

_TICK = 0.035  # of the axes' height
_DOT = 3.5  # the largest diameter, in points
_MOST_TICKS, _MOST_TRIANGLES = 1000, 4000  # that a PDF keeps as curves


def mark_vertices(axes: Any, x: Array, graph: Array | None) -> None:
    """A tick below each vertex, and a dot on the `graph` where there is room. NaN is a hole."""
    known, length = np.isfinite(x), axes.bbox.width * 72 / axes.figure.dpi
    # One width for all, so that the ticks get darker where they crowd.
    places, heights = np.repeat(x[known], 3), np.tile([0, _TICK, np.nan], np.count_nonzero(known))
    style = {"color": "black", "linewidth": min(0.5, 0.3 * length / len(x)), "snap": False}
    style |= {"transform": axes.get_xaxis_transform(), "rasterized": len(x) > _MOST_TICKS}
    axes.plot(places, heights, label="_mesh", scaley=False, solid_capstyle="butt", **style)
    axes.set_ymargin(0.05 + _TICK)
    if graph is not None:
        steps = np.pad(np.diff(x), 1, constant_values=np.nan) / np.ptp(x[known])
        sizes = np.minimum(0.7 * length * np.fmax(steps[:-1], steps[1:]), _DOT)
        shown = sizes > 1.5  # smaller ones would lie within the graph's line
        axes.scatter(x[shown], graph[shown], sizes[shown] ** 2, "black", linewidths=0, zorder=2.1)


def edges_of(scene: Scene) -> Array:
    """For each edge in the plane its ends, and the far corner of the larger cell beside it."""
    points, cells = scene.fields.points[:, :2], scene.fields.glued
    edges, opposite = cell_facets(cells)
    (x, y), (p, q) = ((points[cells[:, k]] - points[cells[:, 0]]).T for k in (1, 2))
    # The larger one, since a cut through a body has slivers beside cells of any size.
    order = np.lexsort([np.repeat(np.abs(x * q - y * p), 3), opposite.ravel()])
    counts = np.bincount(opposite.ravel())
    last = np.cumsum(counts) - 1
    larger, smaller = order[last], order[last - counts + 1]
    corners = np.column_stack([edges, cells.ravel()[larger]])
    if scene.parents is not None:  # a cell that is cut in a quadrilateral gives two triangles
        corners = corners[
            (counts == 1) | (scene.parents[larger // 3] != scene.parents[smaller // 3])
        ]
    return points[corners]


def draw_edges(axes: Any, edges: Array, colours: str) -> None:
    """Draw the mesh over a field in these `colours`, and under its outlines."""
    from ._strokes import add_strokes

    # The other scales run from white to dark, and grey shows at both ends.
    add_strokes(axes, edges, "white" if colours == "viridis" else "0.5")


def draw_far_side(axes: Any, scene: Scene) -> None:
    """The edges on the part of a body's surface that faces away, and so hides nothing."""
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    points, cells = scene.fields.points, scene.fields.glued
    facets, opposite = cell_facets(cells)
    outer = np.bincount(opposite.ravel())[opposite] == 1
    triangles = points[facets[opposite[outer]]]
    a, b, c = triangles.transpose(1, 0, 2)
    normals = np.cross(b - a, c - a)
    up, around = np.radians([axes.elev, axes.azim])
    eye = np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    far = (normals @ eye) * np.einsum("ij,ij->i", normals, points[cells[outer]] - a) > 0
    sizes = np.sqrt(np.linalg.norm(normals[far], axis=1)) / np.ptp(points, axis=0).max()
    style = {
        "facecolors": (0, 0, 0, 0),
        "edgecolors": "0.5",
        "linewidths": (6 * sizes).clip(max=0.3),
    }
    rasterized = len(sizes) > _MOST_TRIANGLES
    axes.add_collection3d(
        Poly3DCollection(triangles[far], rasterized=rasterized, zorder=0, **style)
    )
