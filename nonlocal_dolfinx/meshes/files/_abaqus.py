"""The mesh in an Abaqus or CalculiX input file.

meshio knows few of the elements' names, keeps the nodes of the last part alone, and does not move
instances into their places.
"""

import contextlib
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...support.base import Array, warn
from ._abaqus_cards import GENERATORS, Card, read_cards, spelled_out, squeezed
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
from ._reports import RefusedError
from ._text import plain_lines, whole

# The digits after these beginnings of a type's name are its number of nodes.
_SOLID = r"(?:(?:|D|DC|A|E|EM|F|Q)C3D|Q3D|COH3D|GK3D|SC|CSS|F3D(?=[68]))(\d+)"
_PLANE = r"(?:CP[SE]G?|CG?AX|(?:D|DC|A|EM|F)C(?:2D|AX)|COH(?:2D|AX)|(?:M|SFM|R|F)3D|D?S|STRI)(\d)"
_LINES = r"T[23]D|B[23]\d|R2D|RB[23]D|RAX|DCC?1D|AC1D|PIPE|ELBOW|FRAME|[DS]*AX\d|MG?AX"
_NO_CELLS = r"MASS|ROTARYI|SPRING|DASHPOT|CONN|JOINT|GAP|DGAP|HEATCAP|DCOUP|ITS|CIN|ACIN"
_SOLIDS = {4: TETRAHEDRON, 10: TETRAHEDRON, 5: PYRAMID, 13: PYRAMID, 6: PRISM, 15: PRISM}
_SOLIDS |= dict.fromkeys((8, 20, 27), HEXAHEDRON)
_PLANES = {3: TRIANGLE, 6: TRIANGLE} | dict.fromkeys((4, 8, 9), QUADRILATERAL)
_SHELLS = r"(M|SFM|R)3D|F3D[34]|D?S\d|STRI"
_SURFACE = "\0"  # ends the key of a surface, which may be named as a set is

type _Members = list[tuple[str, Array, str]]  # an instance, labels of its elements, and their face


class _UndefinedSetError(RefusedError):
    """A name that no set has, or none so far."""


class _Elements(NamedTuple):
    """Elements of one type. The `table` has each one's label and then its nodes."""

    kind: str
    shape: Shape
    table: Array


@dataclass
class _Part:
    """Nodes and elements with labels of their own, and sets of those elements."""

    title: str = ""
    placement: Card | None = None
    nodes: list[Array] = field(default_factory=list)
    elements: list[_Elements] = field(default_factory=list)
    has_others: bool = False  # springs, masses and the like
    sets: dict[str, _Members] = field(default_factory=dict)  # by name in capitals
    groups: dict[str, _Members] = field(default_factory=dict)  # those that users see, as spelled
    # A material, its elements, and whether their set is internal.
    sections: list[tuple[str, _Members, bool]] = field(default_factory=list)
    waiting: list[Card] = field(default_factory=list)  # they may name sets that come later
    system: tuple[Array, Array] = field(default_factory=lambda: (np.zeros(3), np.eye(3)))


def read_inp(content: bytes, file: Path) -> RawMesh:
    """All instances in their places, with element sets and surfaces as groups."""
    if re.match(rb"(\s*#[^\n]*\n)*\s*\d+([ \t]+\d+){4}\s", plain_lines(content)[:10_000]):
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
                name,
                card,
                [*part.nodes],
                [*part.elements],
                part.has_others,
                {**part.sets},
                {**part.groups},
                [*part.sections],
            )
        elif card.keyword in ("ENDPART", "ENDINSTANCE"):
            _finish(current, {}, file)
            current = model
        else:
            _take(card, current, instances if current is model else {})
    instances = instances or parts  # a file may have no assembly
    for part in (current, model):
        _finish(part, instances, file)
    _add_materials([*instances.values(), model])
    return _assembled(instances | {"": model})


def _take(card: Card, part: _Part, instances: dict[str, _Part]) -> None:
    options = card.options
    if card.keyword in GENERATORS:
        raise RefusedError(
            f"generates nodes or elements with *{card.keyword}, which is not read. List them all "
            "under *NODE and *ELEMENT."
        )
    if card.keyword == "SYSTEM":
        part.system = _system(card.numbers().values)
    elif card.keyword == "NODE":
        part.nodes.append(_nodes(card, *part.system))
    elif card.keyword == "ELEMENT":
        kind = squeezed(options["TYPE"])
        shape, table = _elements(card, kind)
        part.elements += [_Elements(kind, shape, table)] if shape else []
        part.has_others |= shape is None
        if "ELSET" in options:
            _add(part, options["ELSET"], [("", table[:, 0], "")], shown=True)
    elif card.keyword == "ELSET":
        try:
            _add_set(card, part, instances)
        except _UndefinedSetError:
            part.waiting.append(card)
    elif card.keyword == "SURFACE" or {"ELSET", "MATERIAL"} <= {*options}:
        part.waiting.append(card)


