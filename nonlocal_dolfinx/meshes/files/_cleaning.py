"""From elements as files hold them to one conforming simplex mesh."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from ...support.base import Array, offsets, ranges, warn
from ...support.geometry import boundary_facets, cell_facets, check_cells, coincident, degenerate
from ._boundary import BoundarySimplices
from ._curved import curved_volume
from ._elements import TETRAHEDRON, Block, RawMesh, Shape, distinct_rows, in_space, merged
from ._model import model_boundary
from ._reports import warn_of_volume
from ._seams import refuse_overlaps, repeated_nodes, representatives, seams
from ._serial import PhysicalGroup, SerialMesh
from ._splitting import Splitter

_FLAT = 1e-9  # of the mesh's size
_LARGEST_TAG = 2**31 - 1  # that DOLFINx can hold
_EMBEDDING = {2: "Curve{5} In Surface{1};", 3: "Surface{7} In Volume{1};"}


class _Simplices(NamedTuple):
    """The cells, the numbers of those in each group, and what has cut them."""

    cells: Array
    members: dict[int, Array]
    collar: Array
    splitter: Splitter
    volume: float


def clean(raw: RawMesh, subject: str, *, glued: bool = False) -> SerialMesh:
    """Keep the cells of the highest dimension, once each, as simplices on the nodes they use.

    Unless the mesh is known to be `glued`, its pieces are joined where they touch. Slits stay open.
    """
    dim = max((block.shape.dim for block in raw.blocks if len(block.nodes)), default=0)
    if dim == 0:
        raise ValueError(
            f"{subject} holds no cells. Mesh it before saving, or add a surface or volume."
        )
    points = in_space(raw.points)
    blocks, facets = (_by_kind(raw, d, subject) for d in (dim, dim - 1))
    _require_cells(points, blocks, subject)

    node = repeated_nodes(raw)
    split = _split(points, blocks, node, subject, once_each=not glued)
    if not glued:
        pairs = coincident(split.splitter.points, boundary_facets(split.cells))
        place, joints = np.arange(0), pairs
        if len(pairs):
            joints = seams(split.splitter.points, split.cells, pairs, raw, subject)
            # Not the points that splitting adds.
            pairs, joints = (own[(own < len(points)).all(axis=1)] for own in (pairs, joints))
            node = representatives(len(points), joints)[node]
            place = representatives(len(points), pairs)
            points = points[place]  # quadrature needs lips that coincide exactly
            split = _split(points, blocks, node, subject, once_each=True)
        place = np.append(place, np.arange(len(place), len(split.splitter.points)))
        refuse_overlaps(split.splitter.points, place[split.cells], subject)
        if len(joints) and not raw.in_pieces:
            warn(
                f"{subject} has parts that touch but share no nodes, as at "
                f"{points[joints[0, 0]].tolist()}. They were glued. Only a cut that ends inside "
                "a part stays open: give any other one a width."
            )
    if dim > 1 and any(block.nodes.shape[1] > 4 for block in blocks):
        volume = sum(curved_volume(points, b._replace(nodes=node[b.nodes])) for b in blocks)
        cause = "the curved cells in the file, since only their corners are kept"
        warn_of_volume(subject, dim, split.volume / volume, cause, "Mesh it with smaller cells.")

    used = _distinct_numbers(split.cells)
    vertex = np.full(len(split.splitter.points), -1)
    vertex[used] = np.arange(len(used))
    cells = vertex[split.cells]
    interior = np.ones(len(cells), bool)
    interior[split.collar] = False
    members = {PhysicalGroup(dim, tag): listed for tag, listed in split.members.items()}
    facets = [block._replace(nodes=node[block.corners]) for block in facets]
    for tag, listed in _facet_groups(facets, split.splitter, dim).items():
        members[PhysicalGroup(dim - 1, tag)] = _facets_among(cells, vertex[listed])
    if dim == 3 and (loose := sum((vertex[b.nodes] < 0).any(axis=1).sum() for b in facets)):
        warn(
            f"{subject} has {loose} surface elements that lie on none of its solid cells. They "
            "were left out. If they bound a part of the domain, mesh the volume inside them."
        )
    _warn_of_empty_groups(members, raw, dim, subject)
    groups = _named(members, raw, subject)
    points, boundary = split.splitter.points[used], None
    if raw.curved:
        on_curved = [block._replace(nodes=node[block.corners]) for block in raw.curved.blocks]
        linings = [_lining(on_curved, split.splitter, vertex, d) for d in range(dim)[::-1]]
        boundary = model_boundary(raw.curved, linings, points, dim)
    return SerialMesh(points[:, :dim], cells, interior, groups, boundary)


def _by_kind(raw: RawMesh, dim: int, subject: str) -> list[Block]:
    """The elements of one dimension, in one block for each shape and number of nodes."""
    kinds: dict[tuple[Shape, int], list[Block]] = {}
    for block in raw.blocks:
        if block.shape.dim == dim and len(block.nodes):
            kinds.setdefault((block.shape, block.nodes.shape[1]), []).append(block)
    blocks = [merged(alike) for alike in kinds.values()]
    for shape, nodes, *_ in blocks:
        if nodes.shape[1] < shape.corners or nodes.min() < 0 or nodes.max() >= len(raw.points):
            raise ValueError(f"{subject} has cells whose nodes are missing. Save it again.")
    return blocks


def _require_cells(points: Array, blocks: list[Block], subject: str) -> None:
    """Refuse elements that are only the facets of a mesh of a higher dimension."""
    if not np.isfinite(points).all():
        raise ValueError(f"{subject} has NaN or infinite coordinates. Repair or remesh it.")
    dim = blocks[0].shape.dim
    extent = np.ptp(points[np.concatenate([_distinct_numbers(b.corners) for b in blocks])], axis=0)
    if extent[dim:].max(initial=0) > _FLAT * extent.max():
        found, cure = (
            ("a surface in 3D, and no volume", "for 2D, lay it in a plane z = constant")
            if dim == 2
            else ("a set of curves, and no surface", "for 1D, lay the line along the x axis")
        )
        raise ValueError(
            f"{subject} holds only facets: it is {found}. Read the file that has the cells, or "
            f"mesh the inside, which gmsh saves only if it is in a physical group too. Or, {cure}."
        )


def _split(
    points: Array, blocks: list[Block], node: Array, subject: str, *, once_each: bool
) -> _Simplices:
    tetrahedra = [node[block.corners] for block in blocks if block.shape == TETRAHEDRON]
    splitter = Splitter(points, np.concatenate([np.zeros((0, 4), int), *tetrahedra]), subject)
    parts = [_simplices(block, node, splitter) for block in blocks]
    while splitter.must_cut_again():
        parts = [_simplices(block, node, splitter) for block in blocks]
    _, cells, listed, collar = merged(parts)
    if not len(cells):  # splitting drops the simplices that have a corner twice
        raise degenerate(subject, points[blocks[0].corners[0]])
    place = np.arange(len(cells))
    if once_each:
        first, place = distinct_rows(cells)
        cells = cells[first]
    members = {tag: np.unique(place[rows]) for tag, rows in listed.items()}
    volume = check_cells(splitter.points, cells, subject)[1]
    return _Simplices(cells, members, place[collar], splitter, volume)


def _simplices(block: Block, node: Array, splitter: Splitter) -> Block:
    shape, corners = block.shape, node[block.corners]
    place = np.arange(len(corners))
    if shape.corners > shape.dim + 1:  # a cell that is listed twice must be cut only once
        first, place = distinct_rows(corners)
        corners = corners[first]
    simplices, counts = splitter.cells(shape, corners)
    starts, counts = offsets(counts)[place], counts[place]
    groups = {tag: ranges(starts[rows], counts[rows]) for tag, rows in block.groups.items()}
    collar = ranges(starts[block.collar], counts[block.collar])
    return Block(Shape(shape.dim, shape.dim + 1), simplices, groups, collar)


def _facet_groups(blocks: list[Block], splitter: Splitter, dim: int) -> dict[int, Array]:
    parts: dict[int, list[Array]] = {}
    for shape, corners, groups, _ in blocks:
        for tag, rows in groups.items():
            if (simplices := splitter.facets(shape, corners[rows])).shape[1] == dim:
                parts.setdefault(tag, []).append(simplices)
    return {tag: np.concatenate(listed) for tag, listed in parts.items()}


def _lining(blocks: list[Block], splitter: Splitter, vertex: Array, dim: int) -> BoundarySimplices:
    """The simplices of one dimension on the geometry's entities, except any on unused nodes."""
    own = _facet_groups([block for block in blocks if block.shape.dim == dim], splitter, dim + 1)
    simplices = vertex[np.concatenate([np.zeros((0, dim + 1), int), *own.values()])]
    pieces = np.repeat(np.array([*own], int), [len(listed) for listed in own.values()])
    rows = distinct_rows(simplices)[0]
    rows = rows[(simplices[rows] >= 0).all(axis=1)]
    return BoundarySimplices(simplices[rows], pieces[rows])


