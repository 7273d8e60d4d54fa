"""How vertices, dofs and matrix rows correspond, and who owns them."""

import numpy as np

from ...matrices.hierarchical import LEAF_SIZE, ClusterTree, Placement
from ...spaces import WholeMesh
from ...support.base import Array, Team, offsets
from ...support.geometry import glue, make_geometry, unglued


class Layout:
    """The mesh in the numbering of its cluster tree: free vertices first, then the fixed ones.

    Attributes:
        size: The number of free vertices.
        glued: The `geometry` without the cuts at which u may jump.
        dofs: Each vertex's rank and local index in a vector of the function space.
        rows: Each free vertex's rank and local index in a vector of unknowns.
        global_row: The row of each free vertex.
    """

    def __init__(self, mesh: WholeMesh, row_of_dof: Array, team: Team, *, is_cut: bool) -> None:
        """Build the cluster tree. `row_of_dof` has each global dof's row, or −1 if it is fixed."""
        self.team = team
        rank, ranks = team.comm.rank, team.comm.size
        fixed = mesh.fixed
        self.size = int((~fixed).sum())
        groups = [np.flatnonzero(part) for part in (~fixed, fixed) if part.any()]
        self.tree = ClusterTree(mesh.points, groups, LEAF_SIZE[mesh.dim])
        order = self.tree.order
        vertex_of_dof = np.empty(len(order), dtype=np.int32)
        vertex_of_dof[order] = np.arange(len(order))
        geometry = make_geometry(mesh.points[order], vertex_of_dof[mesh.cells])
        self.glued = (glue if is_cut else unglued)(geometry)
        self.geometry = self.glued.sized(geometry)

        owner = np.searchsorted(mesh.first_dof, order, side="right") - 1
        owned = int(mesh.first_dof[rank + 1] - mesh.first_dof[rank])
        self.dofs = Placement(owner, order - mesh.first_dof[owner], owned)

        first_row = offsets(np.bincount(owner[: self.size], minlength=ranks))
        rows = row_of_dof[order].astype(np.int64)
        self.global_row = rows[: self.size]
        places = np.where(rows < 0, -1, rows - first_row[owner])
        self.rows = Placement(owner, places, int(first_row[rank + 1] - first_row[rank]))

    def own_blocks(self, blocks: Array) -> Array:
        """The blocks (t, s) for which (t, s) or its transpose (s, t) has rows of this rank."""
        meets = self.tree.reduce(np.logical_or, self.rows.owner == self.team.comm.rank)
        return blocks[meets[blocks].any(axis=1)]
