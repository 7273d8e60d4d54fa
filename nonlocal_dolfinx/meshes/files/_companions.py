"""The bytes of a mesh file, and of the other files that belong to it."""

import gzip
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...support.base import note_input


def read_unpacked(file: Path) -> bytes:
    """The content of a file, which gzip may have packed."""
    content = file.read_bytes()
    return gzip.decompress(content) if content.startswith(b"\x1f\x8b\x08") else content


def read_companion(companion: Path, file: Path) -> bytes:
    """The content of a file that holds a part of the mesh `file`. No output may replace it."""
    if not companion.is_file():
        raise FileNotFoundError(f"{file} needs {companion}, which is missing. Copy it too.")
    note_input(companion, f"{companion.name}, which belongs to the mesh {file}")
    return read_unpacked(companion)


@contextmanager
def open_hdf5(content: bytes) -> Iterator[Any]:
    """The root of an HDF5 file, whose damage is a ValueError as that of any other file."""
    import h5py

    try:
        with h5py.File(io.BytesIO(content)) as root:
            yield root
    except (OSError, RuntimeError) as error:
        raise ValueError(str(error)) from error
