"""The sources for one region of a piecewise kernel."""

import numpy as np

from ...spaces import LocalMesh
from ...support import budget
from ...support.base import Array, collectively
from ._boundary import Boundary
from ._first_moment import first_moments
from ._kernel import ExteriorKernel
from ._sources import Sources


class RegionSources(Sources):
    """`Sources` outside the mesh only, since the matrix covers the boundary's hat functions.

    Under a piecewise kernel −L is not zero for a linear function. Its part from the outside is a
    first moment of γ, which is an integral over the boundary.
    """

    def __init__(
        self,
        mesh: LocalMesh,
        boundary: Boundary,
        rows: Array,
        cells: Array,
        kernel: ExteriorKernel,
        tol: float,
    ) -> None:
        super().__init__(mesh, boundary, rows, cells, kernel, tol)
        self._hat_masses, self._rows, self._cells = 0 * self._hat_masses, rows, cells
        self.by_rays, self._plain = False, None
        if kernel.has_variable_sigma:
            self._plain = RegionSources(mesh, boundary, rows, cells, kernel.without_sigma(), tol)

    def prepare(self, growth: Array) -> bool:
        """Like `Sources.prepare`, and also for the sources without σ."""
        if self._plain:
            self._plain.prepare(0 * growth[:1])
        return super().prepare(growth)

    def of_linear(self, middle: Array, close: Array) -> Array:
        """The errors (3, rows) of the term with the outside, for g = x − `middle`. Collective.

        The error arises within a few cells of each dof, where a variable σ is nearly constant.
        """
        mesh = self._mesh
        if self._plain is None:
            return super().of_linear(middle, close) + 2 * self._unstretch @ self._first_moment(
                close
            )
        x, sigma = self._targets.mean(axis=1).T, np.zeros(len(close))
        some = close & (self._masses > 0)
        beside = 1e-3 * min(mesh.finest, self._kernel.horizon) * np.eye(3, 1)
        with collectively(mesh.comm):
            sigma[some] = self._kernel.sigma(x[:, some], x[:, some] + beside)
        of_one = self.of_one() - sigma * self._plain.of_one()
        plain = self._plain.of_linear(middle, close)
        return (self._unstretch @ x - middle[:, None]) * of_one + sigma * plain

    def _first_moment(self, close: Array) -> Array:
        """The `first_moments` in this rank's rows; they are complete only in the `close` ones."""
        mesh, wanted = self._mesh, np.zeros(len(self._mesh.points))
        wanted[self._rows[close]] = 1.0
        cells = self._cells & mesh.largest(wanted)[mesh.cells].any(axis=1)
        law = self._kernel.law.without_tail(budget.TAIL * self._tol)
        return first_moments(mesh, self._boundary, cells, law)[:, self._rows]
