"""A series of solutions in time, for ParaView."""

import contextlib
import html
import itertools
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, Protocol
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

from mpi4py import MPI

from ...support.base import on_root, team_of
from ._files import PathLike, check_target, require_writable
from ._ownership import XML_MARK, is_replaceable
from ._staging import inherit_access, staged

STEP_NAME = re.compile(r"\d{6,}\.vtu")
_LISTED = re.compile(r"""\bfile\s*=\s*(["'])([^<>]*?)(\d{6,})\.vtu\1""")
_HEAD = b'<?xml version="1.0"?>\n<VTKFile type="Collection" version="1.0">\n<Collection>'
_TAIL = f"\n</Collection>\n</VTKFile>\n{XML_MARK}".encode()
_PAGE = 4096  # a signal can cut a write short only where a page of the file ends


class _Step(Protocol):
    @property
    def time(self) -> float | None: ...

    def write(self, path: PathLike) -> None: ...


class Listed(NamedTuple):
    """An entry of a `.pvd` file. Its `file` is relative to that file's folder."""

    time: float
    file: str


class TimeSeries:
    """A `.pvd` file and a `.vtu` file for each step. It is complete after every `write`.

    An earlier series of the same name is replaced when the first step has been written, unless you
    `append`. Steps that another `.pvd` file beside it lists are kept, so renaming that file keeps a
    series.

    Args:
        path: The `.pvd` file. The steps go into a folder beside it, whose other files are kept.
        append: Continue the series that is there, or begin it if there is none. Each step must
            then be later than all that it has: a repeated or earlier time is a `ValueError`, and
            changes nothing.
        comm: The ranks that share the solutions.

    Example:
        >>> V = fem.functionspace(nl.meshes.interval(200, -1, 1).mesh, ("Lagrange", 1))
        >>> series = nl.TimeSeries("heat.pvd")
        >>> for solution in nl.evolve(V, nl.kernels.fractional(0.5), 1.0, [0, 0.1, 0.2]):
        ...     series.write(solution)
        >>> series = nl.TimeSeries("heat.pvd", append=True)
        >>> for solution in nl.evolve(V, solution.operator, solution.u, [0.2, 0.3]):
        ...     series.write(solution)
        >>> with open("heat.pvd") as file:
        ...     print(file.read().count(".vtu"))
        3
    """

    def __init__(
        self, path: PathLike, *, append: bool = False, comm: MPI.Intracomm = MPI.COMM_WORLD
    ) -> None:
        comm = team_of(comm).comm
        on_root(comm, lambda: check_series(Path(path)))
        self._path, self._comm = Path(path).absolute(), comm
        listed = comm.bcast(on_root(comm, lambda: listed_steps(Path(path)))) if append else []
        self._folder, self._index = steps_folder(self._path), _Index(self._path, listed)
        self._steps, self._append = len(listed), append
        self._latest = max((step.time for step in listed), default=-math.inf)
        self._last_file = self._path.parent / listed[-1].file if listed else None
        self._next_number = comm.bcast(
            on_root(comm, lambda: 1 + max(self._listed_by(self._path), default=-1) if listed else 0)
        )
        self._kept: set[int] | None = None  # the numbers that other series list; known on rank 0

    def write(self, solution: _Step) -> None:
        """Add a step. Collective.

        Args:
            solution: The step, which is listed at its `time`, or else at its number.
        """
        comm, time = self._comm, self._time_of(solution)
        number = comm.bcast(on_root(comm, self._free_number))
        file = self._file(number)
        if (model := self._last_file) is None:
            self._begin(solution, time, file)
        else:
            solution.write(file)
            on_root(comm, lambda: self._add(time, file, model))
        self._steps, self._next_number = self._steps + 1, number + 1
        self._latest, self._last_file = max(self._latest, time), file

    def _time_of(self, solution: _Step) -> float:
        time = float(self._steps if solution.time is None else solution.time)
        if self._append and solution.time is None and time <= self._latest:
            return self._latest + 1
        if self._append and not time > self._latest:
            raise ValueError(
                f"Cannot add the time {time!r} to {self._path.name}, which has reached "
                f"{self._latest!r}. Write only later times, or leave out append=True to replace "
                "the series."
            )
        return time

    def _add(self, time: float, file: Path, model: Path) -> None:
        # The earlier series is deleted by now, so permissions pass from each step to the next.
        inherit_access(file, model)
        self._index.add(time, file)

    def _begin(self, solution: _Step, time: float, file: Path) -> None:
        """Replace an earlier series in such an order that the index never lists a wrong file."""
        comm = self._comm
        earlier = on_root(comm, lambda: list(self._earlier_steps())) or []
        with staged(file, comm) as draft:
            solution.write(draft)
            on_root(comm, self._index.rewrite)

        def finish() -> None:
            self._index.add(time, file)
            # Last first: after a kill, the next run seeks leftover steps only up to a gap.
            for step in reversed(earlier):
                if step != file:
                    step.unlink(missing_ok=True)

        on_root(comm, finish)

    def _file(self, number: int) -> Path:
        return self._folder / f"{number:06d}.vtu"

    def _free_number(self) -> int:
        """The next number, passing over any that somebody else's file or series has taken."""
        self._folder.mkdir(parents=True, exist_ok=True)
        if self._kept is None:
            self._kept = self._listed_by_others()
        numbers = itertools.count(self._next_number)
        return next(k for k in numbers if k not in self._kept and is_replaceable(self._file(k)))

    def _earlier_steps(self) -> Iterator[Path]:
        kept = self._kept or set()
        last_listed = max(self._listed_by(self._path) | kept, default=-1)
        for number in itertools.count():
            file = self._file(number)
            if not file.exists():
                if number > last_listed:
                    return
            elif number not in kept and is_replaceable(file) and file.stat().st_size:
                yield file

    def _listed_by_others(self) -> set[int]:
        own = self._path.parent.resolve() / self._path.name
        indexes = self._path.parent.glob("*.pvd", case_sensitive=False)
        others = [
            index
            for index in indexes
            if index.name != own.name and index.is_file() and index.resolve() != own
        ]
        return {number for index in others for number in self._listed_by(index)}

    def _listed_by(self, index: Path) -> set[int]:
        """The numbers of the steps in this series' folder that a `.pvd` file refers to."""
        entries = []
        with contextlib.suppress(OSError):
            entries = _LISTED.findall(index.read_text(encoding="utf-8", errors="replace"))
        ours = {
            folder
            for folder in {folder for _, folder, _ in entries}
            if os.path.realpath(index.parent / html.unescape(folder))
            == os.path.realpath(self._folder)
        }
        return {int(number) for _, folder, number in entries if folder in ours}


