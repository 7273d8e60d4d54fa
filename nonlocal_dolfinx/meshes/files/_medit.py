"""Medit's `.mesh` and `.meshb` files, as MMG, FreeFem and gmsh write them.

meshio skips their elements of higher orders, and needs each count on a line of its own.
"""

import re
from pathlib import Path

import numpy as np

from ._elements import (
    HEXAHEDRON,
    LINE,
    PRISM,
    PYRAMID,
    QUADRILATERAL,
    TETRAHEDRON,
    TRIANGLE,
    RawMesh,
    tagged,
)
from ._msh import read_msh
from ._reports import RefusedError
from ._text import numbers, plain_lines, require_count

# By keyword: its code in binary files, the shape, and the number of nodes.
_ELEMENTS = {
    "edges": (5, LINE, 2),
    "edgesp2": (25, LINE, 3),
    "edgesp3": (92, LINE, 4),
    "triangles": (6, TRIANGLE, 3),
    "trianglesp2": (24, TRIANGLE, 6),
    "trianglesp3": (90, TRIANGLE, 10),
    "quadrilaterals": (7, QUADRILATERAL, 4),
    "quadrilateralsq2": (27, QUADRILATERAL, 9),
    "quadrilateralsq3": (88, QUADRILATERAL, 16),
    "tetrahedra": (8, TETRAHEDRON, 4),
    "tetrahedrap2": (30, TETRAHEDRON, 10),
    "tetrahedrap3": (96, TETRAHEDRON, 20),
    "pyramids": (49, PYRAMID, 5),
    "pyramidsp2": (87, PYRAMID, 14),
    "prisms": (9, PRISM, 6),
    "prismsp2": (86, PRISM, 18),
    "hexahedra": (10, HEXAHEDRON, 8),
    "hexahedraq2": (33, HEXAHEDRON, 27),
}
_SPELLINGS = {"hexaedra": "hexahedra", "pentahedra": "prisms", "quadrangles": "quadrilaterals"}
_BY_CODE = {code: (shape, nodes) for code, shape, nodes in _ELEMENTS.values()}
_DIMENSION, _VERTICES, _END = 3, 4, 54
_OTHER_CELL_CODES = {46, 47, 89, 91, *range(97, 104)}
_OTHER_CELLS = r"(triangles|quadrilaterals|\w+hedra|pyramids|prisms)[pq]\d|polygons|polyhedra"
_UNREAD = "has polyhedra or elements of a high order, which are not read. Save first-order ones."


def read_medit(content: bytes, file: Path) -> RawMesh:
    """The mesh, with the references of its elements as groups."""
    if content[:4] in (b"\1\0\0\0", b"\0\0\0\1"):
        return _read_binary(content)
    text = plain_lines(content)
    if text.startswith(b"$MeshFormat"):
        return read_msh(content, file)
    if text.startswith(b"MFEM"):
        raise RefusedError("is a mesh of MFEM, not of Medit. Read it in the VTK format instead.")
    return _read_text(re.sub(rb'#[^\n]*|"[^"]*"', b"", text))


def _read_text(text: bytes) -> RawMesh:
    parts = re.split(rb"([A-Za-z](?<!\S.)[A-Za-z]{2}\w*)", text)
    dim, points, blocks = 0, None, []
    for word, rest in zip(parts[1::2], parts[2::2], strict=True):
        keyword = _SPELLINGS.get(word.decode().lower(), word.decode().lower())
        if keyword == "end":
            break
        if keyword == "dimension":
            dim = numbers(rest, int)[0]
        elif keyword == "vertices":
            if dim not in (1, 2, 3):
                raise ValueError("no Dimension of 2 or 3 comes before its Vertices")
            values = numbers(rest)
            require_count(len(values) - 1, int(values[0]) * (dim + 1), "numbers for Vertices")
            points = values[1:].reshape(-1, dim + 1)[:, :dim]
        elif keyword in _ELEMENTS:
            _, shape, nodes = _ELEMENTS[keyword]
            values = numbers(rest, int)
            # gmsh lists some elements of a higher order under the plain keyword.
            widths = [own for _, same, own in _ELEMENTS.values() if same == shape]
            nodes = next((own for own in widths if values[0] * (own + 1) == len(values) - 1), nodes)
            require_count(len(values) - 1, values[0] * (nodes + 1), f"numbers for {word.decode()}")
            table = values[1:].reshape(-1, nodes + 1)
            blocks.append(tagged(shape, table[:, :-1] - 1, table[:, -1]))
        elif re.fullmatch(_OTHER_CELLS, keyword):
            raise RefusedError(_UNREAD)
    if points is None:
        raise ValueError("it has no Vertices, as a Medit mesh must")
    return RawMesh(points, blocks)


def _read_binary(content: bytes) -> RawMesh:
    order = "<" if content[0] else ">"
    version = int(np.frombuffer(content, f"{order}i4", 1, 4)[0])
    real, integer, address = (
        np.dtype(order + kind)
        for kind in {1: "f4 i4 i4", 2: "f8 i4 i4", 3: "f8 i4 i8", 4: "f8 i8 i8"}[version].split()
    )
    dim, points, blocks, position = 0, None, [], 8
    while position:
        code = int(np.frombuffer(content, f"{order}i4", 1, position)[0])
        if code == _END:
            break
        following = int(np.frombuffer(content, address, 1, position + 4)[0])
        start = position + 4 + address.itemsize
        if code == _DIMENSION:
            dim = int(np.frombuffer(content, f"{order}i4", 1, start)[0])
        elif code == _VERTICES or code in _BY_CODE:
            count, start = np.frombuffer(content, integer, 1, start)[0], start + integer.itemsize
            if code == _VERTICES:
                vertex = np.dtype([("place", real, (dim,)), ("reference", integer)])
                points = np.frombuffer(content, vertex, count, start)["place"]
            else:
                shape, nodes = _BY_CODE[code]
                values = np.frombuffer(content, integer, int(count) * (nodes + 1), start)
                table = values.reshape(-1, nodes + 1)
                blocks.append(tagged(shape, table[:, :-1] - 1, table[:, -1]))
        elif code in _OTHER_CELL_CODES:
            raise RefusedError(_UNREAD)
        if following and following <= position:
            raise ValueError("its sections do not follow each other")
        position = following
    if points is None:
        raise ValueError("it has no vertices")
    return RawMesh(points, blocks)
