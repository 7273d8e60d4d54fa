"""How many entries a row has, estimated from a sample of pairs of dofs."""

import numpy as np
from scipy.spatial.distance import cdist

from ..spaces import WholeMesh

_SAMPLE = 600  # dofs


class Census:
    """A sample of the entries, from which each format estimates its size.

    Attributes:
        size: The number of rows.
    """

    def __init__(self, mesh: WholeMesh, horizon: float) -> None:
        free = np.flatnonzero(~mesh.fixed)
        self.dim, self.size = mesh.dim, len(free)
        # Evenly spaced in an order that the number of ranks does not change.
        ordered = free[np.argsort(mesh.points[free] @ np.array([1.0, 0.61803, 0.41421]))]
        sample = ordered[np.linspace(0, self.size - 1, _SAMPLE).astype(int)]
        marked = np.zeros(len(mesh.points), dtype=bool)
        marked[sample] = True
        cell, corner = np.nonzero(marked[mesh.cells])
        centre, reach = mesh.cells[cell, corner], np.zeros(len(mesh.points))
        edges = mesh.points[mesh.cells[cell]] - mesh.points[centre, None]
        np.maximum.at(reach, centre, np.linalg.norm(edges, axis=2).max(axis=1))

        rows, columns = sample[::2], sample[1::2]
        self._beyond = cdist(mesh.points[rows], mesh.points[columns]) - horizon
        self._both_radii = reach[rows, None] + reach[columns]

    def within_horizon(self) -> float:
        """About how many entries of a row are not zero.

        A star does not fill the ball around it, so only 0.8 of the two radii count.
        """
        return max(self.size * float(np.mean(self._beyond < 0.8 * self._both_radii)), 4**self.dim)

    def near_sphere(self, width: float) -> float:
        """About how many dofs lie at the horizon from one dof, to within `width` star radii."""
        return self.size * float(np.mean(np.abs(self._beyond) < width * self._both_radii / 2))
