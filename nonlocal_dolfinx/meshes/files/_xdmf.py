"""Reading the mesh of an XDMF file.

DOLFINx needs to be told the grid's name and refuses mixed cells; meshio refuses files with more
than one grid, as DOLFINx writes them. This takes the first grid with cells, from either.
"""

import re
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring
from xml.sax.saxutils import unescape

import numpy as np

from ...support.base import Array, decode_text, warn
from ...support.storage import read_hdf5
from ._cell_data import collar_mask, group_tags, names_groups
from ._companions import read_companion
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
    joined,
    rows_by_value,
    tagged,
)
from ._reports import RefusedError, several_meshes
from ._text import numbers, whole, xml_text

# By XDMF's name: its code in mixed lists, its shape and its nodes. The first three state those.
_TOPOLOGIES = {
    "polyvertex": (1, POINT, 1),
    "polyline": (2, LINE, 2),
    "polygon": (3, TRIANGLE, 3),
    "triangle": (4, TRIANGLE, 3),
    "quadrilateral": (5, QUADRILATERAL, 4),
    "tetrahedron": (6, TETRAHEDRON, 4),
    "pyramid": (7, PYRAMID, 5),
    "wedge": (8, PRISM, 6),
    "hexahedron": (9, HEXAHEDRON, 8),
    "edge_3": (34, LINE, 3),
    "quadrilateral_9": (35, QUADRILATERAL, 9),
    "triangle_6": (36, TRIANGLE, 6),
    "quadrilateral_8": (37, QUADRILATERAL, 8),
    "tetrahedron_10": (38, TETRAHEDRON, 10),
    "pyramid_13": (39, PYRAMID, 13),
    "wedge_15": (40, PRISM, 15),
    "wedge_18": (41, PRISM, 18),
    "hexahedron_20": (48, HEXAHEDRON, 20),
    "hexahedron_24": (49, HEXAHEDRON, 24),
    "hexahedron_27": (50, HEXAHEDRON, 27),
}
_BY_CODE = {code: (shape, nodes) for code, shape, nodes in _TOPOLOGIES.values()}
_POLYGON = 3
_INCLUDE = "{*}include"
_LONGEST_CHAIN = 10  # of references


class _Document:
    """The tree of a file, with its references followed."""

    def __init__(self, content: bytes, file: Path) -> None:
        self.root = fromstring(xml_text(content))
        self._file = file

    def children(self, parent: Element, tag: str) -> list[Element]:
        return [child for child in map(self._target, parent) if child.tag == tag]

    def _target(self, element: Element) -> Element:
        for _ in range(_LONGEST_CHAIN):
            path = element.get("Reference")
            if path is None:
                return element
            path = (element.text or "") if path == "XML" else path
            found = self.root.find(re.sub(r"^/Xdmf|^(?=//)", ".", path.strip()))
            if found is None:
                raise ValueError(f"it refers to {path.strip()}, which it does not hold")
            element = found
        raise ValueError("its references go round in a circle")

    def points(self, geometry: Element) -> Array:
        kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        items = [self.values(item) for item in self.children(geometry, "DataItem")]
        if kind in ("X_Y", "X_Y_Z"):
            return np.column_stack([item.ravel() for item in items])
        if kind not in ("X", "XY", "XYZ"):
            raise RefusedError(
                f"has the XDMF geometry {kind}, and only lists of points are read. Save it as .vtu."
            )
        return items[0] if items[0].ndim == 2 else items[0].reshape(-1, len(kind))

    def data(self, parent: Element) -> Array:
        return self.values(self.children(parent, "DataItem")[0])

    def values(self, item: Element) -> Array:
        if item.get("ItemType", "Uniform") != "Uniform":
            raise RefusedError(
                f"has data of the XDMF type {item.get('ItemType')}, and only plain arrays are "
                "read. Save it as .vtu."
            )
        text, form = (item.text or "").strip(), item.get("Format", "XML").upper()
        shape = [int(size) for size in item.get("Dimensions", "-1").split()]
        kind = item.get("NumberType", item.get("DataType", "Float")).lower()
        if form == "XML":
            return numbers(text.encode(), int if "int" in kind else float).reshape(shape)
        if form == "BINARY":
            order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
            size = "1" if "char" in kind else item.get("Precision", "4")
            content = read_companion(self._file.parent / text, self._file)
            letter, start = kind[0].replace("c", "i"), int(item.get("Seek", 0))
            return np.frombuffer(content, order + letter + size, np.prod(shape), start).reshape(
                shape
            )
        name, dataset = text.rsplit(":", 1)
        try:
            with read_hdf5(self._file.parent / name) as heavy:
                return np.reshape(heavy[dataset][()], shape)
        except OSError as error:
            raise FileNotFoundError(
                f"{self._file} keeps its data in {name}, which is missing or damaged. Copy both "
                "files."
            ) from error


