"""Reading a saved file on any number of ranks, once all of it has been checked."""

import contextlib
import json
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ..base import Array, collectively
from ._format import FORMAT, VERSION, Record, checksum, rows_in_block
from ._locks import is_being_written, read_hdf5

_TOP_LEVEL = {"header", "mesh", "solution", "matrix", "parts"}
_CURE = "Restore it from a copy, or compute and save it again."


class Reader:
    """One group of the file. Its methods do not communicate."""

    def __init__(self, hdf5: Any, path: Path, group: str, known: dict[str, Any]) -> None:
        self._hdf5, self.path, self._group, self._known = hdf5, path, group, known

    def within(self, name: str) -> "Reader":
        """A group inside this one."""
        return Reader(self._hdf5, self.path, f"{self._group}/{name}", self._known)

    def of(self, record: Record) -> "Reader":
        """The group that has the arrays of a record."""
        return Reader(self._hdf5, self.path, record["group"], self._known)

    def once[T](self, record: Record, load: Callable[["Reader", Record], T]) -> T:
        """Call `load` with a record's group and the record, and reuse the result after that."""
        if record["group"] not in self._known:
            self._known[record["group"]] = load(self.of(record), record)
        return self._known[record["group"]]

    def __getitem__(self, name: str) -> Array:
        """A whole array."""
        return self._dataset(name)[()]

    def shape(self, name: str) -> tuple[int, ...]:
        """The shape of an array."""
        return self._dataset(name).shape

    def indices(self, name: str, count: int, least: int = 0) -> Array:
        """A whole array of indices below `count`."""
        values = self[name]
        self.require(values.dtype.kind == "i" and ((least <= values) & (values < count)).all())
        return values

    def rows(self, name: str, chosen: Array) -> Array:
        """The rows with these increasing numbers."""
        return self.ranges(name, chosen, chosen + 1)

    def ranges(self, name: str, starts: Array, ends: Array) -> Array:
        """The rows in some increasing ranges, end to end."""
        dataset, edges = self._dataset(name), np.column_stack([starts, ends]).ravel()
        self.require((np.diff(edges, prepend=0, append=len(dataset)) >= 0).all())
        result = np.empty((int((ends - starts).sum()), *dataset.shape[1:]), dataset.dtype)
        step, done = rows_in_block(dataset.shape, dataset.dtype), 0
        for first in range(edges[0], edges[-1], step) if result.size else ():
            end = min(first + step, edges[-1])
            low, high = np.searchsorted(edges, [first, end], side="right")
            lengths = np.diff(edges[low:high], prepend=first, append=end)
            wanted = np.arange(low, high + 1) % 2 == 1
            count = int(lengths[wanted].sum())
            if count == end - first:
                dataset.read_direct(result, np.s_[first:end], np.s_[done : done + count])
            elif count:
                result[done : done + count] = dataset[first:end][np.repeat(wanted, lengths)]
            done += count
        return result

    def require(self, holds: bool | np.bool_) -> None:
        """Refuse arrays that do not fit together. Compiled loops would read past their ends."""
        if not holds:
            raise _damaged(self.path, f"the arrays in {self._group or '/'} do not fit together")

    def _dataset(self, name: str) -> Any:
        self.require(f"{self._group}/{name}" in self._hdf5)
        return self._hdf5[f"{self._group}/{name}"]


@contextlib.contextmanager
def opened(path: Path, comm: MPI.Intracomm) -> Iterator[tuple[Reader, Record]]:
    """The top group of a saved file, and the facts that go with it. Collective."""
    with contextlib.ExitStack() as stack:
        with collectively(comm):
            hdf5 = stack.enter_context(_open(path))
            with _as_damage(path):
                header = _header(hdf5, path)
                _check_arrays(hdf5, path, header["arrays"], comm)
        if len(set(comm.allgather(int(hdf5.attrs["header_checksum"])))) > 1:
            raise OSError(f"The ranks see different files as {path}. Use a folder that all share.")
        yield Reader(hdf5, path, "", {}), header["content"]


