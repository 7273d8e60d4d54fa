"""The mesh in an Abaqus or CalculiX input file.

meshio knows few of the elements' names, keeps the nodes of the last part alone, and does not move
instances into their places.
"""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ..base import Array
from ._abaqus_cards import Card, read_cards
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
    distinct_rows,
    faces_of,
    in_groups,
    joined,
    merged,
    positions,
    side_of,
)
from ._meshio import read_by_meshio
from ._reports import RefusedError, warn
from ._text import plain_lines, whole

# The digits after these beginnings of a type's name are its number of nodes.
_SOLID = r"(?:(?:|D|DC|A|E|EM|F|Q)C3D|Q3D|COH3D|GK3D|SC|CSS)(\d+)"
_PLANE = r"(?:CP[SE]G?|CG?AX|(?:D|DC|A|EM|F)C(?:2D|AX)|COH(?:2D|AX)|(?:M|SFM|R|F)3D|D?S|STRI)(\d)"
_LINES = r"T[23]D|B[23]\d|R2D|RB[23]D|RAX|DCC?1D|AC1D|PIPE|ELBOW|FRAME|[DS]*AX\d|MG?AX"
_NO_CELLS = r"MASS|ROTARYI|SPRING|DASHPOT|CONN|JOINT|GAP|DGAP|HEATCAP|DCOUP|ITS|CIN|ACIN"
_SOLIDS = {4: TETRAHEDRON, 10: TETRAHEDRON, 5: PYRAMID, 13: PYRAMID, 6: PRISM, 15: PRISM}
_SOLIDS |= dict.fromkeys((8, 20, 27), HEXAHEDRON)
_PLANES = {3: TRIANGLE, 6: TRIANGLE} | dict.fromkeys((4, 8, 9), QUADRILATERAL)
_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY"}
_SURFACE = "\0"  # ends the key of a surface, which may be named as a set is

type _Members = list[tuple[str, Array, str]]  # an instance, labels of its elements, and their face


@dataclass
class _Part:
    """Nodes and elements with labels of their own, and sets of those elements."""

    title: str = ""
    placement: Card | None = None
    nodes: list[Array] = field(default_factory=list)
    elements: list[tuple[Shape, Array]] = field(default_factory=list)
    sets: dict[str, _Members] = field(default_factory=dict)  # by name in capitals
    groups: dict[str, _Members] = field(default_factory=dict)  # those that users see, as spelled
    waiting: list[Card] = field(default_factory=list)  # they may name sets that come later
    system: tuple[Array, Array] = field(default_factory=lambda: (np.zeros(3), np.eye(3)))


def read_inp(content: bytes, file: Path) -> RawMesh:
    """All instances in their places, with element sets and surfaces as groups."""
    if re.match(rb"(\s*#[^\n]*\n)*\s*\d+([ \t]+\d+){4}\s", plain_lines(content[:10_000])):
        return read_by_meshio("avsucd", content, file)
    parts: dict[str, _Part] = {}
    instances: dict[str, _Part] = {}
    model = current = _Part()
    for card in read_cards(content, file):
        name = card.options.get("NAME", "")
        if card.keyword == "PART":
            current = parts[name.upper()] = _Part(name)
        elif card.keyword == "INSTANCE":
            if "PART" not in card.options and "INSTANCE" in card.options:
                raise RefusedError(
                    "imports an instance from an earlier analysis, which is not read. Read the "
                    "input file of that analysis."
                )
            part = parts[card.options["PART"].upper()]
            current = instances[name.upper()] = _Part(
                name, card, [*part.nodes], [*part.elements], {**part.sets}, {**part.groups}
            )
        elif card.keyword in ("ENDPART", "ENDINSTANCE"):
            _finish(current, instances, file)
            current = model
        else:
            _take(card, current, instances)
    _finish(model, instances, file)
    return _assembled((instances or parts) | {"": model})  # a file may have no assembly


