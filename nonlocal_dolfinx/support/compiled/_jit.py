"""The decorators that compile functions with numba, and their cache on disk."""

import contextlib
import hashlib
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from ..base import Array, warn

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "nsz"},
    "no_cfunc_wrapper": True,
    # The loops allocate nothing, and counting references to arrays would double their cost.
    "_nrt": False,
}
_SHARED_SOURCES = (
    "support/budget.py",
    "support/compiled/*.py",
    "support/geometry/*.py",
    "quadrature/**/*.py",
)

# Casts for compiled code. numba compiles a function anew for each literal number that it is given,
# which `signed(0)` prevents. An `unsigned` index avoids the check for negative indices.
signed: Callable[[Any], Any] = np.int64
unsigned: Callable[[Any], Any] = np.uint64


def by_key(values: Mapping[int, Any]) -> Array:
    """A mapping from small numbers as an array, since compiled code cannot read a dictionary."""
    return np.array([values.get(key, 0) for key in range(max(values) + 1)])


class _DispensableCache(FunctionCache):
    """numba's cache on disk. If it cannot be read or written, the loop is compiled anew."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            self._drop_index()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            super().save_overload(signature, result)
        except Exception as error:
            self._drop_index()  # the index is written first, and may now point at stale code
            _warn_once(getattr(error, "strerror", None) or type(error).__name__)

    def _drop_index(self) -> None:
        with contextlib.suppress(OSError):
            Path(self._cache_file._index_path).unlink()


class _LinkedLibrary(JITCodeLibrary):
    """The code of a helper, which is optimised and translated only as a part of its callers.

    numba would do both for each helper too, again with all that it calls. That doubles the time.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(self.codegen.target_data)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # keeps a copy for the callers
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_final_module()


class _HelperCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkedLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


_HELPER_OPTIONS = {"no_cpython_wrapper": True, "pipeline_class": _HelperCompiler, **_OPTIONS}


def compiled[F: Callable[..., Any]](function: F) -> F:
    """Compile a loop that Python calls, and cache it on disk."""
    # numba notices changes in the function's own file only, not in the helpers it calls.
    function.__qualname__ += "_" + _source_digest()
    dispatcher = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError, OSError):  # no folder is writable
        dispatcher._cache = _DispensableCache(function)
    return cast(F, dispatcher)


def compiled_sums[F: Callable[..., Any]](function: F) -> F:
    """Like `compiled`, but sums may be reordered so that they use vector instructions."""
    dispatcher = compiled(function)
    cast(Any, dispatcher).targetoptions["fastmath"] = True
    return dispatcher


def helper[F: Callable[..., Any]](function: F) -> F:
    """Compile a function that only compiled code calls."""
    return cast(F, numba.njit(**_HELPER_OPTIONS)(function))


def inlined[F: Callable[..., Any]](function: F) -> F:
    """Compile a short helper into each of its callers."""
    return cast(F, numba.njit(forceinline=True, **_HELPER_OPTIONS)(function))


@cache
def _warn_once(cause: str) -> None:
    warn(
        f"The compiled loops cannot be saved ({cause}), so each run compiles them anew. Set "
        "NUMBA_CACHE_DIR to a writable folder with room."
    )


@cache
def _source_digest() -> str:
    """A digest of all the files that a compiled loop may take code or constants from."""
    package = Path(__file__).parents[2]
    sources = sorted(path for pattern in _SHARED_SOURCES for path in package.glob(pattern))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]
