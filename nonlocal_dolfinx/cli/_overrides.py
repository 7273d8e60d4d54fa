"""`--set KEY=VALUES`: values that replace those of the problem file, and the cases of a sweep."""

import contextlib
import copy
import hashlib
import itertools
import math
import re
import tomllib
from collections.abc import Sequence
from typing import Any, NamedTuple

from ._keys import KEYS, home_of
from ._mistakes import did_you_mean

_MOST_CASES = 100_000
_DEEPEST = 40
_LONGEST_LABEL = 100  # bytes; a file's name may have 255
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_PIECE = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|.""", re.DOTALL)
_KEY_PART = re.compile(
    r"""\s*(?:"([^"]*)"|'([^']*)'|\[(\d+)\]|([^.\[\]"'\s]+))\s*(?:\.|(?=\[)|$)"""
)
_DECIMAL = re.compile(r"[-+]?([0-9]+\.[0-9]*|\.?[0-9]+)([eE][-+]?[0-9]+)?")


class Override(NamedTuple):
    """One value for one key.

    Attributes:
        key, text: The two as they were typed.
        path: The names that lead to the value. An item of a list goes by its index.
    """

    key: str
    path: tuple[str, ...]
    text: str
    value: Any

    def __str__(self) -> str:
        return f"{self.key}={self.text}"

    def apply(self, document: dict[str, Any]) -> None:
        """Put the value into a parsed file."""
        holder: Any = document
        for depth, name in enumerate(self.path):
            place: Any = name
            owner = ".".join(self.path[:depth])
            if isinstance(holder, list):
                if not (name.isdecimal() and int(name) < len(holder)):
                    raise ValueError(
                        f"--set {self.key}: {owner} is a list of {len(holder)}. Name an item by "
                        f"its index from 0, as in {owner}.0, or set the whole list."
                    )
                place = int(name)
            elif not isinstance(holder, dict):
                raise ValueError(
                    f"--set {self.key}: {owner} is {holder!r}, which has no parts. Set {owner} "
                    "as a whole."
                )
            if depth == len(self.path) - 1:
                holder[place] = copy.deepcopy(self.value)
            else:
                holder = holder[place] if isinstance(holder, list) else holder.setdefault(place, {})


def read_overrides(words: Sequence[str]) -> list[list[Override]]:
    """For each `--set`, its values."""
    axes = []
    for word in words:
        try:
            axes.append(_axis(word))
        except ValueError as error:
            raise ValueError(f"--set {word}: {error}") from None
    for (first, *_), (second, *_) in itertools.combinations(axes, 2):
        if first.path[: len(second.path)] == second.path:
            raise ValueError(
                f"--set {second.key} would undo --set {first.key}. Give each key once, with "
                "commas between its values."
            )
    if (count := math.prod(map(len, axes))) > _MOST_CASES:
        raise ValueError(f"--set gives {count:,} cases. Sweep over at most {_MOST_CASES:,}.")
    return axes


def label(overrides: Sequence[Override]) -> str:
    """The suffix of a case's file names. It does not depend on the other cases."""
    ends = [one.path[-1] for one in overrides]
    parts = []
    for one, end in zip(overrides, ends, strict=True):
        name = ".".join(one.path) if ends.count(end) > 1 or end.isdecimal() else end
        parts.append(
            f"_{_tame(name, 40)}={_tame(one.value if isinstance(one.value, str) else one.text, 20)}"
        )
    whole = "".join(parts)
    return whole if len(whole) <= _LONGEST_LABEL else f"_{_digest(whole, 12)}"


def _tame(text: str, longest: int) -> str:
    """`text` if it is safe in a file name, and else its safe characters with a checksum."""
    if re.fullmatch(r"[A-Za-z0-9_.+-]+", text) and len(text) <= longest:
        return text
    gist = re.sub(r"[^A-Za-z0-9.+-]+", "_", text).strip("_")[: longest - 7]
    return f"{gist}~{_digest(text, 6)}"


def _digest(text: str, length: int) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:length]


def _axis(word: str) -> list[Override]:
    key, equals, values = word.partition("=")
    path = _path(key)
    if not (equals and path):
        raise ValueError("write it as KEY=VALUES without spaces, such as kernel.s=0.25,0.5.")
    if len(path) == 1 and path[0] not in KEYS:
        home = home_of(path[0])
        cure = did_you_mean(path[0], home and home[1], home and ".".join(home))
        raise ValueError(f"a key begins with its section, as in kernel.s{cure}")
    overrides = [Override(key.strip(), path, text, _value(text)) for text in _split(values)]
    seen = set()
    for one in overrides:
        if repr(one.value) in seen:
            raise ValueError(f"{one.text} is given twice. Give each value once.")
        seen.add(repr(one.value))
    return overrides


def _path(key: str) -> tuple[str, ...]:
    """The parts of a dotted key; none if it is malformed."""
    parts = list(_KEY_PART.finditer(key))
    if "".join(part[0] for part in parts) != key:
        return ()
    return tuple("".join(part.groups("")) for part in parts)


def _split(text: str) -> list[str]:
    """The parts between those commas that are in no brackets or quotes."""
    parts, awaited = [""], []
    for piece in _PIECE.findall(text):
        if piece in _CLOSERS:
            awaited.append(_CLOSERS[piece])
        elif piece in _CLOSERS.values() and [piece] != awaited[-1:]:
            raise ValueError(f"its {piece} closes nothing. Check the brackets.")
        elif piece in _CLOSERS.values():
            awaited.pop()
        if len(awaited) > _DEEPEST:
            raise ValueError(f"its brackets are nested more than {_DEEPEST} deep.")
        if piece == "," and not awaited:
            parts.append("")
        else:
            parts[-1] += piece
    if awaited:
        raise ValueError(f"a {awaited[-1]} is missing. Put the whole argument in 'quotes'.")
    return [part.strip() for part in parts]


def _value(text: str) -> Any:
    """A TOML value, in which words and formulas need no quotes, since shells remove those."""
    if not text:
        raise ValueError("a value is empty. Leave no space after a comma, and none at the end.")
    with contextlib.suppress(tomllib.TOMLDecodeError):
        # What follows a # would be dropped as a comment, so the list must be closed after it.
        (value,) = tomllib.loads(f"value = [{text}]")["value"]
        if isinstance(value, str | int | float | list | dict):  # and no date
            return value
    if _DECIMAL.fullmatch(text):
        return float(text)
    if text[0] + text[-1] == "[]":
        return [_value(item) for item in _split(text[1:-1])]
    if text[0] + text[-1] == "{}":
        pairs = [item.partition("=") for item in _split(text[1:-1])]
        return {name.strip().strip("\"'"): _value(item.strip()) for name, _, item in pairs}
    return text