def _take(card: Card, part: _Part, instances: dict[str, _Part]) -> None:
    options = card.options
    if card.keyword in _GENERATORS:
        raise RefusedError(
            f"generates nodes or elements with *{card.keyword}, which is not read. List them all "
            "under *NODE and *ELEMENT."
        )
    if card.keyword == "SYSTEM":
        part.system = _system(card.numbers().values)
    elif card.keyword == "NODE":
        part.nodes.append(_nodes(card, *part.system))
    elif card.keyword == "ELEMENT":
        shape, table = _elements(card)
        part.elements += [(shape, table)] if shape else []
        if "ELSET" in options:
            _add(part, options["ELSET"], [("", table[:, 0], "")], shown=True)
    elif card.keyword == "ELSET":
        members = _set_members(card, part, instances)
        _add(part, options["ELSET"], members, shown="INTERNAL" not in options)
    elif card.keyword == "SURFACE" or card.keyword.endswith("SECTION"):
        part.waiting.append(card)


def _finish(part: _Part, instances: dict[str, _Part], file: Path) -> None:
    part.waiting.sort(key=lambda card: "COMBINE" in card.options)
    while part.waiting:
        card = part.waiting.pop(0)
        if card.keyword != "SURFACE":
            if {"ELSET", "MATERIAL"} <= {*card.options}:
                _add_material(card.options["MATERIAL"], card.options["ELSET"], part, instances)
        elif card.options.get("TYPE", "ELEMENT").upper() != "ELEMENT":
            continue
        elif not {"COMBINE", "CROP"} & {*card.options}:
            _add_surface(card, part, instances)
        elif (members := _combined(card, part, instances)) is not None:
            part.groups[card.options["NAME"] + _SURFACE] = members
        else:
            warn(
                f"The surface {card.options['NAME']!r} of {file} is cropped, or combined from "
                "surfaces that do not list faces, and was left out. List its elements and faces."
            )


def _combined(card: Card, part: _Part, instances: dict[str, _Part]) -> _Members | None:
    """The union, intersection or difference of surfaces, if their faces are known."""
    if "CROP" in card.options:
        return None
    found = [_surface(name, part, instances) for line in card.fields() for name in line]
    operands = [members for members in found if members is not None]
    if len(operands) < len(found):
        return None
    every = [member for members in operands for member in members]
    operation = card.options["COMBINE"].upper()
    if operation not in ("INTERSECTION", "DIFFERENCE"):
        return every
    if any(face == "FREE" for _, _, face in every):
        return None
    first, second = operands
    kept = []
    for key, labels, face in first:
        others = np.concatenate([[], *(m[1] for m in second if (m[0], m[2]) == (key, face))])
        kept.append((key, labels[np.isin(labels, others, invert=operation == "DIFFERENCE")], face))
    return kept


def _surface(word: str, part: _Part, instances: dict[str, _Part]) -> _Members | None:
    """The surface of a name, which may follow that of an instance."""
    for name, members in part.groups.items():
        if name.upper() == word.upper() + _SURFACE:
            return members
    instance, _, name = word.upper().rpartition(".")
    own = _surface(name, instances[instance], {}) if instance in instances else None
    return None if own is None else [(instance, labels, face) for _, labels, face in own]


def _add_surface(card: Card, part: _Part, instances: dict[str, _Part]) -> None:
    members = []
    for name, face, *_ in ([*words, "FREE"] for words in card.fields()):
        members += [
            (key, labels, face.upper()) for key, labels, _ in _lookup(name, part, instances)
        ]
        if name.upper().endswith(f"_{face.upper()}"):  # a set that only serves this surface
            part.groups.pop(name, None)
    part.groups[card.options["NAME"] + _SURFACE] = members


def _add_material(name: str, elements: str, part: _Part, instances: dict[str, _Part]) -> None:
    """Abaqus/CAE gives materials to internal sets, which then go by the material's name."""
    if elements.upper() not in map(str.upper, part.groups):
        part.groups[name] = [*part.groups.get(name, []), *_lookup(elements, part, instances)]


