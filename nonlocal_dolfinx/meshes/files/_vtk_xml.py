"""VTK's XML files, in one piece or many. meshio keeps the cells of the last piece alone."""

import base64
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from ...support.base import Array, offsets
from ._companions import read_companion
from ._elements import RawMesh, joined
from ._reports import RefusedError
from ._text import numbers, require_count, xml_text
from ._vtk_cells import POLYDATA_LISTS, grid_cells, grid_points, polydata_cells, vtk_blocks

_DECOMPRESS: dict[str, Callable[[bytes], bytes]] = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
}
_NODE_NUMBERS = ("vtkOriginalPointIds", "GlobalNodeId", "GlobalPointIds")
_DEEPEST = 3  # a collection lists parallel files, which list pieces


class _Document:
    """The tree of a file, and the values of its arrays however they are stored."""

    def __init__(self, content: bytes) -> None:
        self._appended, self._raw = b"", False
        if start := re.search(rb"<AppendedData([^>]*)>\s*_", content):
            self._appended, self._raw = content[start.end() :], b"raw" in start[1]
            content = content[: start.start()] + b"</VTKFile>"
        self.root = fromstring(xml_text(content))
        if self.root.tag != "VTKFile":
            raise RefusedError("is not a VTK file. Correct its extension.")
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._header = self._type(self.root.get("header_type", "UInt32"))
        self._compressor = self.root.get("compressor")

    def values(self, array: Element | None) -> Array:
        if array is None:
            raise ValueError("its points or its cells are missing")
        kind, form = self._type(array.attrib["type"]), array.get("format", "ascii")
        if form == "appended":
            return self._unpacked(self._appended, int(array.attrib["offset"]), self._raw, kind)
        text = "".join([array.text or "", *(child.tail or "" for child in array)]).encode()
        if form == "ascii":
            return numbers(text, float if kind.kind == "f" or kind == np.uint64 else int)
        return self._unpacked(b"".join(text.split()), 0, False, kind)

    def _type(self, name: str) -> np.dtype:
        return np.dtype(self._order + np.dtype(name.lower()).str[1:])

    def _unpacked(self, source: bytes, start: int, raw: bool, kind: np.dtype) -> Array:
        def first(count: int) -> bytes:
            data = source[start : start + count] if raw else _decoded(source, start, count)
            require_count(len(data), count, "bytes in an array")
            return data

        word = self._header.itemsize
        count = int(np.frombuffer(first(word), self._header)[0])  # of bytes, or of packed blocks
        if not self._compressor:
            return np.frombuffer(first(word + count)[word:], kind)
        if self._compressor not in _DECOMPRESS:
            raise RefusedError(
                f"is packed by {self._compressor}, which is not read. Save it with the compressor "
                "ZLib or LZMA, or with none."
            )
        head = (3 + count) * word
        ends = head + offsets(np.frombuffer(first(head), self._header)[3:].astype(np.int64))
        data, unpack = first(int(ends[-1])), _DECOMPRESS[self._compressor]
        blocks = (unpack(data[ends[k] : ends[k + 1]]) for k in range(count))
        return np.frombuffer(b"".join(blocks), kind)


def _decoded(text: bytes, start: int, count: int) -> bytes:
    """The first bytes of base64 text, in which a header may have been encoded on its own."""
    runs = re.findall(rb"[^=]+=*", text[start : start + 4 * (count // 3 + 2)].partition(b"<")[0])
    return b"".join(base64.b64decode(run[: len(run) // 4 * 4]) for run in runs[:2])[:count]


def read_vtk_xml(content: bytes, file: Path, depth: int = 0) -> RawMesh:
    """The mesh, or the first of a series, with groups from whole numbers on its cells."""
    document = _Document(content)
    data_set = document.root.find(document.root.attrib["type"])
    if data_set is None or depth >= _DEEPEST:
        raise ValueError("it holds no data set")
    steps = list(data_set.iter("DataSet"))
    first_step = [step for step in steps if step.get("timestep") == steps[0].get("timestep")]
    pieces = []
    for piece in [*first_step, *data_set.findall("Piece")]:
        if name := piece.get("file") or piece.get("Source"):
            other = file.parent / name
            pieces.append(read_vtk_xml(read_companion(other, file), other, depth + 1))
        elif piece.tag == "Piece" and piece.get("NumberOfPoints", "").strip() != "0":
            pieces.append(_piece(document, data_set, piece))
            ghosts = piece.findall("*/DataArray[@Name='vtkGhostType']")
            alone = depth == 0 and len(data_set.findall("Piece")) == 1
            if alone and any((document.values(ghost) == 1).any() for ghost in ghosts):
                raise RefusedError(
                    "is only one rank's piece of a mesh. Read the .pvtu or .pvd file that lists it."
                )
    return joined(pieces or [RawMesh(np.zeros((0, 3)), [])])


def _piece(document: _Document, data_set: Element, piece: Element) -> RawMesh:
    def named(parent: str, name: str) -> Array:
        return document.values(piece.find(f"{parent}/DataArray[@Name='{name}']")).astype(np.int64)

    if data_set.tag == "UnstructuredGrid":
        cells = named("Cells", "types"), named("Cells", "offsets"), named("Cells", "connectivity")
        require_count(len(cells[0]), int(piece.attrib["NumberOfCells"]), "cells")
    elif data_set.tag == "PolyData":
        lists = [
            (kind, named(name, "offsets"), named(name, "connectivity"))
            for name, kind in POLYDATA_LISTS.items()
            if int(piece.get(f"NumberOf{name}", 0))
        ]
        cells = polydata_cells(lists or [(0, np.zeros(0, int), np.zeros(0, int))])
    else:
        cells = grid_cells([len(axis) for axis in _extent(piece)])
    data = {
        array.get("Name", ""): document.values(array)
        for array in piece.findall("CellData/DataArray")
        if array.get("NumberOfComponents", "").strip() in ("", "1")
        and array.get("type") not in ("String", "Bit")
    }
    # Only these numbers tell a slit from a seam, where pieces meet along it.
    point_data = {array.get("Name"): array for array in piece.findall("PointData/DataArray")}
    marked = [item.get("GlobalIds") for item in piece.findall("PointData[@GlobalIds]")]
    stated = [point_data[name] for name in (*marked, *_NODE_NUMBERS) if name in point_data]
    labels = document.values(stated[0]) if stated else None
    return RawMesh(_points(document, data_set, piece), vtk_blocks(*cells, data), labels=labels)


def _extent(piece: Element) -> list[Array]:
    bounds = numbers(piece.attrib["Extent"].encode(), int).reshape(3, 2)
    return [np.arange(low, high + 1) for low, high in bounds]


def _points(document: _Document, data_set: Element, piece: Element) -> Array:
    if data_set.tag == "RectilinearGrid":
        return grid_points([document.values(axis) for axis in piece.findall("Coordinates/*")])
    if data_set.tag == "ImageData":
        defaults = {"Origin": "0 0 0", "Spacing": "1 1 1", "Direction": "1 0 0 0 1 0 0 0 1"}
        origin, spacing, turn = (numbers(data_set.get(*item).encode()) for item in defaults.items())
        return origin + (spacing * grid_points(_extent(piece))) @ turn.reshape(3, 3).T
    values = document.values(piece.find("Points/DataArray"))
    count = int(piece.get("NumberOfPoints", len(values) // 3))
    return values.reshape(count, -1)
