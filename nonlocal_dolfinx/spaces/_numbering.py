"""How the numbers in a saved file correspond to the dofs and cells of a space."""

from functools import cached_property

import numpy as np

from ..support.base import Array, all_gathered, offsets
from ._free_dofs import FreeDofs


class Numbering:
    """A file's numbers, for the space that the file is loaded onto. Making one is collective.

    Attributes:
        dofs: The space's free dofs.
        cells: The file's number of each owned cell.
        owner, place: For each vertex of the file, its rank and its dof there.
        rows: The file's numbers of this rank's rows.
        new_rows: For each row of the file, its number on all ranks together.
        new_fixed: For each fixed column of the file, its number on all ranks together.
    """

    def __init__(
        self, dofs: FreeDofs, vertices: Array, cells: Array, free: Array, fixed: Array
    ) -> None:
        """Match the numbers. `vertices` has the file's vertex for each owned dof.

        `free` and `fixed` have those of the file's rows and of its fixed columns.
        """
        self.dofs, self.cells, comm = dofs, cells, dofs.comm
        counts, by_dof = comm.allgather(len(vertices)), all_gathered(comm, vertices)
        self.owner, self.place = np.empty((2, len(by_dof)), dtype=np.int64)
        self.owner[by_dof] = np.repeat(np.arange(comm.size), counts)
        self.place[by_dof] = np.arange(len(by_dof)) - offsets(np.array(counts))[self.owner[by_dof]]
        self.rows = places_in(free, len(by_dof))[vertices[dofs.own]]
        self.new_rows, self.new_fixed = (
            places_in(all_gathered(comm, vertices[ours]), len(by_dof))[theirs]
            for ours, theirs in ((dofs.own, free), (dofs.fixed, fixed))
        )

    def own_among(self, vertices: Array) -> Array:
        """The places in a list of the file's vertices of those that this rank owns."""
        return np.flatnonzero(self.owner[vertices] == self.dofs.comm.rank)

    @cached_property
    def old_rows(self) -> Array:
        """The inverse of `new_rows`."""
        return places_in(self.new_rows, len(self.new_rows))


def places_in(listed: Array, count: int) -> Array:
    """For each number below `count`, its place in a list, or −1."""
    places = np.full(count, -1)
    places[listed] = np.arange(len(listed))
    return places