def _add(part: _Part, name: str, members: _Members, *, shown: bool) -> None:
    part.sets[name.upper()] = [*part.sets.get(name.upper(), []), *members]
    if shown:
        name = next((known for known in part.groups if known.upper() == name.upper()), name)
        part.groups[name] = part.sets[name.upper()]


def _set_members(card: Card, part: _Part, instances: dict[str, _Part]) -> _Members:
    instance = card.options.get("INSTANCE", "").upper()
    if "GENERATE" in card.options:
        steps = [[*map(int, words), 1][:3] for words in card.fields()]
        return [(instance, np.arange(a, b + 1, step), "") for a, b, step in steps]
    if not re.search(rb"[^\d\s,]", card.data):
        return [(instance, card.numbers(int).values, "")]
    prefix = f"{instance}." if instance else ""
    words = (word for line in card.fields() for word in line)
    return [member for word in words for member in _lookup(prefix + word, part, instances)]


def _lookup(word: str, part: _Part, instances: dict[str, _Part]) -> _Members:
    """The elements that a label or a set's name stands for, perhaps after an instance's name."""
    if word.isdigit():
        return [("", np.array([int(word)]), "")]
    if word.upper() in part.sets:
        return part.sets[word.upper()]
    instance, _, name = word.upper().rpartition(".")
    if instance not in instances:
        raise ValueError(f"it uses the element set {word!r}, which it does not define")
    return [(instance, labels, "") for _, labels, _ in _lookup(name, instances[instance], {})]


def _system(values: Array) -> tuple[Array, Array]:
    """The origin and the axes, from points at the origin, on the x axis and in the xy plane."""
    origin, on_x, in_plane = np.pad(values, (0, 9 - len(values))).reshape(3, 3)
    if len(values) <= 3:
        return origin, np.eye(3)
    x = on_x - origin
    z = np.cross(x, in_plane - origin) if len(values) > 6 else np.array([0.0, 0.0, 1.0])
    axes = np.array([np.cross(np.cross(z, x), z), np.cross(z, x), z])
    return origin, axes / np.linalg.norm(axes, axis=1, keepdims=True)


def _nodes(card: Card, origin: Array, axes: Array) -> Array:
    """Labels and coordinates, of which those that a line leaves out are zero."""
    lines = card.numbers()
    given = np.arange(4) < lines.lengths[:, None]
    table = np.where(given, lines.values[(lines.starts[:, None] + np.arange(4)) * given], 0)
    system = card.options.get("SYSTEM", "R").upper()
    if system != "R":
        radius, angle, height = table[:, 1], np.radians(table[:, 2]), table[:, 3]
        if system == "S":
            radius, height = (
                radius * np.cos(np.radians(height)),
                radius * np.sin(np.radians(height)),
            )
        table[:, 1:] = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])
    table[:, 1:] = origin + table[:, 1:] @ axes
    return table


def _elements(card: Card) -> tuple[Shape | None, Array]:
    """Their shape, if they can be cells or facets, and each one's label and nodes."""
    kind = card.options["TYPE"].upper()
    if re.match(_NO_CELLS, kind):
        return None, np.zeros((0, 1), int)
    if re.match(_LINES, kind):
        lines = card.numbers(int)
        # A beam's third node only turns its section, and a curved line lists its middle second.
        curved = re.match(r"(T[23]D|DC1D|AC1D)3|(B|PIPE)[23]2", kind) is not None
        return LINE, lines.columns(0, 4)[:, [0, 1, 3, 2]] if curved else lines.columns(0, 3)
    for pattern, shapes in ((_SOLID, _SOLIDS), (_PLANE, _PLANES)):
        if (found := re.match(pattern, kind)) and (count := int(found[1])) in shapes:
            values = card.numbers(int).values
            if len(values) % (count + 1):
                raise ValueError(f"not all of its elements {kind} have {count} nodes")
            return shapes[count], values.reshape(-1, count + 1)
    raise RefusedError(
        f"has elements of the type {kind}, whose shape is not known. Give them the name of a "
        "plain type of that shape, such as CPS3, CPS4, C3D4 or C3D8."
    )


