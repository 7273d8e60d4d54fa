"""A mesh file as a domain with its interior."""

import os
from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

import numpy as np

from ..support.base import Array, argument, positive
from ._domain import Domain, distribute
from .files import SerialMesh, clean, read_file

type Groups = str | int | Sequence[str | int]


def read_mesh(
    path: str | os.PathLike[str],
    *,
    h: float | None = None,
    unit: str | None = None,
    interior: Groups | None = None,
    collar: Groups | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Domain:
    """Read a mesh with its groups, or mesh a `.geo`, STEP, IGES or BREP file. Collective.

    The extension tells the format: gmsh, XDMF, VTK, DOLFIN XML, Abaqus, Medit, FreeFem, Exodus, MED
    and more. Cells that are no simplices are split.

    A `.geo` file is a script that gmsh runs, and can run any command: read only those you trust.

    Args:
        path: The file, as rank 0 sees it.
        h: The largest cell size for a geometry, in the units of the mesh that results.
        unit: The unit, such as "m" or "in", in which a STEP or IGES file's lengths are wanted. By
            default they stay as they stand in the file.
        interior: The names or tags of the groups that make up Ω. By default all but the collar.
        collar: The groups outside Ω. By default the rest, or a group named "collar".
        comm: The ranks that share the mesh.

    Example:
        >>> script = 'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1};'
        >>> with open("disk.geo", "w") as file:
        ...     print(script, 'Physical Surface("steel") = {1};', file=file)
        >>> list(nl.read_mesh("disk.geo", h=0.2).physical_groups)
        ['steel']
    """
    file = Path(path)
    size = None if h is None else positive("h", h)

    def make() -> SerialMesh:
        return _with_interior(clean(read_file(file, size, unit), str(file)), interior, collar, file)

    return distribute(comm, make)


def _with_interior(
    mesh: SerialMesh, interior: Groups | None, collar: Groups | None, file: Path
) -> SerialMesh:
    dim = mesh.points.shape[1]
    groups = {name: entry for name, entry in mesh.groups.items() if entry[0].dim == dim}

    def cells_of(chosen: Groups, key: str = "collar") -> Array:
        mask = np.zeros(len(mesh.cells), dtype=bool)
        for wanted in [chosen] if isinstance(chosen, str | int | np.integer) else chosen:
            found = [
                cells for name, (group, cells) in groups.items() if wanted in (name, group.tag)
            ]
            if not found:
                raise ValueError(
                    f"{argument(key)} names {wanted!r}, but {file} has no such group of cells. "
                    f"Its groups are {list(groups)}."
                )
            mask[np.concatenate(found)] = True
        return mask

    if interior is None:
        named = [name for name in groups if name.lower() == "collar"]
        inside = mesh.interior & ~cells_of(named) if collar is None else ~cells_of(collar)
    else:
        inside = cells_of(interior, "interior")
        unclear = 0 if collar is None else np.count_nonzero(inside == cells_of(collar))
        if unclear:
            raise ValueError(
                f"{unclear} cells of {file} lie in both or neither of the interior and the collar. "
                "Name only one of the two."
            )
    return mesh._replace(interior=inside)
