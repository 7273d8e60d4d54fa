"""The map between the unknowns of a problem and the coefficients of the basis functions."""

from mpi4py import MPI

import numpy as np

from ..support.base import Array, Exchange, offsets


class Restriction:
    """The matrix E whose column i holds the coefficients of the i-th unknown's function.

    A form is assembled as a matrix A on scalar basis functions, and the operator is Eᵀ A E. So the
    assembly need not know what an unknown is:

    - A basis function that belongs to no unknown is fixed, as on a collar or by `bcs`.
    - Several may share an unknown, on any ranks. That joins cell-wise pieces into a continuous
      function, or the opposite sides of a periodic box.
    - A vector field has one restriction for each component, all with the same A.

    Vectors are distributed, and all methods are collective.
    """

    def __init__(self, comm: MPI.Intracomm, unknown_of: Array, count: int) -> None:
        """Make E, for `count` unknowns on this rank.

        `unknown_of` has the global unknown of each basis function of this rank, or −1.
        """
        self._sizes, free = (len(unknown_of), count), np.flatnonzero(unknown_of >= 0)
        first = offsets(np.array(comm.allgather(count)))
        owners = np.searchsorted(first, unknown_of[free], side="right") - 1
        self._links = Exchange(comm, free, owners, unknown_of[free] - first[owners])

    def extend(self, x: Array) -> Array:
        """E x: the coefficients of the function with these unknowns, and zero at the fixed ones."""
        coefficients = np.zeros(self._sizes[0])
        self._links.fetch(x, coefficients)
        return coefficients

    def restrict(self, values: Array) -> Array:
        """Eᵀ `values`: for each unknown, the sum over its basis functions."""
        sums = np.zeros(self._sizes[1])
        self._links.add_back(values, sums)
        return sums