def _placed(points: Array, card: Card | None) -> Array:
    """An instance is shifted, and then turned about the axis through two points."""
    values = card.numbers().values if card else np.zeros(0)
    shift, start, end, (angle,) = np.split(np.pad(values, (0, 10 - len(values))), [3, 6, 9])
    if not angle:
        return points + shift
    turn = Rotation.from_rotvec(angle * (end - start) / np.linalg.norm(end - start), degrees=True)
    return start + turn.apply(points + shift - start)


def _assembled(instances: dict[str, _Part]) -> RawMesh:
    meshed = [key for key, part in instances.items() if part.elements]
    uses = Counter(name for part in instances.values() for name in part.groups)
    by_name: dict[str, _Members] = {}
    for key, part in instances.items():
        title = part.title
        if title and key in meshed and len(meshed) > 1:
            whole_part = [(key, table[:, 0], "") for _, table in part.elements]
            by_name.setdefault(title, []).extend(whole_part)
        for name, members in part.groups.items():
            own = [(instance or key, labels, face) for instance, labels, face in members]
            by_name.setdefault(name, []).extend(own)
            if title and uses[name] > 1:
                by_name[f"{title}.{name}"] = own
    groups = [(name.removesuffix(_SURFACE), members) for name, members in by_name.items()]
    pieces = [_piece(key, instances[key], groups) for key in meshed]
    # Instances that touch are separate bodies to Abaqus, so gluing them is worth a warning.
    return joined(pieces or [RawMesh(np.zeros((0, 3)), [])])._replace(in_pieces=False)


def _piece(key: str, part: _Part, groups: list[tuple[str, _Members]]) -> RawMesh:
    nodes = np.concatenate([np.zeros((0, 4)), *part.nodes])
    labels = whole(nodes[:, 0])
    cells = [Block(shape, positions(labels, table[:, 1:]), {}) for shape, table in part.elements]
    blocks, names = [*cells], {}
    for tag, (name, members) in enumerate(groups, start=1):
        for face in sorted({face for instance, _, face in members if instance == key}):
            listed = np.concatenate([m[1] for m in members if (m[0], m[2]) == (key, face)])
            chosen = [np.flatnonzero(np.isin(table[:, 0], listed)) for _, table in part.elements]
            for block in _members(cells, chosen, face, tag):
                blocks.append(block)
                names[block.shape.dim, tag] = name
    return RawMesh(_placed(nodes[:, 1:], part.placement), blocks, names)


def _members(cells: list[Block], chosen: list[Array], face: str, tag: int) -> list[Block]:
    """Some elements of each block as a group, or the same face of each, or their free faces."""
    parts = [(block, rows) for block, rows in zip(cells, chosen, strict=True) if len(rows)]
    if number := re.fullmatch(r"[SE](\d)", face):
        side = int(number[1]) - 1
        return [side_of(block, rows, faces_of(block.shape)[side], tag) for block, rows in parts]
    if face != "FREE":
        return [in_groups(block.shape, block.nodes[rows], [tag]) for block, rows in parts]
    by_shape: dict[Shape, list[Block]] = {}
    for block, rows in zip(cells, chosen, strict=True):
        for corners in faces_of(block.shape):
            sides = side_of(block, np.arange(len(block.nodes)), corners, tag)
            by_shape.setdefault(sides.shape, []).append(sides._replace(groups={tag: rows}))
    found = []
    for shape, nodes, own in map(merged, by_shape.values()):
        place = distinct_rows(nodes)[1]
        free = own[tag][np.bincount(place)[place[own[tag]]] == 1]
        found += [in_groups(shape, nodes[free], [tag])] if len(free) else []
    return found
