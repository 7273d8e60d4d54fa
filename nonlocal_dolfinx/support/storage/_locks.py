"""HDF5 files that another program, or h5py in this one, has open."""

import contextlib
import fcntl
from collections.abc import Iterator
from pathlib import Path
from typing import Any


@contextlib.contextmanager
def read_hdf5(path: Path) -> Iterator[Any]:
    """Open an HDF5 file for reading, whoever else has it open."""
    import h5py

    with contextlib.ExitStack() as stack:
        try:
            file = h5py.File(path, "r", locking=False)
        except OSError:  # HDF5 opens a file twice only in the same way, but takes a stream as new
            file = h5py.File(stack.enter_context(path.open("rb")), "r")
        with file:
            yield file


def is_being_written(path: Path) -> bool:
    """Whether a file has the lock that HDF5 takes for writing."""
    try:
        with path.open("rb") as stream:
            fcntl.flock(stream, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:  # some file systems have no locks
        return isinstance(error, BlockingIOError)
    return False
