"""Gluing the pieces of a mesh, keeping its slits open, and refusing what does not fit together."""

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree

from ...support.base import Array, components
from ...support.geometry import boundary_cells, cell_facets, cell_gradients
from ._elements import RawMesh, distinct_rows


def representatives(count: int, pairs: Array) -> Array:
    """For each of `count` nodes, the node that replaces it once the `pairs` are merged."""
    place = components(count, *pairs.T)
    return np.unique(place, return_index=True)[1][place]


def repeated_nodes(raw: RawMesh) -> Array:
    """For each node, the first that has its place and its number in the whole mesh."""
    if raw.labels is None or not raw.in_pieces:
        return np.arange(len(raw.points))
    rows = np.column_stack([raw.labels, raw.points])
    _, first, place = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return first[place]


def seams(points: Array, cells: Array, pairs: Array, raw: RawMesh, subject: str) -> Array:
    """Which of the `pairs` of vertices at one place to glue: all but those on a slit's two lips.

    Boundary facets that coincide form cuts. A slit is a cut with a tip, where its lips meet within
    one piece. A piece is a set of cells that are joined by facets, or one that the file lists.
    """
    if cells.shape[1] == 2:  # a cut in 1D has no tip
        return pairs
    place = representatives(len(points), pairs)
    ends, same = _cuts(cells, place)
    if raw.pieces is not None:
        listed = raw.pieces[ends[:, 0]]
        same |= listed[:, 0] == listed[:, 1]
    apart = ends[..., 0] != ends[..., 1]
    # The facets of one cut are linked by the places at which they are apart.
    rows, corners = np.nonzero(apart & same[:, None])
    cut = components(len(ends) + len(points), rows, len(ends) + place[ends[rows, corners, 0]])
    cut = cut[: len(ends)]
    in_slit = np.isin(cut, cut[same & (apart.sum(axis=1) == 1)])[:, None]
    lips, glued = ends[apart & in_slit], ends[apart & ~in_slit]
    _refuse_unclear_slits(points, lips, glued, subject, partitioned=raw.in_pieces)
    return np.concatenate([glued, pairs[~np.isin(place[pairs[:, 0]], place[lips])]])


def _cuts(cells: Array, place: Array) -> tuple[Array, Array]:
    """(pairs, corners, 2): boundary facets that coincide. And if other facets join their cells."""
    facets, opposite = cell_facets(cells)
    cell, corner = boundary_cells(opposite)
    owners = np.repeat(np.arange(len(cells)), cells.shape[1])
    piece = components(len(cells) + len(facets), owners, len(cells) + opposite.ravel())[cell]
    outer = facets[opposite[cell, corner]]
    outer = np.take_along_axis(outer, place[outer].argsort(axis=1), axis=1)
    first, row = distinct_rows(place[outer])
    later = np.flatnonzero(first[row] != np.arange(len(outer)))
    earlier = first[row[later]]
    return np.stack([outer[earlier], outer[later]], axis=2), piece[earlier] == piece[later]


def _refuse_unclear_slits(
    points: Array, lips: Array, glued: Array, subject: str, *, partitioned: bool
) -> None:
    """Refuse glue that closes a slit, unless a piece that is no partition lies across it."""
    part = components(len(points), *glued.T)
    closed = lips[part[lips[:, 0]] == part[lips[:, 1]]]
    if not partitioned:
        links = scipy.sparse.csr_array((np.ones(len(glued)), glued.T), 2 * (len(points),))
        links += links.T
        closed = closed[(links[closed[:, 0]] * links[closed[:, 1]]).sum(axis=1) == 0]
    if len(closed):
        raise ValueError(
            f"{subject} has a slit that meets a seam between pieces at "
            f"{points[closed[0, 0]].tolist()}, and does not say whether it goes on along the seam. "
            "Save the mesh as one piece, with duplicate nodes only on the slit."
        )


def refuse_overlaps(points: Array, cells: Array, subject: str) -> None:
    """Refuse cells that overlap.

    No point just outside a boundary facet may lie in a cell, nor two cells on one side of a facet.
    """
    facets, opposite = cell_facets(cells)
    uses = np.bincount(opposite.ravel())
    cell, corner = boundary_cells(opposite)
    dim = cells.shape[1] - 1
    gradients = cell_gradients(points, cells)[1]
    inward = gradients[cell, corner]
    probes = points[facets[opposite[cell, corner]], :dim].mean(axis=1)
    probes -= 1e-4 * inward / np.square(inward).sum(axis=1)[:, None]
    centres = points[cells, :dim].mean(axis=1)
    near = KDTree(centres).query(probes, k=list(range(1, min(len(cells), 8 * dim) + 1)))[1]
    barycentric = 1 / (dim + 1) + np.einsum(
        "pcvk,pck->pcv", gradients[near], probes[:, None] - centres[near]
    )
    places = np.concatenate(
        [probes[(barycentric > -1e-9).all(axis=2).any(axis=1)], points[facets[uses > 2, 0], :dim]]
    )
    if len(places):
        raise ValueError(
            f"{subject} has parts that touch or overlap without matching nodes, as near "
            f"{np.round(places[0], 12).tolist()}, so u would be fixed along the seam. Glue them in "
            "gmsh with BooleanFragments or Coherence, and mesh again without hanging nodes. The "
            "two lips of a slit need the same facets, or a gap of over 1e-4 of their cells' size."
        )
    # The unit normals of a facet's two cells cancel, unless one cell is folded over the other.
    gradients /= np.linalg.norm(gradients, axis=2, keepdims=True)
    sums = [np.bincount(opposite.ravel(), gradients[..., k].ravel()) for k in range(dim)]
    folds = facets[np.linalg.norm(sums, axis=0) > 1.5]
    if len(folds):
        raise ValueError(
            f"{subject} has cells that are folded over each other, as near "
            f"{np.round(points[folds[0], :dim].mean(axis=0), 12).tolist()}. Repair or remesh it."
        )
