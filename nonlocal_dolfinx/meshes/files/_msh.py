"""gmsh's `.msh` files, and telling them from the others of that extension.

Versions 1 and 2 have a group for each element, which gmsh merges, so they are read here. meshio
refuses several of their legal forms.
"""

import re
import struct
from pathlib import Path

import numpy as np

from ...support.base import Array
from ._elements import (
    HEXAHEDRON,
    LINE,
    POINT,
    PRISM,
    PYRAMID,
    QUADRILATERAL,
    TETRAHEDRON,
    TRIANGLE,
    RawMesh,
    Shape,
    positions,
    rows_by_value,
    tagged,
)
from ._freefem import read_freefem
from ._gmsh import read_by_gmsh
from ._meshio import read_by_meshio
from ._reports import ONE_PARTITION, RefusedError
from ._text import Rows, as_utf8, name_from, plain_lines, require_count, rows, whole

# For each shape, gmsh's types of it with their numbers of nodes.
_NODES = {
    POINT: {15: 1},
    LINE: {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    TRIANGLE: {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    QUADRILATERAL: {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20},
    TETRAHEDRON: {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 32: 22, 33: 28, 137: 16},
    HEXAHEDRON: {5: 8, 12: 27, 17: 20, 92: 64, 93: 125, 94: 216, 99: 32, 100: 44, 101: 56},
    PRISM: {6: 6, 13: 18, 18: 15, 90: 40, 91: 75, 106: 126, 111: 24, 112: 33, 113: 42},
    PYRAMID: {7: 5, 14: 14, 19: 13, 118: 30, 119: 55, 120: 91, 125: 21, 126: 29, 127: 37},
}
_TYPES = {kind: (shape, count) for shape, kinds in _NODES.items() for kind, count in kinds.items()}

type _Elements = list[tuple[Shape, Array, Array]]  # the labels of their nodes, and their tags


def read_msh(content: bytes, file: Path) -> RawMesh:
    """A mesh of gmsh, FreeFem or ANSYS. gmsh would run any other content as a script."""
    content = re.sub(rb"\A(\$Comments\s.*?\$EndComments\s+)+", b"", as_utf8(content), flags=re.S)
    if re.match(rb"\d+\s+\d+\s+\d+\s", content):
        return read_freefem(plain_lines(content))
    if re.match(rb"\(\s*\d", content):
        return read_by_meshio("ansys", content, file)
    if re.match(rb"\$NO[DE]\s", content):
        return _read_text(plain_lines(content), file, version=1)
    header = re.match(rb"\$MeshFormat\s+([234])(?:\.\d+)?\s+([01])\s", content)
    if header is None:
        raise RefusedError(
            "is not a gmsh mesh, which begins with $MeshFormat, nor one of FreeFem, which begins "
            "with three counts. Save it again, in UTF-8 if it is text, or correct its extension."
        )
    binary = header[2] == b"1"
    if b"$EndElements" not in content or not re.search(rb"\$End\w+[\s\x1a]*\Z", content[-200:]):
        raise RefusedError("is cut off or holds no elements. Save or copy it again.")
    if header[1] == b"2":
        if binary:
            return _read_binary(content, file)
        return _read_text(plain_lines(content), file, version=2)
    if not binary:
        content = re.sub(rb"[ \t]*\n\s*", b"\n", plain_lines(content))
    content = re.sub(
        rb"\$PhysicalNames.*?\$EndPhysicalNames",
        lambda names: name_from(names[0]).encode(),
        content,
        count=1,
        flags=re.DOTALL,
    )
    return read_by_gmsh("msh", content, file)


def _sections(content: bytes, names: bytes) -> list[tuple[int, bytes]]:
    """The stated count and the rest of each section of these names."""
    found = []
    for start in re.finditer(rb"\$(" + names + rb")\s+(\d+)[ \t\r]*\n", content):
        end = content.find((b"$END" if start[1].isupper() else b"$End") + start[1], start.end())
        if end < 0:
            raise RefusedError("is cut off. Save or copy it again.")
        found.append((int(start[2]), content[start.end() : end]))
    return found


def _lines(content: bytes, names: bytes, things: str, kind: type) -> Rows:
    sections = _sections(content, names)
    if not sections:
        raise ValueError(f"it has no list of {things}")
    lines = rows(b"\n".join(text for _, text in sections), kind)
    require_count(len(lines.starts), sum(count for count, _ in sections), things)
    return lines


def _read_text(content: bytes, file: Path, version: int) -> RawMesh:
    nodes = _lines(content, b"Nodes|ParametricNodes|NOD|NOE", "nodes", float).columns(0, 4)
    lines = _lines(content, b"Elements|ELM", "elements", int)
    _, kinds, third, fourth = lines.columns(0, 4).T
    tags, before = (third, 5) if version == 1 else (np.where(third > 0, fourth, 0), 3 + third)
    elements = []
    for kind, chosen in rows_by_value(kinds).items():
        shape, count = _type(kind)
        if ((lines.lengths - before)[chosen] != count).any():
            raise ValueError(f"an element of type {kind} does not have {count} nodes")
        labels = lines.values[(lines.starts + before)[chosen, None] + np.arange(count)]
        elements.append((shape, labels, tags[chosen]))
    raw = _mesh(whole(nodes[:, 0]), nodes[:, 1:], elements, content)
    owners = lines.values[lines.starts[(third > 3) & (version == 2)] + 6]
    _refuse_piece(owners, nodes[:, 0], file)
    return raw


def _read_binary(content: bytes, file: Path) -> RawMesh:
    order = "<" if re.match(rb"\$MeshFormat\s+[\d. ]+\s+\x01", content) else ">"
    count, data = _sections(content, b"Nodes|ParametricNodes")[0]
    record = np.dtype([("label", f"{order}i4"), ("place", f"{order}f8", 3)])
    if b"$ParametricNodes" in content:
        data = _without_parameters(data, count, order)
    nodes = np.frombuffer(data, record, count)

    count, data = _sections(content, b"Elements")[0]
    values = np.frombuffer(data, f"{order}i4", len(data) // 4)
    starts: dict[tuple[int, int], list[int]] = {}
    position, header = 0, struct.Struct(f"{order}3i")
    while count > 0:
        kind, run, tag_count = header.unpack_from(data, 4 * position)
        width = 1 + tag_count + _type(kind)[1]
        first, position, count = position + 3, position + 3 + run * width, count - run
        if run < 1 or tag_count < 0 or position > len(values):
            raise ValueError("its list of elements is broken")
        starts.setdefault((kind, tag_count), []).extend(range(first, position, width))
    elements, owners = [], [np.zeros(0, int)]
    for (kind, tag_count), listed in starts.items():
        shape, width = _type(kind)
        table = values[np.array(listed)[:, None] + np.arange(1 + tag_count + width)]
        elements.append((shape, table[:, 1 + tag_count :], table[:, 1] * (tag_count > 0)))
        owners += [table[:, 4]] if tag_count > 3 else []
    raw = _mesh(nodes["label"], nodes["place"], elements, content)
    _refuse_piece(np.concatenate(owners), nodes["label"], file)
    return raw


def _refuse_piece(owners: Array, labels: Array, file: Path) -> None:
    """Refuse a file whose elements all belong to one partition of several.

    Version 2 does not say how many there are. So the first piece is told from a whole mesh by the
    name that gmsh gives it, or by gaps in the `labels` of its nodes.
    """
    if not len(owners) or owners.min() != owners.max() or owners[0] < 1:
        return
    if owners[0] > 1 or "_1." in file.name or labels.max(initial=0) != len(labels):
        raise RefusedError(ONE_PARTITION)


def _without_parameters(data: bytes, count: int, order: str) -> bytes:
    """Binary nodes without the entity and the parameters that follow each."""
    kept, position = [], 0
    for _ in range(count):
        kept.append(data[position : position + 28])
        position += 36 + 8 * (struct.unpack_from(f"{order}i", data, position + 28)[0] % 3)
    return b"".join(kept)


def _type(kind: int) -> tuple[Shape, int]:
    if kind not in _TYPES:
        raise RefusedError(
            f"has elements of gmsh's type {kind}, which are not read. Save it in version 4, or "
            "with elements of the first order."
        )
    return _TYPES[kind]


def _mesh(labels: Array, points: Array, elements: _Elements, content: bytes) -> RawMesh:
    blocks = [
        tagged(shape, positions(labels, nodes), np.abs(tags), none=0)
        for shape, nodes, tags in elements
    ]
    names: dict[tuple[int, int], str] = {}
    for _, text in _sections(content, b"PhysicalNames"):
        for dim, tag, name in re.findall(rb'(?m)^\s*(?:(\d)[ \t]+)?(\d+)[ \t]+"?([^"\r\n]*)', text):
            # Version 2.0 does not state the dimension.
            dims = [int(dim)] if dim else [b.shape.dim for b in blocks if int(tag) in b.groups]
            names |= {(d, int(tag)): name_from(name) for d in dims}
    return RawMesh(points, blocks, names)
