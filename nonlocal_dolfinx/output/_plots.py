"""Pictures of solutions, with their free boundaries."""

import itertools
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from dolfinx import fem

from ..base import Array, on_root
from ..geometry import boundary_facets, cell_facets
from ..spaces import Regions
from ._fields import Fields, gather_fields
from ._files import PathLike, check_target
from ._staging import staged

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ._figure import ResultFigure

PLOT_SUFFIXES = (".png", ".pdf", ".svg")
_CONTACT_COLOUR = "#d62728"


def plot_functions(
    path: PathLike | None, functions: dict[str, fem.Function], regions: Regions | None = None
) -> "Figure | None":
    """Draw u, and the multiplier, the contact set and the regions if they are given. Collective."""
    comm = functions["u"].function_space.mesh.comm
    fields = gather_fields(functions, regions)

    def draw() -> "Figure":
        assert fields is not None
        panels = 2 if "contact" in fields.values else 1
        figure = new_figure(path, 5.0 * panels, 4.0)
        by_dimension = {1: _draw_line, 2: _draw_plane, 3: _draw_solid}
        by_dimension[fields.cells.shape[1] - 1](figure, fields, panels)
        return finish(figure, path)

    return on_root(comm, draw)


def new_figure(path: PathLike | None, width: float, height: float) -> "ResultFigure":
    """A figure that pyplot knows of only if it is to be shown."""
    from ._figure import ResultFigure

    if path is not None:
        check_target(path, PLOT_SUFFIXES)
        return ResultFigure((width, height), layout="constrained")
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=(width, height), layout="constrained", FigureClass=ResultFigure)
    return cast("ResultFigure", figure)


def finish(figure: "ResultFigure", path: PathLike | None) -> "Figure":
    """Save the figure, or show it if there is a screen."""
    if path is not None:
        with staged(Path(path)) as draft:
            figure.save_as_result(draft, Path(path))
    elif figure.canvas.required_interactive_framework:
        from matplotlib import pyplot

        pyplot.show()
    return figure


def _draw_line(figure: "Figure", fields: Fields, panels: int) -> None:
    ends = fields.points[fields.cells, 0]
    cells = np.take_along_axis(fields.cells, np.argsort(ends, axis=1), axis=1)[
        np.argsort(ends.min(axis=1))
    ]
    gaps = 2 * np.flatnonzero(cells[1:, 0] != cells[:-1, 1]) + 2

    def along(values: Array) -> Array:
        return np.insert(values[cells.ravel()], gaps, np.nan)

    x, u = along(fields.points[:, 0]), along(fields.values["u"])
    axes = figure.subplots(1, panels, squeeze=False)[0]
    axes[0].plot(x, u, label="u")
    axes[0].set(title="u", xlabel="x")
    for panel, place in itertools.product(axes, fields.points[_interfaces(fields)[:, 0], 0]):
        panel.axvline(place, color="0.5", linestyle=":", linewidth=1)
    if panels == 1:
        return
    low, high = np.nanmin(u), np.nanmax(u)
    axes[0].set_ylim(low - 0.1 * (high - low or 1), high + 0.1 * (high - low or 1))
    for name in {"obstacle", "upper"} & fields.values.keys():
        axes[0].plot(x, along(fields.values[name]), "k--", linewidth=0.8, label=name)
    touching = np.where(along(fields.values["contact"]) > 0, u, np.nan)
    axes[0].plot(
        x, touching, ".-", color=_CONTACT_COLOUR, linewidth=3, markersize=3, label="contact"
    )
    axes[0].legend()
    axes[1].plot(x, along(fields.values["multiplier"]))
    axes[1].set(title="multiplier λ", xlabel="x")


def _interfaces(fields: Fields) -> Array:
    """The facets between cells of different regions."""
    if fields.tags is None:
        return fields.cells[:0, 1:]
    facets, opposite = cell_facets(fields.cells)
    tags = np.repeat(fields.tags, opposite.shape[1])
    any_tag = np.empty(len(facets), dtype=tags.dtype)
    any_tag[opposite.ravel()] = tags
    return facets[opposite.ravel()[any_tag[opposite.ravel()] != tags]]


def _draw_plane(figure: "Figure", fields: Fields, panels: int) -> None:
    for axes, name in zip(
        figure.subplots(1, panels, squeeze=False)[0], ("u", "multiplier"), strict=False
    ):
        _shade(axes, fields, name)


