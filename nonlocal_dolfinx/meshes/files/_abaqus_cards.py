"""The keyword lines of an Abaqus or CalculiX input file, each with its data."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from ._companions import read_companion
from ._reports import RefusedError
from ._text import Rows, name_from, plain_lines, rows

_DEEPEST_INCLUDE = 10
GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")
# The keywords that are read, with their parameters. Abaqus takes any unique beginning of either.
_PARAMETERS = {
    "NODE": "INPUT NSET SYSTEM",
    "ELEMENT": "ELSET INPUT TYPE",
    "ELSET": "ELSET GENERATE INSTANCE INTERNAL UNSORTED",
    "SURFACE": "COMBINE CROP INTERNAL NAME TYPE",
    "PART": "NAME",
    "INSTANCE": "INSTANCE LIBRARY NAME PART",
    "INCLUDE": "INPUT",
} | dict.fromkeys(("ENDPART", "ENDINSTANCE", "SYSTEM", *GENERATORS), "")
_OF_SECTIONS = "ELSET MATERIAL"
_SHORTEST_KEYWORD = 3  # fewer letters also begin keywords that are not read


class Card(NamedTuple):
    """A keyword and its options, in full, in capitals and without spaces, and its data lines."""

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
        while head.rstrip().endswith(b",") and _continues(head, data.partition(b"\n")[0]):
            more, _, data = data.partition(b"\n")
            head += more
        keyword, options = _keyword_line(head)
        if "INPUT" in options and keyword in ("NODE", "ELEMENT"):
            data = _included(options["INPUT"], file, 0)
        yield Card(keyword, options, data + b"\n")


def squeezed(word: str) -> str:
    """A word as Abaqus compares it: in capitals, and without blanks."""
    return "".join(word.split()).upper()


def spelled_out(word: str, known: Iterable[str]) -> str:
    """The one of the `known` words that begins with `word`, or else `word` itself."""
    word = squeezed(word)
    found = [whole for whole in known if word and whole.startswith(word)]
    if len(found) > 1:
        raise RefusedError(f"has {word}, which may be short for any of {found}. Write it in full.")
    return found[0] if found else word


def _continues(head: bytes, line: bytes) -> bool:
    """Whether a line holds parameters. Many programs put a comma before the data too."""
    known = _PARAMETERS.get(_keyword_line(head)[0], "").split()
    first = squeezed(name_from(line.partition(b",")[0]))
    return b"=" in line or (len(first) > 2 and any(word.startswith(first) for word in known))


def _whole_text(content: bytes, file: Path, depth: int) -> bytes:
    if depth > _DEEPEST_INCLUDE:
        raise ValueError("it includes itself")

    def included(line: re.Match[bytes]) -> bytes:
        keyword, options = _keyword_line(line[1])
        return _included(options["INPUT"], file, depth) if keyword == "INCLUDE" else line[0]

    text = re.sub(rb"\n[ \t]+\*", b"\n*", b"\n" + plain_lines(content))
    text = re.sub(rb"\n\*\*[^\n]*", b"", text)
    return re.sub(rb"(?i)\n\*([ \t]*I(?:,[ \t]*\n(?=[^\n*]*=)|[^\n])*)", included, text)


def _included(name: str, file: Path, depth: int) -> bytes:
    other = file.parent / name.replace("\\", "/")
    return _whole_text(read_companion(other, file), file, depth + 1)


def _keyword_line(line: bytes) -> tuple[str, dict[str, str]]:
    first, *options = _words(line) or [""]
    keyword = squeezed(first)
    if len(keyword) >= _SHORTEST_KEYWORD and keyword != "END":
        keyword = spelled_out(keyword, _PARAMETERS)
    known = _PARAMETERS.get(keyword, _OF_SECTIONS).split()
    pairs = (option.partition("=") for option in options)
    return keyword, {spelled_out(key, known): value.strip() for key, _, value in pairs}


def _words(line: bytes) -> list[str]:
    words = (name_from(word) for word in re.findall(rb'(?:"[^"]*"|[^,])+', line))
    return [word.replace('"', "") for word in words if word]
