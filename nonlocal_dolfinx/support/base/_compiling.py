"""The time that Numba takes to compile the loops, which only the first run on a machine needs."""

import time
from functools import cache
from typing import Any


class Compiling:
    """Listens to Numba, which compiles one function at a time, with others nested in it."""

    def __init__(self) -> None:
        self._depth, self._since, self._before = 0, 0.0, 0.0

    def notify(self, event: Any) -> None:
        """Numba calls this as a compilation starts or ends."""
        if event.is_start and not self._depth:
            self._since = time.monotonic()
        if event.is_end and self._depth == 1:
            self._before = self.seconds
        self._depth = max(self._depth + (1 if event.is_start else -1), 0)

    @property
    def is_busy(self) -> bool:
        """Whether Numba is compiling at present."""
        return self._depth > 0

    @property
    def seconds(self) -> float:
        """The time of all compilations so far."""
        return self._before + self.is_busy * (time.monotonic() - self._since)


@cache
def compiling() -> Compiling:
    """The process's listener."""
    from numba.core import event

    event.Listener.register(Compiling)
    event.register("numba:compile", listener := Compiling())
    return listener
