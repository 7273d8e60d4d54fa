"""One step of DOLFINx's refinement, and how the new mesh lies in the old one."""

import itertools

import dolfinx.mesh
import numpy as np

from ..base import Array


class Refinement:
    """A mesh with some edges halved. Each cell stays on the rank of its parent.

    Attributes:
        coarse: The mesh before.
        fine: The mesh after, with ghost cells if the coarse one has them.
        parents: For each owned fine cell, the coarse cell that it is a part of.
        ends: (owned fine cells, corners, 2): the two corners of the parent that each corner lies
            midway between. An old vertex has the same corner twice.
    """

    def __init__(self, mesh: dolfinx.mesh.Mesh, edges: Array | None = None) -> None:
        """Halve the local `edges`, by default all, and any that hanging vertices need."""
        mesh.topology.create_entities(1)
        self.coarse = mesh
        self.fine, parents, _ = dolfinx.mesh.refine(
            mesh, None if edges is None else edges.astype(np.int32)
        )
        topology = self.fine.topology
        cells = topology.index_map(topology.dim)
        # The parents are listed as the cells were made, before DOLFINx reordered them.
        made = topology.original_cell_index[: cells.size_local] - cells.local_range[0]
        self.parents: Array = parents[made]
        self.ends = _ends(_corners(mesh, self.parents), _corners(self.fine, np.arange(len(made))))

    def cells_in(self, coarse: Array) -> Array:
        """The owned fine cells within these local coarse ones."""
        return np.flatnonzero(np.isin(self.parents, coarse)).astype(np.int32)

    def facet_parents(self) -> tuple[Array, Array]:
        """The facets of owned fine cells that are parts of coarse facets, and those. Collective."""
        fine = _facets_opposite(self.fine)[: len(self.parents)]
        coarse = _facets_opposite(self.coarse)[self.parents]
        corners = np.arange(fine.shape[1])
        leans_on = (self.ends[..., None] == corners).any(axis=2)  # (cells, own corner, parent's)
        # The facet opposite a corner lies in one of the parent's if no other corner leaves that.
        cell, own, parents = np.nonzero(leans_on.sum(axis=1, keepdims=True) == leans_on)
        facets, first = np.unique(fine[cell, own], return_index=True)
        return facets, coarse[cell, parents][first]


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


def _facets_opposite(mesh: dolfinx.mesh.Mesh) -> Array:
    """(cells, corners): the facet opposite each corner."""
    topology, dim = mesh.topology, mesh.topology.dim
    topology.create_entities(dim - 1)
    topology.create_connectivity(dim, dim - 1)
    facets = topology.connectivity(dim, dim - 1).array.reshape(-1, dim + 1)
    return facets[:, ::-1] if dim == 1 else facets
