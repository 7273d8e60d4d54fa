"""Reading a problem file into checked sections."""

import math
import re
import tomllib
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

from ..support.base import decode_text, note_input
from ._expressions import Expression
from ._keys import KEYS, about_key, about_section
from ._mistakes import hint
from ._overrides import Override

VERSION = 1
_MAX_BYTES = 1_000_000


class Section:
    """One table of a problem file. Its errors say where they are."""

    def __init__(self, file: Path, name: str, values: dict[str, Any]) -> None:
        self.file, self.name, self.values = file, name, values

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def error(self, key: str, message: str) -> ValueError:
        """An error about one key."""
        return ValueError(f"{self.file}: [{self.name}] {key}: {message}")

    def only(self, keys: Collection[str], context: str) -> None:
        """Refuse keys that would have no effect."""
        for key in self.values:
            if key not in keys:
                unused = [other for other in keys if other not in self]
                raise self.error(
                    key,
                    f"does not apply to {context}, which takes {', '.join(keys)}"
                    f"{hint(key, unused)}",
                )

    def get(self, key: str, kind: type | tuple[type, ...], description: str) -> Any:
        """The value of a required key, which must have this type."""
        if key not in self.values:
            raise self.error(key, f"is missing; give {description}.")
        value = self.values[key]
        if isinstance(value, bool) or not isinstance(value, kind):
            raise self.error(key, f"must be {description}, not {value!r}.")
        return value

    def choice(self, key: str, choices: Collection[str]) -> str:
        """The value of a key, which must be one of the `choices`."""
        word = self.get(key, str, f"one of {', '.join(choices)}").strip().lower()
        if word not in (spelled := {choice.lower(): choice for choice in choices}):
            raise self.error(
                key, f"{word!r} is not one of {', '.join(choices)}{hint(word, choices)}"
            )
        return spelled[word]

    def formula(self, key: str, variables: Sequence[str], value: Any = None) -> Expression:
        """A number or a formula; `value` stands in for one item of a list."""
        given = (
            self.get(key, (str, int, float), "a number, or a formula in quotes")
            if value is None
            else value
        )
        try:
            return Expression(str(given), variables)
        except ValueError as error:
            raise self.error(key, str(error)) from None

    def number(self, key: str) -> float:
        """A number, or a formula without variables such as "1/64"."""
        return float(self.formula(key, ())())

    def numbers(self, key: str, description: str) -> list[Any]:
        """A list, which may be nested, of numbers or constant formulas."""

        def read(item: Any) -> Any:
            if isinstance(item, list):
                return [read(inner) for inner in item]
            if isinstance(item, bool) or not isinstance(item, str | int | float):
                raise self.error(key, f"must hold numbers, or formulas in quotes, not {item!r}.")
            return float(self.formula(key, (), item)()) if isinstance(item, str) else item

        return [read(item) for item in self.get(key, list, description)]

    def names(self, key: str, description: str) -> list[str]:
        """A list of the names or tags of groups."""
        given = self.get(key, list, description)
        if not given or any(
            isinstance(name, bool) or not isinstance(name, str | int) for name in given
        ):
            raise self.error(key, f"must be {description}, not {given!r}.")
        return [str(name) for name in given]

    def tables(self, key: str, example: str) -> list["Section"]:
        """A list of tables, each as a section of its own."""
        given = self.get(key, list, f"a list of tables such as {example}")
        if not all(isinstance(table, dict) for table in given):
            raise self.error(key, f"must be a list of tables such as {example}, not {given!r}.")
        return [
            Section(self.file, f"{self.name}.{key}, number {k}", table)
            for k, table in enumerate(given, start=1)
        ]

    def having(self, key: str, value: Any) -> "Section":
        """A copy with one more key."""
        return Section(self.file, self.name, self.values | {key: value})

    def without(self, *keys: str) -> "Section":
        """A copy without some keys."""
        return Section(
            self.file,
            self.name,
            {name: value for name, value in self.values.items() if name not in keys},
        )

    def whole(self, key: str) -> int:
        """A whole number."""
        number = self.number(key)
        if not (math.isfinite(number) and number == round(number)):
            raise self.error(key, f"must be a whole number, not {number}.")
        return round(number)

    def flag(self, key: str) -> bool:
        """A boolean, which is false if the key is absent. It may also be typed as a word."""
        value = self.values.get(key, False)
        if (word := str(value).strip().lower()) not in ("true", "false"):
            raise self.error(key, f"must be true or false, not {value!r}.")
        return word == "true"

    def path(self, key: str, value: str | None = None) -> Path:
        """A path, relative to the problem file's folder."""
        text = self.get(key, str, "a path in quotes") if value is None else value
        if not isinstance(text, str) or re.search(r"[\x00-\x1f]", text):
            raise self.error(
                key, f"{text!r} is not a path. Write it in quotes, with / between folders."
            )
        return self.file.parent / Path(text.replace("\\", "/")).expanduser()

    def paths(self, key: str) -> list[Path]:
        """The paths of a key, which may be absent, one path, or a list."""
        given = self.values.get(key, [])
        return [self.path(key, item) for item in (given if isinstance(given, list) else [given])]

    def call[R](self, function: Callable[..., R], **arguments: Any) -> R:
        """Call a function of the library, and add the file and the section to its errors."""
        try:
            return function(**arguments)
        except (ValueError, TypeError) as error:
            # The library knows a key's usual section only, but this may be a table within one.
            message = re.sub(r"^\[\w+\] ", "", str(error))
            raise ValueError(f"{self.file}: [{self.name}] {message}") from error


