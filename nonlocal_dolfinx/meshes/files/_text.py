"""Numbers and names in text files, a million at a time."""

import re
import warnings
from typing import NamedTuple

import numpy as np

from ...support.base import Array, decode_text, offsets
from ._reports import RefusedError


class Rows(NamedTuple):
    """The numbers on lines of any lengths, and where each line begins among them."""

    values: Array
    starts: Array
    lengths: Array

    def columns(self, first: int, count: int) -> Array:
        """`count` columns of every line, from the `first` on."""
        if (self.lengths < first + count).any():
            raise ValueError(f"a line has {self.lengths.min()} numbers, and needs {first + count}")
        return self.values[self.starts[:, None] + first + np.arange(count)]


def as_utf8(content: bytes) -> bytes:
    """A file in UTF-8, without a byte-order mark or leading space. Binary data stay as they are."""
    return decode_text(content, "surrogateescape").encode(errors="surrogateescape").lstrip()


def plain_lines(content: bytes) -> bytes:
    """A text file in UTF-8, with the line ends of Unix and without the end-of-file mark of DOS."""
    text = as_utf8(content)
    if b"\0" in text[:4]:
        raise RefusedError("is not text in UTF-8, or includes a file that is not. Save it as that.")
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n").rstrip(b"\x1a") + b"\n"


def name_from(raw: bytes) -> str:
    """A name without its padding. Bytes that are not UTF-8 become escapes."""
    return decode_text(raw.partition(b"\0")[0]).strip()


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


def xml_text(content: bytes) -> str:
    """The text of an XML file. A declared UTF is ignored, as editors change it unannounced."""
    declared = re.match(rb"""(?i)\s*<\?xml[^>]*encoding\s*=\s*["'](?!utf)([\w-]+)""", content)
    text = decode_text(content, encoding=name_from(declared[1]) if declared else "utf-8")
    return text.lstrip().rstrip("\x1a")
