"""The XML files of legacy DOLFIN, with the markers that meshio leaves out."""

import operator
import re
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

import numpy as np

from ...support.base import Array, warn
from ...support.geometry import cell_facets
from ._companions import read_companion
from ._elements import (
    HEXAHEDRON,
    LINE,
    POINT,
    QUADRILATERAL,
    TETRAHEDRON,
    TRIANGLE,
    Block,
    RawMesh,
    positions,
    tagged,
)
from ._reports import RefusedError
from ._text import numbers, require_count, whole, xml_text

_CELLS = {
    "interval": (LINE, [0, 1]),
    "triangle": (TRIANGLE, [0, 1, 2]),
    "quadrilateral": (QUADRILATERAL, [0, 1, 3, 2]),
    "tetrahedron": (TETRAHEDRON, [0, 1, 2, 3]),
    "hexahedron": (HEXAHEDRON, [0, 1, 3, 2, 4, 5, 7, 6]),
}
_FACETS = {LINE: POINT, TRIANGLE: LINE, TETRAHEDRON: TRIANGLE}
_LISTS = {"vertices", "cells", "mesh_function", "meshfunction", "mesh_value_collection"}
_COLUMNS = {
    "entity": operator.itemgetter("index", "value"),
    "value": operator.itemgetter("cell_index", "local_entity", "value"),
} | {
    name: operator.itemgetter("index", *(f"v{k}" for k in order))
    for name, (_, order) in _CELLS.items()
}


@dataclass
class _List:
    """An element that lists vertices, cells or markers."""

    tag: str
    attributes: dict[str, str]
    item: str = ""
    lines: list[str] = field(default_factory=list)

    def table(self) -> Array:
        require_count(len(self.lines), int(self.attributes.get("size", len(self.lines))), self.tag)
        return numbers(" ".join(self.lines).encode()).reshape(len(self.lines), -1)


def read_dolfin(content: bytes, file: Path) -> RawMesh:
    """The mesh, with groups from its domains or from the files that dolfin-convert puts beside."""
    lists = _parse(content)
    first = {entry.tag: entry for entry in reversed(lists)}
    if "vertices" not in first or "cells" not in first or first["cells"].item not in _CELLS:
        raise RefusedError(
            "holds no DOLFIN mesh. If it holds markers or a function, read the file of their mesh."
        )
    shape, vertices = _CELLS[first["cells"].item][0], first["vertices"].table()
    table = whole(first["cells"].table())
    cells = positions(whole(vertices[:, 0]), table[np.argsort(table[:, 0]), 1:])
    if (cells < 0).any():
        raise ValueError("some vertices of its cells are missing")
    order = np.argsort(vertices[:, 0])  # DOLFIN numbers the facets by the vertices' indices
    points, cells = vertices[order, 1:], np.argsort(order)[cells]

    markers = {}
    sources = [(file, lists)] + [
        (other, _parse(read_companion(other, file))) for other in _beside(file)
    ]
    for source, entries in sources:
        for entry in entries:
            if entry.item in ("entity", "value") and re.search(
                "int|size_t", entry.attributes["type"]
            ):
                markers[int(entry.attributes["dim"])] = source, entry
    block = Block(shape, cells, {})
    if shape.dim in markers:
        block = _marked_cells(block, *markers[shape.dim])
    if shape.dim - 1 not in markers:
        return RawMesh(points, [block])
    return RawMesh(points, [block, *_marked_facets(block, *markers[shape.dim - 1])])


def _parse(content: bytes) -> list[_List]:
    lists: list[_List] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        if tag in _LISTS:
            lists.append(_List(tag, attributes))
        elif tag == "vertex" and lists:
            place = (attributes.get(axis, "0") for axis in "yz")
            lists[-1].lines.append(" ".join([attributes["index"], attributes["x"], *place]))
        elif tag in _COLUMNS and lists:
            lists[-1].item = tag
            lists[-1].lines.append(" ".join(_COLUMNS[tag](attributes)))

    parser = expat.ParserCreate()  # a tree of a million cells would take gigabytes
    parser.StartElementHandler = start
    parser.Parse(xml_text(content), True)
    return lists


def _beside(file: Path) -> list[Path]:
    stem = re.sub(r"(?i)\.xml(\.gz)?$", "", file.name)
    return [
        other
        for kind in ("physical", "facet")
        for ending in (".xml.gz", ".xml")
        if (other := file.with_name(f"{stem}_{kind}_region{ending}")).is_file()
    ]


def _marked_cells(block: Block, source: Path, entry: _List) -> Block:
    table = entry.table()
    cells, count = whole(table[:, 0]), len(block.nodes)
    if cells.min() < 0 or cells.max() >= count or (entry.item == "entity" and len(cells) != count):
        raise _of_another_mesh(source)
    tags = np.full(count, np.inf)
    tags[cells] = table[:, -1]
    return tagged(block.shape, block.nodes, np.minimum(tags, 2**31 - 1))


def _marked_facets(block: Block, source: Path, entry: _List) -> list[Block]:
    if block.shape not in _FACETS:
        warn(f"The facet markers in {source} were left out: they are read only for simplices.")
        return []
    table, cells = entry.table(), np.sort(block.nodes, axis=1)
    # A cell's facet k lies opposite its vertex k, but that of an interval at it.
    facets, of_cell = cell_facets(cells[:, ::-1] if block.shape == LINE else cells)
    index, tags = whole(table[:, 0]), table[:, -1]
    if entry.item == "value":
        if index.min() < 0 or index.max() >= len(cells):
            raise _of_another_mesh(source)
        chosen = of_cell[index, whole(table[:, 1])]
        # A function that is saved whole gives the unmarked facets a zero.
        none = 0 if len(np.unique(chosen)) == len(facets) else None
        return [tagged(_FACETS[block.shape], facets[chosen], tags, none)]
    if len(index) != len(facets):
        raise _of_another_mesh(source)
    marked = (tags != 0) & (tags < 2**31 - 1)
    meant = _numbered_facets(block, of_cell, index[marked], tags[marked])
    if meant is None:
        warn(
            f"The facet markers in {source} were left out: they fit no numbering of the facets "
            "that DOLFIN has used. Read the gmsh file that it was converted from."
        )
        return []
    return [tagged(_FACETS[block.shape], facets[meant], tags[marked])]


def _numbered_facets(block: Block, of_cell: Array, index: Array, tags: Array) -> Array | None:
    """The facets that DOLFIN meant by these numbers, if one of its two numberings makes sense.

    Its later releases sort the facets by their vertices, and the earlier ones count them cell by
    cell. With the wrong one, the marks are scattered over the inside of the mesh.
    """
    if block.shape == LINE or not len(index):
        return index
    facets = cell_facets(block.nodes)[0]
    by_cells = np.argsort(np.unique(of_cell, return_index=True)[1])
    candidates = [index, by_cells[index]]
    corners = [len(np.unique(facets[c] + tags[:, None] * (facets.max() + 1))) for c in candidates]
    outer = np.bincount(of_cell.ravel()) == 1
    shares = [outer[chosen].mean() for chosen in candidates]
    best = max((0, 1), key=lambda k: (shares[k] == 1, -corners[k], shares[k]))
    # Marks that join up share their corners.
    joined_up = corners[best] < 0.8 * index.size * block.shape.dim
    return candidates[best] if shares[best] == 1 or joined_up else None


def _of_another_mesh(source: Path) -> RefusedError:
    return RefusedError(
        f"does not fit the markers in {source}, which are those of another mesh. Convert it "
        "again, or move that file away."
    )
