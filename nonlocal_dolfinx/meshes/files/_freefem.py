"""FreeFem's `.msh` files: three counts, then vertices, cells and facets, each with a label."""

import numpy as np

from ._elements import LINE, TETRAHEDRON, TRIANGLE, RawMesh, tagged
from ._text import numbers, whole

# The file does not say which it is: the coordinates of a vertex, its cells and its facets.
_LAYOUTS = [(2, TRIANGLE, LINE), (3, TETRAHEDRON, TRIANGLE), (3, TRIANGLE, LINE)]


def read_freefem(text: bytes) -> RawMesh:
    """The mesh, with its regions and the labels of its facets as groups."""
    values = numbers(text)
    counts, values = whole(values[:3]), values[3:]
    for dim, *shapes in _LAYOUTS:
        widths = [dim + 1, *(shape.corners + 1 for shape in shapes)]
        if counts @ widths == len(values):
            parts = np.split(values, np.cumsum(counts * widths)[:-1])
            vertices, *tables = (p.reshape(-1, w) for p, w in zip(parts, widths, strict=True))
            blocks = [
                tagged(shape, table[:, :-1] - 1, table[:, -1])
                for shape, table in zip(shapes, map(whole, tables), strict=True)
            ]
            return RawMesh(vertices[:, :dim], blocks)
    raise ValueError(
        "it begins like a FreeFem mesh of {} vertices, {} cells and {} facets, but its length "
        "does not fit those".format(*counts)
    )