def _facets_among(cells: Array, candidates: Array) -> Array:
    """The candidates that are facets of the mesh; the others are stray lines or surfaces."""
    candidates = candidates[(candidates >= 0).all(axis=1)]
    nearby = cells[np.isin(cells, candidates).sum(axis=1) >= candidates.shape[1]]
    facets = cell_facets(nearby)[0]
    place = distinct_rows(np.concatenate([facets, candidates]))[1]
    return facets[np.isin(place[: len(facets)], place[len(facets) :])]


def _named(
    members: dict[PhysicalGroup, Array], raw: RawMesh, subject: str
) -> dict[str, tuple[PhysicalGroup, Array]]:
    tags = {group.tag for group in members}
    large = sorted(tag for tag in tags if abs(tag) > _LARGEST_TAG)
    smaller = dict(zip(large, (n for n in itertools.count(1) if n not in tags), strict=False))
    if large:
        warn(
            f"{subject} has tags that DOLFINx cannot hold, such as {large[0]}. Those groups keep "
            f"their numbers as names, and get small tags: '{large[0]}' has {smaller[large[0]]}."
        )
    groups: dict[str, tuple[PhysicalGroup, Array]] = {}
    # The order in which pieces bring up the groups is an accident of their partition.
    for group in sorted(members, key=lambda g: (-g.dim, g.tag)) if raw.in_pieces else members:
        listed = members[group]
        name = raw.names.get(group) or str(group.tag)
        if len(listed):
            name = name if name not in groups else f"{name} (dim {group.dim}, tag {group.tag})"
            groups[name] = group._replace(tag=smaller.get(group.tag, group.tag)), listed
    if escaped := [name for name in groups if re.search(r"\\x[89a-f][0-9a-f]", name)]:
        warn(
            f"{subject} is not in UTF-8, so accents in its names appear as escapes, as in "
            f"{escaped[0]}. Save it as UTF-8."
        )
    return groups


