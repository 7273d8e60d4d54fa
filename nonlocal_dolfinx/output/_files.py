"""Writing results so that a failure leaves earlier ones whole."""

import os
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

import dolfinx
from dolfinx import fem

from .._parallel import on_root
from ._fields import Fields, gather_fields

type PathLike = str | os.PathLike[str]

FIELD_SUFFIXES = (".vtu", ".xdmf", ".bp")
_CELL_TYPES = {2: "line", 3: "triangle", 4: "tetra"}


def check_target(path: PathLike, suffixes: Collection[str]) -> Path:
    """Refuse a path that cannot be written, and make its folder."""
    target = Path(path)
    suffix = target.suffix.lower()
    if suffix not in suffixes:
        raise ValueError(
            f"Cannot write {target}: its name must end in one of {', '.join(suffixes)}."
        )
    if suffix == ".bp" and not dolfinx.has_adios2:
        raise ValueError(f"Cannot write {target}: this DOLFINx lacks ADIOS2. Write .vtu instead.")
    if suffix == ".xdmf" and ":" in target.name:
        raise ValueError(f"Cannot write {target}: XDMF allows no colon in a name. Choose another.")
    earlier_result = suffix == ".bp" and (target / "md.idx").exists()
    if target.is_dir() and not earlier_result:
        raise IsADirectoryError(f"Cannot write {target}: it is a folder. Choose another name.")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise OSError(
            f"Cannot write {target}: {error.strerror}. Choose a writable folder."
        ) from error
    return target


@contextmanager
def staged(target: Path, comm: MPI.Intracomm = MPI.COMM_SELF) -> Iterator[Path]:
    """A path to write instead of `target`; what appears beside it moves into place on success."""
    folder = Path(
        comm.bcast(on_root(comm, lambda: tempfile.mkdtemp(prefix=".writing-", dir=target.parent)))
    )

    def publish() -> None:
        for written in sorted(folder.iterdir(), key=lambda item: item.name == target.name):
            final = target.with_name(written.name)
            if written.is_dir() and final.exists():
                final.rename(folder / ".earlier")
            written.replace(final)

    try:
        yield folder / target.name
        comm.Barrier()
        on_root(comm, publish)
    finally:
        if comm.rank == 0:
            shutil.rmtree(folder, ignore_errors=True)


def write_functions(path: PathLike, functions: dict[str, fem.Function], time: float = 0.0) -> None:
    """Write functions of one space as VTU, XDMF or VTX, by the path's suffix. Collective."""
    comm = next(iter(functions.values())).function_space.mesh.comm
    on_root(comm, lambda: check_target(path, FIELD_SUFFIXES))
    target = Path(path)
    if target.suffix.lower() == ".bp":
        with (
            staged(target, comm) as draft,
            dolfinx.io.VTXWriter(comm, draft, _named(functions), engine="BP4") as file,
        ):
            file.write(time)
        return
    fields = gather_fields(functions)
    on_root(comm, lambda: _write_whole(target, fields))


def _write_whole(target: Path, fields: Fields | None) -> None:
    """One file for all ranks, which every viewer opens."""
    import meshio

    assert fields is not None
    mesh = meshio.Mesh(
        fields.points, [(_CELL_TYPES[fields.cells.shape[1]], fields.cells)], fields.values
    )
    with staged(target) as draft:
        mesh.write(draft, target.suffix.lower()[1:])


def _named(functions: dict[str, fem.Function]) -> list[fem.Function]:
    return [fem.Function(f.function_space, f.x, name=name) for name, f in functions.items()]
