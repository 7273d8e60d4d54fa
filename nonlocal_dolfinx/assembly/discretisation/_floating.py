"""The parts that nothing holds, and the constants on them."""

from mpi4py import MPI

import numpy as np

from ...spaces import FreeDofs
from ...support.base import Array
from ..terms import Parts


class Floating:
    """Parts of the mesh on each of which a constant has no energy. All methods are collective.

    Attributes:
        count: How many there are.
        part: The part of each of this rank's rows, or −1.
        whole: Whether all dofs are one such part.
        lost_joint, least_eigenvalue, hanging: As for `Parts`.
    """

    def __init__(self, dofs: FreeDofs, parts: Parts) -> None:
        self._dofs, self.part, self.count = dofs, parts.of_dof[dofs.own], parts.number
        self.lost_joint, self.least_eigenvalue = parts.lost_joint, parts.least_eigenvalue
        self.hanging, alone = parts.hanging, bool((self.part == 0).all()) and not len(dofs.fixed)
        self.whole = self.count == 1 and dofs.comm.allreduce(alone, MPI.LAND)

    def totals(self, values: Array) -> Array:
        """For each part, the sum of `values` over its rows."""
        return self._dofs.comm.allreduce(
            np.bincount(self.part + 1, values, self.count + 1)[1:].astype(float)
        )

    def constants(self, by_part: Array) -> Array:
        """The rows of the function with these values on the parts, which is zero elsewhere."""
        return np.append(by_part, 0.0)[self.part]

    def without_means(
        self, x: Array, along: Array | float = 1.0, *, mass: Array | None = None
    ) -> Array:
        """x less the multiple of `along` that leaves it a mean of zero on each part.

        The mean is weighted by `mass`, which is the lumped mass by default.
        """
        if not self.count:
            return x
        mass = self._dofs.lumped_mass if mass is None else mass
        return x - along * self.constants(self.totals(mass * x) / self.totals(mass * along))