def _warn_of_empty_groups(
    members: dict[PhysicalGroup, Array], raw: RawMesh, dim: int, subject: str
) -> None:
    named = {PhysicalGroup(*key): name for key, name in raw.names.items() if name}
    if stray := [name for key, name in named.items() if key in members and not len(members[key])]:
        by_gmsh = dim in _EMBEDDING and (".geo" in subject.lower() or ".msh" in subject.lower())
        cure = f" In gmsh, embed them before meshing, as in {_EMBEDDING[dim]}" if by_gmsh else ""
        warn(
            f"The groups {stray} of {subject} were left out, since their elements are not facets "
            f"of its cells.{cure}"
        )
    if empty := [name for key, name in named.items() if key.dim >= dim - 1 and key not in members]:
        cure = " If gmsh wrote it with Mesh.SaveAll, save it without that, or in version 4."
        cure = cure if ".msh" in subject.lower() and not members else ""
        found = f"{subject} names the groups {empty}, but they hold none of its cells or facets."
        if "collar" in map(str.lower, empty):  # its cells would become a part of Ω
            raise ValueError(found + (cure or " Put the collar's cells in it, or delete it."))
        warn(f"{found} No cell is a region by those names.{cure}")


def _distinct_numbers(numbers: Array) -> Array:
    """The distinct whole numbers, many times quicker than by `np.unique`."""
    return np.flatnonzero(np.bincount(numbers.ravel()))
