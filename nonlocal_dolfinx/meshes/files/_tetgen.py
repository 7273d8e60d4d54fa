"""The `.node` and `.ele` files of TetGen and Triangle. meshio reads only linear tetrahedra."""

import re
from pathlib import Path

from ...support.base import Array
from ._companions import read_companion
from ._elements import LINE, TETRAHEDRON, TRIANGLE, RawMesh, positions, tagged
from ._text import Rows, plain_lines, require_count, rows, whole


def read_tetgen(content: bytes, file: Path) -> RawMesh:
    """The mesh, with groups from the cells' last attribute and from a `.face` or `.edge` file."""
    (_, dim, *_), lines = _listed(file, ".node")
    nodes = lines.columns(0, 1 + dim)
    labels = whole(nodes[:, 0])
    (_, width, attributes, *_), lines = _listed(file, ".ele")
    table = lines.columns(1, width + attributes)
    cells, facets, suffix = (
        (TRIANGLE, LINE, ".edge") if dim == 2 else (TETRAHEDRON, TRIANGLE, ".face")
    )
    regions = table[:, -1] if attributes and (table[:, -1] % 1 == 0).all() else None
    blocks = [tagged(cells, positions(labels, whole(table[:, :width])), regions)]
    if file.with_suffix(suffix).is_file():
        (_, marked, *_), lines = _listed(file, suffix)
        if marked:
            table = whole(lines.columns(1, 1 + (6 if width == 10 else dim)))
            blocks.append(tagged(facets, positions(labels, table[:, :dim]), table[:, -1], none=0))
    return RawMesh(nodes[:, 1:], blocks)


def _listed(file: Path, suffix: str) -> tuple[Array, Rows]:
    """The numbers of a file's first line, of which those left out are zero, and its other lines."""
    text = plain_lines(read_companion(file.with_suffix(suffix), file))
    first, _, rest = re.sub(rb"#[^\n]*", b"", text).lstrip().partition(b"\n")
    header, lines = rows(first + b" 0 0", int).values, rows(rest)
    require_count(len(lines.starts), header[0], f"lines in its {suffix} file")
    return header, lines