def _finish(part: _Part, instances: dict[str, _Part], file: Path) -> None:
    part.waiting.sort(key=lambda card: (card.keyword != "ELSET", "COMBINE" in card.options))
    while part.waiting:
        card = part.waiting.pop(0)
        if card.keyword == "ELSET":
            _add_set(card, part, instances)
        elif card.keyword != "SURFACE":
            _add_section(card, part, instances)
        elif not "ELEMENT".startswith(squeezed(card.options.get("TYPE", ""))):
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
    operation = spelled_out(card.options["COMBINE"], ("INTERSECTION", "DIFFERENCE"))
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
    """Define a surface, or extend it, as CalculiX allows."""
    members = [*(_surface(card.options["NAME"], part, {}) or [])]
    for name, face, *_ in ([*words, "FREE"] for words in card.fields()):
        members += [
            (key, labels, squeezed(face)) for key, labels, _ in _lookup(name, part, instances)
        ]
        if re.fullmatch(rf"(?i)(_|internal).*_{re.escape(face)}", name):  # it only serves here
            part.groups.pop(name, None)
    part.groups[_as_spelled(card.options["NAME"] + _SURFACE, part)] = members


def _add_section(card: Card, part: _Part, instances: dict[str, _Part]) -> None:
    name = card.options["ELSET"]
    shown = {squeezed(known) for own in (part, *instances.values()) for known in own.groups}
    hidden = not shown & {squeezed(name), squeezed(name).rpartition(".")[2]}
    with contextlib.suppress(_UndefinedSetError):  # then no element has this section
        members = _lookup(name, part, instances)
        part.sections.append((card.options["MATERIAL"], members, hidden))


def _add_materials(parts: list[_Part]) -> None:
    """Abaqus/CAE gives materials to internal sets. Such a material is a group of all its sets."""
    names = {name.upper(): name for part in parts for name, _, hidden in part.sections if hidden}
    for part in parts:
        for material, members, _ in part.sections:
            if name := names.get(material.upper()):
                part.groups[name] = [*part.groups.get(name, []), *members]


def _add(part: _Part, name: str, members: _Members, *, shown: bool) -> None:
    part.sets[name.upper()] = [*part.sets.get(name.upper(), []), *members]
    if shown:
        part.groups[_as_spelled(name, part)] = part.sets[name.upper()]


def _as_spelled(name: str, part: _Part) -> str:
    return next((known for known in part.groups if known.upper() == name.upper()), name)


def _add_set(card: Card, part: _Part, instances: dict[str, _Part]) -> None:
    instance = card.options.get("INSTANCE", "").upper()
    if "GENERATE" in card.options:
        lines = card.numbers(int)
        steps = [[*line, 1][:3] for line in np.split(lines.values, lines.starts)[1:]]
        members = [(instance, np.arange(a, b + 1, step or 1), "") for a, b, step in steps]
    elif not re.search(rb"[^\d\s,]", card.data):
        members = [(instance, card.numbers(int).values, "")]
    else:
        words = (f"{instance}.{word}".lstrip(".") for line in card.fields() for word in line)
        members = [member for word in words for member in _lookup(word, part, instances)]
    _add(part, card.options["ELSET"], members, shown="INTERNAL" not in card.options)


def _lookup(word: str, part: _Part, instances: dict[str, _Part]) -> _Members:
    """The elements that a label or a set's name stands for, perhaps after an instance's name."""
    instance, _, name = word.upper().rpartition(".")
    if name.isdigit() and (instance in instances or word.upper() not in part.sets):
        return [(instance, np.array([int(name)]), "")]
    if (own := _set(word, part)) is not None:
        return own
    places = instances | {"": part}
    if instance in instances or (instance and any(own.placement for own in instances.values())):
        places = {key: own for key, own in instances.items() if key == instance}
    found = {key: own for key, place in places.items() if (own := _set(name, place)) is not None}
    if len(found) != 1:
        cause = "several of its parts define" if found else "it does not define"
        cure = "Put the instance's name and a dot before it" if found else "Add that *ELSET"
        raise _UndefinedSetError(f"uses the element set {word!r}, which {cause}. {cure}.")
    return [(its or key, labels, "") for key, own in found.items() for its, labels, _ in own]


def _set(name: str, part: _Part) -> _Members | None:
    """The members of the set with this name."""
    if name.upper() in part.sets:
        return part.sets[name.upper()]
    return next((own for key, own in part.sets.items() if squeezed(key) == squeezed(name)), None)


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
    system = card.options.get("SYSTEM", "R").upper()[:1]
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


