"""The cards of a Nastran file's bulk data, in small, large or free fields."""

import os
import re
import struct
from functools import partial
from pathlib import Path

from ...support.base import Array, warn
from ._companions import read_companion
from ._reports import RefusedError
from ._text import name_from, numbers, plain_lines

_DEEPEST_INCLUDE = 10
_NUMBER = rb"\d+|[-+]?\d*\.\S*"
# A node, or an element with a label, a property and two nodes. Case control has neither.
_MESH_CARD = rb"(?i)\n(GRID\*?[ \t,]+\d+[ \t,]+[-+\d.]|C[A-Z]+\d?\*?([ \t,]+\d+(?![\d.])){4})"
_INCLUDE = rb"""(?i)\n[ \t]*INCLUDE\b[ \t,]*('[^']*'|"[^"]*"|\S+)"""
_BEGIN, _END = rb"(?i)\n[ \t]*BEGIN[ \t]*(?=BULK|\b)", rb"(?i)\n[ \t]*ENDDATA"
_FIXED = {8: struct.Struct(8 * "8s"), 4: struct.Struct(4 * "16s")}  # by the fields on a line


def read_cards(content: bytes, file: Path) -> dict[str, list[bytes]]:
    """The cards of a file and of its includes, by name in capitals, with commas between fields."""
    cards: dict[bytes, list[bytes]] = {}
    alike = [b""]
    for line in _bulk_data(_whole_text(content, file, file, 0).upper()).split(b"\n"):
        if line.strip():
            head, fields = _fields(line)
            if not head or head.startswith((b"+", b"*")):
                alike[-1] += b"," + fields
            else:
                alike = cards.setdefault(head.rstrip(b"* "), [])
                alike.append(fields)
    if any(name.startswith(b"=") for name in cards):
        raise RefusedError("repeats cards with '=', which is not read. Write them all out.")
    return {name_from(name): listed for name, listed in cards.items()}


def table(cards: list[bytes], width: int) -> Array:
    """The first fields of each card as numbers, with NaN for a blank."""
    padding = b"," * width
    text = b",".join(b",".join((card + padding).split(b",", width)[:width]) for card in cards)
    if re.search(rb"[=*%]", text):
        raise RefusedError("has fields with '=', '*' or '%', which are not read. Write numbers.")
    text = re.sub(rb"(?<=[\d.])(?=[-+])", b"E", text.replace(b" ", b""))  # 3.-3 is 0.003
    text = (b"," + text + b",").replace(b",,", b",nan,").replace(b",,", b",nan,")
    return numbers(text.replace(b",", b" ") if cards else b"").reshape(-1, width)


def _whole_text(content: bytes, own: Path, file: Path, depth: int) -> bytes:
    """The text of the file `own` and of those that it includes, each without its case control."""
    if depth > _DEEPEST_INCLUDE:
        raise ValueError("it includes itself")

    def included(statement: re.Match[bytes], *, needed: bool = True) -> bytes:
        name = re.sub(rb"\s*\n\s*", b"", statement[1].strip(b"'\"")).replace(b"\\", b"/")
        places = [folder / os.fsdecode(name) for folder in (file.parent, own.parent)]
        other = next((place for place in places if place.is_file()), places[0])
        if not needed and not other.is_file():
            return b""
        return b"\n" + _whole_text(read_companion(other, file), other, file, depth + 1)

    text = re.sub(rb"\$[^\n]*", b"", b"\n" + plain_lines(content))
    if begin := re.search(_BEGIN, text):
        control = re.sub(_INCLUDE, partial(included, needed=False), text[: begin.start()])
        if re.search(_MESH_CARD, control):
            raise RefusedError("has nodes or elements before BEGIN BULK. Move them after it.")
        text = text[begin.start() :]
    if end := re.search(_END, text):  # Nastran reads no further, so users keep spare cards there
        if re.search(_MESH_CARD, text[end.end() :]):
            warn(f"{own} has nodes or elements after ENDDATA, which Nastran too leaves out.")
        text = text[: end.end()] + b"\n"
    return re.sub(_INCLUDE, included, text)


def _bulk_data(text: bytes) -> bytes:
    before, *sections = re.split(_BEGIN + rb"([^\n]*)", text)
    if any(kind.strip() != b"BULK" for kind in sections[::2]):
        raise RefusedError(
            "has superelements or other sections besides BEGIN BULK, which are not read. Export "
            "the model as one part."
        )
    # Only an included file can have put BEGIN BULK after nodes or elements.
    kept = [before] * (not sections or re.search(_MESH_CARD, before) is not None) + sections[1::2]
    bulk, *rest = re.split(_END, b"".join(kept))
    if sections and not rest:
        raise RefusedError("is cut off: it has no ENDDATA. Save or copy it again.")
    if re.search(_MESH_CARD, b"".join(rest)):
        raise RefusedError(
            "includes a file whose ENDDATA comes before further nodes or elements. Delete that "
            "ENDDATA."
        )
    return bulk


def _fields(line: bytes) -> tuple[bytes, bytes]:
    """The first field, and a full line of data without the mark that a continuation repeats."""
    if b"," not in line[:72]:
        line = line.expandtabs(8).ljust(72)
        head = line[:8].strip()
        return head, b",".join(_FIXED[4 if b"*" in head else 8].unpack_from(line, 8))
    head, *fields = line.replace(b"\t", b" ").split(b",")
    count = 4 if b"*" in head else 8
    last = fields[-1].strip()
    if last in (b"+", b"*") or (len(fields) == count + 1 and not re.fullmatch(_NUMBER, last)):
        fields.pop()
    return head.strip(), b",".join(fields + [b""] * (-len(fields) % count))