def read(file: Path) -> bytes:
    """The bytes of a problem file, which is then protected from being overwritten."""
    note_input(file, f"the problem file {file}")
    try:
        return file.read_bytes()
    except OSError as error:
        raise OSError(
            f"Cannot read {file}: {error.strerror}. `nonlocal-dolfinx new FILE` writes a problem "
            "file."
        ) from error


def parse(file: Path, content: bytes, overrides: Sequence[Override] = ()) -> dict[str, Section]:
    """All sections, the absent ones empty, with the `overrides` in place of the file's values."""
    if len(content) > _MAX_BYTES:
        raise ValueError(
            f"{file} is too large for a problem file. Name the mesh in one made by "
            "`nonlocal-dolfinx new`."
        )
    # Bytes that are not UTF-8 become U+FFFD, which does no harm in a comment.
    text = re.sub(r"\r\n?", "\n", decode_text(content, "replace"))
    try:
        document = tomllib.loads(text.replace("\xa0", " ").rstrip("\x1a"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        encoding = " It is not in UTF-8: save it as that." if re.search("[\0\ufffd]", text) else ""
        raise ValueError(
            f"{file} is not valid TOML: {error}.{encoding} Put words and formulas in straight "
            '"quotes", write decimals with a point, and paths with /.'
        ) from None
    for override in overrides:
        override.apply(document)
    version = document.pop("version", VERSION)
    if version != VERSION:
        raise ValueError(
            f"{file} has version = {version!r}, but this release reads version {VERSION}. Upgrade "
            "it."
        )
    for name, table in document.items():
        if name not in KEYS or not isinstance(table, dict):
            raise ValueError(f"{file}: {about_section(name, is_table=isinstance(table, dict))}")
        for key, value in table.items():
            if "\ufffd" in f"{key}{value}":
                raise ValueError(
                    f"{file}: [{name}] {key}: {value!r} has characters in an unknown encoding. "
                    "Save the file as UTF-8."
                )
            if key not in KEYS[name]:
                raise ValueError(f"{file}: {about_key(key, name)}")
    for name in ("mesh", "kernel"):
        if name not in document:
            raise ValueError(
                f"{file} has no [{name}] section. `nonlocal-dolfinx new FILE` writes a whole "
                "example."
            )
    return {name: Section(file, name, document.get(name, {})) for name in KEYS}
