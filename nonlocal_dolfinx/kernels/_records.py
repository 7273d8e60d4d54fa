"""A kernel as plain facts for a file. Of a Python function, only a few values are kept."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from ..support.base import Array
from ..support.storage import Record
from ._directional import Directional
from ._families import Kernel, Sum
from ._piecewise import Piecewise, pieces_of

_SAMPLES = 32


@dataclasses.dataclass(frozen=True)
class _Absent:
    """Stands for a function that a file could not hold, and remembers its values."""

    name: str
    samples: tuple[float, ...]

    def __repr__(self) -> str:
        return "<a function that was not saved>"

    def __call__(self, *_: object) -> NoReturn:
        raise ValueError(
            f"This needs the kernel's {self.name}, which is a Python function and so was not "
            "saved. Give the kernel again, as in nl.load(path, kernel=kernel)."
        )


def require_functions(kernel: Kernel) -> None:
    """Refuse a loaded kernel that lacks a function."""
    for piece in pieces_of(kernel):
        for function in (piece.sigma, piece.profile):
            if isinstance(function, _Absent):
                function()


def record_of(kernel: Kernel, box: Array) -> Record:
    """A kernel as a record. Functions are sampled in the mesh's `box`, given by two corners."""
    if isinstance(kernel, Sum):
        return {"family": "sum", "terms": [record_of(term, box) for term in kernel.terms]}
    if isinstance(kernel, Piecewise):
        pairs = [[*names, piece and record_of(piece, box)] for names, piece in kernel.pairs]
        return {"family": "piecewise", "pairs": pairs}
    record = {name: value for name, value in vars(kernel).items() if value is not None}
    for name in ("sigma", "profile"):
        if callable(function := record.get(name)):
            record[name] = {"samples": _samples(function, name, kernel, box)}
    return record


def kernel_of(record: Record) -> Kernel:
    """The inverse of `record_of`, with stand-ins for functions."""
    if record["family"] == "sum":
        terms = tuple(map(kernel_of, record["terms"]))
        return Sum("sum", max(term.horizon for term in terms), 1.0, terms=terms)
    if record["family"] == "piecewise":
        pairs = tuple(((a, b), piece and kernel_of(piece)) for a, b, piece in record["pairs"])
        horizon = max(piece.horizon for _, piece in pairs if piece)
        return Piecewise("piecewise", horizon, 1.0, pairs=pairs)
    fields: dict[str, Any] = {
        name: _Absent(name, _frozen(value["samples"]))
        if isinstance(value, dict)
        else _frozen(value)
        for name, value in record.items()
    }
    return (Directional if record["family"] == "directional" else Kernel)(**fields)


def records_agree(first: Any, second: Any) -> bool:
    """Whether two records are those of one kernel, up to rounding."""
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(
            records_agree(value, second[key]) for key, value in first.items()
        )
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(records_agree, first, second))
    if isinstance(first, float) and isinstance(second, float):
        return bool(np.isclose(first, second, rtol=1e-10, atol=0, equal_nan=True))
    return bool(first == second)


def _samples(function: Callable[..., Any], name: str, kernel: Kernel, box: Array) -> list[float]:
    """The values at fixed points, which are a part of the file's format. Elsewhere NaN."""
    if isinstance(function, _Absent):
        return list(function.samples)
    steps = np.sqrt([[2], [3], [5], [7], [11], [13]]) * np.arange(1, _SAMPLES + 1) % 1
    x, y = (box[0, :, None] + np.ptp(box, axis=0)[:, None] * part for part in np.split(steps, 2))
    jumps = (y - x) * min(1.0, kernel.horizon / math.dist(*box))
    if name == "sigma":
        arguments = [x, x + jumps]
    else:
        arguments = [jumps if isinstance(kernel, Directional) else np.linalg.norm(jumps, axis=0)]
    try:
        with np.errstate(all="ignore"):
            return np.broadcast_to(np.ravel(function(*arguments)), _SAMPLES).astype(float).tolist()
    except Exception:  # σ need not be defined in the corners of the box
        return _SAMPLES * [math.nan]


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