def _shade(axes: Any, fields: Fields, name: str, suffix: str = "") -> None:
    """One field in the plane, the outlines of the regions, and the free boundary."""
    from matplotlib.collections import LineCollection
    from matplotlib.tri import Triangulation

    triangles = Triangulation(fields.points[:, 0], fields.points[:, 1], fields.cells)
    colours = "viridis" if name == "u" else "Blues"
    values = fields.values[name]
    if suffix and np.ptp(values) > 0:  # Gouraud shading shows cracks at a cut's slivers
        shading = axes.tricontourf(triangles, values, 50, cmap=colours)
    else:
        shading = axes.tripcolor(
            triangles, values, shading="gouraud", cmap=colours, rasterized=True
        )
    axes.figure.colorbar(shading, ax=axes, shrink=0.85)
    title = "u" if name == "u" else "multiplier λ"
    if len(outlines := fields.points[_interfaces(fields), :2]):
        # A light line on a dark one shows on every colour.
        for colour, width in (("black", 1.8), ("white", 0.8)):
            axes.add_collection(
                LineCollection([*outlines], colors=colour, linewidths=width, capstyle="round")
            )
    contact = fields.values.get("contact")
    if contact is not None and contact.min() < 0.5 < contact.max():
        axes.tricontour(triangles, contact, [0.5], colors=_CONTACT_COLOUR, linewidths=1.3)
        title += " and the free boundary"
    axes.set(title=title + suffix, aspect="equal", xlabel="x", ylabel="y")


def _draw_solid(figure: "Figure", fields: Fields, panels: int) -> None:
    """A cut through the body, and the contact set inside its outline."""
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    points, contact = fields.points, fields.values.get("contact")
    weight = (
        contact if contact is not None and contact.any() else np.abs(fields.values["u"]) + 1e-300
    )
    mean_height = np.average(points[:, 2], weights=weight)
    # Staying near a marked vertex keeps the cut inside a body of several parts.
    marked = points[weight >= weight.max() / 2, 2]
    height = marked[np.argmin(np.abs(marked - mean_height))] + 1e-6 * np.ptp(points[:, 2])
    height = min(height, points[:, 2].max() - 1e-6 * np.ptp(points[:, 2]))
    _shade(
        figure.add_subplot(1, panels, 1),
        _cut(fields, height),
        "u",
        f" at z = {round(height, 4) or height:.3g}",
    )
    if contact is None:
        return
    axes: Any = figure.add_subplot(1, panels, 2, projection="3d")
    axes.add_collection3d(
        Poly3DCollection(
            points[boundary_facets(fields.cells)], facecolors="0.5", alpha=0.06, linewidths=0
        )
    )
    corners = contact[fields.cells].sum(axis=1)
    touching = fields.cells[corners >= max(corners.max(), 1)]
    if len(touching):
        axes.add_collection3d(
            Poly3DCollection(
                points[boundary_facets(touching)], facecolors=_CONTACT_COLOUR, shade=True
            )
        )
    axes.auto_scale_xyz(*points.T)
    axes.set(
        title="contact set", xlabel="x", ylabel="y", zlabel="z", box_aspect=np.ptp(points, axis=0)
    )
    axes.view_init(elev=50)
    axes.locator_params(nbins=4)


def _cut(fields: Fields, height: float) -> Fields:
    """The triangles in which the plane z = height meets the tetrahedra."""
    z = fields.points[:, 2] - height
    cells = np.take_along_axis(fields.cells, np.argsort(z[fields.cells], axis=1), axis=1)
    below = (z[cells] < 0).sum(axis=1)
    crossings = (
        (1, [(0, 1), (0, 2), (0, 3)]),
        (2, [(0, 2), (0, 3), (1, 3)]),
        (2, [(0, 2), (1, 3), (1, 2)]),
        (3, [(0, 3), (1, 3), (2, 3)]),
    )
    edges = np.concatenate(
        [cells[below == number][:, pairs].reshape(-1, 2) for number, pairs in crossings]
    )
    edges, triangles = np.unique(edges, axis=0, return_inverse=True)
    low, high = edges.T
    t = z[low] / (z[low] - z[high])

    def between(values: Array) -> Array:
        return ((1 - t) * values[low].T + t * values[high].T).T

    shown = {
        name: between(values) for name, values in fields.values.items() if name in ("u", "contact")
    }
    cut = np.concatenate([np.flatnonzero(below == number) for number, _ in crossings])
    tags = None if fields.tags is None else fields.tags[cut]
    return Fields(between(fields.points), triangles.reshape(-1, 3), shown, tags)
