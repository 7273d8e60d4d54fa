"""One step of refinement, and how the new mesh lies in the old one."""

import itertools
import math
from functools import cached_property

import basix
import dolfinx.mesh
import numpy as np
from dolfinx import fem

from ..support.base import Array
from ._lattice import halved_lattice
from ._numbering import places_in
from ._releases import cell_nodes
from ._space import dof_nodes


class Refinement:
    """A mesh with some edges halved. Each cell stays on the rank of its parent.

    Attributes:
        coarse: The mesh before.
        fine: The mesh after, with ghost cells if the coarse one has them.
        parents: For each owned fine cell, the coarse cell that it is a part of.
        ends: (fine nodes, 2): the two coarse nodes that each node of an owned cell lies midway
            between. An old vertex has the same node twice.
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
            # The default partitioner leaks a communicator, and one rank needs none.
            options = {"partitioner": None} if mesh.comm.size == 1 else {}
            self.fine, parents, _ = dolfinx.mesh.refine(mesh, listed, **options)
        topology = self.fine.topology
        cells = topology.index_map(topology.dim)
        # The parents are listed as the cells were made, before DOLFINx reordered them.
        made = topology.original_cell_index[: cells.size_local] - cells.local_range[0]
        self.parents: Array = parents[made]
        self.ends = _ends(mesh.geometry, self.fine.geometry, self.parents)

    @cached_property
    def corners(self) -> Array:
        """(owned fine cells, corners, 2): the two corners of the parent that each lies between."""
        ends = self.ends[cell_nodes(self.fine.geometry)[: len(self.parents)]]
        old = cell_nodes(self.coarse.geometry)[self.parents]
        return sum(np.int8(k) * (ends == old[:, k, None, None]) for k in range(old.shape[1]))

    def entity_parents(self, dim: int) -> tuple[Array, Array]:
        """The entities of owned fine cells that are parts of coarse entities, and those parents.

        Collective.
        """
        fine = _entities(self.fine, dim)[: len(self.parents)]
        coarse = _entities(self.coarse, dim)[self.parents]
        corners = np.array(basix.topology(self.fine.basix_cell())[dim])
        # An entity lies in the one that the ends of its corners span. Sets of corners are bits.
        bits = 1 << self.corners
        place = np.full(2 ** bits.shape[1], -1)
        place[(1 << corners).sum(axis=1)] = np.arange(len(corners))
        spanned = place[np.bitwise_or.reduce(bits[:, corners], axis=(2, 3))]
        cell, own = np.nonzero(spanned >= 0)
        entities, first = np.unique(fine[cell, own], return_index=True)
        return entities, coarse[cell, spanned[cell, own]][first]

    def dof_ends(self, coarse: fem.FunctionSpace, fine: fem.FunctionSpace) -> Array:
        """For each owned dof of a P1 space, the two local coarse dofs that it lies between."""
        dofs = places_in(dof_nodes(coarse), len(self.coarse.geometry.x))
        return dofs[self.ends[dof_nodes(fine)[: fine.dofmap.index_map.size_local]]]


def _ends(coarse: dolfinx.mesh.Geometry, fine: dolfinx.mesh.Geometry, parents: Array) -> Array:
    """The two coarse nodes of each fine node: those of the nearest midpoint in its parent."""
    parent = np.zeros(len(fine.x), dtype=np.int32)
    parent[cell_nodes(fine)[: len(parents)]] = parents[:, None]
    nodes = cell_nodes(coarse)[parent]
    pairs = np.array([*itertools.combinations_with_replacement(range(nodes.shape[1]), 2)])
    offsets = [coarse.x[corner] - fine.x for corner in nodes.T]
    distances = [np.square(offsets[first] + offsets[second]).sum(axis=1) for first, second in pairs]
    return np.take_along_axis(nodes, pairs[np.argmin(distances, axis=0)], axis=1)


def _entities(mesh: dolfinx.mesh.Mesh, dim: int) -> Array:
    """The entities of each cell, in the order of the reference cell."""
    topology = mesh.topology
    topology.create_entities(dim)
    topology.create_connectivity(topology.dim, dim)
    count = math.comb(topology.dim + 1, dim + 1)
    return topology.connectivity(topology.dim, dim).array.reshape(-1, count)
