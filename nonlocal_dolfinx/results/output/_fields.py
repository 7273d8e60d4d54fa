"""P1 and DG functions, named and collected on rank 0."""

import itertools
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from dolfinx import fem

from ...spaces import (
    Regions,
    as_broken,
    check_space,
    continuous_space,
    dof_points,
    global_dofs,
    interior_mask,
    owned_cells,
    same_space,
    vertex_dofs,
    with_jumps,
)
from ...support.base import Array, comm_of


class Fields(NamedTuple):
    """A whole mesh, named values on it, and perhaps each cell's region and side.

    A vertex at which the values jump has a point for each side.

    Attributes:
        values, cell_values: One for each vertex, and one for each cell.
        tags: The tag of each cell's region.
        inside: Which cells lie in Ω.
        vertices: For each point, a number that only the other sides of its vertex share.
    """

    points: Array
    cells: Array
    values: dict[str, Array]
    cell_values: dict[str, Array]
    tags: Array | None = None
    inside: Array | None = None
    vertices: Array | None = None

    @property
    def glued(self) -> Array:
        """The cells, with one point for all sides of a vertex."""
        if self.vertices is None:
            return self.cells
        _, first, vertex = np.unique(self.vertices, return_index=True, return_inverse=True)
        return first[vertex][self.cells]


def is_by_cell(function: fem.Function) -> bool:
    """Whether a function is scalar and DG0."""
    V = function.function_space
    element = V.ufl_element()
    scalar = element.reference_value_shape == () and not V.component()
    return bool(scalar and element.family_name == "P" and element.degree == 0)


def on_one_space(functions: dict[str, fem.Function]) -> dict[str, fem.Function]:
    """The functions with their jumps. Those not in DG0 move to DG1 if their spaces differ."""
    functions = {name: with_jumps(function) for name, function in functions.items()}
    spaces = [
        function.function_space for function in functions.values() if not is_by_cell(function)
    ]
    if all(same_space(V, spaces[0]) for V in spaces):
        return functions
    return {name: f if is_by_cell(f) else as_broken(f) for name, f in functions.items()}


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
            check_space(function.function_space)
        except ValueError as error:
            raise ValueError(
                f"The space V of {function.name!r} does not serve; files and plots take scalar P1, "
                f"DG0 and DG1. {error}"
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
    functions = on_one_space(functions)
    P1 = continuous_space(next(iter(functions.values())).function_space)
    V = next((f.function_space for f in functions.values() if not is_by_cell(f)), P1)
    owned, count = V.dofmap.index_map.size_local, len(owned_cells(V))
    by_cell = [name for name, function in functions.items() if is_by_cell(function)]
    local = [
        dof_points(V)[:owned],
        global_dofs(V)[owned_cells(V)],
        regions.cell_tags if regions else np.empty(0),
        interior_mask(V, interior),
        global_dofs(continuous_space(V))[vertex_dofs(V)[:owned]],
        *(
            f.x.array[f.function_space.dofmap.list[:count, 0] if name in by_cell else slice(owned)]
            for name, f in functions.items()
        ),
    ]
    parts = comm_of(V.mesh).gather(local)
    if parts is None:
        return None
    points, cells, tags, inside, vertices, *values = map(np.concatenate, zip(*parts, strict=True))
    named = dict(zip(functions, values, strict=True))
    cell_values = {name: named.pop(name) for name in by_cell}
    return Fields(points, cells, named, cell_values, tags if regions else None, inside, vertices)
