"""A series of solutions in time, for ParaView."""

from pathlib import Path
from typing import Protocol
from xml.etree import ElementTree

from mpi4py import MPI

from .._parallel import on_root
from ._files import PathLike, check_target, staged


class _Step(Protocol):
    @property
    def time(self) -> float | None: ...

    def write(self, path: PathLike) -> None: ...


class TimeSeries:
    """A `.pvd` file and a `.vtu` file for each step. It is complete after every `write`.

    Args:
        path: The `.pvd` file. The steps go into a folder beside it.
        comm: The ranks that share the solutions.
    """

    def __init__(self, path: PathLike, *, comm: MPI.Intracomm = MPI.COMM_WORLD) -> None:
        on_root(comm, lambda: check_target(path, (".pvd",)))
        self._path, self._comm = Path(path), comm
        self._folder = f"{self._path.stem}_steps"
        self._times: list[float] = []

    def write(self, solution: _Step) -> None:
        """Add a solution, at its time or else at its number in the series. Collective."""
        name = f"{self._folder}/{len(self._times):06d}.vtu"
        solution.write(self._path.parent / name)
        self._times.append(float(len(self._times) if solution.time is None else solution.time))
        on_root(self._comm, self._write_index)

    def _write_index(self) -> None:
        root = ElementTree.Element("VTKFile", type="Collection", version="1.0")
        collection = ElementTree.SubElement(root, "Collection")
        for number, time in enumerate(self._times):
            ElementTree.SubElement(
                collection, "DataSet", timestep=repr(time), file=f"{self._folder}/{number:06d}.vtu"
            )
        with staged(self._path) as draft:
            ElementTree.ElementTree(root).write(draft, encoding="utf-8", xml_declaration=True)
