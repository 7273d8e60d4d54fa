"""STL files, which are of use only if they are plane. meshio needs their optional normals."""

import re
from pathlib import Path

import numpy as np

from ._elements import TRIANGLE, Block, RawMesh
from ._text import as_utf8, numbers

_HEADER = 84
_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("colour", "<u2")])


def read_stl(content: bytes, file: Path) -> RawMesh:
    """The triangles, each of which has corners of its own."""
    count = int.from_bytes(content[_HEADER - 4 : _HEADER], "little")
    if 0 <= len(content) - _HEADER - count * _RECORD.itemsize < _RECORD.itemsize:
        corners = np.frombuffer(content, _RECORD, count, _HEADER)["corners"]
    else:
        text = as_utf8(content).lower()
        if b"endsolid" not in text[-1000:].replace(b" ", b""):
            raise ValueError("it is cut off")
        corners = numbers(b" ".join(re.findall(rb"\bvertex\s+(\S+\s+\S+\s+\S+)", text)))
    points = corners.reshape(-1, 3)
    return RawMesh(points, [Block(TRIANGLE, np.arange(len(points)).reshape(-1, 3), {})], {}, True)
