"""The mesh in an I-deas universal file.

gmsh skips the elements that it does not know, and mixes up groups that have the same number.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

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
    tagged,
)
from ._reports import RefusedError
from ._text import name_from, numbers, plain_lines, whole

# By the number of nodes: the shape, and where its corners stand among the nodes.
_LINES = {2: (LINE, [0, 1]), 3: (LINE, [0, 2])}
_PLANES = {
    3: (TRIANGLE, [0, 1, 2]),
    6: (TRIANGLE, [0, 2, 4]),
    4: (QUADRILATERAL, [0, 1, 2, 3]),
    8: (QUADRILATERAL, [0, 2, 4, 6]),
}
_SOLIDS = {
    4: (TETRAHEDRON, [0, 1, 2, 3]),
    10: (TETRAHEDRON, [0, 2, 4, 9]),
    5: (PYRAMID, [0, 1, 2, 3, 4]),
    6: (PRISM, [0, 1, 2, 3, 4, 5]),
    15: (PRISM, [0, 2, 4, 9, 11, 13]),
    8: (HEXAHEDRON, [*range(8)]),
    20: (HEXAHEDRON, [0, 2, 4, 6, 12, 14, 16, 18]),
}
_BEAMS, _NO_CELLS = range(11, 33), range(121, 162)  # the latter are springs, masses and the like
_SHAPES = dict.fromkeys([*_BEAMS, 171, 172], _LINES) | dict.fromkeys(range(41, 97), _PLANES)
_SHAPES |= dict.fromkeys([*range(101, 120), 312], _SOLIDS)
_SHAPES[0] = {2: _LINES[2], 3: _PLANES[3], 4: _SOLIDS[4], 5: _SOLIDS[5]}  # no type is stated
_NODES, _ELEMENTS, _OLD_ELEMENTS = (781, 2411), 2412, {71, 780}
# By the data set of groups, how many numbers it has for each member.
_GROUPS = dict.fromkeys((2417, 2429, 2430, 2432), 2) | dict.fromkeys((2435, 2452, 2467, 2477), 4)
_AN_ELEMENT = 8  # the kind of a member


def read_unv(content: bytes, file: Path) -> RawMesh:
    """The elements with their groups, or else with the numbers of their materials."""
    sets = _data_sets(content)
    if _OLD_ELEMENTS & {*sets}:
        raise RefusedError("lists elements in the data set 71 or 780, and only 2412 is read.")
    nodes = numbers(b"".join(sets.get(number, b"") for number in _NODES)).reshape(-1, 7)
    if not len(nodes):
        raise ValueError("it has no list of nodes")
    groups = [group for n in _GROUPS if n in sets for group in _groups(sets[n], _GROUPS[n])]
    blocks: list[Block] = []
    names: dict[tuple[int, int], str] = {}
    spare = 1 + max((number for number, _, _ in groups), default=0)
    for shape, heads, listed in _elements(numbers(sets.get(_ELEMENTS, b""), int)):
        rows = positions(whole(nodes[:, 0]), listed)
        blocks.append(tagged(shape, rows, None if groups else heads[:, 3], none=0))
        for k, (number, name, members) in enumerate(groups):
            if len(own := np.flatnonzero(np.isin(heads[:, 0], members))):
                tag = number if names.get((shape.dim, number), name) == name else spare + k
                names[shape.dim, tag] = name
                blocks.append(Block(shape, rows[own], {tag: np.arange(len(own))}))
    return RawMesh(nodes[:, 4:], blocks, names)


def _data_sets(content: bytes) -> dict[int, bytes]:
    """The lines of all data sets, by their number. Each stands between two lines of −1."""
    parts = re.split(rb"\n {0,4}-1[ \t]*(?=\n)", b"\n" + plain_lines(content))
    if len(parts) % 2 == 0:
        raise RefusedError("is cut off. Save or copy it again.")
    sets: dict[int, bytes] = {}
    for part in parts[1::2]:
        head, _, lines = part.lstrip().partition(b"\n")
        if found := re.match(rb"\d+", head):
            sets[int(found[0])] = sets.get(int(found[0]), b"") + lines + b"\n"
    return sets


def _elements(values: Array) -> Iterator[tuple[Shape, Array, Array]]:
    """For each type its shape, the six numbers that head each element, and the nodes' labels."""
    starts: dict[tuple[int, int], list[int]] = {}
    position = 0
    while position < len(values):
        kind, count = values.item(position + 1), values.item(position + 5)
        if count < 1:
            raise ValueError("its list of elements is broken")
        starts.setdefault((kind, count), []).append(position)
        position += _head_length(kind) + count
    for (kind, count), listed in starts.items():
        if kind in _NO_CELLS:
            continue
        if count not in _SHAPES.get(kind, {}):
            raise RefusedError(
                f"has elements of the type {kind} with {count} nodes, which are not read. Export "
                "it with elements of the first order."
            )
        shape, corners = _SHAPES[kind][count]
        order = corners + [k for k in range(count) if k not in corners]
        first = np.array(listed)[:, None]
        yield shape, values[first + np.arange(6)], values[first + _head_length(kind) + order]


def _head_length(kind: int) -> int:
    return 9 if kind in _BEAMS else 6  # a beam also states its section


def _groups(text: bytes, width: int) -> Iterator[tuple[int, str, Array]]:
    """The number and the name of each group that has elements, and their labels."""
    lines, position = text.rstrip().split(b"\n"), 0
    while position + 1 < len(lines):
        number, *_, count = numbers(lines[position], int).tolist()
        end = position + 2 + -(-max(count, 0) * width // 8)
        members = numbers(b" ".join(lines[position + 2 : end]), int).reshape(-1, width)[:count]
        if len(labels := members[members[:, 0] == _AN_ELEMENT, 1]):
            yield number, name_from(lines[position + 1]), labels
        position = end
