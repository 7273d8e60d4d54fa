"""Timings by phase, and the progress of long work.

Tasks nest, as a solve does in a time step and that in a sweep. The outermost has the display, which
a thread keeps up to date while compiled code runs. Nothing here communicates.
"""

import contextlib
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

from ._compiling import compiling
from ._displays import Display, Status, duration, new_display

_TICK = 0.25  # seconds

_running: list["Task"] = []
_lock = threading.RLock()


class Task:
    """A piece of work that shows its progress while it runs. Only the first rank shows any.

    Attributes:
        title: What the work is as a whole.
        activity: What it does at present.
    """

    def __init__(self, comm: MPI.Intracomm, title: str) -> None:
        self.title, self.activity = title, ""
        self._speaks = comm.rank == 0 and MPI.COMM_WORLD.rank == 0
        self.begin_anew()
        self._display: Display | None = None
        self._count: _Count | None = None

    @contextmanager
    def running(self, *, goes_on: bool = False) -> Iterator[None]:
        """Show the task during the block. If it `goes_on` later, the caller must `close` it."""
        if not self._speaks or self in _running:
            yield
            return
        stop, succeeded = threading.Event(), False
        with _lock:
            _running.append(self)
            if len(_running) == 1:
                self._display = self._display or new_display()
                if self._display is not None:
                    _refresh()
                    threading.Thread(target=_tick, args=(stop,), daemon=True).start()
        try:
            yield
            succeeded = True
        finally:
            stop.set()
            with _lock:
                if self is _running[0] and goes_on:
                    _refresh()
                    _pause()
                _running.remove(self)
                if not goes_on:
                    self.close(succeeded=succeeded)

    def begin_anew(self) -> None:
        """Count the time so far from now."""
        self._began, self._compiled = time.monotonic(), compiling().seconds

    def close(self, *, succeeded: bool) -> None:
        """Remove the bar, or end the log's lines."""
        with _lock, contextlib.suppress(OSError, ValueError):
            display, self._display = self._display, None
            if display is not None:
                display.close(_status([self]) if succeeded else None)

    def counted[T](self, items: Iterable[T], total: int, done: int = 0) -> Iterator[T]:
        """`items`, from which the time is estimated. `done` of the `total` came before them."""
        count = self._count = _Count(done, total)
        try:
            for item in items:
                yield item
                count.advance()
        finally:
            if self._count is count:
                self._count = None


class Stopwatch(Task):
    """A task of named phases, which it times."""

    def __init__(self, comm: MPI.Intracomm, title: str = "") -> None:
        super().__init__(comm, title)
        self.seconds: dict[str, float] = {}
        self._phase = ""

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Add the block's time to the phase `name`."""
        outer, start = self._phase, time.perf_counter()
        self._phase = self.activity = name
        try:
            with self.running():
                yield
        finally:
            self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - start
            self._phase = self.activity = outer

    def report(self, detail: str) -> None:
        """Say how far the current phase has come."""
        self.activity = f"{self._phase}, {detail}" if detail else self._phase


@contextmanager
def above_progress() -> Iterator[None]:
    """Let the block print whole lines that no bar runs into."""
    with _lock:
        _pause()
        yield


def advance_within_item(share: float) -> None:
    """Report the fraction of a long item that this thread has done, for the innermost task."""
    with _lock:
        if _running and (count := _running[-1]._count):
            count.advance_within(share)


class _Count:
    """Items that are done. The first is not timed, since it may compile loops or set things up."""

    def __init__(self, done: int, total: int) -> None:
        self._done, self._total = done, max(total, 1)
        self.share = min(done / self._total, 1.0)
        self._first: tuple[float, float] | None = None
        self._end: float | None = None
        self._begun: dict[int, float] = {}  # by thread, the share of its item that is done

    def advance(self) -> None:
        with _lock:
            self._done += 1
            self._begun = {thread: share for thread, share in self._begun.items() if share < 1}
            self._estimate()

    def advance_within(self, share: float) -> None:
        self._begun[threading.get_ident()] = share
        self._estimate()

    def _estimate(self) -> None:
        self.share = max(self.share, min((self._done + sum(self._begun.values())) / self._total, 1))
        now = time.monotonic()
        if self._first is None:
            self._first = self.share, now
        elif self.share > self._first[0]:
            pace = (now - self._first[1]) / (self.share - self._first[0])
            self._end = now + pace * (1 - self.share)

    @property
    def left(self) -> float | None:
        return None if self._end is None else max(self._end - time.monotonic(), 0.0)


def _status(tasks: list[Task]) -> Status:
    """The task's progress: the outermost count as a fraction, and inner counts as text."""
    counts, outermost = [task._count for task in tasks], tasks[0]
    whole, parts = next(filter(None, counts), None), []
    for task, count in zip(tasks, counts, strict=True):
        if task.title or count or task is outermost:
            left = count.left if count and count is not whole else None
            estimate = "" if left is None else f" ({duration(left)} left)"
            parts.append(": ".join(filter(None, (task.title, task.activity))) + estimate)
    if compiling().is_busy:
        parts = [outermost.title, "compiling loops for this and later runs"]
    elapsed = time.monotonic() - outermost._began
    return Status(
        outermost.title or outermost.activity,
        "; ".join(filter(None, parts)),
        elapsed,
        elapsed - (compiling().seconds - outermost._compiled),
        whole.share if whole else None,
        whole.left if whole else None,
        any(count and count.left is not None for count in counts),
    )


def _refresh() -> None:
    # A stream that has been closed must not end the work.
    with _lock, contextlib.suppress(OSError, ValueError):
        if _running and (display := _running[0]._display):
            display.show(_status(_running))


def _pause() -> None:
    with contextlib.suppress(OSError, ValueError):
        if _running and (display := _running[0]._display):
            display.pause()


def _tick(stop: threading.Event) -> None:
    while not stop.wait(_TICK):
        _refresh()
