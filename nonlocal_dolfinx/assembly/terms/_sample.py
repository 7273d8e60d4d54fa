"""How many entries a row has, estimated from a sample of pairs of dofs."""

from mpi4py import MPI

import numpy as np
from scipy.spatial.distance import cdist

from ...spaces import LocalMesh
from ...support.base import Array, all_gathered

_SAMPLE = 600  # dofs
_FEW = 50  # the least number of sampled pairs that gives a reliable count
_SEARCH = np.linspace(0, 1, 17)  # where each round of the search cuts its intervals
# On a usual mesh, a vertex has about this times (r / its star's radius)ⁿ others within r.
_CROWDING = {1: 2.0, 2: 5.0, 3: 20.0}


class RowSample:
    """A sample of the entries, from which each format estimates its size. The same on all ranks.

    Attributes:
        size: The number of rows.
        points: The sampled vertices.
        radii: The radii of their stars.
    """

    def __init__(self, mesh: LocalMesh) -> None:
        """Draw the sample. Collective."""
        self.dim, self.size = mesh.dim, int(mesh.free_counts.sum())
        free = np.flatnonzero(~mesh.fixed[: mesh.owned])
        # Evenly spaced in an order that the number of ranks does not change.
        keys = (mesh.points[free] - mesh.low) @ np.array([1.0, 0.61803, 0.41421])
        places = np.linspace(0, self.size - 1, _SAMPLE).astype(int)
        found, chosen = _select(mesh.comm, keys, places, 2.1 * mesh.diameter)
        vertices = free[chosen]
        facts = np.column_stack(
            [found, keys[chosen], mesh.points[vertices], mesh.star_radius[vertices]]
        )
        facts = all_gathered(mesh.comm, facts)
        facts = facts[np.lexsort(facts.T[::-1])]
        facts = facts[np.searchsorted(facts[:, 0], np.arange(_SAMPLE))]
        self.points, self.radii = facts[:, 2:5], facts[:, 5]
        self._distances = cdist(self.points[::2], self.points[1::2]).ravel()
        self._both_radii = (self.radii[::2, None] + self.radii[1::2]).ravel()
        # A star does not fill the ball around it, so only 0.8 of the two radii count.
        self._gaps = np.sort(self._distances - 0.8 * self._both_radii)

    def within(self, horizon: float) -> float:
        """About how many entries of a row are not zero.

        On a large mesh few sampled pairs lie close. Each star's own size then tells how many
        neighbours it has.
        """
        per_pair = self.size / len(self._gaps)
        count = float(np.searchsorted(self._gaps, horizon))
        if count < _FEW:
            local = _CROWDING[self.dim] * np.mean((horizon / self.radii + 1.4) ** self.dim)
            count = float(np.clip(local / per_pair, count / 2, _FEW))
        return max(count * per_pair, 4**self.dim)

    def near_sphere(self, horizon: float, width: float) -> float:
        """About how many dofs are the distance `horizon` from a dof, ± `width` star radii."""
        return self.size * float(
            np.mean(np.abs(self._distances - horizon) < width * self._both_radii / 2)
        )


def _select(comm: MPI.Intracomm, keys: Array, places: Array, bound: float) -> tuple[Array, Array]:
    """Find the keys at the indices `places` in the sorted list of all ranks' keys. Collective.

    All keys lie between 0 and `bound`. An interval around each wanted key is narrowed until it
    holds no other, or only equal ones.

    Returns:
        The indices of the places that this rank has a key for, and the indices of those keys.
    """
    order = np.argsort(keys)
    ordered, each = keys[order], np.arange(len(places))
    low, high = np.zeros(len(places)), np.full(len(places), bound)
    for _ in range(12):
        cuts = low[:, None] + (high - low)[:, None] * _SEARCH
        cuts[:, -1] = high
        below = np.searchsorted(ordered, cuts)
        comm.Allreduce(MPI.IN_PLACE, below)
        last = (below <= places[:, None]).sum(axis=1) - 1
        low, high = cuts[each, last], cuts[each, last + 1]
        if (below[each, last + 1] - below[each, last] == 1).all():
            break
    first = np.searchsorted(ordered, low)
    found = np.flatnonzero(first < np.searchsorted(ordered, high))
    return found, order[first[found]]
