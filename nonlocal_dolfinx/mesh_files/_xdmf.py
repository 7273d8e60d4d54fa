"""Reading the mesh of an XDMF file.

DOLFINx needs to be told the grid's name and refuses mixed cells; meshio refuses files with more
than one grid, as DOLFINx writes them. This takes the first grid with cells, from either.
"""

import re
from pathlib import Path
from xml.etree import ElementTree
from xml.sax.saxutils import unescape

import numpy as np

from ..base import Array, decode_marked
from ._cleaning import Block, RawMesh

# By XDMF's name: its code in mixed lists, dimension, corners and nodes.
_SHAPES = {
    "polyvertex": (1, 0, 1, 1),
    "polyline": (2, 1, 2, 2),
    "triangle": (4, 2, 3, 3),
    "quadrilateral": (5, 2, 4, 4),
    "tetrahedron": (6, 3, 4, 4),
    "pyramid": (7, 3, 5, 5),
    "wedge": (8, 3, 6, 6),
    "hexahedron": (9, 3, 8, 8),
    "edge_3": (34, 1, 2, 3),
    "quadrilateral_9": (35, 2, 4, 9),
    "triangle_6": (36, 2, 3, 6),
    "quadrilateral_8": (37, 2, 4, 8),
    "tetrahedron_10": (38, 3, 4, 10),
}
_BY_CODE = {shape[0]: shape for shape in _SHAPES.values()}


def read_xdmf(file: Path) -> RawMesh:
    """The mesh, with groups from whole numbers on the cells of this and later grids."""
    try:
        grids = [
            grid
            for grid in ElementTree.parse(file).iter("Grid")
            if grid.find("Topology") is not None
        ]
        geometry = next(item for grid in grids for item in grid.findall("Geometry"))
        if geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper() not in (
            "X",
            "XY",
            "XYZ",
        ):
            raise ValueError("its geometry is not a list of points")
        points = _data(geometry, file).astype(float)
        # A later grid with points of its own is another mesh, not tags on this one.
        own = [grid for grid in grids if grid.find("Geometry") in (None, geometry)]
        blocks = [block for grid in own for block in _blocks(grid, file)]
        return RawMesh(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), blocks, {})
    except (ElementTree.ParseError, StopIteration, LookupError, ValueError) as error:
        cause = str(error) or "it has no grid with cells and points"
        raise ValueError(f"{file} is not a readable XDMF mesh ({cause}). Save it again.") from error


def heavy_files(file: Path) -> list[Path]:
    """The HDF5 files that an XDMF file points at."""
    content = file.read_bytes()
    text = decode_marked(content) or content.decode(errors="replace")
    names = re.findall(r"<DataItem[^>]*HDF[^>]*>\s*([^<]+):", text)
    return [file.parent / unescape(name) for name in sorted(set(names))]


def _data(parent: ElementTree.Element, file: Path) -> Array:
    item = parent.findall("DataItem")[0]
    text, shape = (
        (item.text or "").strip(),
        [int(size) for size in item.get("Dimensions", "-1").split()],
    )
    if item.get("Format", "XML") == "XML":
        whole = item.get("NumberType", item.get("DataType")) in ("Int", "UInt")
        return np.array(text.split(), dtype=np.int64 if whole else float).reshape(shape)
    if item.get("Format") != "HDF":
        raise ValueError("its data is neither XML nor HDF5")
    import h5py

    name, dataset = text.rsplit(":", 1)
    try:
        with h5py.File(file.parent / name, "r") as heavy:
            return np.reshape(heavy[dataset][()], shape)
    except OSError as error:
        raise OSError(
            f"{file} keeps its data in {name}, which is missing or damaged. Copy both files."
        ) from error


def _blocks(grid: ElementTree.Element, file: Path) -> list[Block]:
    topology = grid.findall("Topology")[0]
    name = topology.get("TopologyType", topology.get("Type", "")).lower()
    numbers = _data(topology, file).astype(np.int64).ravel()
    if name == "mixed":
        starts, codes = _walk(numbers.tolist())
    else:
        code, _, _, nodes = _SHAPES[name]
        starts = np.arange(0, len(numbers), nodes)
        codes = np.full(len(starts), code)
    on_cells = [item for item in grid.findall("Attribute") if item.get("Center") == "Cell"]
    on_cells.sort(key=lambda item: "physical" not in item.get("Name", ""))
    tags = _data(on_cells[0], file).ravel() if on_cells else np.zeros(0)
    if len(tags) != len(starts) or (tags != np.round(tags)).any():
        tags = np.full(len(starts), -1)
    blocks = []
    for code, tag in np.unique(np.column_stack([codes, tags]).astype(int), axis=0).tolist():
        _, dim, corners, _ = _BY_CODE[code]
        chosen = starts[(codes == code) & (tags == tag)]
        blocks.append(
            Block(dim, numbers[chosen[:, None] + np.arange(corners)], [tag] if tag >= 0 else [])
        )
    return blocks


def _walk(numbers: list[int]) -> tuple[Array, Array]:
    """Where the nodes of each cell of a mixed list begin, and its code."""
    starts, codes, position = [], [], 0
    while position < len(numbers):
        code = numbers[position]
        counted = code <= 2  # points and lines state their number of nodes
        starts.append(position + 1 + counted)
        codes.append(code)
        position = starts[-1] + (max(numbers[position + 1], 1) if counted else _BY_CODE[code][3])
    return np.array(starts), np.array(codes)
