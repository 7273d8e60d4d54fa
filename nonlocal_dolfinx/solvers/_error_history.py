"""Whether finer meshes still bring the error down, and if not, why."""

import math

from ..support.base import advice, argument, keyword
from ._solution import Solution
from .estimates import indicators_of

_FLOOR = 0.5  # times `tol` and the norm of u: a smaller estimate may be the matrix's own error
_STALLED = 30  # meshes, or times the dofs, over which the estimate must fall by the next factor
_FALL = 1.25
_FEWEST = 30  # dofs, below which a mesh may not even show the problem's features


class OutOfReachError(Exception):
    """Why no finer mesh can be made or would help, and the cure."""


class ErrorHistory:
    """The estimates of the meshes so far. They may rise for a while, as details are found."""

    def __init__(self) -> None:
        self._size = self._fell_at = 0  # the dofs now, and when the estimate last fell clearly
        self._meshes, self._peak = 0, math.inf  # since then: the meshes, and the largest estimate

    def add(self, size: int, total: float) -> None:
        """The dofs and the estimate of the next mesh."""
        if _FALL * total < self._peak:
            self._fell_at, self._meshes, self._peak = size, 0, total
        self._size, self._meshes, self._peak = size, self._meshes + 1, max(self._peak, total)

    def require_progress(self, solution: Solution) -> None:
        """Raise `OutOfReachError` unless it pays to refine the last mesh, that of `solution`."""
        estimate, tol = solution.estimate(), solution.operator.tol
        if estimate.total <= _FLOOR * tol * indicators_of(estimate).norm:
            raise OutOfReachError(
                f"That is as small as the matrix's own error may be, at {keyword('tol', tol)}. "
                f"{advice('Solve with', 'Give')} a smaller {argument('tol')}."
            )
        if max(self._meshes, self._size / max(self._fell_at, _FEWEST)) > _STALLED:
            cause = (
                "The solution may have a jump of infinite energy, or a layer far thinner than the "
                f"cells. To go on all the same, give {keyword('dofs')} too."
                if solution.linear_iterations
                else "The solver takes the last solution for good enough. Give a smaller "
                "ksp_rtol or snes_rtol."
            )
            raise OutOfReachError(f"That has hardly fallen since {self._fell_at:,} dofs. {cause}")
