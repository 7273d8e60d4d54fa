"""P1 functions, named and collected on rank 0."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from dolfinx import fem

from ..base import Array
from ..spaces import (
    Regions,
    check_space,
    dof_points,
    global_dofs,
    interior_mask,
    owned_cells,
    same_space,
)


class Fields(NamedTuple):
    """A whole mesh, named values at its vertices, and perhaps each cell's region and side.

    Attributes:
        tags: The tag of each cell's region.
        inside: Which cells lie in Ω.
    """

    points: Array
    cells: Array
    values: dict[str, Array]
    tags: Array | None = None
    inside: Array | None = None


def by_name(functions: Sequence[fem.Function]) -> dict[str, fem.Function]:
    """Check the user's functions. A name that is taken gets a number."""
    named: dict[str, fem.Function] = {}
    for function in functions:
        if not isinstance(function, fem.Function):
            raise TypeError(
                f"Expected a fem.Function, such as solution.u, not {type(function).__name__}."
            )
        try:
            check_space(function.function_space)
        except ValueError as error:
            raise ValueError(f"The space V of {function.name!r} does not serve. {error}") from None
        if not same_space(function.function_space, functions[0].function_space):
            raise ValueError(
                f"{functions[0].name!r} and {function.name!r} live on different meshes. Write "
                "them to different files."
            )
        numbered = (f"{function.name}_{k}" for k in itertools.count(2))
        free = (name for name in itertools.chain([function.name], numbered) if name not in named)
        named[next(free)] = function
    return named


def gather_fields(
    functions: dict[str, fem.Function], regions: Regions | None, interior: Array | None = None
) -> Fields | None:
    """The functions, which share one space, on rank 0; None on the other ranks."""
    V = next(iter(functions.values())).function_space
    owned = V.dofmap.index_map.size_local
    local = [
        dof_points(V)[:owned],
        global_dofs(V)[owned_cells(V)],
        regions.cell_tags if regions else np.empty(0),
        interior_mask(V, interior),
        *(f.x.array[:owned] for f in functions.values()),
    ]
    parts = V.mesh.comm.gather(local)
    if parts is None:
        return None
    points, cells, tags, inside, *values = map(np.concatenate, zip(*parts, strict=True))
    return Fields(
        points, cells, dict(zip(functions, values, strict=True)), tags if regions else None, inside
    )
