"""Graphs of functions on an interval."""

from typing import Any

import numpy as np

from ...support.base import Array
from ._canvas import Sheet, keep_literal
from ._draw_mesh import mark_vertices
from ._scene import CONTACT_COLOUR, Scene, decades, outlines

_ROUNDING = 1e-14  # of the peak; a logarithmic scale leaves out what is smaller, as it does zero


def line_sheet(scene: Scene) -> Sheet:
    """A panel for each field."""
    return Sheet(projections=(None,) * len(scene.names))


def draw_line(scene: Scene, panels: list[Any]) -> None:
    """The graphs, with the obstacles, the contact set, the regions' borders and a grey collar."""
    fields = scene.fields
    ends = fields.points[fields.cells, 0]
    order = np.argsort(ends.min(axis=1))
    cells = np.take_along_axis(fields.cells, np.argsort(ends, axis=1), axis=1)[order]
    # Each cell gives its left end. The last before a hole gives its right end too, and a break.
    last = np.flatnonzero(np.append(cells[1:, 0] != cells[:-1, 1], True))
    ending = np.column_stack([cells[last, 1], np.full(len(last), -1)])
    path = np.insert(cells[:, 0], np.repeat(last + 1, 2), ending.ravel())[:-1]

    def along(values: Array) -> Array:
        return np.where((path >= 0) & np.isfinite(values[path]), values[path], np.nan)

    x, borders = along(fields.points[:, 0]), fields.points[outlines(fields)[1][:, 0], 0]
    for axes, name in zip(panels, scene.names, strict=True):
        if axes is None:
            continue
        if name in fields.cell_values:
            graph = None
            _draw_steps(axes, name, fields.points[cells, 0], fields.cell_values[name][order], last)
        else:
            graph = along(fields.values[name])
            axes.plot(x, graph, label=name)
        if scene.mesh:
            mark_vertices(axes, x, graph)
        axes.set(title=scene.title(name), xlabel="x")
        keep_literal(axes.title)
        for place in borders:
            axes.axvline(place, color="0.5", linestyle=":", linewidth=1)
        if fields.inside is not None:
            _shade_collar(axes, np.sort(ends[order][~fields.inside[order]]))
    if "contact" in fields.values:
        graphs = {name: along(values) for name, values in fields.values.items()}
        _draw_contact(panels[0], scene, x, graphs)


def _draw_steps(axes: Any, name: str, ends: Array, values: Array, last: Array) -> None:
    """A level for each cell, from left to right, with a break after each of the `last`."""
    shown = np.isfinite(values)
    if decades(values):
        axes.set_yscale("log")
        shown &= values > _ROUNDING * values[shown].max()
    heights = np.repeat(np.where(shown, values, np.nan), 2)
    x, y = (np.insert(one, 2 * last[:-1] + 2, np.nan) for one in (ends.ravel(), heights))
    axes.plot(x, y, label=name)


def _shade_collar(axes: Any, ends: Array) -> None:
    """Shade the collar, given the `ends` of its cells from left to right."""
    for low, high in np.setxor1d(ends[:, 0], ends[:, 1]).reshape(-1, 2):
        axes.axvspan(low, high, color="0.92", linewidth=0, zorder=0)


def _draw_contact(axes: Any, scene: Scene, x: Array, graphs: dict[str, Array]) -> None:
    from matplotlib.lines import Line2D

    u = graphs["u"]
    for name, dashes in (("obstacle", "--"), ("upper", "-.")):
        if name in graphs and np.isfinite(graphs[name]).any():
            # As a bare artist it leaves the limits alone: an obstacle may lie far below u.
            line = Line2D(x, graphs[name], color="black", linewidth=0.8, label=name)
            axes.add_artist(line).set_linestyle(dashes)
    if (touching := graphs["contact"] > 0).any():
        axes.plot(
            x, np.where(touching, u, np.nan), color=CONTACT_COLOUR, linewidth=3, label="contact"
        )
    if len(rim := np.concatenate([[], *(rim.points[:, 0] for rim in scene.rims)])):
        # At a jump, the marker belongs on the side that touches.
        known, step = np.isfinite(x), 1e-6 * np.nanmin(np.abs(np.diff(x)[np.diff(x) != 0]))
        sides = [np.interp([rim - step, rim + step], x[known], one[known]) for one in (u, touching)]
        heights = np.where(sides[1][0] > sides[1][1], *sides[0])
        style = {"color": CONTACT_COLOUR, "markerfacecolor": "white", "markersize": 5}
        axes.plot(rim, heights, "o", label="free boundary", **style)
    axes.legend(loc="best", fontsize="small")
