"""The cells of VTK, which its legacy and its XML files share."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from ...support.base import Array, offsets, ranges
from ._cell_data import collar_mask, group_tags
from ._elements import (
    HEXAHEDRON,
    LINE,
    POINT,
    PRISM,
    PYRAMID,
    QUADRILATERAL,
    TETRAHEDRON,
    TRIANGLE,
    Block,
    Shape,
    rows_by_value,
    tagged,
)
from ._reports import RefusedError
from ._text import require_count

# For each shape, VTK's types of it: linear, quadratic, Lagrange and Bézier.
_TYPES = {
    POINT: (1, 2),
    LINE: (3, 21, 35, 68, 75),
    TRIANGLE: (5, 22, 34, 69, 76),
    QUADRILATERAL: (8, 9, 23, 28, 30, 70, 77),
    TETRAHEDRON: (10, 24, 71, 78),
    HEXAHEDRON: (11, 12, 25, 29, 33, 72, 79),
    PRISM: (13, 26, 31, 32, 73, 80),
    PYRAMID: (14, 27, 37, 74, 81),
}
_SHAPES = {kind: shape for shape, kinds in _TYPES.items() for kind in kinds}
_EMPTY, _CHAIN, _STRIP, _POLYGON, _PIXEL, _VOXEL = 0, 4, 6, 7, 8, 11
_ROUND_A_BOX = [0, 1, 3, 2, 4, 5, 7, 6]
_DUPLICATE, _HIDDEN = 1, 32  # bits of vtkGhostType

# The lists of cells in polygonal data, in the order of their cell data, and their types.
POLYDATA_LISTS = {"Verts": 2, "Lines": _CHAIN, "Polys": _POLYGON, "Strips": _STRIP}


def vtk_blocks(types: Array, ends: Array, nodes: Array, data: Mapping[str, Array]) -> list[Block]:
    """The cells whose `nodes` are laid end to end, without the ghosts of other pieces."""
    require_count(len(ends), len(types), "cells")
    sizes = np.diff(ends.astype(np.int64), prepend=0)
    if (sizes < 0).any() or sizes.sum() != len(nodes):
        raise ValueError("the offsets of its cells do not fit their nodes")
    tags, starts = group_tags(data, len(types)), offsets(sizes)
    if "vtkGhostType" in data:
        types = np.where(data["vtkGhostType"].astype(int) & (_DUPLICATE | _HIDDEN), _EMPTY, types)
    none = -1 if "CellEntityIds" in data else None  # gmsh's mark for no group
    blocks, collar = [], collar_mask(data, len(types))
    for key, cells in rows_by_value(sizes * 256 + types.astype(np.int64)).items():
        size, kind = divmod(key, 256)
        if kind != _EMPTY and size:
            shape, parts = _parts(kind, size)
            listed = nodes[starts[cells, None, None] + parts].reshape(-1, parts.shape[1])
            repeated = None if tags is None else np.repeat(tags[cells], len(parts))
            block = tagged(shape, listed.astype(np.int64), repeated, none)
            blocks.append(block._replace(collar=np.flatnonzero(collar[cells].repeat(len(parts)))))
    return blocks


def _parts(kind: int, size: int) -> tuple[Shape, Array]:
    """The shape of the elements that make up a cell, and which of its nodes each one has."""
    if kind in (_CHAIN, _STRIP):
        shape = LINE if kind == _CHAIN else TRIANGLE
        return shape, np.arange(size - shape.dim)[:, None] + np.arange(shape.corners)
    if kind == _POLYGON:
        return Shape(min(2, size - 1), size), np.arange(size)[None]
    if kind not in _SHAPES:
        raise RefusedError(
            f"has polyhedra or other cells of VTK's type {kind}, which are not read. Apply "
            "ParaView's filter Tetrahedralize, and save the result."
        )
    return _SHAPES[kind], np.array(
        [_ROUND_A_BOX[:size] if kind in (_PIXEL, _VOXEL) else range(size)]
    )


def polydata_cells(lists: Sequence[tuple[int, Array, Array]]) -> tuple[Array, Array, Array]:
    """Types, ends and nodes, from the type, ends and nodes of each list."""
    types = np.concatenate([np.full(len(ends), kind) for kind, ends, _ in lists])
    sizes = np.concatenate([np.diff(ends.astype(np.int64), prepend=0) for _, ends, _ in lists])
    return types, np.cumsum(sizes), np.concatenate([nodes for *_, nodes in lists])


def grid_cells(counts: Sequence[int]) -> tuple[Array, Array, Array]:
    """Types, ends and nodes for a grid with `counts` points along x, y and z; x runs fastest."""
    index = np.arange(np.prod(counts)).reshape(counts[::-1]).squeeze()
    steps = itertools.product((slice(None, -1), slice(1, None)), repeat=index.ndim)
    nodes = np.column_stack([index[step].ravel() for step in steps])
    kind = {1: _CHAIN, 2: _PIXEL, 3: _VOXEL}[index.ndim]
    return np.full(len(nodes), kind), nodes.shape[1] * np.arange(1, len(nodes) + 1), nodes.ravel()


def grid_points(axes: Sequence[Array]) -> Array:
    """The points of a tensor grid, from its coordinates along x, y and z."""
    return np.column_stack([x.ravel() for x in np.meshgrid(*axes[::-1], indexing="ij")[::-1]])


def uncounted(values: Array, cells: int) -> tuple[Array, Array]:
    """Ends and nodes, from a list in which each cell begins with its number of nodes."""
    width = int(values[0]) + 1 if cells else 1
    if len(values) == cells * width and (values[::width] == width - 1).all():
        starts = width * np.arange(cells)
    else:
        listed, positions = values.tolist(), [0]
        for _ in range(cells):
            positions.append(positions[-1] + 1 + listed[positions[-1]])
        require_count(positions[-1], len(values), "numbers for its cells")
        starts = np.array(positions[:-1])
    sizes = values[starts].astype(np.int64)
    return np.cumsum(sizes), values[ranges(starts + 1, sizes)]
