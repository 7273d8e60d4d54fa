"""Fields in the plane, as bands of colour under the outlines and the free boundary."""

from typing import Any

import numpy as np

from ...support.base import Array
from ._canvas import Sheet, keep_literal
from ._draw_mesh import draw_edges, edges_of
from ._scene import CONTACT_COLOUR, Scene, decades, outlines

_BANDS = 75  # odd, so that zero lies in the middle band of a diverging scale
# Crossings of a cell and a band's edge: the most that a PDF keeps as curves, and that are traced.
_MOST_AS_CURVES, _MOST_TRACED = 30_000, 2_000_000
_MOST_CELLS_AS_CURVES = 8_000
_BOTH_SIGNS = 0.25  # a field whose lesser peak is this share of the other gets a diverging scale
_WIDE, _WIDEST = 2.5, 12.0  # width over height: the bar goes below, and the axes are stretched
_BAR = 0.14  # its thickness, in inches


def plane_sheet(scene: Scene) -> Sheet:
    """A panel for each field, in the shape of the domain."""
    ratio, (width, height) = _ratio(scene), _box(scene)
    margins = (0.9, 1.6) if ratio > _WIDE else (1.7, 0.95)  # for the labels and the bar
    projections = (None,) * len(scene.names)
    return Sheet(max(width + margins[0], 3.2), height + margins[1], projections, ratio > _WIDE)


def draw_plane(scene: Scene, panels: list[Any]) -> None:
    """Draw each field with its colour bar, and the outlines of the mesh, Ω and the regions."""
    from matplotlib.patheffects import withStroke

    points = scene.fields.points[:, :2]
    boundary, borders = (
        _broken_line([points[chain] for chain in _chains(facets)])
        for facets in outlines(scene.fields)
    )
    rims = [pair for pair in zip(scene.rims, ("-", "--"), strict=False) if len(pair[0].facets)]
    edges = edges_of(scene) if scene.mesh else None
    for axes, name in zip(panels, scene.names, strict=False):
        if axes is None:
            continue
        low, high, colours = _scale(scene, name)
        shade = _shade_cells if name in scene.fields.cell_values else _shade
        _add_bar(axes, shade(axes, scene, name, low, high, colours), scene)
        if edges is not None:
            draw_edges(axes, edges, colours)
        axes.plot(*boundary, color="black", linewidth=0.7, solid_capstyle="round")
        if borders.size:
            # A light line on a dark one shows on every colour.
            for colour, width in (("black", 1.6), ("white", 0.7)):
                axes.plot(*borders, color=colour, linewidth=width, solid_capstyle="round")
        for rim, dashes in rims:
            axes.plot(
                *_broken_line(rim.parts()),
                color="black" if colours.startswith("RdBu") else CONTACT_COLOUR,
                linestyle=dashes,
                linewidth=1.2,
                path_effects=[withStroke(linewidth=2.2, foreground="white")],
                label="free boundary",
            )
        subject = f"{name} and the free boundary" if rims and name != "multiplier" else name
        title = scene.title(subject)
        if len(title) > 11 * plane_sheet(scene).width - 8:
            title = title.replace(" at ", "\nat ")
        axes.set(title=title, xlabel=scene.coordinates[0], ylabel=scene.coordinates[1])
        keep_literal(axes.title)
        _frame(axes, scene)


def _ratio(scene: Scene) -> float:
    """The width over the height, as drawn."""
    width, height = np.ptp(scene.fields.points[:, :2], axis=0)
    return float(np.clip(width / height, 1 / _WIDEST, _WIDEST))


def _box(scene: Scene) -> tuple[float, float]:
    """The width and height of the axes in a new figure, in inches."""
    ratio = _ratio(scene)
    width = min(3.3 * ratio**0.5, 6.5, 5.0 * ratio)
    return width, width / ratio


def _frame(axes: Any, scene: Scene) -> None:
    """Leave room for the outline. Only a needle of a domain is not drawn to scale."""
    width, height = np.ptp(scene.fields.points[:, :2], axis=0)
    axes.use_sticky_edges = False
    axes.margins(*(0.05 / np.array(_box(scene))))
    axes.autoscale_view()
    to_scale = 1 / _WIDEST <= width / height <= _WIDEST
    axes.set_aspect(1.0 if to_scale else width / height / _ratio(scene))


def _chains(edges: Array) -> list[list[int]]:
    """The edges joined end to end. Drawn one by one, many tiny ones make a ragged line."""
    unused: dict[int, list[int]] = {}
    for a, b in [*edges.tolist(), *edges[:, ::-1].tolist()]:
        unused.setdefault(a, []).append(b)
    chains = []
    for start, others in unused.items():
        while others:
            chains.append(chain := [start])
            while onward := unused[chain[-1]]:
                chain.append(onward.pop())
                unused[chain[-1]].remove(chain[-2])
    return chains


def _broken_line(pieces: Array | list[Array]) -> Array:
    """The x and y of one line with breaks, which is far smaller in a file than many lines."""
    return np.vstack([np.empty((0, 2)), *(np.vstack([p, [np.nan] * 2]) for p in pieces)]).T


