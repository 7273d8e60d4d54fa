"""Which cases of a sweep share a mesh or an operator, and keeping those for them."""

import gc
import time
from collections.abc import Callable, Sequence
from typing import Any

from ._adapting import TARGETS
from ._case import Case

_LARGE = 1.0  # seconds; what took this long to make is worth a search for garbage


class RecentlyUsed:
    """A cache of the few most recent meshes or operators."""

    def __init__(self, most: int) -> None:
        self._most, self._seconds = most, 0.0
        self._things: list[tuple[object, Any]] = []

    def get[T](self, key: object, make: Callable[[], T]) -> T:
        """The item with this key. A missing one is made after the oldest has been freed."""
        if key not in (keys := [own for own, _ in self._things]):
            if len(keys) == self._most:
                del self._things[0]
                if self._seconds > _LARGE:
                    gc.collect()
            start = time.perf_counter()
            self._things.append((key, make()))
            self._seconds = time.perf_counter() - start
        return next(thing for own, thing in self._things if own == key)


def mesh_key(case: Case) -> str:
    """The key under which a case's first mesh is cached."""
    mesh = case.sections["mesh"].without("regions", *TARGETS)
    return repr((mesh.values, bool(case.target) and "h" not in mesh and "n" not in mesh))


def operator_key(case: Case) -> str:
    """The key under which a case's operator is cached. The values of `bcs` do not enter."""
    return repr(
        (
            case.sections["mesh"].without(*TARGETS).values,
            case.sections["kernel"].values,
            case.options,
            [table.without("value").values for table in case.bcs],
            case.needs_regions,
            case.needs_entries,
        )
    )


def reusing_order(cases: Sequence[Case]) -> list[int]:
    """The cases' numbers, with those that share a mesh or an operator next to each other."""
    first: dict[str, int] = {}
    places = [
        [first.setdefault(key(case), number) for key in (mesh_key, operator_key)]
        for number, case in enumerate(cases)
    ]
    return sorted(range(len(cases)), key=places.__getitem__)
