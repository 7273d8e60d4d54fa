"""Where a picture is drawn, on a new figure or on the user's axes, and where it then goes."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...support.base import positive
from ._files import PathLike, check_target
from ._notebook import show_once
from ._staging import staged

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.text import Text

type GivenAxes = Axes | Sequence[Axes] | None

# In PDF and SVG, the resolution serves only what is too intricate to be kept as curves.
_DEFAULT_DPI = {".png": 150, ".pdf": 400, ".svg": 400}
PLOT_SUFFIXES = tuple(_DEFAULT_DPI)
_DPI_RANGE = (10, 2400)


class Sheet(NamedTuple):
    """The panels of a new figure.

    Attributes:
        width, height: The size of one panel, in inches.
        projections: For each panel None, or "3d".
        stacked: Whether they lie below each other, and not side by side.
    """

    width: float = 5.0
    height: float = 4.0
    projections: tuple[str | None, ...] = (None,)
    stacked: bool = False


def check_dpi(dpi: float | None) -> None:
    """Refuse a resolution at which text cannot be drawn, or a picture would not fit in memory."""
    if dpi is not None and not _DPI_RANGE[0] <= positive("dpi", dpi) <= _DPI_RANGE[1]:
        raise ValueError(f"dpi must lie between {_DPI_RANGE[0]} and {_DPI_RANGE[1]}, not {dpi}.")


def keep_literal(text: "Text") -> None:
    """Let a label with the user's words show them as they are, and not as a formula."""
    if "$" in text.get_text():  # else a formula that the user sets later should still work
        text.set_parse_math(False)


def render(
    draw: Callable[[list[Any]], None],
    sheet: Sheet,
    path: PathLike | None,
    ax: GivenAxes,
    dpi: float | None,
) -> "Figure":
    """Let `draw` fill the panels, and save or show the figure. A panel left out by `ax` is None."""
    from ._figure import save_as_result

    check_dpi(dpi)
    if hasattr(path, "figure"):
        raise TypeError("path must name a file. Pass axes by their keyword, as ax=.")
    target = None if path is None else check_target(path, PLOT_SUFFIXES)
    panels = _new_panels(sheet, dpi, shown=target is None) if ax is None else _given(ax, sheet)
    draw(panels)
    figure = next(filter(None, panels)).figure.figure  # the first may be a subfigure
    if target is not None:
        with staged(target) as draft:
            save_as_result(figure, draft, target, dpi or _DEFAULT_DPI[target.suffix.lower()])
    elif ax is None and figure.canvas.required_interactive_framework:
        from matplotlib import pyplot

        pyplot.show()
    show_once(figure)
    return figure


def _new_panels(sheet: Sheet, dpi: float | None, *, shown: bool) -> list[Any]:
    """The axes of a figure that pyplot knows of only if it is to be shown."""
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    from ._figure import ResultFigure

    count = len(sheet.projections)
    rows, columns = (count, 1) if sheet.stacked else (1, count)
    size = columns * sheet.width, rows * sheet.height
    # Compressing fits a bar to the height of its axes, but leaves stacked panels too little room.
    engine = ConstrainedLayoutEngine(h_pad=0.08, w_pad=0.08, compress=not sheet.stacked)
    figure: Figure
    if shown:
        from matplotlib import pyplot

        figure = pyplot.figure(None, size, dpi, layout=engine, FigureClass=ResultFigure)
    else:
        figure = ResultFigure(size, dpi, layout=engine)
    grid = figure.add_gridspec(rows, columns)
    return [
        figure.add_subplot(grid[k], projection=kind) for k, kind in enumerate(sheet.projections)
    ]


def _given(ax: Any, sheet: Sheet) -> list[Any]:
    """The user's axes by panel. Each takes the first free panel of its kind."""
    from matplotlib.axes import Axes

    given = list(np.ravel(ax)) if isinstance(ax, list | tuple | np.ndarray) else [ax]
    if not given or not all(isinstance(axes, Axes) for axes in given):
        raise TypeError(f"ax must be Matplotlib axes, or a list of them, not {ax!r:.60}.")
    vacant: list[str | None] = [kind or "rectilinear" for kind in sheet.projections]
    panels = [None] * len(vacant)
    for axes in given:
        if axes.name not in vacant:
            wanted = [kind or "rectilinear" for kind in sheet.projections]
            raise ValueError(
                f"This plot has panels of the kinds {wanted}, but ax has axes of the kinds "
                f"{[one.name for one in given]}. Give at most one for each panel."
            )
        place = vacant.index(axes.name)
        panels[place], vacant[place] = axes, None
    return panels
