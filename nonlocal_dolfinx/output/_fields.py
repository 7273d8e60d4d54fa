"""P1 functions collected on rank 0."""

from typing import NamedTuple

import numpy as np
from dolfinx import fem

from ..base import Array
from ..spaces import Regions, dof_points, global_dofs, owned_cells


class Fields(NamedTuple):
    """A whole mesh, named values at its vertices, and perhaps the tag of each cell's region."""

    points: Array
    cells: Array
    values: dict[str, Array]
    tags: Array | None = None


def gather_fields(functions: dict[str, fem.Function], regions: Regions | None) -> Fields | None:
    """The functions, which share one space, on rank 0; None on the other ranks."""
    V = next(iter(functions.values())).function_space
    owned = V.dofmap.index_map.size_local
    local = [
        dof_points(V)[:owned],
        global_dofs(V)[owned_cells(V)],
        regions.cell_tags if regions else np.empty(0),
        *(f.x.array[:owned] for f in functions.values()),
    ]
    parts = V.mesh.comm.gather(local)
    if parts is None:
        return None
    points, cells, tags, *values = map(np.concatenate, zip(*parts, strict=True))
    return Fields(
        points, cells, dict(zip(functions, values, strict=True)), tags if regions else None
    )
