"""The mesh in a Nastran file.

gmsh and meshio both ignore coordinate systems, and skip the cards that they do not know.
"""

import re
from pathlib import Path

import numpy as np
from scipy.special import cosdg, sindg

from ...support.base import Array
from ._elements import (
    HEXAHEDRON,
    LINE,
    PRISM,
    PYRAMID,
    QUADRILATERAL,
    TETRAHEDRON,
    TRIANGLE,
    Block,
    RawMesh,
    Shape,
    positions,
    rows_by_value,
    tagged,
)
from ._nastran_cards import read_cards, table
from ._reports import RefusedError
from ._text import whole

# By shape and the most nodes, the cards that list a label, a property, the corners and the rest.
_CARDS = {
    (LINE, 2): "CBAR CBEAM CBEND CROD CTUBE",
    (TRIANGLE, 3): "CTRIA3 CTRIAR CPLSTN3 CPLSTS3 CTRAX3",
    (TRIANGLE, 6): "CTRIA6 CTRIAX CPLSTN6 CPLSTS6 CTRAX6",
    (QUADRILATERAL, 4): "CQUAD4 CQUADR CSHEAR CPLSTN4 CPLSTS4 CQUADX4",
    (QUADRILATERAL, 8): "CQUAD CQUAD8 CQUAD9 CQUADX CPLSTN8 CPLSTS8 CQUADX8",
    (TETRAHEDRON, 10): "CTETRA",
    (PYRAMID, 13): "CPYRAM CPYRA",
    (PRISM, 15): "CPENTA",
    (HEXAHEDRON, 20): "CHEXA",
}
_ELEMENTS = {name: kind for kind, names in _CARDS.items() for name in names.split()}
_OTHER_CELLS = r"C(TR[IAM]|QU?A?D|TET|PYR|PEN|I?HEX|WEDGE|PLST|RAC[23]D|[TQ](AXI|PSTN)|IF[HPQ])"
_GENERATORS = r"EGRID|GRIDG|CGEN"
# The names of elements begin with C, and so do these.
_NO_CELLS = r"C(ORD|ELAS|DAMP|MASS|ON[MVT]|BUSH|GAP|VISC|WELD|FAST|AERO|HBDY|LOAD|SET|BARAO|END)"


def read_nastran(content: bytes, file: Path) -> RawMesh:
    """The elements in the basic coordinate system, with their properties as groups."""
    cards = read_cards(content, file)
    unknown = [name for name in cards if name not in _ELEMENTS]
    if refused := [name for name in unknown if re.match(f"{_OTHER_CELLS}|{_GENERATORS}", name)]:
        raise RefusedError(
            f"has the cards {refused}, which are not read. Export it with plain elements, such as "
            "CTRIA3, CQUAD4, CTETRA or CHEXA."
        )
    grids = _Grids(cards)
    if not len(grids.labels):
        raise ValueError("it has no GRID cards")
    doubtful = [name for name in unknown if name[:1] == "C" and not re.match(_NO_CELLS, name)]
    if doubtful := [name for name in doubtful if _lists_nodes(cards[name], grids.labels)]:
        raise RefusedError(
            f"has the cards {doubtful}, which are not known and may be cells. Export it with plain "
            "elements, such as CTRIA3 or CTETRA, or delete those cards."
        )
    blocks = [
        block
        for name, listed in cards.items()
        if name in _ELEMENTS
        for block in _blocks(listed, *_ELEMENTS[name], grids.labels)
    ]
    return RawMesh(grids.points(np.arange(len(grids.labels))), blocks)


def _lists_nodes(cards: list[bytes], labels: Array) -> bool:
    """Whether a card has three nodes after two other fields, as a cell has."""
    found = (re.match(rb"(?:[^,]*,){2}(\d+),(\d+),(\d+),", c.replace(b" ", b"")) for c in cards)
    nodes = np.array([[*map(int, own.groups())] for own in found if own]).reshape(-1, 3)
    return bool(np.isin(nodes, labels).all(axis=1).any())


def _blocks(cards: list[bytes], shape: Shape, most: int, labels: Array) -> list[Block]:
    """The elements of some cards. Any node but a corner may be left out."""
    fields = whole(np.nan_to_num(table(cards, 2 + most)))
    curved = fields[:, 2:].all(axis=1)
    return [
        tagged(shape, positions(labels, own[:, 2:]), own[:, 1], none=0)
        for own in (fields[curved], fields[~curved, : 2 + shape.corners])
        if len(own)
    ]


class _Grids:
    """The nodes, each of which is given in a coordinate system that may rest on others."""

    def __init__(self, cards: dict[str, list[bytes]]) -> None:
        grids = table(cards.get("GRID", []), 5)
        default = np.nan_to_num(table(cards.get("GRDSET", [b""]), 2)[0, 1])
        self.labels = whole(grids[:, 0])
        self._systems = whole(np.nan_to_num(grids[:, 1], nan=default))
        self._given = np.where(np.isnan(grids[:, 2:]), 0, grids[:, 2:])
        # By number: R, C or S, and either three nodes, or a system and three points in it.
        self._definitions: dict[int, tuple[str, Array]] = {}
        for kind in "RCS":
            by_nodes = table(cards.get(f"CORD1{kind}", []), 8).reshape(-1, 4)
            for row in map(np.nan_to_num, [*by_nodes, *table(cards.get(f"CORD2{kind}", []), 11)]):
                self._definitions[int(row[0])] = kind, row[1:]

    def points(self, rows: Array, waiting: tuple[int, ...] = ()) -> Array:
        """The coordinates of some nodes. The systems that are `waiting` for them cannot be used."""
        points = self._given[rows]
        for system, own in rows_by_value(self._systems[rows]).items():
            points[own] = self._in_basic(points[own], system, waiting)
        return points

    def _in_basic(self, given: Array, system: int, waiting: tuple[int, ...]) -> Array:
        if system == 0:
            return given
        if system not in self._definitions:
            raise RefusedError(
                f"uses the coordinate system {system}, which none of its CORD1 or CORD2 cards "
                "defines. Add that card, or export the nodes in the basic system."
            )
        if system in waiting:
            raise ValueError(f"its coordinate system {system} rests on itself")
        kind, definition = self._definitions[system]
        origin, on_z, in_xz = self._three_points(definition, (*waiting, system))
        z = on_z - origin
        y = np.cross(z, in_xz - origin)
        if not y.any():
            raise ValueError(f"the points of its coordinate system {system} lie on a line")
        axes = np.array([np.cross(y, z), y, z])
        return origin + _cartesian(given, kind) @ (axes / np.linalg.norm(axes, axis=1)[:, None])

    def _three_points(self, definition: Array, waiting: tuple[int, ...]) -> Array:
        if len(definition) > 3:
            return self._in_basic(definition[1:].reshape(3, 3), int(definition[0]), waiting)
        rows = positions(self.labels, whole(definition))
        if (rows < 0).any():
            raise ValueError(f"a node of its coordinate system {waiting[-1]} is missing")
        return self.points(rows, waiting)


def _cartesian(given: Array, kind: str) -> Array:
    """Cartesian coordinates from (r, θ, z) or (r, θ, φ) in degrees, with θ from a sphere's pole."""
    if kind == "R":
        return given
    radius, angle, height = given.T
    if kind == "S":
        radius, angle, height = radius * sindg(angle), height, radius * cosdg(angle)
    return np.column_stack([radius * cosdg(angle), radius * sindg(angle), height])
