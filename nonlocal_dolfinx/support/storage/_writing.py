"""Writing the arrays of all ranks into one HDF5 file, with checksums.

Only rank 0 opens the file, so HDF5 need not be built for MPI. It holds one block at a time.
"""

import contextlib
import json
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import DTypeLike

from ..base import Array, collectively, on_root
from ._format import FORMAT, VERSION, Record, checksum, rows_in_block


class Writer:
    """One group of the file. All methods are collective."""

    def __init__(self, file: "_File", group: str) -> None:
        self._file, self.group, self.comm = file, group, file.comm

    def within(self, name: str) -> "Writer":
        """A group inside this one."""
        return Writer(self._file, f"{self.group}/{name}")

    def shared(self, name: str, rows: Array) -> None:
        """Write each rank's rows, in the order of the ranks."""
        self.pieces(name, [rows], rows.dtype, rows.shape[1:])

    def whole(self, name: str, values: Array) -> None:
        """Write the array that rank 0 has."""
        self.shared(name, values if self.comm.rank == 0 else values[:0])

    def pieces(
        self, name: str, pieces: Sequence[Array], dtype: DTypeLike, row: tuple[int, ...] = ()
    ) -> None:
        """Write an array like `shared`, from pieces with rows of this type and shape."""
        self._file.write(f"{self.group}/{name}", pieces, np.dtype(dtype), row)

    def once(self, thing: object, kind: str, save: Callable[["Writer"], Record | None]) -> Record:
        """Let `save` write an object into a new group, unless the file has it already."""
        known = self._file.things
        if id(thing) not in known:
            self._file.groups += 1
            out = Writer(self._file, f"/parts/{self._file.groups}")
            # The thing is kept, so that no other takes its id.
            known[id(thing)] = thing, {"kind": kind, "group": out.group} | (save(out) or {})
        return known[id(thing)][1]


def write_file(
    path: Path, target: Path, comm: MPI.Intracomm, fill: Callable[[Writer], Record]
) -> None:
    """Make the file `path`, which is to become `target`. Collective.

    `fill` writes the arrays, and returns the facts that go with them.
    """
    file = _File(target, comm)
    try:
        on_root(comm, lambda: file.open(path))
        content = fill(Writer(file, ""))
        on_root(comm, lambda: file.finish(content))
    finally:
        file.abandon()


class _File:
    def __init__(self, target: Path, comm: MPI.Intracomm) -> None:
        self.comm, self._target, self.groups = comm, target, 0
        self.things: dict[int, tuple[object, Record]] = {}
        self._arrays: dict[str, Record] = {}
        self._hdf5: Any = None

    def open(self, path: Path) -> None:
        import h5py

        # From this version on, HDF5 keeps checksums of its own structures.
        with self._explained():
            self._hdf5 = h5py.File(path, "w", libver=("v108", "v108"), locking=False)

    def write(
        self, name: str, pieces: Sequence[Array], dtype: np.dtype[Any], row: tuple[int, ...]
    ) -> None:
        shape = (self.comm.allreduce(sum(map(len, pieces))), *row)
        dtype, step = dtype.newbyteorder("<"), rows_in_block(shape, dtype)
        blocks = self._at_root(
            np.ascontiguousarray(piece[first : first + step], dtype)
            for piece in pieces
            for first in range(0, len(piece), step)
        )
        with collectively(self.comm):
            try:
                if self.comm.rank == 0:
                    with self._explained():
                        self._store(name, shape, dtype, blocks)
            finally:
                for _ in blocks:  # the other ranks send all of theirs, even if the disk is full
                    pass

    def finish(self, content: Record) -> None:
        text = json.dumps({"content": content, "arrays": self._arrays}, default=np.generic.item)
        header, path = np.frombuffer(text.encode(), np.uint8), self._hdf5.filename
        with self._explained():
            self._hdf5["header"] = header
            self._hdf5.attrs.update(
                format=np.bytes_(FORMAT), version=VERSION, header_checksum=checksum(header)
            )
            self._hdf5.close()
            with Path(path).open("r+b") as stream:  # a crash must not leave a name without data
                os.fsync(stream)

    def abandon(self) -> None:
        if self._hdf5:
            with contextlib.suppress(OSError, RuntimeError):
                self._hdf5.close()

    def _at_root(self, own: Iterator[Array]) -> Iterator[Array]:
        """On rank 0 the blocks of all ranks. The others send theirs, and get none."""
        if self.comm.rank:
            for block in own:
                self.comm.ssend(block, 0)
            self.comm.send(None, 0)
            return
        yield from own
        for rank in range(1, self.comm.size):
            while (block := self.comm.recv(source=rank)) is not None:
                yield block

    def _store(
        self, name: str, shape: tuple[int, ...], dtype: np.dtype[Any], blocks: Iterator[Array]
    ) -> None:
        dataset, step = self._hdf5.create_dataset(name, shape, dtype), rows_in_block(shape, dtype)
        checks: list[list[int]] = []  # the first row, the end and the checksum of each span
        end = 0
        for block in blocks:
            first, end = end, end + len(block)
            dataset[first:end] = block
            if not checks or first - checks[-1][0] >= step:
                checks.append([first, first, 0])
            checks[-1][1:] = end, checksum(block, checks[-1][2])
        self._arrays[name] = {"shape": shape, "type": dtype.str, "checksums": checks}

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (OSError, RuntimeError) as error:
            number = getattr(error, "errno", None)
            raise OSError(
                f"Cannot write {self._target}: {os.strerror(number) if number else error}. An "
                "earlier file of that name is kept. Make room, or choose another folder."
            ) from error
