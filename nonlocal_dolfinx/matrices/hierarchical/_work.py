"""The work vector of a hierarchical matrix: values at leaves, and coefficients in cluster bases."""

from collections.abc import Callable
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ...support.base import Array, Exchange, offsets, ranges
from ._partition import Clustering
from ._products import BlockList, sweep_down, sweep_up


class Placement(NamedTuple):
    """For each vertex, the rank that has its value in a vector, and its index on that rank."""

    owner: Array
    place: Array
    local_size: int


class Nodes(NamedTuple):
    """Nodes are the segments of a work vector: leaves' values, then clusters' coefficients.

    Attributes:
        sizes: The length of each node.
        parents: For each node, the later node that its transfer matrix maps it into, or −1.
        leaves: The number of nodes, at the front, that are values.
    """

    sizes: Array
    parents: Array
    leaves: int


class WorkVector:
    """The nodes that one rank stores, end to end, with their links to the other ranks.

    A rank sweeps over its own leaves and their ancestors: it applies their transfer matrices. The
    coefficients of an ancestor that several ranks share are the sum of their parts.

    Attributes:
        owner: The rank of each node.
        held: The nodes that this rank stores.
        start: Where each stored node begins in the vector.
        swept: Whether this rank sweeps over each node.
        sources: The swept nodes that have a transfer matrix.
        transfers: Their transfer matrices, which the caller must set.
        value_count: The length of the values, which come first.
    """

    transfers: BlockList

    def __init__(
        self,
        comm: MPI.Intracomm,
        nodes: Nodes,
        owner: Array,
        used: Array,
        vertices_of: Callable[[Array], Array],
        placement: Placement,
    ) -> None:
        """Lay out the nodes that this rank's blocks have `used`, and their links. Collective.

        `vertices_of` lists the vertices of some leaves. Vertices without a placement count as zero.
        """
        self.comm, self.nodes, self.owner = comm, nodes, owner
        self.local_size = placement.local_size
        sizes, parents, leaves = nodes
        self.swept = np.zeros(len(sizes), dtype=bool)
        reached = np.flatnonzero((owner[:leaves] == comm.rank) & (parents[:leaves] >= 0))
        while len(reached):
            self.swept[reached] = True
            reached = np.setdiff1d(parents[reached], [-1])
        self.sources = np.flatnonzero(self.swept & (parents >= 0))
        self.held = np.union1d(used, np.flatnonzero(self.swept))
        places, self.start = offsets(sizes[self.held]), np.zeros(len(sizes), dtype=np.int64)
        self.start[self.held], self.size = places[:-1], int(places[-1])

        vertices = vertices_of(self.held[self.held < leaves])
        known = np.flatnonzero(np.append(placement.place, -1).take(vertices, mode="clip") >= 0)
        self.value_count, vertices = len(vertices), vertices[known]
        self.values = Exchange(comm, known, placement.owner[vertices], placement.place[vertices])
        self._links: list[Exchange] = []
        if comm.size > 1:
            self._link_coefficients(np.unique(used))

    @property
    def nbytes(self) -> int:
        """The memory used on this rank, in bytes."""
        return self.transfers.nbytes + sum(link.nbytes for link in (self.values, *self._links))

    def table_of(self, pairs: Array) -> Array:
        """The rows of a `BlockList` for whole blocks between pairs of nodes."""
        return Clustering.block_table(pairs, self.start, self.nodes.sizes)

    def transfer_table(self) -> Array:
        """The rows of a `BlockList` for the transfer matrices."""
        return self.table_of(np.column_stack([self.sources, self.nodes.parents[self.sources]]))

    def of_vector(self, x: Array) -> Array:
        """The work vector, from this rank's part of a vector. Collective."""
        work = np.zeros(self.size)
        self.values.fetch(x, work)
        return self.completed(work)

    def completed(self, work: Array) -> Array:
        """Fill in the coefficients of a work vector that has the leaves' values. Collective."""
        sweep_up(self.transfers, work)
        self._share(work, *self._links)
        return work

    def scattered(self, work: Array) -> Array:
        """This rank's part of a vector, by the transpose of `of_vector`. Collective.

        `work` is overwritten. The coefficients of this rank's leaves then include those of their
        ancestors, and the contributions of all ranks.
        """
        self._share(work, *self._links[::-1])
        sweep_down(self.transfers, work)
        result = np.zeros(self.local_size)
        self.values.add_back(work, result)
        return result

    def _share(self, work: Array, *links: Exchange) -> None:
        """Sum coefficients at their owners by the first link, and fetch the sums by the second."""
        if links:
            totals = np.zeros(self._owned_coefficients)
            links[0].add_back(work, totals)
            links[1].fetch(totals, work)

    def _link_coefficients(self, used: Array) -> None:
        """Set up the exchanges with the owning ranks, for swept and for `used` coefficients."""
        comm, owner, leaves = self.comm, self.owner, self.nodes.leaves
        sizes = np.where(np.arange(len(owner)) < leaves, 0, self.nodes.sizes)
        by_rank = np.argsort(owner, kind="stable")
        totals = np.bincount(owner, sizes, comm.size).astype(np.int64)
        at_owner = np.empty_like(sizes)
        at_owner[by_rank] = offsets(sizes[by_rank])[:-1] - offsets(totals)[owner[by_rank]]
        self._owned_coefficients = int(totals[comm.rank])
        self._links = [
            Exchange(
                comm,
                ranges(self.start[chosen], sizes[chosen]),
                np.repeat(owner[chosen], sizes[chosen]),
                ranges(at_owner[chosen], sizes[chosen]),
            )
            for chosen in (np.flatnonzero(self.swept), used)
        ]