def is_saved(file: Path) -> bool:
    """Whether a file is a saved solution or operator, to which nobody has added data."""
    try:
        with _open(file) as hdf5, _as_damage(file):
            return _has_our_format(hdf5) and set(hdf5) <= _TOP_LEVEL
    except (OSError, ValueError):
        return False


@contextlib.contextmanager
def _open(path: Path) -> Iterator[Any]:
    try:
        with path.open("rb") as stream:
            signature = stream.read(8)
    except OSError as error:
        raise type(error)(
            f"Cannot read {path}: {error.strerror}. Name a file that `save` wrote, in a folder "
            "that all ranks see."
        ) from None
    if signature != b"\x89HDF\r\n\x1a\n":
        raise ValueError(
            f"{path} is damaged, or was not written by `save`: it is no HDF5 file. Files of "
            "`write` cannot be loaded, but nl.read_mesh reads their mesh."
        )
    with contextlib.ExitStack() as stack:
        with _as_damage(path):
            hdf5 = stack.enter_context(read_hdf5(path))
        yield hdf5


def _has_our_format(hdf5: Any) -> bool:
    name = hdf5.attrs.get("format")
    return isinstance(name, bytes) and name == FORMAT.encode()


def _header(hdf5: Any, path: Path) -> Record:
    if not _has_our_format(hdf5):
        raise ValueError(
            f"{path} is an HDF5 file, but no saved solution or operator. Name a file that `save` "
            "wrote. The mesh of an .xdmf file can be read with nl.read_mesh."
        )
    if (version := int(hdf5.attrs["version"])) > VERSION:
        raise ValueError(
            f"{path} has the format version {version}, which is newer than the version {VERSION} "
            "that this release reads. Upgrade nonlocal-dolfinx."
        )
    if version < 1:
        raise _damaged(path, f"there is no format version {version}")
    _require_plain(hdf5, path)
    text = hdf5["header"][()]
    if checksum(text) != hdf5.attrs["header_checksum"]:
        raise _damaged(path, "its header has changed")
    return json.loads(text.tobytes())


def _require_plain(group: Any, path: Path) -> None:
    """Refuse links to other files, and filters, for which HDF5 would load a plug-in."""
    import h5py

    for name in group:
        item = group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None
        if isinstance(item, h5py.Group):
            _require_plain(item, path)
        elif item is None or item.chunks or item.external or item.is_virtual:
            where = f"{group.name.rstrip('/')}/{name}"
            raise _damaged(path, f"{where} has been compressed or replaced by a link")


def _check_arrays(hdf5: Any, path: Path, arrays: dict[str, Record], comm: MPI.Intracomm) -> None:
    """Check the arrays' checksums, which the ranks divide among themselves."""
    turn, room = 0, np.empty(0, np.uint8)
    for name, facts in arrays.items():
        dataset = hdf5.get(name)
        if dataset is None or [[*dataset.shape], dataset.dtype.str] != [
            facts["shape"],
            facts["type"],
        ]:
            raise _damaged(path, f"{name} is missing, or has another shape")
        for first, end, expected in facts["checksums"]:
            if (turn := turn + 1) % comm.size != comm.rank:
                continue
            shape = (end - first, *dataset.shape[1:])
            size = math.prod(shape) * dataset.dtype.itemsize
            room = room if size <= len(room) else np.empty(size, np.uint8)
            block = room[:size].view(dataset.dtype).reshape(shape)
            if size:
                dataset.read_direct(block, np.s_[first:end])
            if checksum(block) != expected:
                raise _damaged(path, f"the numbers in {name} have changed")


@contextlib.contextmanager
def _as_damage(path: Path) -> Iterator[None]:
    """Report any of h5py's many kinds of error as a damaged file."""
    try:
        yield
    except (OSError, RuntimeError, KeyError, TypeError, AttributeError, ValueError) as error:
        if str(error).startswith(str(path)):  # one of ours
            raise
        cause = "it is cut short" if "truncated" in str(error) else "HDF5 cannot read it"
        raise _damaged(path, cause) from error


def _damaged(path: Path, cause: str) -> ValueError:
    if is_being_written(path):
        return ValueError(f"{path} is locked: a program has it open for writing. Close it there.")
    return ValueError(f"{path} is damaged: {cause}. {_CURE}")
