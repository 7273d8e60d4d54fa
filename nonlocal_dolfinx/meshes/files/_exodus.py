"""Exodus II files, in classic netCDF or in HDF5. meshio needs netCDF4, and reads no side sets."""

import io
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from ...support.base import Array, offsets
from ._companions import open_hdf5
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
    RawMesh,
    Shape,
    distinct_rows,
    faces_of,
    in_groups,
    rows_by_value,
    side_of,
)
from ._reports import RefusedError
from ._text import name_from

_SHAPES = {
    "SPHERE|CIRCLE|NODE|POINT": POINT,
    "BAR|BEAM|TRUSS|EDGE|ROD|LINE|SHELL[23]$": LINE,
    "TRI": TRIANGLE,
    "QUAD|SHELL": QUADRILATERAL,
    "TET": TETRAHEDRON,
    "PYR": PYRAMID,
    "WEDGE": PRISM,
    "HEX": HEXAHEDRON,
}
# Which of `faces_of` each side of a solid is.
_SIDES = {
    TETRAHEDRON: [1, 2, 3, 0],
    PYRAMID: [1, 2, 3, 4, 0],
    PRISM: [2, 3, 4, 0, 1],
    HEXAHEDRON: [2, 3, 4, 5, 0, 1],
}


def read_exodus(content: bytes, file: Path) -> RawMesh:
    """The mesh, with its element blocks and side sets as groups."""
    with _variables(content) as variables:
        axes = [variables[name][:] for name in ("coordx", "coordy", "coordz") if name in variables]
        points = np.column_stack(axes or list(variables["coord"][:]))
        blocks, kinds, names = [], [], {}
        for table, tag, name in _sets(variables, "eb", "connect"):
            kinds.append(_element_type(variables[f"connect{table}"]))
            nodes = np.array(variables[f"connect{table}"][:], dtype=np.int64) - 1
            blocks.append(in_groups(_shape(kinds[-1], nodes.shape[1]), nodes, [tag]))
            names[blocks[-1].shape.dim, tag] = name
        sides = [
            (tag, name, variables[f"elem_ss{table}"][:] - 1, variables[f"side_ss{table}"][:] - 1)
            for table, tag, name in _sets(variables, "ss", "elem_ss")
        ]
    if not blocks:
        return RawMesh(points, [])
    dim = max(b.shape.dim for b in blocks)
    starts = offsets(np.array([len(b.nodes) for b in blocks]))
    shells = dim == 2 and points.shape[1] == 3 and _has_shell_sides(blocks, kinds, starts, sides)
    if sides:  # a block of facets must not share a side set's number
        taken = {tag for tag, *_ in sides}
        blocks = [
            b._replace(groups={}) if b.shape.dim < dim and taken & {*b.groups} else b
            for b in blocks
        ]
    facets = []
    for tag, name, elements, numbers in sides:
        names[dim - 1, tag] = name
        owners = np.searchsorted(starts, elements, side="right") - 1
        for key, chosen in rows_by_value(owners * 16 + numbers).items():
            owner, side = divmod(key, 16)
            block, rows = blocks[owner], elements[chosen] - starts[owner]
            if block.shape.dim < dim:
                facets.append(in_groups(block.shape, block.nodes[rows], [tag]))
                continue
            side -= 2 * (shells or ("SHELL" in kinds[owner] and dim == 2))
            if side >= 0:
                face = _SIDES[block.shape][side] if dim == 3 else side
                facets.append(side_of(block, rows, faces_of(block.shape)[face], tag))
    return RawMesh(points, blocks + facets, names)


@contextmanager
def _variables(content: bytes) -> Iterator[Mapping[str, Any]]:
    if content.startswith(b"\x89HDF"):
        with open_hdf5(content) as file:
            yield file
    elif content.startswith((b"CDF\1", b"CDF\2")):
        with scipy.io.netcdf_file(io.BytesIO(content), mmap=False) as file:
            yield file.variables
    elif content.startswith(b"CDF\5"):
        raise RefusedError(
            "is stored as CDF-5, which is not read. Save it as classic netCDF or netCDF-4."
        )
    else:
        raise RefusedError("is not an Exodus file, which is netCDF. Correct its extension.")


def _sets(variables: Mapping[str, Any], kind: str, table: str) -> Iterator[tuple[int, int, str]]:
    """The number in the file, the tag and the name of each block or side set that is not empty."""
    count = sum(bool(re.fullmatch(rf"{table}\d+", name)) for name in variables)
    tags = variables[f"{kind}_prop1"][:] if f"{kind}_prop1" in variables else range(1, count + 1)
    names = variables[f"{kind}_names"][:] if f"{kind}_names" in variables else []
    for number in range(1, max(count, len(tags)) + 1):
        if f"{table}{number}" in variables:
            name = name_from(names[number - 1].tobytes()) if number <= len(names) else ""
            yield number, int(tags[number - 1]), name


def _element_type(variable: Any) -> str:
    kind = variable.attrs["elem_type"] if hasattr(variable, "attrs") else variable.elem_type
    return (name_from(kind) if isinstance(kind, bytes) else str(kind)).upper()


def _shape(kind: str, nodes: int) -> Shape:
    if kind.startswith("SHELL") and nodes in (3, 6):
        return TRIANGLE
    for pattern, shape in _SHAPES.items():
        if re.match(pattern, kind):
            return shape
    raise RefusedError(
        f"has elements of the type {kind}, which are not read. Mesh it with triangles, "
        "quadrilaterals, tetrahedra, hexahedra, wedges or pyramids."
    )


def _has_shell_sides(
    blocks: list[Block], kinds: list[str], starts: Array, sides: list[tuple[int, str, Array, Array]]
) -> bool:
    """Whether the edges of plain polygons are their sides from 3 on, as those of shells are.

    Programs differ in that. If the numbers allow both, more of the edges meant lie on the boundary.
    """
    plain = [k for k, b in enumerate(blocks) if b.shape.dim == 2 and "SHELL" not in kinds[k]]
    if not plain or not sides:
        return False
    elements, numbers = (np.concatenate([side[k] for side in sides]) for k in (2, 3))
    edges = [blocks[k].corners[:, faces_of(blocks[k].shape)] for k in plain]
    place = distinct_rows(np.concatenate([own.reshape(-1, 2) for own in edges]))[1]
    ends = np.cumsum([own.size // 2 for own in edges])
    lead = 0
    for k, outer in zip(plain, np.split(np.bincount(place)[place] == 1, ends[:-1]), strict=True):
        listed = (elements >= starts[k]) & (elements < starts[k + 1])
        corners = blocks[k].shape.corners
        own = numbers[listed]
        if ((own < 2) | (own >= corners)).any():
            return bool(own.max() >= corners)
        index = corners * (elements[listed] - starts[k]) + own
        lead += int(outer[index - 2].sum()) - int(outer[index].sum())
    return lead > 0
