"""VTK's legacy `.vtk` files. meshio leaves out cells of the types that it does not know."""

import re
from pathlib import Path

import numpy as np

from ...support.base import Array, decode_text
from ._elements import RawMesh
from ._reports import RefusedError
from ._text import as_utf8, numbers, plain_lines, require_count
from ._vtk_cells import (
    POLYDATA_LISTS,
    grid_cells,
    grid_points,
    polydata_cells,
    uncounted,
    vtk_blocks,
)

_BINARY_TYPES = {
    "float": "f4",
    "double": "f8",
    "vtkidtype": "i4",
    "signed_char": "i1",
    **{
        f"{prefix}{name}": f"{letter}{size}"
        for name, size in {"char": 1, "short": 2, "int": 4, "long": 8}.items()
        for prefix, letter in {"": "i", "unsigned_": "u"}.items()
    },
    **{f"vtktype{name}{8 * k}": f"{name[0]}{k}" for name in ("int", "uint") for k in (1, 2, 4, 8)},
}
_LISTS = dict(
    zip(("VERTICES", "LINES", "POLYGONS", "TRIANGLE_STRIPS"), POLYDATA_LISTS.values(), strict=True)
)
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6}
# The second line is a title, which may hold any words.
_HEADER = re.compile(
    rb"(?is)# *vtk[^\r\n]*+(?:\r?\n?[^\r\n]*+)?.*?[\r\n]\s*(ASCII|BINARY)\s+DATASET\s+(\w+)"
)
_LINE = re.compile(rb"\s*([^\n]*)\n?")
_NEXT_WORD = re.compile(rb"\n[ \t]*(?!(?i:nan|inf)\b)[A-Za-z_%]")
_BLANK_LINE = re.compile(rb"\n[ \t\r]*\n|\Z")


