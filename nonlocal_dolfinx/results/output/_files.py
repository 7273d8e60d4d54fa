"""Checking where a result is to go, and writing fields there."""

import os
import tempfile
from collections.abc import Collection
from pathlib import Path
from xml.etree import ElementTree

from mpi4py import MPI

import dolfinx
import numpy as np
from dolfinx import fem

from ...spaces import CutSpace, Regions, as_broken, known_collars
from ...support.base import comm_of, on_root
from ._fields import Fields, by_name, gather_fields, is_by_cell, on_one_space
from ._ownership import add_mark, require_replaceable
from ._staging import staged

type PathLike = str | os.PathLike[str]

FIELD_SUFFIXES = (".vtu", ".xdmf", ".bp")
# Names that a file or its readers use themselves.
_VTK_NAMES = {"vtkGhostType", "vtkGhostLevels", "vtkOriginalPointIds", "vtkOriginalCellIds"}
_VTX_NAMES = {"geometry", "connectivity", "types", "step", "TIME", "NumberOfNodes"}
_VTX_NAMES |= {"NumberOfCells", "NumberOfEntities"}
_CELL_TYPES = {2: "line", 3: "triangle", 4: "tetra"}


def check_target(path: PathLike, suffixes: Collection[str]) -> Path:
    """Refuse a path that cannot be written or would destroy something, and make its folder."""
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
    if suffix in (".xdmf", ".bp") and "\\" in str(target.absolute()):
        raise ValueError(
            f"Cannot write {target}: this format takes a backslash for a slash. Choose a path "
            "without one."
        )
    require_replaceable(files_of(target), target)
    require_writable(target.parent, target)
    return target


def files_of(target: Path) -> list[Path]:
    """`target`, and what is written beside it."""
    return [target.with_suffix(".h5"), target] if target.suffix.lower() == ".xdmf" else [target]


def require_writable(folder: Path, target: Path) -> None:
    """Make a folder that `target` needs, and try to write in it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = f"{folder} is no folder" if isinstance(error, FileExistsError) else error.strerror
        raise OSError(f"Cannot write {target}: {cause}. Choose a writable folder.") from error


def write(path: PathLike, *functions: fem.Function) -> None:
    """Write P1, DG0 and DG1 functions of one mesh for ParaView. Collective.

    Args:
        path: A `.vtu`, `.xdmf` or `.bp` (VTX) file. Only an earlier result is replaced.
        functions: Scalar functions, which keep their names. A second "f" becomes "f_2", and so
            does a name that the format uses itself. Those in DG0 become cell data, and the others
            point data. Where they jump, each side has its own point.

    Example:
        >>> V = fem.functionspace(nl.meshes.interval(200, -1, 1).mesh, ("Lagrange", 1))
        >>> values, modes = nl.eigenpairs(V, nl.kernels.fractional(0.5), 2)
        >>> nl.write("modes.vtu", *modes)
        >>> import meshio
        >>> list(meshio.read("modes.vtu").point_data)
        ['mode_0', 'mode_1']
    """
    if not (functions and isinstance(path, str | os.PathLike)):
        raise TypeError('Give a path and then one or more functions, as in nl.write("u.vtu", u).')
    is_vtx = Path(path).suffix.lower() == ".bp"
    named = by_name(functions, _VTK_NAMES | _VTX_NAMES if is_vtx else _VTK_NAMES)
    for name in named:
        if not name or not name.isprintable() or set(name) & set('"<>&'):
            raise ValueError(
                f'A field cannot be named {name!r} in a file. Set a name without ", <, > and &.'
            )
    write_functions(path, named)


def write_functions(
    path: PathLike,
    functions: dict[str, fem.Function],
    time: float = 0.0,
    regions: Regions | None = None,
) -> None:
    """Write functions of one mesh as VTU, XDMF or VTX, by the path's suffix. Collective."""
    comm = comm_of(next(iter(functions.values())).function_space.mesh)
    on_root(comm, lambda: check_target(path, FIELD_SUFFIXES))
    target = Path(path)
    if target.suffix.lower() == ".bp":
        named = _named(functions, regions)
        with staged(target, comm) as draft:
            _require_shared(draft.parent, target, comm)
            with dolfinx.io.VTXWriter(comm, draft, named, engine="BP4") as file:
                file.write(time)
            comm.Barrier()
            on_root(comm, lambda: add_mark(draft))
        return
    known = known_collars.get(next(iter(functions.values())).function_space.mesh.ufl_domain())
    fields = gather_fields(functions, regions, known and known.interior)
    on_root(comm, lambda: _write_whole(target, fields))


def _require_shared(stage: Path, target: Path, comm: MPI.Intracomm) -> None:
    """Refuse a VTX folder that not all ranks see, on which ADIOS2 would abort."""
    if not comm.allreduce(stage.is_dir(), MPI.LAND):
        raise OSError(
            f"Cannot write {target}: not all ranks see its folder. Choose one that all hosts "
            "share, or write .vtu, which rank 0 does alone."
        )


def _write_whole(target: Path, fields: Fields | None) -> None:
    """One file for all ranks, which every viewer opens."""
    import meshio

    assert fields is not None
    by_cell = fields.cell_values | ({} if fields.tags is None else {"region": fields.tags})
    if fields.inside is not None and not fields.inside.all():
        by_cell.setdefault("collar", (~fields.inside).astype(np.int32))  # for `read_mesh`
    kind = target.suffix.lower()[1:]

    def spelt(name: str) -> str:
        """meshio writes VTU in the locale's encoding, but readers expect UTF-8."""
        return name.encode("ascii", "xmlcharrefreplace").decode() if kind == "vtu" else name

    mesh = meshio.Mesh(
        fields.points,
        [(_CELL_TYPES[fields.cells.shape[1]], fields.cells)],
        {spelt(name): values for name, values in fields.values.items()},
        {spelt(name): [values] for name, values in by_cell.items()},
    )
    with staged(target) as draft:
        mesh.write(draft, kind)
        if kind == "xdmf":
            _name_the_folder(draft)
        for file in files_of(draft):
            add_mark(file)


def _name_the_folder(xdmf: Path) -> None:
    """Put "./" before the name of the data file. Readers skip blanks and non-ASCII at its start."""
    tree = ElementTree.parse(xdmf)
    for item in tree.iter("DataItem"):
        item.text = f"./{item.text}"
    tree.write(xdmf)


def _named(functions: dict[str, fem.Function], regions: Regions | None) -> list[fem.Function]:
    functions = {
        name: as_broken(f) if isinstance(f.function_space, CutSpace) else f
        for name, f in on_one_space(functions).items()
    }
    named = [fem.Function(f.function_space, f.x, name=name) for name, f in functions.items()]
    named.sort(key=is_by_cell)  # the writer takes its points from the first function's space
    if regions is None:
        return named
    tags = fem.Function(fem.functionspace(named[0].function_space.mesh, ("DG", 0)), name="region")
    tags.x.array[tags.function_space.dofmap.list[: len(regions.labels), 0]] = regions.cell_tags
    tags.x.scatter_forward()
    return [*named, tags]
