"""P1 and DG0 functions, named and collected on rank 0."""

import itertools
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from dolfinx import fem

from ...spaces import Regions, check_space, dof_points, global_dofs, interior_mask, owned_cells
from ...support.base import Array, comm_of


class Fields(NamedTuple):
    """A whole mesh, named values on it, and perhaps each cell's region and side.

    Attributes:
        values, cell_values: One for each vertex, and one for each cell.
        tags: The tag of each cell's region.
        inside: Which cells lie in Ω.
    """

    points: Array
    cells: Array
    values: dict[str, Array]
    cell_values: dict[str, Array]
    tags: Array | None = None
    inside: Array | None = None


def is_by_cell(function: fem.Function) -> bool:
    """Whether a function is scalar and DG0."""
    V = function.function_space
    element = V.ufl_element()
    scalar = element.reference_value_shape == () and not V.component()
    return bool(scalar and element.family_name == "P" and element.degree == 0)


def vertex_space(functions: Collection[fem.Function]) -> fem.FunctionSpace:
    """The space of the P1 functions, or a new P1 space if all functions are DG0."""
    spaces = [function.function_space for function in functions if not is_by_cell(function)]
    mesh = next(iter(functions)).function_space.mesh
    return spaces[0] if spaces else fem.functionspace(mesh, ("Lagrange", 1))


def by_name(
    functions: Sequence[fem.Function], reserved: Collection[str] = ()
) -> dict[str, fem.Function]:
    """Check the user's functions. A name that is taken or `reserved` gets a number."""
    named: dict[str, fem.Function] = {}
    given = {getattr(function, "name", None) for function in functions}
    for function in functions:
        if not isinstance(function, fem.Function):
            raise TypeError(
                f"Expected a fem.Function, such as solution.u, not {type(function).__name__}."
            )
        try:
            check_space(vertex_space([function]))
        except ValueError as error:
            raise ValueError(
                f"The space V of {function.name!r} does not serve; files and plots take scalar P1 "
                f"and DG0. {error}"
            ) from None
        own, first = (f.function_space.mesh.topology for f in (function, functions[0]))
        if own._cpp_object is not first._cpp_object:
            raise ValueError(
                f"{functions[0].name!r} and {function.name!r} live on different meshes. Write "
                "them to different files."
            )
        name = function.name
        if name in named or name in reserved:
            numbered = (f"{function.name}_{k}" for k in itertools.count(2))
            name = next(other for other in numbered if other not in {*named, *given})
        named[name] = function
    return named


def gather_fields(
    functions: dict[str, fem.Function], regions: Regions | None, interior: Array | None = None
) -> Fields | None:
    """The functions, which share one mesh, on rank 0; None on the other ranks."""
    V = vertex_space(functions.values())
    owned, count = V.dofmap.index_map.size_local, len(owned_cells(V))
    by_cell = [name for name, function in functions.items() if is_by_cell(function)]
    local = [
        dof_points(V)[:owned],
        global_dofs(V)[owned_cells(V)],
        regions.cell_tags if regions else np.empty(0),
        interior_mask(V, interior),
        *(
            f.x.array[f.function_space.dofmap.list[:count, 0] if name in by_cell else slice(owned)]
            for name, f in functions.items()
        ),
    ]
    parts = comm_of(V.mesh).gather(local)
    if parts is None:
        return None
    points, cells, tags, inside, *values = map(np.concatenate, zip(*parts, strict=True))
    named = dict(zip(functions, values, strict=True))
    cell_values = {name: named.pop(name) for name in by_cell}
    return Fields(points, cells, named, cell_values, tags if regions else None, inside)