def _scale(scene: Scene, name: str) -> tuple[float, float, str]:
    """The ends of the colour bar, and its colours."""
    values = (scene.fields.values | scene.fields.cell_values)[name]
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
    peak = max(-low, high) or 1.0
    if name == "multiplier":  # white where nothing presses
        two_sided = "upper" in scene.fields.values or low < -1e-3 * peak
        return (-peak, peak, "RdBu") if two_sided else (min(low, 0.0), peak, "Blues")
    if min(-low, high) > _BOTH_SIGNS * peak:
        return -peak, peak, "RdBu_r"
    if high - low <= 1e-8 * peak:  # a constant, up to the solver's tolerance
        return low - 0.1 * peak, high + 0.1 * peak, "viridis"
    return low, high, "viridis"


def _shade(axes: Any, scene: Scene, name: str, low: float, high: float, colours: str) -> Any:
    """Fill the bands between contours. Blending the corners' colours gives some off the bar."""
    from matplotlib.tri import Triangulation

    from ._seams import SeamlessEdge

    points, cells, values = scene.fields.points, scene.fields.cells, scene.fields.values[name]
    finite = np.isfinite(values)
    margin = max(1e-9 * (high - low), 4 * np.spacing(max(-low, high)))
    # A plateau at the very end of the scale would fall into no band.
    values = np.where(finite, values, low).clip(low + margin, high - margin)
    hidden = ~finite[cells].all(axis=1)
    triangles = Triangulation(points[:, 0], points[:, 1], cells, mask=hidden)
    crossings = np.ptp(values[cells], axis=1).sum() / (high - low) * _BANDS
    style = {"cmap": colours, "vmin": low, "vmax": high, "antialiased": False, "zorder": 0.4}
    if crossings > _MOST_TRACED or hidden.all():  # then each cell gets one colour
        return axes.tripcolor(triangles, values, rasterized=True, **style)
    bands = axes.tricontourf(triangles, values, np.linspace(low, high, _BANDS + 1), **style)
    if crossings > _MOST_AS_CURVES:
        axes.set_rasterization_zorder(0.45)  # not all contours can do it alone
    else:
        bands.set(edgecolor="face", path_effects=[SeamlessEdge()])
    return bands


def _shade_cells(axes: Any, scene: Scene, name: str, low: float, high: float, colours: str) -> Any:
    """One colour for each cell. On a logarithmic scale, zero is grey."""
    from matplotlib import colormaps
    from matplotlib.collections import PolyCollection
    from matplotlib.colors import LogNorm, Normalize

    from ._seams import SeamlessEdge

    values = scene.fields.cell_values[name]
    ends, finite = decades(values), np.isfinite(values)
    shading = PolyCollection(
        scene.fields.points[scene.fields.cells[finite], :2],  # type: ignore[arg-type]
        array=values[finite],
        cmap=colormaps[colours].with_extremes(bad="0.85"),
        norm=LogNorm(*ends) if ends else Normalize(low, high),
        antialiased=False,
        linewidth=0,
        zorder=0.4,
    )
    if len(values) > _MOST_CELLS_AS_CURVES:
        shading.set_rasterized(True)
    else:
        shading.set(edgecolor="face", path_effects=[SeamlessEdge()])
    return axes.add_collection(shading)


def _add_bar(axes: Any, shading: Any, scene: Scene) -> None:
    """A colour bar as long as the side of the axes that it lies along."""
    from matplotlib.colors import LogNorm
    from matplotlib.ticker import AutoLocator

    from ._figure import ResultFigure

    wide, (width, height) = _ratio(scene) > _WIDE, _box(scene)
    if isinstance(axes.figure, ResultFigure):
        length = width if wide else height
        place = {"ax": axes, "aspect": length / _BAR, "fraction": 0.5}
        place |= {"pad": 0.2 / (height + 1.5), "panchor": False} if wide else {"pad": 0.08 / width}
    else:
        place = {"cax": _beside(axes, below=wide)}
    place["orientation"] = "horizontal" if wide else "vertical"
    if isinstance(shading.norm, LogNorm):
        values = shading.get_array()
        cut_off = ((values > 0) & (values < shading.norm.vmin)).any()
        bar = axes.figure.colorbar(shading, extend="min" if cut_off else "neither", **place)
    else:
        bar = axes.figure.colorbar(shading, ticks=AutoLocator(), **place)
        _label_plainly(bar)
    bar.solids.set(rasterized=False, edgecolor="face", linewidth=0.25)


def _label_plainly(bar: Any) -> None:
    from matplotlib.ticker import StrMethodFormatter

    if not 1e-3 < max(abs(bar.vmin), abs(bar.vmax)) < 1e5:  # a common factor would hit the title
        bar.formatter = StrMethodFormatter("{x:.8g}" if bar.vmin * bar.vmax > 0 else "{x:.3g}")
    else:
        bar.formatter.set_useOffset(False)


def _beside(axes: Any, *, below: bool) -> Any:
    """Axes for a bar that take no room from the user's, and follow them wherever they go."""
    from matplotlib.transforms import ScaledTranslation, blended_transform_factory

    inches = axes.figure.dpi_scale_trans
    corner = ScaledTranslation(0 if below else 1, 0, axes.transAxes)
    across = inches + corner
    if below:
        transform = blended_transform_factory(axes.transAxes, across)
        return axes.inset_axes((0, -0.55 - _BAR, 1, _BAR), transform=transform)
    transform = blended_transform_factory(across, axes.transAxes)
    return axes.inset_axes((0.1, 0, _BAR, 1), transform=transform)
