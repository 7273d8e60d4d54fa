"""A rank's cells together with a margin of its neighbours' cells."""

from typing import NamedTuple

import numpy as np

from ..support.base import Array
from ..support.geometry import cell_order, glue, make_geometry, unglued, z_keys, z_order
from ._local_mesh import LocalMesh

_BOXES = 512  # about half the number with which a rank outlines its part of the mesh


class _Piece(NamedTuple):
    """Cells that one rank sends to another, with their vertices."""

    cells: Array
    labels: Array
    numbers: Array
    points: Array


class Patch:
    """The stars of this rank's vertices, and all stars that come within a margin of them.

    Vertices are numbered along a curve that depends on the coordinates alone. Any two thus have the
    same order on all ranks, and an entry comes out the same wherever it is computed.

    Attributes:
        geometry: Its sizes of stars are those in the whole mesh, even where a star is incomplete.
        glued: The geometry without the cuts at which u may jump.
        own: The vertices that this rank owns, in increasing order.
        dofs: Their local dofs.
        labels: For each cell, its region's place among the regions; zero if there are none.
        coarsest: The radius of the largest star of any rank.
    """

    def __init__(self, mesh: LocalMesh, margin: float) -> None:
        """Fetch the cells within the `margin` from other ranks. Collective."""
        self.comm, first = mesh.comm, mesh.first_dof[mesh.comm.rank]
        pieces = [_piece(mesh, slice(None))]
        if mesh.comm.size > 1:
            pieces += [piece for piece in mesh.comm.alltoall(_margins(mesh, margin)) if piece]
        numbers = np.concatenate([piece.numbers for piece in pieces])
        points = np.concatenate([piece.points for piece in pieces])
        _, chosen, unique = np.unique(numbers, return_index=True, return_inverse=True)
        order = z_order(points[chosen], mesh.low, mesh.high)
        vertex, chosen = np.empty(len(order), dtype=np.int32), chosen[order]
        vertex[order] = np.arange(len(order))
        renumbered = np.split(vertex[unique], np.cumsum([len(p.numbers) for p in pieces[:-1]]))
        cells = np.concatenate([new[p.cells] for new, p in zip(renumbered, pieces, strict=True)])
        self.labels = np.concatenate([piece.labels for piece in pieces])
        if self.labels.any():
            self.labels = self.labels[cell_order(np.sort(cells, axis=1))]
        del pieces, renumbered

        numbers = numbers[chosen]
        self.own = np.flatnonzero((first <= numbers) & (numbers < first + mesh.owned))
        self.dofs = (numbers[self.own] - first).astype(np.int32)
        self._links = mesh.links_to(numbers)
        geometry = make_geometry(points[chosen], cells)
        self.glued = glued = (glue if mesh.is_cut else unglued)(geometry)
        if mesh.comm.size > 1:
            whole = glued.geometry
            for sizes in (whole.star_radius, whole.least_star_radius, whole.thickness, whole.mass):
                by_dof = np.empty(mesh.owned)
                by_dof[self.dofs] = sizes[glued.origin[self.own]]
                sizes[glued.origin] = self.fetched(by_dof)
        self.geometry = geometry = glued.sized(geometry)
        self.coarsest = max(mesh.comm.allgather(float(geometry.star_radius.max(initial=0.0))))

    def vertices_of(self, dofs: Array) -> Array:
        """The vertices of some owned dofs."""
        vertex = np.empty_like(self.own)
        vertex[self.dofs] = self.own
        return vertex[dofs]

    def fetched(self, by_dof: Array) -> Array:
        """For each vertex, the value that its owner has for its dof. Collective."""
        values = np.empty(len(self.glued.origin))
        self._links.fetch(by_dof.astype(float), values)
        return values

    def numbering(self, dofs: Array) -> Array:
        """Each vertex's place in a vector of all ranks' `dofs`, or −1. Collective."""
        by_dof = np.full(len(self.dofs), -1)
        by_dof[dofs] = (self.comm.exscan(len(dofs)) or 0) + np.arange(len(dofs))
        return self.fetched(by_dof).astype(np.int64)


def _piece(mesh: LocalMesh, chosen: Array | slice) -> _Piece:
    cells, used = mesh.cells[chosen], np.zeros(len(mesh.points), dtype=bool)
    used[cells] = True
    place = np.cumsum(used, dtype=np.int32) - 1
    return _Piece(place[cells], mesh.labels[chosen], mesh.numbers[used], mesh.points[used])


def _margins(mesh: LocalMesh, margin: float) -> list[_Piece | None]:
    """For each rank, the cells here that it needs. Collective.

    Ranks whose parts lie close swap their outlines. A cell is sent if the box of one of its
    vertices comes within the margin of a box of the other rank.
    """
    comm = mesh.comm
    boxes, box_of = _outline(mesh)
    hull = np.array(
        [boxes[:, 0].min(axis=0, initial=np.inf), boxes[:, 1].max(axis=0, initial=-np.inf)]
    )
    hulls = np.array(comm.allgather(hull))
    close = _meet(hulls, hull[None], margin) & (np.arange(comm.size) != comm.rank)
    pieces: list[_Piece | None] = []
    for theirs in comm.alltoall([boxes if near else None for near in close]):
        if theirs is None:
            pieces.append(None)
        else:
            needed = _meet(boxes, theirs[_meet(theirs, hull[None], margin)], margin)[box_of]
            pieces.append(_piece(mesh, np.logical_or.reduce(needed[mesh.cells.T])))
    return pieces


def _outline(mesh: LocalMesh) -> tuple[Array, Array]:
    """Boxes (boxes, 2, 3) that cover the stars of this rank's vertices, and each vertex's box."""
    star_radius, count = mesh.star_radius, len(mesh.points)
    if not count:
        return np.empty((0, 2, 3)), np.empty(0, dtype=np.int64)
    keys = z_keys(mesh.points, mesh.low, mesh.high)
    order = np.argsort(keys)
    # The curve is cut evenly, and also at its longest leaps, across which a box would be empty.
    begins = np.arange(count) % -(-count // _BOXES) == 0
    leaps = keys[order[1:]] ^ keys[order[:-1]]
    begins[1 + np.argsort(leaps)[-_BOXES:]] = True
    points, radii, starts = mesh.points[order], star_radius[order, None], np.flatnonzero(begins)
    ends = np.minimum.reduceat(points - radii, starts), np.maximum.reduceat(points + radii, starts)
    box_of = np.empty(count, dtype=np.int64)
    box_of[order] = np.cumsum(begins) - 1
    return np.stack(ends, axis=1), box_of


def _meet(boxes: Array, others: Array, margin: float) -> Array:
    """Which `boxes` come within the margin of any of the `others`."""
    squared = np.zeros((len(boxes), len(others)))
    for axis in range(3):
        above = boxes[:, 0, axis, None] - others[:, 1, axis]
        below = others[:, 0, axis] - boxes[:, 1, axis, None]
        squared += np.maximum(np.maximum(above, below), 0.0) ** 2
    return (np.isfinite(squared) & (np.sqrt(squared) <= margin)).any(axis=1)