def read_xdmf(content: bytes, file: Path) -> RawMesh:
    """The mesh, with groups from whole numbers on the cells of this and later grids."""
    document = _Document(content, file)
    later_steps = {
        grid
        for series in document.root.findall(".//Grid[@CollectionType='Temporal']")
        for step in series.findall("Grid")[1:]
        for grid in step.iter("Grid")
    }
    grids = [
        grid
        for grid in document.root.iter("Grid")
        if grid not in later_steps and document.children(grid, "Topology")
    ]
    pieces: list[tuple[Element, RawMesh]] = []
    for grid in grids:
        own = [document.points(item) for item in document.children(grid, "Geometry")]
        same = [mesh for _, mesh in pieces if not own or np.array_equal(own[0], mesh.points)]
        if same:  # it has tags or more cells
            same[0].blocks.extend(_blocks(document, grid))
        elif own:
            pieces.append((grid, RawMesh(own[0], _blocks(document, grid))))
    if not pieces and any(item.get("href") for item in document.root.iterfind(f".//{_INCLUDE}")):
        raise RefusedError("only includes other files, which is not followed. Read one of those.")
    if not pieces:
        raise ValueError("it has no grid with cells and points")
    dims = [max((block.shape.dim for block in mesh.blocks), default=0) for _, mesh in pieces]
    for (grid, mesh), dim in zip(pieces, dims, strict=True):
        grouped = any(b.groups or len(b.collar) for b in mesh.blocks if b.shape.dim == dim)
        if not grouped and (fields := _group_fields(document, grid, grids[0], later_steps)):
            mesh.blocks.extend(_blocks(document, grid, fields))
    # Beside the mesh may stand one of its facets, with points of its own.
    meshes = [grid for (grid, _), dim in zip(pieces, dims, strict=True) if dim == max(dims)]
    together = {meshes[0]}
    for collection in document.root.iter("Grid"):
        if collection.get("CollectionType") != "Temporal" and meshes[0] in collection.iter():
            together.update(collection.iter())
    if not together >= {*meshes}:
        raise several_meshes([grid.get("Name", "") for grid in meshes])
    if others := [grid.get("Name", "") for grid, _ in pieces if grid not in together]:
        warn(f"The grids {others} of {file} are not on the points of its mesh, and were left out.")
    return joined([mesh for grid, mesh in pieces if grid in together])


def heavy_files(file: Path) -> list[Path]:
    """The HDF5 files that an XDMF file points at."""
    names = re.findall(r"<DataItem[^>]*HDF[^>]*>\s*([^<]+):", decode_text(file.read_bytes()))
    return [file.parent / unescape(name) for name in sorted(set(names))]


def _group_fields(
    document: _Document, mesh: Element, first: Element, later_steps: set[Element]
) -> list[Element]:
    """The functions with names of groups, in grids that include the cells of `mesh`."""
    fields = []
    for grid in document.root.iter("Grid"):
        pointers = " ".join(item.get("xpointer", "") for item in grid.iterfind(_INCLUDE))
        if "Topology" in pointers and grid not in later_steps:
            named = re.search(r"""@Name=["']([^"']*)""", pointers)
            if (named[1] == mesh.get("Name")) if named else (mesh is first):
                fields += document.children(grid, "Attribute")
    return [field for field in fields if names_groups(field.get("Name", ""))]


def _blocks(document: _Document, grid: Element, fields: list[Element] | None = None) -> list[Block]:
    topology = document.children(grid, "Topology")[0]
    name = topology.get("TopologyType", topology.get("Type", "")).lower()
    for short, long in {
        "tri_": "triangle_",
        "quad_": "quadrilateral_",
        "tet_": "tetrahedron_",
        "hex_": "hexahedron_",
    }.items():
        name = name.replace(short, long)
    if name != "mixed" and name not in _TOPOLOGIES:
        raise RefusedError(f"has the XDMF topology {name!r}, which is not read. Save it as .vtu.")
    listed = whole(document.data(topology)).ravel()
    if name == "mixed":
        starts, codes, sizes = _walk(listed.tolist())
    else:
        code, _, size = _TOPOLOGIES[name]
        size = int(topology.get("NodesPerElement", size)) if code == _POLYGON else size
        starts = np.arange(0, len(listed), size)
        codes, sizes = np.full(len(starts), code), np.full(len(starts), size)
    on_cells = {
        item.get("Name", ""): document.data(item)
        for item in fields or document.children(grid, "Attribute")
        if item.get("Center") == "Cell"
    }
    tags, base = group_tags(on_cells, len(starts)), int(topology.get("BaseOffset", 0))
    blocks, collar = [], collar_mask(on_cells, len(starts))
    for key, cells in rows_by_value(sizes * 256 + codes).items():
        size, code = divmod(key, 256)
        shape = Shape(2, size) if code == _POLYGON else _BY_CODE[code][0]
        nodes = listed[starts[cells, None] + np.arange(size)] - base
        block = tagged(shape, nodes, None if tags is None else tags[cells])
        blocks.append(block._replace(collar=np.flatnonzero(collar[cells])))
    return blocks


def _walk(listed: list[int]) -> Array:
    """For each cell of a mixed list: the index of its first node, its code and its node count."""
    cells, position = [], 0
    while position < len(listed):
        code = listed[position]
        counted = code <= _POLYGON
        size = max(listed[position + 1], 1) if counted else _BY_CODE[code][1]
        cells.append((position + 1 + counted, code, size))
        position += 1 + counted + size
    return np.array(cells, dtype=np.int64).reshape(-1, 3).T
