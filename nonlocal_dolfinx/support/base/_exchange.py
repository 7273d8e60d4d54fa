"""Moving entries of one rank's work vector to and from their owners."""

from mpi4py import MPI

import numpy as np

from ._arrays import Array, offsets


class Exchange:
    """Links places in a local vector to places in the vectors of their owners.

    Only ranks that share entries talk to each other.
    """

    def __init__(self, comm: MPI.Intracomm, places: Array, owners: Array, at_owner: Array) -> None:
        """Link `places[k]` here to the place `at_owner[k]` on rank `owners[k]`. Collective."""
        self._comm = comm
        by_rank = np.argsort(owners, kind="stable")
        cuts = offsets(np.bincount(owners, minlength=comm.size))[1:-1]
        borrowed = np.split(places[by_rank], cuts)
        lent = comm.alltoall(np.split(at_owner[by_rank], cuts))
        self._own = borrowed[comm.rank], lent[comm.rank]
        self._borrowed, self._lent = (
            {rank: part for rank, part in enumerate(parts) if len(part) and rank != comm.rank}
            for parts in (borrowed, lent)
        )

    @property
    def nbytes(self) -> int:
        """The bytes held."""
        parts = (*self._own, *self._borrowed.values(), *self._lent.values())
        return sum(part.nbytes for part in parts)

    def fetch(self, owned: Array, local: Array) -> None:
        """Copy the owners' values into `local`."""
        received = self._swap(owned, self._lent, self._borrowed)
        local[self._own[0]] = owned[self._own[1]]
        for places, values in received:
            local[places] = values

    def add_back(self, local: Array, owned: Array, operation: np.ufunc = np.add) -> None:
        """Add the values of `local` to their owners', or combine them by another `operation`."""
        received = self._swap(local, self._borrowed, self._lent)
        operation.at(owned, self._own[1], local[self._own[0]])
        for places, values in received:
            operation.at(owned, places, values)

    def join(self, values: Array, operation: np.ufunc) -> Array:
        """Combine the copies of each value, in a vector that has owned ones too. In place."""
        self.add_back(values, values, operation)
        self.fetch(values, values)
        return values

    def _swap(
        self, source: Array, outgoing: dict[int, Array], incoming: dict[int, Array]
    ) -> list[tuple[Array, Array]]:
        received = {rank: np.empty(len(places)) for rank, places in incoming.items()}
        sent = {rank: source[places] for rank, places in outgoing.items()}
        requests = [self._comm.Irecv(buffer, rank) for rank, buffer in received.items()]
        requests += [self._comm.Isend(buffer, rank) for rank, buffer in sent.items()]
        MPI.Request.Waitall(requests)
        return [(incoming[rank], values) for rank, values in received.items()]
