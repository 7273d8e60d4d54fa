"""Where progress is shown: in a bar on a terminal, in a notebook, or in the lines of a log."""

import contextlib
import html
import math
import os
import sys
import threading
import time
from typing import Any, ClassVar, NamedTuple, Protocol

from tqdm import tqdm

VARIABLE = "NONLOCAL_DOLFINX_PROGRESS"
_PATIENCE = 2.0  # seconds before a bar appears
_REFRESH = 0.2
_FIRST_LINE = 10.0  # seconds before a log gets a line; each later gap is three times the last
_LONGEST_GAP = 7200.0
_WITHOUT_ESTIMATE = 2  # times as long, in the hope of an estimate
_LEAST_BAR = 8  # columns


class Status(NamedTuple):
    """The progress of a task.

    Attributes:
        title: What the work is as a whole.
        text: What it does at present.
        elapsed: Seconds since it began.
        worked: The seconds less the time for compiling.
        share: How much of the present count is done, if there is one.
        left: About how many seconds that count still takes, once this is known.
        has_estimate: Whether there is one, there or in the text.
    """

    title: str
    text: str
    elapsed: float
    worked: float
    share: float | None = None
    left: float | None = None
    has_estimate: bool = False

    @property
    def times(self) -> str:
        """The time so far, and the estimate."""
        estimate = "" if self.left is None else f", about {duration(self.left)} left"
        return f"{duration(self.elapsed)} so far{estimate}"

    def __str__(self) -> str:
        share = "" if self.share is None else f", {math.floor(100 * self.share)}%"
        return f"{self.text}{share} ({self.times})"


class Display(Protocol):
    """A way to show progress, which decides by itself when a status is worth showing."""

    def show(self, status: Status) -> None:
        """Take the present status."""

    def pause(self) -> None:
        """Make way for other output, until the next `show`."""

    def close(self, finished: Status | None) -> None:
        """End; `finished` is the last status of work that has succeeded."""


def duration(seconds: float) -> str:
    """A time as text, such as 01:30 or 2:01:30."""
    return str(tqdm.format_interval(round(seconds)))


def terminal_width() -> int | None:
    """The columns of the terminal, or None if standard error is no terminal."""
    with contextlib.suppress(OSError, ValueError, AttributeError):  # closed, or no real file
        if sys.stderr.isatty() and os.environ.get("TERM") != "dumb":
            return os.get_terminal_size(sys.stderr.fileno()).columns or 80
    return None


def new_display() -> Display | None:
    """The display that the environment asks for, or else one that suits the error stream."""
    wanted = os.environ.get(VARIABLE, "").strip().lower()
    if wanted in ("0", "off", "no", "false", "none") or sys.stderr is None:
        return None
    if wanted == "lines":
        return _Log()
    ipython = sys.modules.get("IPython")
    if ipython and hasattr(ipython.get_ipython(), "kernel"):
        return _Notebook()
    return _Bar() if wanted == "bar" or terminal_width() else _Log()


class _Meter(tqdm):
    """A tqdm bar without the thread and the lock between processes that tqdm would start."""

    monitor_interval = 0


_Meter.set_lock(threading.RLock())


class _Bar:
    """One line that is redrawn, and leaves nothing behind."""

    def __init__(self) -> None:
        self._meter: _Meter | None = None
        self._due, self._hidden = _PATIENCE, False

    def show(self, status: Status) -> None:
        if status.elapsed < self._due and not self._hidden:
            return
        self._due, self._hidden = status.elapsed + _REFRESH, False
        if self._meter is None:
            self._meter = _Meter(total=1, leave=False, bar_format="{desc}", file=sys.stderr)
        meter, width = self._meter, terminal_width() or 79
        times = status.times if status.left is None else f"about {duration(status.left)} left"
        bar = "" if status.share is None else f" {math.floor(100 * status.share):2d}%|{{bar}}|"
        # A narrow terminal loses the end of the text, and keeps the estimate.
        room = max(width - len(times) - (len(bar) + _LEAST_BAR - len("{bar}")) - 1, 10)
        meter.desc = status.text if len(status.text) <= room else f"{status.text[: room - 3]}..."
        meter.n, meter.ncols = status.share or 0, width
        # The line is full, so that text which others print begins on the next one.
        ending = f"{bar} {times}" if bar else f", {times}".ljust(width)
        meter.bar_format = f"{{desc}}{ending}"
        meter.refresh()

    def pause(self) -> None:
        if self._meter is not None and not self._hidden:
            self._hidden = True
            self._meter.clear()

    def close(self, finished: Status | None) -> None:
        if self._meter is not None:
            self._meter.close()


class _Notebook:
    """An output of the cell that is updated in place. tqdm's own would need ipywidgets."""

    def __init__(self) -> None:
        self._handle: Any = None
        self._due = _PATIENCE

    def show(self, status: Status) -> None:
        if status.elapsed < self._due:
            return
        self._due = status.elapsed + 2 * _REFRESH
        value = "" if status.share is None else f' value="{status.share:.3f}"'
        content = {
            "text/plain": str(status),
            "text/html": f"<progress{value}></progress> {html.escape(str(status))}",
        }
        if self._handle is None:
            self._handle = sys.modules["IPython"].display.DisplayHandle()
            self._handle.display(content, raw=True)
        else:
            self._handle.update(content, raw=True)

    def pause(self) -> None:
        pass

    def close(self, finished: Status | None) -> None:
        if self._handle is not None:
            self._handle.update({"text/plain": "", "text/html": ""}, raw=True)


class _Log:
    """Plain lines, ever further apart."""

    # When the next line is due and the gap after it, by the first word of the title. They are
    # shared, so that a script that assembles a thousand times still prints only a few lines.
    _schedules: ClassVar[dict[str, tuple[float, float]]] = {}

    def __init__(self) -> None:
        self._has_spoken = False

    def show(self, status: Status) -> None:
        kind, now = status.title.partition(" ")[0], time.monotonic()
        due, gap = self._schedules.get(kind, (0.0, 2 * _FIRST_LINE))
        patience = _FIRST_LINE * (1 if status.has_estimate else _WITHOUT_ESTIMATE)
        if now >= due and status.worked >= patience:
            self._schedules[kind] = now + gap, min(3 * gap, _LONGEST_GAP)
            self._has_spoken = True
            print(status, file=sys.stderr, flush=True)

    def pause(self) -> None:
        pass

    def close(self, finished: Status | None) -> None:
        if self._has_spoken and finished:
            line = f"{finished.title}: done after {duration(finished.elapsed)}"
            print(line, file=sys.stderr, flush=True)
