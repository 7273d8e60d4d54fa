"""Making functions, and moving them between the user's space and those in which u may jump."""

import weakref
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem, la

from ..support.base import Array, comm_of
from ._cutting import CutSpace, broken_space, given_space, is_constant_on_cells, is_discontinuous
from ._space import all_cells, at_any_corner, cell_dofs, owned_cells, same_space, summed

_zero_vectors: dict[int, la.Vector] = {}  # by the id of their space
_SAME = 1e-12  # of a function's size: values of one dof that differ by more are a jump


class SolvedFunction(fem.Function):
    """A function of the user's space that a solver has found.

    Attributes:
        sides: The same function with its jumps, and the values here that it goes with; or None.
        inside: Which owned cells lie in Ω.
    """

    sides: tuple[fem.Function, Array] | None = None
    inside: Array

    @property
    def broken(self) -> fem.Function:
        """The function with its jumps, in DG1. Collective."""
        return as_broken(self)

    def evaluate(self, x: Any, mapping: Any, *arguments: Any, **keywords: Any) -> Any:
        """Refuse `u(point)` and `float(u)`, on which UFL would recurse for ever."""
        if self not in mapping:
            raise TypeError("u cannot be called at a point. Use solution.at(points).")
        return super().evaluate(x, mapping, *arguments, **keywords)


def new_function(V: fem.FunctionSpace, name: str) -> fem.Function:
    """A zero function. Its vector is a copy of one that is kept, and shares its communicators.

    A vector that is made afresh takes two of its own, and MPICH has only 2,048.
    """
    if id(V) not in _zero_vectors:
        _zero_vectors[id(V)] = la.vector(V.dofmap.index_map)
        weakref.finalize(V, _zero_vectors.pop, id(V))
    original = _zero_vectors[id(V)]._cpp_object
    return fem.Function(V, la.Vector(type(original)(original)), name=name)


def for_user(function: fem.Function, inside: Array, held: Array) -> fem.Function:
    """A function in the user's space, which remembers its jumps. Collective.

    At a jump it has the value of a dof that is `held` by `bcs`, or else the mean of the sides in Ω,
    whose owned cells `inside` marks.
    """
    V, sides = function.function_space, None
    if isinstance(V, CutSpace):
        owned = V.dofmap.index_map.size_local
        origin, ranks = V.origin[:owned], (at_any_corner(V, inside[:, None]) + 2 * held)[:owned]
        best = np.zeros(len(origin), dtype=int)
        np.maximum.at(best, origin, ranks)
        counts = ranks == best[origin]
        with np.errstate(invalid="ignore"):
            sums = np.bincount(origin[counts], function.x.array[:owned][counts])
        cut, function = function, new_function(V.uncut, function.name)
        function.x.array[: len(sums)] = sums / np.bincount(origin[counts])
        function.x.scatter_forward()
        sides = cut, function.x.array.copy()
    function.__class__ = SolvedFunction
    assert isinstance(function, SolvedFunction)
    function.sides, function.inside = sides, inside
    return function


def with_jumps(function: fem.Function) -> fem.Function:
    """A function from `for_user` with its jumps, unless it has changed since. Collective."""
    if not (isinstance(function, SolvedFunction) and function.sides):
        return function
    cut, values = function.sides
    same = np.array_equal(values, function.x.array, equal_nan=True)
    return cut if comm_of(cut.function_space.mesh).allreduce(same, MPI.LAND) else function


def without_jumps(function: fem.Function) -> fem.Function:
    """The same values in the user's space, as a function that remembers no jumps."""
    return fem.Function(function.function_space, function.x, function.name)


def from_corners(V: fem.FunctionSpace, by_corner: Array, name: str) -> fem.Function:
    """The function whose dofs are the means of values at the owned cells' corners. Collective."""
    result, cells = new_function(V, name), all_cells(V)
    counts = summed(V, cells, np.ones(by_corner.shape))
    with np.errstate(invalid="ignore"):
        means = summed(V, cells, by_corner) / counts
        rounding = summed(V, cells, by_corner - means[owned_cells(V)]) / counts
    result.x.array[:] = means + np.nan_to_num(rounding)  # so that equal values keep all digits
    return result


def at_corners(function: fem.Function) -> Array:
    """A function's values (owned cells, corners), with its jumps. Collective."""
    function = with_jumps(function)
    return function.x.array[owned_cells(function.function_space)]


def as_broken(function: fem.Function) -> fem.Function:
    """A function with its jumps, in DG1. Collective."""
    function = with_jumps(function)
    result = new_function(broken_space(function.function_space), function.name)
    values = function.x.array[cell_dofs(function.function_space)]
    result.x.array[result.function_space.dofmap.list] = values
    return result


def values_on(V: fem.FunctionSpace, function: fem.Function) -> Array | None:
    """The values at the local dofs of `V`, or None if the function is not in it. Collective.

    A function of the user's space always is. Its jumps count as far as `V` has them.
    """
    own, cut = function.function_space, with_jumps(function)
    if same_space(cut.function_space, V):
        return cut.x.array
    in_given = same_space(own, given_space(V))
    if in_given and not isinstance(V, CutSpace):
        return function.x.array
    if in_given and cut is function:
        return function.x.array[V.origin]
    if not (in_given or _is_linear_on(V, own)):
        return None
    by_corner = at_corners(cut)
    values = from_corners(V, by_corner, "u").x.array
    with np.errstate(invalid="ignore"):
        misfit = np.abs(values[owned_cells(V)] - by_corner) > _SAME * np.abs(by_corner)
    return values if in_given or not comm_of(V.mesh).allreduce(misfit.any(), MPI.LOR) else None


def _is_linear_on(V: fem.FunctionSpace, other: fem.FunctionSpace) -> bool:
    """Whether the `other` space is DG1 on the mesh of `V`, or has jumps that `V` may have too."""
    if isinstance(other, CutSpace):
        return same_space(other.uncut, given_space(V))
    return (
        is_discontinuous(other)
        and not is_constant_on_cells(other)
        and same_space(other, broken_space(V))
    )
