"""A series of solutions in time, for ParaView."""

import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Protocol
from xml.sax.saxutils import quoteattr

from mpi4py import MPI

from .._parallel import on_root
from ._files import PathLike, check_target, require_writable
from ._ownership import XML_MARK, is_replaceable
from ._staging import staged

STEP_NAME = re.compile(r"\d{6,}\.vtu")
_HEAD = b'<?xml version="1.0"?>\n<VTKFile type="Collection" version="1.0">\n<Collection>'
_TAIL = f"\n</Collection>\n</VTKFile>\n{XML_MARK}".encode()
_PAGE = 4096  # a signal can cut a write short only where a page of the file ends


class _Step(Protocol):
    @property
    def time(self) -> float | None: ...

    def write(self, path: PathLike) -> None: ...


class TimeSeries:
    """A `.pvd` file and a `.vtu` file for each step. It is complete after every `write`.

    An earlier series of the same name is replaced when the first step has been written.

    Args:
        path: The `.pvd` file. The steps go into a folder beside it, whose other files are kept.
        comm: The ranks that share the solutions.
    """

    def __init__(self, path: PathLike, *, comm: MPI.Intracomm = MPI.COMM_WORLD) -> None:
        self._path, self._comm = Path(path), comm
        on_root(comm, lambda: check_series(self._path))
        self._folder, self._index = steps_folder(self._path), _Index(self._path)
        self._steps, self._next_number = 0, 0

    def write(self, solution: _Step) -> None:
        """Add a solution, at its time or else at its number in the series. Collective."""
        comm = self._comm
        number = comm.bcast(on_root(comm, self._free_number))
        file, time = self._file(number), self._steps if solution.time is None else solution.time
        if self._steps:
            solution.write(file)
            on_root(comm, lambda: self._index.add(float(time), file))
        else:
            self._begin(solution, float(time), file)
        self._steps, self._next_number = self._steps + 1, number + 1

    def _begin(self, solution: _Step, time: float, file: Path) -> None:
        """Replace an earlier series in such an order that the index never lists a wrong file."""
        comm = self._comm
        earlier = on_root(comm, lambda: list(self._earlier_steps())) or []
        with staged(file, comm) as draft:
            solution.write(draft)
            on_root(comm, self._index.rewrite)

        def finish() -> None:
            self._index.add(time, file)
            # From the end, so that the next run finds what a kill leaves over.
            for step in reversed(earlier):
                if step != file:
                    step.unlink(missing_ok=True)

        on_root(comm, finish)

    def _file(self, number: int) -> Path:
        return self._folder / f"{number:06d}.vtu"

    def _free_number(self) -> int:
        """The next number, passing over any that somebody else's file has taken."""
        self._folder.mkdir(parents=True, exist_ok=True)
        return next(k for k in itertools.count(self._next_number) if is_replaceable(self._file(k)))

    def _earlier_steps(self) -> Iterator[Path]:
        listed = self._path.read_bytes().count(b"<DataSet") if self._path.exists() else 0
        for number in itertools.count():
            file = self._file(number)
            if not file.exists():
                if number >= listed:
                    return
            elif is_replaceable(file) and file.stat().st_size:
                yield file


def steps_folder(path: Path) -> Path:
    """Where the steps of the series `path` go."""
    return path.with_name(f"{path.stem}_steps")


def check_series(path: Path) -> None:
    """Refuse a series that cannot be written."""
    check_target(path, (".pvd",))
    if os.path.lexists(steps_folder(path)):
        require_writable(steps_folder(path), path)


class _Index:
    """The `.pvd` file. It keeps blank room after its last entry, which new ones fill in place.

    So it is valid at every moment, and is written anew only each time it has grown by a quarter.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._entries = path, bytearray()
        self._position, self._room_end = 0, 0
        self._as_left: tuple[int, ...] = ()

    def add(self, time: float, file: Path) -> None:
        name = quoteattr(f"{file.parent.name}/{file.name}")
        entry = f'\n<DataSet timestep="{time!r}" file={name}/>'.encode(errors="xmlcharrefreplace")
        left_in_page = -self._position % _PAGE
        start = self._position + (left_in_page if len(entry) > left_in_page else 0)
        if start + len(entry) > self._room_end or self._state() != self._as_left:
            self.rewrite(entry)
        else:
            with self._path.open("r+b") as stream:
                stream.seek(start)
                stream.write(entry)
            self._position, self._as_left = start + len(entry), self._state()
        self._entries += entry

    def rewrite(self, further: bytes = b"") -> None:
        filled = _HEAD + self._entries + further
        room = b" " * (len(filled) // 4)
        with staged(check_target(self._path, (".pvd",))) as draft:
            draft.write_bytes(filled + room + _TAIL)
        self._position, self._room_end = len(filled), len(filled) + len(room)
        self._as_left = self._state()

    def _state(self) -> tuple[int, ...]:
        """What changes if somebody else edits, replaces or deletes the file."""
        try:
            status = self._path.stat()
        except FileNotFoundError:
            return ()
        return status.st_ino, status.st_size, status.st_mtime_ns
