"""How the hot loops are compiled."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, cast

import numba
import numpy as np

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "nsz"},
    "no_cfunc_wrapper": True,
    # The loops allocate nothing, and counting references to arrays would double their cost.
    "_nrt": False,
}

# Casts for compiled code. A literal argument would compile its callee once more, and an unsigned
# index spares numba's check for negative ones.
signed: Callable[[Any], Any] = np.int64
unsigned: Callable[[Any], Any] = np.uint64


def compiled[F: Callable[..., Any]](function: F) -> F:
    """Compile a loop that Python calls, and cache it on disk."""
    # numba notices changes in the function's own file only, not in the helpers it calls.
    function.__qualname__ += "_" + _source_digest()
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder is writable
        return cast(F, numba.njit(**_OPTIONS)(function))


def compiled_sums[F: Callable[..., Any]](function: F) -> F:
    """Like `compiled`, but sums may be reordered so that they use vector instructions."""
    dispatcher = compiled(function)
    cast(Any, dispatcher).targetoptions["fastmath"] = True
    return dispatcher


def helper[F: Callable[..., Any]](function: F) -> F:
    """Compile a function that only compiled code calls."""
    return cast(F, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined[F: Callable[..., Any]](function: F) -> F:
    """Compile a short helper into each of its callers."""
    return cast(F, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


@cache
def _source_digest() -> str:
    """A digest of the package that holds every helper shared between files."""
    sources = sorted((Path(__file__).parent / "quadrature").glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]
