"""From elements as files hold them to one conforming simplex mesh."""

import warnings
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ..base import Array
from ..geometry import boundary_facets, cell_facets, cell_gradients, check_cells, coincident
from ._serial import PhysicalGroup, SerialMesh

_FLAT = 1e-9  # of the mesh's size


class Block(NamedTuple):
    """Elements of one shape, by their corners, and the tags of the groups they all belong to."""

    dim: int
    corners: Array
    tags: list[int]


class RawMesh(NamedTuple):
    """Nodes (m, 3), elements of any dimension, and the names of groups by (dimension, tag)."""

    points: Array
    blocks: list[Block]
    names: dict[tuple[int, int], str]


def clean(raw: RawMesh, subject: str, *, glued: bool = False) -> SerialMesh:
    """Keep the cells of the highest dimension, once each, as simplices on the nodes they use.

    Unless the mesh is known to be `glued`, its parts are joined where they touch.
    """
    dim = max((block.dim for block in raw.blocks if len(block.corners)), default=0)
    if dim == 0:
        raise ValueError(
            f"{subject} holds no cells. Mesh it before saving, or add a surface or volume."
        )
    blocks = [
        block._replace(corners=_simplices(raw.points, block, subject))
        for block in sorted(raw.blocks, key=lambda block: -block.dim)
        if block.dim >= dim - 1 and len(block.corners)
    ]
    listed = np.concatenate([block.corners for block in blocks if block.dim == dim])
    _require_flat(raw.points[_distinct_numbers(listed)], dim, subject)
    check_cells(raw.points, listed, subject)

    cells, position, node = listed, np.arange(len(listed)), np.arange(len(raw.points))
    if not glued:
        node = _glue(raw.points, _distinct(listed)[0], subject)
        cells, position = _distinct(node[listed])
        _refuse_overlaps(raw.points, cells, subject)
    used = _distinct_numbers(cells)
    vertex = np.full(len(raw.points), -1)
    vertex[used] = np.arange(len(used))

    members: dict[PhysicalGroup, list[Array]] = {}
    first = 0
    for block in blocks:
        if block.dim == dim:
            part, first = position[first : first + len(block.corners)], first + len(block.corners)
        else:
            part = vertex[node[block.corners]]
            part = part[(part >= 0).all(axis=1)]
        for tag in block.tags:
            members.setdefault(PhysicalGroup(block.dim, tag), []).append(part)
    groups: dict[str, tuple[PhysicalGroup, Array]] = {}
    for group, parts in members.items():
        name = raw.names.get(group) or str(group.tag)
        whole = np.concatenate(parts)
        whole = (
            _distinct_numbers(whole) if group.dim == dim else _facets_among(vertex[cells], whole)
        )
        if len(whole):
            groups[name if name not in groups else f"{name} (dim {group.dim}, tag {group.tag})"] = (
                group,
                whole,
            )
    return SerialMesh(
        raw.points[used, :dim], vertex[cells], np.ones(len(cells), dtype=bool), groups
    )


def _simplices(points: Array, block: Block, subject: str) -> Array:
    corners = np.asarray(block.corners, dtype=np.int64)
    if corners.min() < 0 or corners.max() >= len(points):
        raise ValueError(f"{subject} has cells whose nodes are missing. Save it again.")
    if corners.shape[1] == block.dim + 1:
        return corners
    if block.dim == 3:
        raise ValueError(
            f"{subject} has hexahedra, prisms or pyramids. Mesh it with tetrahedra, without "
            "Recombine."
        )
    # Cut along the shorter diagonal, but a non-convex quadrilateral through its inward corner.
    a, b, c, d = points[corners.T]
    first_inside = np.einsum("ij,ij->i", np.cross(b - a, c - a), np.cross(c - a, d - a)) > 0
    second_inside = np.einsum("ij,ij->i", np.cross(c - b, d - b), np.cross(d - b, a - b)) > 0
    second_shorter = np.linalg.norm(d - b, axis=1) < (1 - 1e-6) * np.linalg.norm(c - a, axis=1)
    turned = np.where(
        (second_inside & (second_shorter | ~first_inside))[:, None],
        np.roll(corners, -1, axis=1),
        corners,
    )
    return turned[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def _require_flat(points: Array, dim: int, subject: str) -> None:
    extent = np.ptp(points, axis=0)
    if extent[dim:].max(initial=0) > _FLAT * extent.max():
        raise ValueError(
            f"{subject} is a surface in 3D. Mesh the volume inside it, or lay it in a plane z = "
            "constant."
            if dim == 2
            else f"{subject} holds only curves. Mesh the surface and put it in a physical group, "
            "or, for 1D, lay the line along the x axis."
        )


def _distinct_numbers(numbers: Array) -> Array:
    """As `np.unique`, but many times quicker."""
    return np.flatnonzero(np.bincount(numbers.ravel()))


def _distinct(cells: Array) -> tuple[Array, Array]:
    """Each cell once, and the index in that list of each of `cells`."""
    _, first, position = np.unique(
        np.sort(cells, axis=1), axis=0, return_index=True, return_inverse=True
    )
    return cells[first], position.ravel()


def _facets_among(cells: Array, candidates: Array) -> Array:
    """The candidates that are facets of the mesh; the others are stray lines or surfaces."""
    nearby = cells[np.isin(cells, candidates).sum(axis=1) >= candidates.shape[1]]
    both = np.concatenate([cell_facets(nearby)[0], np.unique(np.sort(candidates, axis=1), axis=0)])
    facets, counts = np.unique(both, axis=0, return_counts=True)
    return facets[counts == 2]


def _glue(points: Array, cells: Array, subject: str) -> Array:
    """For each node, the one that stands for all nodes at its place."""
    pairs = coincident(points, boundary_facets(cells))
    if not len(pairs):
        return np.arange(len(points))
    warnings.warn(
        f"{subject} has parts that touch but share no nodes, as at {points[pairs[0, 0]].tolist()}. "
        "They were glued.",
        stacklevel=2,
    )
    links = scipy.sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(len(points),) * 2)
    place = connected_components(links, directed=False)[1]
    return np.unique(place, return_index=True)[1][place]


def _refuse_overlaps(points: Array, cells: Array, subject: str) -> None:
    """No point just outside a boundary facet may lie in a cell, nor three cells share a facet."""
    facets, opposite = cell_facets(cells)
    uses = np.bincount(opposite.ravel())
    cell, corner = np.nonzero(uses[opposite] == 1)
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
            "gmsh with BooleanFragments or Coherence, and mesh again."
        )
