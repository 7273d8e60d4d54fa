"""Timings by phase, and a progress line for long work."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

_PATIENCE = 2.0  # seconds before the line appears
_REFRESH = 0.2


class Stopwatch:
    """Times named phases. Rank 0 shows the current one, if its error stream is a terminal."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.seconds: dict[str, float] = {}
        self._visible = comm.rank == 0 and sys.stderr is not None and sys.stderr.isatty()
        self._next = time.perf_counter() + _PATIENCE
        self._phase = ""
        self._shown = False

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Add the block's time to the phase `name`."""
        self._phase, start = name, time.perf_counter()
        self.report("")
        try:
            yield
        finally:
            self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - start
            if self._shown:
                self._write("")

    def report(self, detail: str) -> None:
        """Say how far the current phase has come."""
        if self._visible and time.perf_counter() >= self._next:
            self._next = time.perf_counter() + _REFRESH
            self._write(f"{self._phase} {detail}")

    def counted[T](self, items: Iterator[T], total: int) -> Iterator[T]:
        """`items`, reporting the share of `total` that is done."""
        for done, item in enumerate(items, start=1):
            yield item
            self.report(f"{done / total:.0%}")

    def _write(self, line: str) -> None:
        self._shown = bool(line)
        print(f"\r\x1b[K{line}", end="", file=sys.stderr, flush=True)
