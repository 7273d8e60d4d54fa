"""Writing a file in a temporary folder (a stage), so that it appears whole or not at all.

A *stage* is a hidden folder beside the target, in which files are written before they are renamed
into place. Its name tells the machine and the process, so a later run can remove an abandoned one.
"""

import contextlib
import hashlib
import os
import re
import shutil
import signal
import socket
import stat
import tempfile
import threading
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from mpi4py import MPI

import psutil

from ...support.base import on_root

_STAGE_NAME = re.compile(r"\.writing-(?P<machine>[0-9a-f]{8})-(?P<pid>\d+)-\w+")
_EARLIER = ".earlier"
_ABANDONED_AFTER = 24 * 3600  # seconds, for another machine's process, which we cannot see


@contextlib.contextmanager
def staged(target: Path, comm: MPI.Intracomm = MPI.COMM_SELF) -> Iterator[Path]:
    """A path in a new stage, to write instead of `target`.

    If the block succeeds, all files in the stage move into the target's folder, `target` last.
    """
    stage = Path(comm.bcast(on_root(comm, lambda: _new_stage(target.parent))))
    with _removed_afterwards(stage) if comm.rank == 0 else contextlib.nullcontext():
        yield stage / target.name
        comm.Barrier()
        on_root(comm, lambda: _publish(stage, target))


def _new_stage(folder: Path) -> str:
    if not _STAGE_NAME.fullmatch(folder.name):
        _sweep(folder.absolute())
    return tempfile.mkdtemp(prefix=f".writing-{_machine()}-{os.getpid()}-", dir=folder)


def _publish(stage: Path, target: Path) -> None:
    for written in sorted(stage.iterdir(), key=lambda item: item.name == target.name):
        final = target.with_name(written.name)
        inherit_access(written, final)
        if written.is_dir() and os.path.lexists(final):  # no folder can be renamed onto another
            (stage / _EARLIER).mkdir()
            final.rename(stage / _EARLIER / final.name)
        written.replace(final)


def inherit_access(written: Path, model: Path) -> None:
    """Give `written` the permissions of `model`, if that exists. Its owner keeps full use of it."""
    with contextlib.suppress(OSError):  # also a file system without permissions, or a foreign group
        status = model.stat()
        written.chmod(stat.S_IMODE(status.st_mode) | (0o700 if written.is_dir() else 0o600))
        os.chown(written, -1, status.st_gid)


def _remove(stage: Path) -> None:
    """Delete a stage, but put back an earlier result whose successor never arrived."""
    with contextlib.suppress(OSError):
        for earlier in stage.glob(f"{_EARLIER}/*"):
            if not os.path.lexists(stage.with_name(earlier.name)):
                earlier.rename(stage.with_name(earlier.name))
        shutil.rmtree(stage)


@contextlib.contextmanager
def _removed_afterwards(stage: Path) -> Iterator[None]:
    """Remove the stage after the block, even where Ctrl-C is set to end the process outright."""

    def remove_and_end(*_: object) -> None:
        _remove(stage)
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.raise_signal(signal.SIGINT)

    outright = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) == signal.SIG_DFL
    )
    if outright:
        signal.signal(signal.SIGINT, remove_and_end)
    try:
        yield
    finally:
        _remove(stage)
        if outright:
            signal.signal(signal.SIGINT, signal.SIG_DFL)


@cache  # once for each folder, since that of a series may hold a million files
def _sweep(folder: Path) -> None:
    """Remove the stages of processes that were killed."""
    for stage in folder.glob(".writing-*"):
        if owner := _STAGE_NAME.fullmatch(stage.name):
            with contextlib.suppress(OSError):
                if (
                    not psutil.pid_exists(int(owner["pid"]))
                    if owner["machine"] == _machine()
                    else time.time() - stage.stat().st_mtime > _ABANDONED_AFTER
                ):
                    _remove(stage)


@cache
def _machine() -> str:
    """An id that processes share if they see each other: a host, or a container on it."""
    namespace = os.path.realpath("/proc/self/ns/pid").rpartition("/")[2]
    return hashlib.sha256(f"{socket.gethostname()} {namespace}".encode()).hexdigest()[:8]
