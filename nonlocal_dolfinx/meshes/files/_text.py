"""Numbers and names in text files, a million at a time."""

import re
import warnings
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from ...support.base import Array, decode_marked, offsets


class Rows(NamedTuple):
    """The numbers on lines of any lengths, and where each line begins among them."""

    values: Array
    starts: Array
    lengths: Array

    def columns(self, first: int, count: int) -> Array:
        """The same columns of every line."""
        if (self.lengths < first + count).any():
            raise ValueError(f"a line has {self.lengths.min()} numbers, and needs {first + count}")
        return self.values[self.starts[:, None] + first + np.arange(count)]


def unmarked(content: bytes) -> bytes:
    """Text in UTF-16 or with a byte-order mark as plain UTF-8, without leading space."""
    text = decode_marked(content)
    return (content if text is None else text.encode()).lstrip()


def plain_lines(content: bytes) -> bytes:
    """Text with the line ends of Unix, and without the end-of-file mark of DOS."""
    return unmarked(content).replace(b"\r\n", b"\n").replace(b"\r", b"\n").rstrip(b"\x1a") + b"\n"


def name_from(raw: bytes) -> str:
    """A name that may be padded. No file says which code page it is in."""
    return raw.partition(b"\0")[0].decode(errors="backslashreplace").strip()


def numbers(text: bytes, kind: type = float) -> Array:
    """All numbers in a text that holds nothing else."""
    if not text or text.isspace():
        return np.zeros(0, kind)
    text = text.translate(bytes.maketrans(b"dD", b"ee"))  # Fortran's exponents
    try:
        with warnings.catch_warnings(action="error"):  # older NumPy only warns of other words
            return np.fromstring(text, dtype=kind, sep=" ")
    except (ValueError, DeprecationWarning):
        if kind is not float:
            return whole(numbers(text))
    number = rb"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
    word = re.search(rb"(?<!\S)(?!" + number + rb"(?!\S))\S{1,30}", text)
    raise ValueError(f"{name_from(word[0] if word else text[:30])!r} stands where a number should")


def whole(values: Array) -> Array:
    """Numbers that must be whole, as integers."""
    wrong = ~(np.abs(values) < 2**62) | (values != np.round(values))
    if wrong.any():
        raise ValueError(f"{values[wrong][0]} stands where a whole number should")
    return values.astype(np.int64)


def rows(text: bytes, kind: type = float) -> Rows:
    """The numbers on all lines that are not blank."""
    codes = np.frombuffer(b" " + text + b"\n", np.uint8)
    word_starts = np.flatnonzero((codes[1:] > 32) & (codes[:-1] <= 32))
    lengths = np.diff(np.searchsorted(word_starts, np.flatnonzero(codes == 10)), prepend=0)
    values, lengths = numbers(text, kind), lengths[lengths > 0]
    if len(values) != len(word_starts):
        raise ValueError("some of its numbers run into each other")
    return Rows(values, offsets(lengths)[:-1], lengths)


def require_count(found: int, stated: int, things: str) -> None:
    """Refuse a list that is not as long as the file says."""
    if found != stated:
        raise ValueError(f"it has {found} {things} where {stated} are announced")


def parse_xml(content: bytes) -> ElementTree.Element:
    """The root of an XML file, even if an editor has changed the encoding that it declares."""
    return ElementTree.fromstring(xml_text(content))


def xml_text(content: bytes) -> str:
    """XML without its declaration."""
    text = unmarked(content).rstrip(b"\x1a")
    declaration = re.match(rb"""<\?xml(?:[^>]*encoding\s*=\s*["']([\w-]+))?[^>]*>""", text)
    encoding = "utf-8"
    if declaration:
        text = text[declaration.end() :]
        if declaration[1] and not declaration[1].lower().startswith(b"utf"):
            encoding = declaration[1].decode() if decode_marked(content) is None else encoding
    return text.decode(encoding, errors="backslashreplace")