def steps_folder(path: Path) -> Path:
    """The folder for the steps of the series `path`."""
    return path.with_name(f"{path.stem}_steps")


def check_series(path: Path) -> None:
    """Refuse a series that cannot be written."""
    check_target(path, (".pvd",))
    if os.path.lexists(steps_folder(path)):
        require_writable(steps_folder(path), path)


def listed_steps(path: Path) -> list[Listed]:
    """The entries of a `.pvd` file; none if it is missing or empty."""
    if not path.exists() or not path.stat().st_size:
        return []
    try:
        entries = ElementTree.parse(path).iter("DataSet")
        return [Listed(float(entry.attrib["timestep"]), entry.attrib["file"]) for entry in entries]
    except (ElementTree.ParseError, KeyError, ValueError) as error:
        raise ValueError(
            f"Cannot continue {path}, which is damaged ({error}). Mend it in an editor, or "
            "choose another name."
        ) from None


def shorten_series(path: Path, count: int) -> None:
    """Let a `.pvd` file list only its first `count` steps."""
    if len(listed := listed_steps(path)) > count:
        _Index(path, listed[:count]).rewrite()


def _entry(step: Listed) -> bytes:
    line = f'\n<DataSet timestep="{step.time!r}" file={quoteattr(step.file)}/>'
    return line.encode(errors="xmlcharrefreplace")


class _Index:
    """The `.pvd` file. It keeps blank room after its last entry, which new ones fill in place.

    So it is valid at every moment, and is written anew only each time it has grown by a quarter.
    """

    def __init__(self, path: Path, listed: list[Listed]) -> None:
        self._path, self._entries = path, bytearray().join(map(_entry, listed))
        self._position, self._room_end = 0, 0
        self._as_left: tuple[int, ...] = ()

    def add(self, time: float, file: Path) -> None:
        entry = _entry(Listed(time, f"{file.parent.name}/{file.name}"))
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
        """The file's inode, size and time, which change if somebody else touches it."""
        try:
            status = self._path.stat()
        except FileNotFoundError:
            return ()
        return status.st_ino, status.st_size, status.st_mtime_ns
