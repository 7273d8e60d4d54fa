"""The formats that meshio reads well."""

import contextlib
import importlib
import io
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ...support.base import offsets, warn
from ._cell_data import group_tags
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
    in_groups,
    tagged,
)
from ._reports import RefusedError
from ._text import name_from, plain_lines

_SHAPES = {
    "vertex": POINT,
    "line": LINE,
    "triangle": TRIANGLE,
    "quad": QUADRILATERAL,
    "tetra": TETRAHEDRON,
    "pyramid": PYRAMID,
    "wedge": PRISM,
    "hexahedron": HEXAHEDRON,
}
_TEXT_STREAMS = {"avsucd", "obj", "off", "permas", "su2", "tecplot"}
_BYTE_STREAMS = {"ansys", "mdpa", "ply"}
_ALWAYS_TEXT = {*_TEXT_STREAMS, "mdpa", "netgen"}
_READS_AT_THE_END = 100
# What meshio passes over without a word: how its line begins, and how often it may occur.
_PASSED_OVER = {
    "tecplot": [(rb"ZONE\b", 1, "several zones")],
    "su2": [(rb"NDIME\b", 1, "several zones")],
    "permas": [(rb"\$COOR", 1, "several lists of nodes"), (rb"\$INCLUDE", 0, "included files")],
    "mdpa": [(rb"Begin Nodes", 1, "several lists of nodes")],
    "obj": [(rb"surf\s", 0, "free-form surfaces")],
}


class _Ending:
    """A stream that raises an error at its end, where meshio might wait for ever."""

    _empty_reads = 0

    def read(self, size: int | None = -1) -> Any:
        return self._counted(super().read(size))  # type: ignore[misc]

    def readline(self, size: Any = -1) -> Any:
        return self._counted(super().readline(size))  # type: ignore[misc]

    def _counted(self, data: Any) -> Any:
        self._empty_reads = 0 if data else self._empty_reads + 1
        if self._empty_reads > _READS_AT_THE_END:
            raise EOFError("it is cut off")
        return data


class _Bytes(_Ending, io.BufferedReader):
    pass


class _Text(_Ending, io.TextIOWrapper):
    pass


def read_by_meshio(module: str, content: bytes, file: Path) -> RawMesh:
    """The mesh as meshio's `module` reads it, with its sets or whole numbers on cells as groups."""
    if module in _ALWAYS_TEXT:
        content = re.sub(rb"\n[ \t]+\$", b"\n$", plain_lines(content))  # PERMAS's keywords
        _refuse_losses(module, content)
    remarks = io.StringIO()
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(remarks):
        copy = Path(folder, file.name.lower().removesuffix(".gz"))  # it may tell a variant
        copy.write_bytes(content)
        try:
            mesh = _read(module, copy)
        except MemoryError:
            raise
        except Exception as error:  # meshio lets through whatever its parsing meets
            raise RefusedError(
                "is damaged, or uses a part of its format that is not read: meshio fails with "
                f"{type(error).__name__}: {error}. Save it again, or as .vtu."
            ) from error
    said = " ".join(remarks.getvalue().split())
    if re.search(r"(?i)skip|ignor|cannot|support", said) and module != "su2":
        warn(f"meshio says of {file}: {said}")
    raw = _converted(mesh)
    return _with_su2_names(raw, content) if module == "su2" else raw


def _refuse_losses(module: str, text: bytes) -> None:
    """Refuse a file of which meshio would lose cells, or take the wrong nodes."""
    found = [
        what
        for start, most, what in _PASSED_OVER.get(module, [])
        if len(re.findall(rb"(?i)\n[ \t]*" + start, b"\n" + text)) > most
    ]
    if module == "mdpa":
        nodes = text.partition(b"Begin Nodes")[2].partition(b"End Nodes")[0]
        labels = [*map(int, re.findall(rb"\n\s*(\d+)", nodes))]
        if labels != [*range(1, len(labels) + 1)]:
            found.append("nodes that are not numbered 1, 2, 3 and so on")
        if b"Begin Geometries" in text:
            found.append("lists of geometries")
    if found:
        raise RefusedError(f"has {found[0]}, which are not read. Save the whole mesh as .vtu.")


def _read(module: str, copy: Path) -> Any:
    read = importlib.import_module(f"meshio.{module}").read
    if module not in _TEXT_STREAMS | _BYTE_STREAMS:
        return read(str(copy))
    if module in _BYTE_STREAMS:
        with _Bytes(io.FileIO(copy)) as stream:
            return read(stream)
    with _Text(copy.open("rb"), "utf-8", "backslashreplace") as text:
        return read(text)


def _converted(mesh: Any) -> RawMesh:
    starts = offsets(np.array([len(cells) for cells in mesh.cells], dtype=int))
    data = {
        name: np.concatenate([*map(np.ravel, parts)])
        for name, parts in mesh.cell_data.items()
        if len(parts)
    }
    tags = None if mesh.cell_sets else group_tags(data, starts[-1])
    names = {
        (int(entry[1]), int(entry[0])): name
        for name, entry in mesh.field_data.items()
        if np.shape(entry) == (2,)
    }
    blocks = []
    for k, cells in enumerate(mesh.cells):
        shape, nodes = _shape(cells), np.asarray(cells.data)
        blocks.append(
            tagged(shape, nodes, None if tags is None else tags[starts[k] : starts[k + 1]])
        )
        for tag, (name, parts) in enumerate(mesh.cell_sets.items(), start=1):
            if parts[k] is not None and len(parts[k]):
                # Some of meshio's readers count through all blocks.
                rows = parts[k] - (starts[k] if name.startswith(("zone:", "face:")) else 0)
                blocks.append(in_groups(shape, nodes[rows], [tag]))
                names[shape.dim, tag] = re.sub(r"^(?:zone|face):(.*):.*", r"\1", name)
    return RawMesh(np.reshape(mesh.points, (-1, np.shape(mesh.points)[-1] or 3)), blocks, names)


def _shape(cells: Any) -> Shape:
    kind = cells.type.rstrip("0123456789")
    if kind == "polygon":
        return Shape(2, np.shape(cells.data)[1])
    if kind not in _SHAPES:
        raise RefusedError(f"has cells of the type {kind}, which are not read. Use tetrahedra.")
    return _SHAPES[kind]


def _with_su2_names(raw: RawMesh, content: bytes) -> RawMesh:
    """Restore the names of an SU2 file's markers, which meshio replaces by numbers."""
    names, tag, dim = {}, 0, raw.points.shape[1]
    for word in map(name_from, re.findall(rb"(?m)^\s*MARKER_TAG\s*=([^\n]*)", content)):
        tag = int(word) if word.isdigit() else tag + 1
        names[dim - 1, tag] = word
    blocks = [
        block._replace(groups={}) if block.shape.dim == dim else block for block in raw.blocks
    ]
    return raw._replace(blocks=blocks, names=names)
