"""The keyword lines of an Abaqus or CalculiX input file, each with its data."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ._companions import read_companion
from ._reports import RefusedError
from ._text import Rows, name_from, plain_lines, rows

_DEEPEST_INCLUDE = 10


class Card(NamedTuple):
    """A keyword and its options, in capitals and without spaces, and the lines that follow."""

    keyword: str
    options: dict[str, str]
    data: bytes

    def numbers(self, kind: type = float, *, continued: bool = False) -> Rows:
        """The data; an empty field is zero. A comma at its end may mean a line is `continued`."""
        self._refuse_parameters()
        data = re.sub(rb",[ \t]*\n", b" ", self.data) if continued else self.data
        data = re.sub(rb",(?=[ \t]*,[ \t,]*[^\s,])", b",0", data)
        return rows(data.replace(b",", b" "), kind)

    def fields(self) -> list[list[str]]:
        """The data as words, line by line."""
        self._refuse_parameters()
        return [words for line in self.data.split(b"\n") if (words := _words(line))]

    def _refuse_parameters(self) -> None:
        if found := re.search(rb"<\w+>", self.data):
            raise RefusedError(
                f"uses {name_from(found[0])} under *{self.keyword}, and *PARAMETER is not read. "
                "Write the value in its place."
            )


def read_cards(content: bytes, file: Path) -> Iterator[Card]:
    """The cards of a file and of those that it includes."""
    for text in (b"\n" + _whole_text(content, file, 0)).split(b"\n*")[1:]:
        head, _, data = text.partition(b"\n")
        while head.rstrip().endswith(b",") and b"=" in data.partition(b"\n")[0]:
            more, _, data = data.partition(b"\n")
            head += more
        keyword, options = _keyword_line(head)
        if "INPUT" in options and keyword in ("NODE", "ELEMENT"):
            data = _included(options["INPUT"], file, 0)
        yield Card(keyword, options, data + b"\n")


def _whole_text(content: bytes, file: Path, depth: int) -> bytes:
    if depth > _DEEPEST_INCLUDE:
        raise ValueError("it includes itself")
    text = re.sub(rb"\n[ \t]+\*", b"\n*", b"\n" + plain_lines(content))
    return re.sub(
        rb"(?i)\n\*(INCLUDE[^\n]*)",
        lambda line: _included(_keyword_line(line[1])[1]["INPUT"], file, depth),
        re.sub(rb"\n\*\*[^\n]*", b"", text),
    )


def _included(name: str, file: Path, depth: int) -> bytes:
    other = file.parent / name.replace("\\", "/")
    return _whole_text(read_companion(other, file), file, depth + 1)


def _keyword_line(line: bytes) -> tuple[str, dict[str, str]]:
    keyword, *options = _words(line) or [""]
    pairs = (option.partition("=") for option in options)
    return _squeezed(keyword), {_squeezed(key): value.strip(' \t"') for key, _, value in pairs}


def _words(line: bytes) -> list[str]:
    words = (name_from(word) for word in re.findall(rb'(?:"[^"]*"|[^,])+', line))
    return [word.replace('"', "") for word in words if word]


def _squeezed(word: str) -> str:
    return "".join(word.split()).upper()
