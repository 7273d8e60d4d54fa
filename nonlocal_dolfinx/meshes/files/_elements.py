"""Elements as files hold them, which is what every reader returns."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...support.base import Array, offsets


class Shape(NamedTuple):
    """A kind of element. Corners go round a polygon, or round a solid's base and then its top."""

    dim: int
    corners: int


POINT, LINE, TRIANGLE, QUADRILATERAL = Shape(0, 1), Shape(1, 2), Shape(2, 3), Shape(2, 4)
TETRAHEDRON, PYRAMID, PRISM, HEXAHEDRON = Shape(3, 4), Shape(3, 5), Shape(3, 6), Shape(3, 8)

# The faces of one solid all turn the same way, seen from outside.
FACES = {
    TETRAHEDRON: [[0, 2, 1], [0, 1, 3], [1, 2, 3], [2, 0, 3]],
    PYRAMID: [[0, 3, 2, 1], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
    PRISM: [[0, 2, 1], [3, 4, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    HEXAHEDRON: [
        [0, 3, 2, 1],
        [4, 5, 6, 7],
        [0, 1, 5, 4],
        [1, 2, 6, 5],
        [2, 3, 7, 6],
        [3, 0, 4, 7],
    ],
}

# Programs mark "no group" with the last number of their type, which a float may have rounded.
_NO_GROUP = {2**31 - 1, 2**32 - 1, 2**63 - 1, 2**63, 2**64 - 1, 2**64, -(2**31), -(2**63)}


class Block(NamedTuple):
    """Elements of one shape.

    Attributes:
        shape: Their shape.
        nodes: A row for each, with its corners first and any further nodes in any order.
        groups: The rows in each group, by its tag.
        collar: The rows that lie outside Ω, as this package's own results mark them.
    """

    shape: Shape
    nodes: Array
    groups: Mapping[int, Array]
    collar: Array = np.zeros(0, dtype=np.int64)

    @property
    def corners(self) -> Array:
        return self.nodes[:, : self.shape.corners]


class Curved(NamedTuple):
    """The curved entities of a geometry that was meshed.

    Attributes:
        blocks: The elements on them, in a group for each entity, and those on all other faces,
            curves and corners, in the groups FLAT and FIXED.
        descriptions: For each group, its dimension, and a grid of samples or else a fingerprint.
        export: A BREP file of those with a fingerprint, or None if they could not be kept.
        divisor: The geometry's lengths over the mesh's.
    """

    blocks: list[Block]
    descriptions: list[tuple[int, Array]]
    export: bytes | None
    divisor: float


class RawMesh(NamedTuple):
    """The content of a file.

    Attributes:
        points: (nodes, 1 to 3).
        blocks: Elements of any dimension.
        names: The names of groups, by dimension and tag.
        in_pieces: Whether the format itself repeats the nodes where pieces meet.
        curved: What the elements stand for, if the file is a geometry.
        pieces: For each node, the piece that has it, if the file lists several.
        labels: For each node, its number in the whole mesh, if the pieces state that.
    """

    points: Array
    blocks: list[Block]
    names: Mapping[tuple[int, int], str] = {}
    in_pieces: bool = False
    curved: Curved | None = None
    pieces: Array | None = None
    labels: Array | None = None


def faces_of(shape: Shape) -> list[list[int]]:
    """The corners of each facet of an element."""
    if shape.dim == 3:
        return FACES[shape]
    return [[(k + step) % shape.corners for step in range(shape.dim)] for k in range(shape.corners)]


def edges_of(shape: Shape) -> list[tuple[int, ...]]:
    """The corners at the ends of each edge, in ascending order."""
    faces = faces_of(shape) if shape.dim > 1 else [[0, 1]]
    return sorted({tuple(sorted((f[k - 1], f[k]))) for f in faces for k in range(len(f))})


def rows_by_value(values: Array) -> dict[int, Array]:
    """The indices at which each of the whole numbers in `values` occurs."""
    order = np.argsort(values, kind="stable")
    distinct, first = np.unique(values[order], return_index=True)
    return dict(zip(map(int, distinct), np.split(order, first[1:]), strict=False))


def tagged(shape: Shape, nodes: Array, tags: Array | None, none: int | None = None) -> Block:
    """Elements with one tag each, or with `none` for those in no group."""
    groups = {} if tags is None else rows_by_value(tags)
    kept = {tag: rows for tag, rows in groups.items() if tag != none and tag not in _NO_GROUP}
    return Block(shape, nodes, kept)


def in_groups(shape: Shape, nodes: Array, tags: Iterable[int]) -> Block:
    """Elements that all belong to the same groups."""
    return Block(shape, nodes, dict.fromkeys(tags, np.arange(len(nodes))))


def side_of(block: Block, rows: Array, corners: Sequence[int], tag: int) -> Block:
    """One facet of each of several elements, as a group."""
    shape = Shape(min(2, len(corners) - 1), len(corners))
    return in_groups(shape, block.nodes[rows][:, corners], [tag])


def merged(blocks: Sequence[Block]) -> Block:
    """Blocks of one shape and width, end to end."""
    parts: dict[int, list[Array]] = {}
    starts = offsets(np.array([len(block.nodes) for block in blocks]))[:-1]
    for start, block in zip(starts, blocks, strict=True):
        for tag, rows in block.groups.items():
            parts.setdefault(tag, []).append(start + rows)
    nodes = np.concatenate([block.nodes for block in blocks], dtype=np.int64, casting="unsafe")
    groups = {tag: np.concatenate(rows) for tag, rows in parts.items()}
    collar = np.concatenate([start + b.collar for start, b in zip(starts, blocks, strict=True)])
    return Block(blocks[0].shape, nodes, groups, collar)


def joined(pieces: Sequence[RawMesh]) -> RawMesh:
    """Several meshes with points of their own, as one mesh."""
    if len(pieces) == 1:
        return pieces[0]
    blocks, first = [], 0
    for piece in pieces:
        for block in piece.blocks:
            known = (block.nodes >= 0) & (block.nodes < len(piece.points))
            blocks.append(block._replace(nodes=np.where(known, block.nodes + first, -1)))
        first += len(piece.points)
    points = np.concatenate([in_space(piece.points) for piece in pieces])
    names = {group: name for piece in pieces for group, name in piece.names.items()}
    owners = np.repeat(np.arange(len(pieces)), [len(piece.points) for piece in pieces])
    stated = [piece.labels for piece in pieces if piece.labels is not None]
    labels = np.concatenate(stated) if sum(map(len, stated)) == len(points) > 0 else None
    return RawMesh(points, blocks, names, in_pieces=True, pieces=owners, labels=labels)


def in_space(points: Array) -> Array:
    """Points with three coordinates."""
    return np.pad(np.asarray(points, dtype=float), ((0, 0), (0, 3 - points.shape[1])))


def positions(labels: Array, wanted: Array) -> Array:
    """The index of each of `wanted` among the `labels` that a file gives, or −1."""
    if not len(labels):
        return np.full(wanted.shape, -1)
    order = np.argsort(labels, kind="stable")
    found = order[np.searchsorted(labels[order], wanted, side="right") - 1]
    return np.where(labels[found] == wanted, found, -1)


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """The first row with each set of numbers, and for every row its place in that list."""
    ascending = np.sort(rows, axis=1)
    order = np.lexsort(ascending.T[::-1])
    new = np.ones(len(rows), dtype=bool)
    new[1:] = np.diff(ascending[order], axis=0).any(axis=1)
    place = np.empty(len(rows), dtype=np.int64)
    place[order] = np.cumsum(new) - 1
    return order[new], place
