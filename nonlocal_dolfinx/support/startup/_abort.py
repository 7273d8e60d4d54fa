"""Ending all ranks when one cannot go on, and not before.

A rank that merely exits waits for the others as PETSc and MPI shut down, while they wait for it.
"""

import contextlib
import signal
import sys
import threading
import time
from types import TracebackType
from typing import Any

INTERRUPTED = 130  # the exit code of Ctrl-C
_OUTPUT_DELAY = 0.3  # seconds; mpirun drops the output that it has not yet passed on


def world() -> Any:
    """The communicator of all ranks, or None if MPI is not running."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.Is_initialized() and not mpi.Is_finalized() else None


def abort(code: int) -> None:
    """End the whole job."""
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError, OSError, ValueError):  # absent, broken or closed
            stream.flush()
    time.sleep(_OUTPUT_DELAY)
    world().Abort(code)


def keep_ignoring_signals() -> None:
    """Ignore SIGHUP and SIGPIPE again, if they were ignored before PETSc started.

    PETSc treats both as a crash, even a hang-up under nohup.
    """
    for number in (signal.SIGHUP, signal.SIGPIPE):
        if signal.getsignal(number) is signal.SIG_IGN:  # Python does not see PETSc's handler
            with contextlib.suppress(ValueError):  # only the main thread may
                signal.signal(number, signal.SIG_IGN)


def abort_when_uncaught() -> None:
    """Let an uncaught Ctrl-C end the job, and under `python -m mpi4py` any uncaught exception.

    mpi4py would abort by itself, but only after PETSc's shut-down, which never returns.
    """
    if world() is None or world().size == 1:
        return
    show, interrupted = sys.excepthook, threading.Event()
    always = any(word.removeprefix("-m") in ("mpi4py", "mpi4py.run") for word in sys.orig_argv)

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        show(kind, error, trace)
        if world() is not None and (always or interrupted.is_set()):
            abort(INTERRUPTED if interrupted.is_set() else 1)

    def interrupt(*_: object) -> None:
        interrupted.set()  # PETSc may wrap the KeyboardInterrupt in an error of its own
        raise KeyboardInterrupt

    sys.excepthook = hook
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        with contextlib.suppress(ValueError):  # only the main thread may
            signal.signal(signal.SIGINT, interrupt)
