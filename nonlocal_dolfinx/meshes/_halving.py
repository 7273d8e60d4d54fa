"""DOLFINx's refinement of a mesh on one rank, as plain arrays."""

import itertools

from mpi4py import MPI

import basix.ufl
import dolfinx.mesh
import numpy as np
import ufl

from ..spaces import Refinement, cell_nodes
from ..support.base import Array
from ._domain import CELL_NAMES
from .files import distinct_rows


class Halving:
    """A mesh with some edges halved, and any others that conformity needs.

    Attributes:
        points: The old vertices, and then the midpoints.
        cells: The new cells, in the order of their parents.
        parents: The old cell that each one is a part of.
        ends: (vertices, 2): the old vertices that each lies between, ascending.
    """

    def __init__(self, points: Array, cells: Array, edges: Array) -> None:
        dim, count = points.shape[1], len(points)
        element = ufl.Mesh(basix.ufl.element("Lagrange", CELL_NAMES[dim], 1, shape=(dim,)))
        mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, element, points)
        step = Refinement(mesh, _edge_numbers(mesh, edges))
        parents = np.asarray(mesh.topology.original_cell_index)[step.parents]
        nodes = cell_nodes(step.fine.geometry)
        ends = np.sort(np.asarray(mesh.geometry.input_global_indices)[step.ends], axis=1)
        order = np.argsort(np.where(ends[:, 0] == ends[:, 1], ends[:, 0], _keys(ends + 1, count)))
        vertex = np.empty_like(order)
        vertex[order] = np.arange(len(order))
        by_parent = np.argsort(parents, kind="stable")
        self.ends: Array = ends[order]
        self.points: Array = points[self.ends].mean(axis=1)
        self.cells: Array = vertex[nodes[by_parent]]
        self.parents: Array = parents[by_parent]

    def cut_open(self, cells: Array, glued: Array) -> Array:
        """Reopen slits: refer to the old `cells` as they were before vertices were `glued`.

        Returns the number that each vertex had before this.
        """
        corners, count = cells[self.parents][:, None, None], len(glued)
        which = (glued[corners] == self.ends[self.cells][..., None]).argmax(axis=3, keepdims=True)
        ends = np.sort(np.take_along_axis(corners, which, axis=3).reshape(-1, 2), axis=1)
        keys = np.where(ends[:, 0] == ends[:, 1], ends[:, 0], _keys(ends + 1, count))
        _, first, vertex = np.unique(keys, return_index=True, return_inverse=True)
        origin = self.cells.ravel()[first]
        self.ends, self.points = ends[first], self.points[origin]
        self.cells = vertex.reshape(self.cells.shape)
        return origin

    def parts_of(self, simplices: Array) -> tuple[Array, Array]:
        """The new facets or edges within these old ones, and the row that each comes from."""
        width = simplices.shape[1]
        touched = np.zeros(len(self.points), dtype=bool)
        touched[simplices] = True
        touched = touched[self.ends].all(axis=1)
        cells = self.cells[touched[self.cells].sum(axis=1) >= width]
        corners = list(itertools.combinations(range(cells.shape[1]), width))
        parts = cells[:, corners].reshape(-1, width)
        parts = parts[touched[parts].all(axis=1)]
        parts = parts[distinct_rows(parts)[0]]
        # A part lies in the old simplex whose corners are all the ends of its own.
        ends = np.sort(self.ends[parts].reshape(-1, 2 * width), axis=1)
        distinct = np.diff(ends, axis=1, prepend=-1) > 0
        flat = distinct.sum(axis=1) == width
        spans = ends[flat][distinct[flat]].reshape(-1, width)
        found, rows = looked_up(spans, simplices)
        return parts[flat][found], rows


def looked_up(wanted: Array, known: Array) -> tuple[Array, Array]:
    """The `wanted` simplices that are among the `known`, and the first row of each there."""
    first, place = distinct_rows(np.concatenate([known, wanted]))
    rows = first[place[len(known) :]]
    found = np.flatnonzero(rows < len(known))
    return found, rows[found]


def _keys(pairs: Array, count: int) -> Array:
    """One number for each pair of vertices, in either order."""
    return np.minimum(*pairs.T) * count + np.maximum(*pairs.T)


def _edge_numbers(mesh: dolfinx.mesh.Mesh, pairs: Array) -> Array:
    """The edges of a mesh on one rank between these pairs of input indices."""
    topology, count = mesh.topology, len(mesh.geometry.x)
    topology.create_entities(1)
    index = np.empty(count, dtype=np.int64)
    corners = np.asarray(mesh.geometry.input_global_indices)[cell_nodes(mesh.geometry).ravel()]
    index[topology.connectivity(topology.dim, 0).array] = corners
    known = _keys(index[topology.connectivity(1, 0).array.reshape(-1, 2)], count)
    order, wanted = np.argsort(known), np.sort(_keys(pairs, count))
    found = order[np.searchsorted(known[order], wanted, side="right") - 1]
    if (known[found] != wanted).any():
        raise ValueError("Some pairs of vertices are no edges. Take them from the mesh's cells.")
    return np.flatnonzero(np.bincount(found))
