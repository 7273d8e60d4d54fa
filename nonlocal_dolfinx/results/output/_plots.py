"""Pictures of functions and solutions."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from dolfinx import fem

from ...spaces import Regions
from ...support.base import Array, comm_of, on_root
from ..measures import FreeBoundary
from ._canvas import GivenAxes, render
from ._draw_line import draw_line, line_sheet
from ._draw_plane import draw_plane, plane_sheet
from ._draw_solid import cut_of, draw_solid, solid_sheet
from ._fields import by_name, gather_fields
from ._files import PathLike
from ._scene import Scene

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(
    function: fem.Function,
    path: PathLike | None = None,
    *,
    ax: GivenAxes = None,
    dpi: float | None = None,
    mesh: bool = False,
) -> "Figure | None":
    """Draw a function: its graph in 1D, its colours in 2D, and a cut in 3D. Collective.

    Args:
        function: A scalar P1, DG0 or DG1 function. Its name is the title. One in DG0 whose values
            span decades, as those of an error estimate do, gets a logarithmic scale.
        path: A `.png`, `.pdf` or `.svg` file. Only an earlier result is replaced. Without it and
            without `ax`, the picture is shown.
        ax: Matplotlib axes to draw on, in place of a new figure. Only those of rank 0 are used.
        dpi: Dots per inch: by default 150 in a PNG, and 400 for what a PDF or SVG holds as pixels.
        mesh: Whether to show the mesh too: its vertices in 1D, and else its edges.

    Returns:
        The Matplotlib figure on rank 0, and None on the others.

    Example:
        >>> V = fem.functionspace(nl.meshes.interval(200, -1, 1).mesh, ("Lagrange", 1))
        >>> values, modes = nl.eigenpairs(V, nl.kernels.fractional(0.5), 2)
        >>> nl.plot(modes[1], "mode.pdf").axes[0].get_title()
        'mode_1'
    """
    return plot_functions(path, by_name([function]), ax=ax, dpi=dpi, mesh=mesh)


def plot_functions(
    path: PathLike | None,
    functions: dict[str, fem.Function],
    regions: Regions | None = None,
    *,
    interior: Array | None = None,
    rims: Sequence[FreeBoundary] = (),
    time: float | None = None,
    ax: GivenAxes = None,
    dpi: float | None = None,
    mesh: bool = False,
) -> "Figure | None":
    """Draw the first function, and an obstacle problem's multiplier if it is given. Collective.

    `interior` lists this rank's cells of Ω, whose outline then shows against the collar.
    """
    if not isinstance(mesh, bool | np.bool_):
        raise TypeError(
            f"mesh must be True or False, not {type(mesh).__name__}. True shows the function's own."
        )
    fields = gather_fields(functions, regions, interior)

    def draw() -> "Figure":
        assert fields is not None
        scene, dim = Scene(fields, rims, time, mesh=mesh), fields.cells.shape[1] - 1
        if dim == 1:
            return render(partial(draw_line, scene), line_sheet(scene), path, ax, dpi)
        if dim == 2:
            return render(partial(draw_plane, scene), plane_sheet(scene), path, ax, dpi)
        cut = cut_of(scene)
        return render(partial(draw_solid, scene, cut), solid_sheet(scene, cut), path, ax, dpi)

    return on_root(comm_of(next(iter(functions.values())).function_space.mesh), draw)
