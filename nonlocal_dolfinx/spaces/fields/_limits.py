"""The values of a function of x on each side of a vertex at which u may jump."""

from collections.abc import Callable

import numpy as np
from dolfinx import fem

from ...support.base import Array
from .. import (
    Setting,
    all_cells,
    continuous_space,
    corner_points,
    dof_points,
    on_mesh_boundary,
    owned_cells,
    summed,
    vertex_dofs,
)

_STEP = 1e-7  # of the way to the middle of a dof's cells


class OneSidedLimits:
    """The limits of a function at the dofs, from within their own cells."""

    def __init__(self, V: fem.FunctionSpace, setting: Setting) -> None:
        """Find the dofs that have only one side of their vertex. Collective."""
        cells, every = owned_cells(V), all_cells(V)
        counts, around = (summed(W, every, np.ones(cells.shape)) for W in (V, continuous_space(V)))
        self._has_side, self._points = counts < around[vertex_dofs(V)], dof_points(V)
        if (unpinned := setting.jumps.unpinned) is not None:
            pinned = np.broadcast_to(~(unpinned & setting.inside)[:, None], cells.shape)
            self._has_side |= on_mesh_boundary(V) & (summed(V, every, pinned) == 0)
        some = np.flatnonzero(self._has_side[cells].any(axis=1))
        steps = corner_points(V, some).mean(axis=1, keepdims=True) - self._points[cells[some]]
        self._steps = _STEP * np.column_stack(
            [summed(V, some, k) / counts for k in np.moveaxis(steps, 2, 0)]
        )

    def take(self, values: Array, dofs: Array, function: Callable[[Array], Array]) -> None:
        """Replace the `values` of a function at some `dofs` where they are not its limits."""
        some = np.flatnonzero(self._has_side[dofs])
        points, steps = self._points[dofs[some]], self._steps[dofs[some]]
        near, further = (function((points + k * steps).T) for k in (1, 2))
        with np.errstate(invalid="ignore"):
            fits = np.abs(near - values[some]) <= 100 * np.abs(further - near) + 1e-9 * np.abs(near)
        values[some] = np.where(fits | np.isnan(near), values[some], near)