def _elements(card: Card, kind: str) -> tuple[Shape | None, Array]:
    """The shape of a card's elements if they can be cells or facets, and their labels and nodes."""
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
            whole_part = [(key, own.table[:, 0], "") for own in part.elements]
            by_name.setdefault(title, []).extend(whole_part)
        for name, members in part.groups.items():
            owners = {its: _owner(its or key, instances, name) for its, _, _ in members}
            own = [(owners[its], labels, face) for its, labels, face in members]
            by_name.setdefault(name, []).extend(own)
            if title and uses[name] > 1:
                by_name[f"{title}.{name}"] = own
    groups = [(name.removesuffix(_SURFACE), members) for name, members in by_name.items()]
    pieces = [_piece(key, instances[key], groups) for key in meshed]
    # Instances that touch are separate bodies to Abaqus, so gluing them is worth a warning.
    raw = joined(pieces or [RawMesh(np.zeros((0, 3)), [])])._replace(in_pieces=False)
    if any(part.has_others for part in instances.values()):  # sets may hold only those
        return raw
    dim, filled = max((b.shape.dim for b in raw.blocks), default=0), {t for _, t in raw.names}
    empty = {(dim, tag): name for tag, (name, _) in enumerate(groups, 1) if tag not in filled}
    return raw._replace(names={**raw.names, **empty})


def _owner(key: str, instances: dict[str, _Part], group: str) -> str:
    """The instance that has a group's elements. Without an assembly, a part stands for it."""
    if key in instances and (key or instances[key].elements or instances[key].has_others):
        return key
    meshed = [name for name, part in instances.items() if part.elements]
    if len(meshed) <= 1 and not (key and any(part.placement for part in instances.values())):
        return [*meshed, key][0]
    name = re.sub(r"-\d+$", "", key)  # as Abaqus/CAE names the instances of a part
    if name in meshed and name and not instances[name].placement:
        return name
    raise RefusedError(
        f"has the group {group.removesuffix(_SURFACE)!r} in "
        f"{f'the instance {key}, which it does not define' if key else 'no instance'}. Give the "
        f"set INSTANCE= with one of {[instances[name].title for name in meshed]}."
    )


def _piece(key: str, part: _Part, groups: list[tuple[str, _Members]]) -> RawMesh:
    nodes = np.concatenate([np.zeros((0, 4)), *part.nodes])
    labels = whole(nodes[:, 0])
    cells = [Block(shape, positions(labels, table[:, 1:]), {}) for _, shape, table in part.elements]
    kinds, blocks, names = [own.kind for own in part.elements], [*cells], {}
    for tag, (name, members) in enumerate(groups, start=1):
        for face in sorted({face for instance, _, face in members if instance == key}):
            listed = np.concatenate([m[1] for m in members if (m[0], m[2]) == (key, face)])
            chosen = [np.flatnonzero(np.isin(own.table[:, 0], listed)) for own in part.elements]
            for block in _members(cells, kinds, chosen, face, tag):
                blocks.append(block)
                names[block.shape.dim, tag] = name
    return RawMesh(_placed(nodes[:, 1:], part.placement), blocks, names)


def _members(
    cells: list[Block], kinds: list[str], chosen: list[Array], face: str, tag: int
) -> list[Block]:
    """Some elements of each block as a group, or the same face of each, or their free faces."""
    found, free = [], [rows[:0] for rows in chosen]
    for k, (block, rows) in enumerate(zip(cells, chosen, strict=True)):
        side = _side(face, kinds[k], block.shape) if len(rows) else None
        if side == "free":
            free[k] = rows
        elif side == "all":
            found.append(in_groups(block.shape, block.nodes[rows], [tag]))
        elif side is not None:
            found.append(side_of(block, rows, faces_of(block.shape)[side], tag))
    return found + (_free_faces(cells, free, tag) if any(map(len, free)) else [])


def _side(face: str, kind: str, shape: Shape) -> int | Literal["all", "free"] | None:
    """The meaning of a face label: a facet's number, the element, its free facets, or an edge."""
    shell, beam = bool(re.match(_SHELLS, kind)), shape == LINE and "C1D" not in kind
    if face in ("", "SPOS", "SNEG", "SP", "SN", "INTERIOR"):
        return "all"
    if face == "FREE":
        return "all" if shell or beam else "free"
    if shape.dim == 3 and face.startswith("E"):
        return None
    if face == "EDGE":
        return "free"
    if label := re.fullmatch(r"(S|E|END)([1-9])", face):
        side = int(label[2]) - 1
        # Only CalculiX numbers the two sides: first for a shell, and last for a plane element.
        if label[1] == "S" and (beam or (shape.dim == 2 and side in ((0, 1) if shell else (4, 5)))):
            return "all"
        side -= 2 * (label[1] == "S" and shell)
        if side < len(faces_of(shape)):
            return side
    raise RefusedError(
        f"has a surface with the face {face}, which elements of the type {kind} do not have. "
        "Correct the face or the set."
    )


def _free_faces(cells: list[Block], chosen: list[Array], tag: int) -> list[Block]:
    by_shape: dict[Shape, list[Block]] = {}
    for block, rows in zip(cells, chosen, strict=True):
        for corners in faces_of(block.shape):
            sides = side_of(block, np.arange(len(block.nodes)), corners, tag)
            by_shape.setdefault(sides.shape, []).append(sides._replace(groups={tag: rows}))
    found = []
    for shape, nodes, own, _ in map(merged, by_shape.values()):
        place = distinct_rows(nodes)[1]
        free = own[tag][np.bincount(place)[place[own[tag]]] == 1]
        found += [in_groups(shape, nodes[free], [tag])] if len(free) else []
    return found
