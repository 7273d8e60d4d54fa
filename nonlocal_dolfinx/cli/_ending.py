"""How a command ends on all ranks: by a signal, an error or success, and with each message once."""

import errno
import os
import select
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from ..support.startup import ConvergenceError, abort, world
from ._launcher import launched

CLOSED_PIPE = 141  # the exit code of a command whose reader has gone, as with `| head`
# Errors that get one line, and no traceback.
MISTAKES = (ValueError, TypeError, OSError, MemoryError, ImportError, ConvergenceError)
_STDOUT = 1
_PATIENCE = 3.0  # seconds for which a rank that has failed waits for the others to fail too


@contextmanager
def interruptible() -> Iterator[None]:
    """Let Ctrl-C end the process outright. Every file is written so as to survive that.

    Python would wait for compiled code to return, which it never does if it waits for a rank that
    has stopped already.
    """
    handler = signal.getsignal(signal.SIGINT)
    ours = threading.current_thread() is threading.main_thread() and callable(handler)
    if ours:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGINT, handler)


def reclaim_signals() -> None:
    """Undo PETSc's handlers, which treat even SIGHUP under nohup as a crash."""
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGHUP, signal.SIGTERM, signal.SIGPIPE):
            if (handler := signal.getsignal(number)) is not None:  # Python's, not PETSc's
                signal.signal(number, handler)


def lost_its_reader(error: BaseException) -> bool:
    """Whether `error` is from printing into a closed pipe. If so, later output is dropped."""
    if os.strerror(errno.EPIPE) not in str(error):  # PETSc's errors have only the words
        return False
    output = select.poll()
    output.register(_STDOUT, select.POLLERR | select.POLLHUP)
    if closed := bool(output.poll(0)):
        os.dup2(os.open(os.devnull, os.O_WRONLY), _STDOUT)
    return closed


def rank() -> int:
    """This process's rank, also where MPI does not load."""
    return world().rank if world() else launched().rank


class ErrorReporter:
    """Prints each warning and error once, and leaves no rank waiting for one that has failed.

    Attributes:
        aside: The context in which each message is printed.
    """

    def __init__(self) -> None:
        self.aside: Callable[[], AbstractContextManager[None]] = nullcontext
        # A communicator of its own, since the other ranks may be anywhere when one fails.
        self._comm = world().Dup() if world() and world().size > 1 else None
        self._lines: dict[str, None] = {}  # a set that keeps its order

    def warn(self, message: Warning | str, *details: Any, **more: Any) -> None:
        """Replaces `warnings.showwarning`."""
        self._say(f"warning: {one_line(message)}")

    def finish(self, error: BaseException | None = None, *, brief: bool = True) -> None:
        """Wait for the other ranks, and print their messages. Each rank calls this once.

        A rank with an error waits only for `_PATIENCE`, and then aborts the job. An error is
        printed as one line if `brief`, and otherwise left for the caller to raise.
        """
        line = f"error: {one_line(error) or type(error).__name__}"
        if self._comm is not None and not all_arrive(self._comm, patient=error is None):
            text = line if brief else "".join(traceback.format_exception(error)).rstrip()
            print(f"{text} (on rank {rank()})", file=sys.stderr, flush=True)
            abort(1)
        own_error = [line] if error is not None and brief else []
        if self._comm is None:
            lines = own_error
        else:
            parts = [self._comm.gather(own) or [] for own in (self._lines, own_error)]
            lines = [line for part in parts for theirs in part for line in theirs]
            self._comm.Free()
        for line in lines:
            self._say(line)

    def _say(self, line: str) -> None:
        if line not in self._lines:
            self._lines[line] = None
            if rank() == 0:
                with self.aside():
                    print(line, file=sys.stderr, flush=True)


def all_arrive(comm: Any, *, patient: bool) -> bool:
    """Wait for all ranks to call this, but unless `patient` only for a few seconds."""
    arrival, deadline = comm.Ibarrier(), time.monotonic() + _PATIENCE
    while not arrival.Test():
        if not patient and time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True


def one_line(message: object) -> str:
    """A message without line breaks."""
    return " ".join(str(message).split())
