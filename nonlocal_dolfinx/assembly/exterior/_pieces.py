"""The sources for one region of a piecewise kernel."""

import numpy as np

from ...spaces import LocalMesh
from ...support import budget
from ...support.base import Array, collectively
from ._boundary import Boundary
from ._first_moment import first_moments
from ._reach import Reach
from ._sources import Sources


class PieceSources(Sources):
    """They stand for the outside alone, since the matrix has the boundary's hats.

    Under a piecewise kernel −L is not zero for a linear function. Its part from the outside is a
    first moment of γ, which is an integral over the boundary.
    """

    def __init__(
        self,
        mesh: LocalMesh,
        boundary: Boundary,
        rows: Array,
        cells: Array,
        reach: Reach,
        tol: float,
    ) -> None:
        super().__init__(mesh, boundary, rows, cells, reach, tol)
        self._hat_masses, self._rows, self._cells = 0 * self._hat_masses, rows, cells
        self.by_rays, self._plain = False, None
        if reach.varies:
            self._plain = PieceSources(mesh, boundary, rows, cells, reach.without_sigma(), tol)

    def prepare(self, growth: Array) -> bool:
        """As for all sources."""
        if self._plain:
            self._plain.prepare(0 * growth[:1])
        return super().prepare(growth)

    def of_linear(self, middle: Array, close: Array) -> Array:
        """The rows for g = x − `middle`, less the exact term with the outside. Collective.

        The error arises within a few cells of each row, where a σ that varies is nearly constant.
        """
        mesh = self._mesh
        if self._plain is None:
            return super().of_linear(middle, close) + 2 * self._back @ self._first_moment(close)
        x, sigma = self._targets.mean(axis=1).T, np.zeros(len(close))
        some = close & (self._masses > 0)
        beside = 1e-3 * min(mesh.finest, self._reach.horizon) * np.eye(3, 1)
        with collectively(mesh.comm):
            sigma[some] = self._reach.sigma(x[:, some], x[:, some] + beside)
        of_one = self.of_one() - sigma * self._plain.of_one()
        return (self._back @ x - middle[:, None]) * of_one + sigma * self._plain.of_linear(
            middle, close
        )

    def _first_moment(self, close: Array) -> Array:
        """For this rank's rows, if they are `close`."""
        mesh, wanted = self._mesh, np.zeros(len(self._mesh.points))
        wanted[self._rows[close]] = 1.0
        cells = self._cells & mesh.largest(wanted)[mesh.cells].any(axis=1)
        law = self._reach.law.without_tail(budget.TAIL * self._tol)
        return first_moments(mesh, self._boundary, cells, law)[:, self._rows]
