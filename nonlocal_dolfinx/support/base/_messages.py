"""How errors and warnings name an argument: as a keyword in Python, or as a problem file's key."""

import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

_PACKAGE = f"{Path(__file__).parents[2]}{os.sep}"
_keys: dict[str, str] = {}  # not a ContextVar, which the threads of an assembly would not see


@contextmanager
def naming_keys(keys: Mapping[str, str]) -> Iterator[None]:
    """Let messages name the keys of a problem file. `keys` has the key for each argument."""
    _keys.update(keys)
    try:
        yield
    finally:
        _keys.clear()


def argument(name: str) -> str:
    """An argument as the subject of a message: `tol`, or `[solver] tol` for a problem file.

    An index may follow the name, as in `drift[0]`. A name that is no argument stays as it is.
    """
    stem, bracket, index = name.partition("[")
    return _keys.get(stem, stem) + bracket + index


def quoted(name: str) -> str:
    """An argument within a sentence, where Python's name needs backticks to stand out."""
    return _keys.get(name, f"`{name}`")


def keyword(name: str, value: str | float | None = None) -> str:
    """An argument as the user would type it: `format="auto"`, or `[solver] format = "auto"`."""
    shown = "" if value is None else f'"{value}"' if isinstance(value, str) else f"{value:g}"
    if isinstance(value, bool):
        shown = advice(str(value), str(value).lower())
    if name not in _keys:
        return f"{name}={shown}"
    return f"{_keys[name]} = {shown}" if shown else _keys[name]


def advice(python: str, file: str) -> str:
    """The part of a message that differs between a Python script and a problem file."""
    return file if _keys else python


def warn(message: str) -> None:
    """Give a `UserWarning` that points at the user's own line of code."""
    # A loop over `evolve` passes through `collections.abc`, which is a frozen module.
    warnings.warn(message, skip_file_prefixes=(_PACKAGE, "<frozen "))
