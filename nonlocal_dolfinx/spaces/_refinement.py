"""One step of refinement, and how the new mesh lies in the old one."""

import itertools
import math

import basix
import dolfinx.mesh
import numpy as np
from dolfinx import fem

from ..base import Array
from ._lattice import halved_lattice
from ._space import dof_points, owned_cells


class Refinement:
    """A mesh with some edges halved. Each cell stays on the rank of its parent.

    Attributes:
        coarse: The mesh before.
        fine: The mesh after, with ghost cells if the coarse one has them.
        parents: For each owned fine cell, the coarse cell that it is a part of.
        ends: (owned fine cells, corners, 2): the two corners of the parent that each corner lies
            midway between. An old vertex has the same corner twice.
    """

    def __init__(
        self, mesh: dolfinx.mesh.Mesh, edges: Array | None = None, *, lattice: bool = False
    ) -> None:
        """Halve the local `edges`, by default all, and any that hanging vertices need.

        With `lattice` all are halved so that a uniform grid stays one, but has no ghost cells.
        """
        mesh.topology.create_entities(1)
        self.coarse = mesh
        if lattice and mesh.topology.dim > 1:
            self.fine, parents = halved_lattice(mesh)
        else:
            listed = None if edges is None else edges.astype(np.int32)
            self.fine, parents, _ = dolfinx.mesh.refine(mesh, listed)
        topology = self.fine.topology
        cells = topology.index_map(topology.dim)
        # The parents are listed as the cells were made, before DOLFINx reordered them.
        made = topology.original_cell_index[: cells.size_local] - cells.local_range[0]
        self.parents: Array = parents[made]
        self.ends = _ends(_corners(mesh, self.parents), _corners(self.fine, np.arange(len(made))))

    def entity_parents(self, dim: int) -> tuple[Array, Array]:
        """The entities of owned fine cells that are parts of coarse ones, and those. Collective."""
        fine = _entities(self.fine, dim)[: len(self.parents)]
        coarse = _entities(self.coarse, dim)[self.parents]
        corners = np.array(basix.topology(self.fine.basix_cell())[dim])
        # An entity lies in the one that the ends of its corners span. Sets of corners are bits.
        place = np.full(2 ** self.ends.shape[1], -1)
        place[(1 << corners).sum(axis=1)] = np.arange(len(corners))
        spanned = place[np.bitwise_or.reduce(1 << self.ends[:, corners], axis=(2, 3))]
        cell, own = np.nonzero(spanned >= 0)
        entities, first = np.unique(fine[cell, own], return_index=True)
        return entities, coarse[cell, spanned[cell, own]][first]

    def dof_ends(self, coarse: fem.FunctionSpace, fine: fem.FunctionSpace) -> Array:
        """For each owned dof of a P1 space, the two local coarse dofs that it lies between."""
        ends = np.zeros((len(dof_points(fine)), 2), dtype=np.int32)
        ends[owned_cells(fine)] = coarse.dofmap.list[self.parents[:, None, None], self.ends]
        return ends[: fine.dofmap.index_map.size_local]


def _corners(mesh: dolfinx.mesh.Mesh, cells: Array) -> Array:
    return mesh.geometry.x[mesh.geometry.dofmaps[0][cells]]


def _ends(parents: Array, children: Array) -> Array:
    """Each corner takes the nearest midpoint, which tells them apart in the thinnest cell too."""
    ends = np.zeros((*children.shape[:2], 2), dtype=np.int8)
    least = np.full(children.shape[:2], np.inf)
    for pair in itertools.combinations_with_replacement(range(children.shape[1]), 2):
        offset = children - parents[:, pair].mean(axis=1, keepdims=True)
        distance = np.einsum("cik,cik->ci", offset, offset)
        ends[distance < least] = pair
        np.minimum(least, distance, out=least)
    return ends


def _entities(mesh: dolfinx.mesh.Mesh, dim: int) -> Array:
    """Those of each cell, in the order of the reference cell."""
    topology = mesh.topology
    topology.create_entities(dim)
    topology.create_connectivity(topology.dim, dim)
    count = math.comb(topology.dim + 1, dim + 1)
    return topology.connectivity(topology.dim, dim).array.reshape(-1, count)