class _Stream:
    """Lines of keywords, between arrays in text or binary."""

    def __init__(self, content: bytes, binary: bool) -> None:
        self._content, self._position, self.binary = content, 0, binary

    def words(self) -> list[str]:
        line = _LINE.match(self._content, self._position)
        assert line is not None
        self._position = line.end()
        words = decode_text(line[1]).split()
        if words == ["METADATA"]:
            blank = _BLANK_LINE.search(self._content, self._position - 1)
            assert blank is not None
            self._position = blank.end()
            return self.words()
        return words

    def takes(self, keyword: str) -> list[str]:
        """The next line if it begins with the keyword, and else nothing."""
        before, words = self._position, self.words()
        if words and words[0].upper() == keyword:
            return words
        self._position = before
        return []

    def array(self, count: int, kind: str) -> Array:
        if kind.lower() == "string":
            return self._strings(count)
        if self.binary:
            if kind.lower() == "bit":
                return np.unpackbits(self.array(-(-count // 8), "unsigned_char"))[:count]
            values = np.frombuffer(
                self._content, ">" + _BINARY_TYPES[kind.lower()], count, self._position
            )
            self._position += values.nbytes
            return values
        word = _NEXT_WORD.search(self._content, self._position - 1)
        end = word.start() + 1 if word else len(self._content)
        real = kind.lower() in ("float", "double")
        values = numbers(self._content[self._position : end], float if real else int)
        require_count(len(values), count, "numbers in an array")
        self._position = end
        return values

    def _strings(self, count: int) -> Array:
        for _ in range(count):
            if self.binary:  # the first two bits tell how many bytes hold the length
                size = 8 >> (self._content[self._position] >> 6)
                length = int.from_bytes(self._content[self._position : self._position + size])
                self._position += size + length % 2 ** (8 * size - 2)
            else:
                self._position = self._content.index(b"\n", self._position) + 1
        return np.zeros(0)


def read_vtk(content: bytes, file: Path) -> RawMesh:
    """A data set of any kind, with groups from whole numbers on its cells."""
    content = as_utf8(content)
    header = _HEADER.match(content[:2000])
    if header is None:
        raise RefusedError(
            "is not a legacy VTK file, which begins with '# vtk DataFile' and names a DATASET. "
            "Save it again, in UTF-8 if it is text, or correct its extension."
        )
    binary, body = header[1].upper() == b"BINARY", content[header.end() :]
    stream = _Stream(body if binary else plain_lines(body), binary)
    arrays: dict[str, Array] = {}
    lists: dict[str, tuple[Array, Array]] = {}
    data: dict[str, dict[str, Array]] = {"POINT_DATA": {}, "CELL_DATA": {}}
    place, size = "POINT_DATA", 0
    while words := stream.words():
        keyword = words[0].upper()
        if keyword == "POINTS":
            arrays[keyword] = stream.array(3 * int(words[1]), words[2]).reshape(-1, 3)
        elif keyword == "CELL_TYPES" or keyword.endswith("_COORDINATES"):
            arrays[keyword] = stream.array(int(words[1]), [*words, "int"][2])
        elif keyword in ("DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO"):
            arrays[keyword.replace("ASPECT_RATIO", "SPACING")] = np.array(words[1:], dtype=float)
        elif keyword == "CELLS" or keyword in _LISTS:
            lists[keyword] = _cell_list(stream, int(words[1]), int(words[2]))
        elif keyword in data:
            place, size = keyword, int(words[1])
        else:
            data[place] |= _attributes(stream, words, size)
    points, cells = _geometry(header[2].decode().upper(), arrays, lists)
    return RawMesh(points, vtk_blocks(*cells, data["CELL_DATA"]))


def _cell_list(stream: _Stream, count: int, size: int) -> tuple[Array, Array]:
    if words := stream.takes("OFFSETS"):  # since version 5
        return stream.array(count, words[1])[1:], stream.array(size, stream.words()[1])
    return uncounted(stream.array(size, "int"), count)


def _attributes(stream: _Stream, words: list[str], size: int) -> dict[str, Array]:
    keyword, colour = words[0].upper(), "unsigned_char" if stream.binary else "float"
    if keyword == "FIELD":
        headers = (stream.words() for _ in range(int(words[2])))
        return {h[0]: stream.array(int(h[1]) * int(h[2]), h[3]) for h in headers if len(h) > 1}
    if keyword == "SCALARS":
        stream.takes("LOOKUP_TABLE")
        return {words[1]: stream.array(size * int([*words, "1"][3]), words[2])}
    if keyword in ("GLOBAL_IDS", "PEDIGREE_IDS", "EDGE_FLAGS", *_COMPONENTS):
        stream.array(size * _COMPONENTS.get(keyword, 1), words[2])
    elif keyword == "TEXTURE_COORDINATES":
        stream.array(size * int(words[2]), words[3])
    elif keyword in ("COLOR_SCALARS", "LOOKUP_TABLE"):
        stream.array(int(words[2]) * (size if keyword == "COLOR_SCALARS" else 4), colour)
    elif not keyword.startswith("#"):
        raise ValueError(f"{words[0][:30]!r} is no keyword of VTK")
    return {}


def _geometry(
    kind: str, arrays: dict[str, Array], lists: dict[str, tuple[Array, Array]]
) -> tuple[Array, tuple[Array, Array, Array]]:
    if kind == "UNSTRUCTURED_GRID":
        return arrays["POINTS"], (arrays["CELL_TYPES"], *lists["CELLS"])
    if kind == "POLYDATA":
        nothing = np.zeros(0, int), np.zeros(0, int)
        cells = [(code, *lists.get(name, nothing)) for name, code in _LISTS.items()]
        return arrays["POINTS"], polydata_cells(cells)
    counts = arrays["DIMENSIONS"].astype(int).tolist()
    if kind == "STRUCTURED_GRID":
        points = arrays["POINTS"]
    elif kind == "RECTILINEAR_GRID":
        points = grid_points([arrays[f"{axis}_COORDINATES"] for axis in "XYZ"])
    else:
        steps = grid_points([np.arange(count) for count in counts])
        points = arrays.get("ORIGIN", 0) + arrays.get("SPACING", 1) * steps
    return points, grid_cells(counts)
