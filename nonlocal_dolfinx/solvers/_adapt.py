"""Solving on ever finer meshes, refined where the error is."""

import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import dolfinx.mesh
import numpy as np

from ..assembly import dofs_of
from ..base import Array, gathered_on_root, on_root, positive, whole_number
from ..meshes import Cuts, Domain, as_domain, refined
from ..spaces import dof_nodes
from ._first_guess import starting_from
from ._indicators import EdgeErrors
from ._marking import Aim, marked
from ._solution import Solution

_FLOOR = 0.5  # times `tol` and the norm of u: a smaller estimate may be the matrix's own error
_SHORTEST = 1e-11  # of its coordinates, the shortest edge that is halved


class _OutOfReachError(Exception):
    """Why no finer mesh can be made or would help, and the cure."""


def adapt[S: Solution](
    solve: Callable[[Any], S],
    domain: Domain | dolfinx.mesh.Mesh,
    *,
    error: float | None = None,
    dofs: int | None = None,
) -> Iterator[S]:
    """Yield `solve(domain)` on ever finer meshes, each refined where the last erred. Collective.

    Groups and the collar follow the cells. New vertices go onto the true boundary of a disk, a
    ball or a geometry file. Each solve starts from the last solution. It ends at the first of the
    two targets that it reaches; without either, it goes on until the caller leaves the loop.

    Args:
        solve: Makes the space and the problem on the domain that it is given, and returns the
            solution. It is called once for each mesh.
        domain: The first mesh, which may be coarse. With a DOLFINx mesh, `solve` gets such meshes.
        error: Stop once `solution.estimate().total` is below this.
        dofs: Stop once there are at least so many free dofs.

    Warns:
        UserWarning: If it must stop early: for lack of memory, as cells get too small for
            floating-point numbers, or as the error reaches that of `tol`.

    Example:
        >>> def solve(domain):
        ...     V = fem.functionspace(domain.mesh, ("Lagrange", 1))
        ...     return nl.LinearProblem(V, nl.kernels.fractional(0.5), f=1.0).solve()
        >>> *_, last = nl.adapt(solve, nl.meshes.interval(4, -1, 1), error=0.01)
        >>> print(last.estimate().total < 0.01, len(last.u.x.array) < 100)  # uniform: 7,000
        True True
    """
    if not callable(solve):
        raise TypeError(f"solve must be a function of a domain, not {solve!r:.60}.")
    if not isinstance(domain, Domain | dolfinx.mesh.Mesh):
        raise TypeError(
            f"domain must come from nl.meshes or nl.read_mesh, or be a DOLFINx mesh, not "
            f"{domain!r:.60}."
        )
    error = None if error is None else positive("error", error)
    if dofs is not None:
        dofs = whole_number(
            "dofs", int(dofs) if isinstance(dofs, float) and dofs.is_integer() else dofs
        )
    if isinstance(domain, Domain):
        return _Adaptation(solve, domain, error, dofs).solutions()
    return _Adaptation(lambda new: solve(new.mesh), as_domain(domain), error, dofs).solutions()


class _Adaptation[S: Solution]:
    """The state between two meshes. Collective throughout."""

    def __init__(
        self, solve: Callable[[Domain], S], domain: Domain, error: float | None, dofs: int | None
    ) -> None:
        self._solve, self._domain, self._comm = solve, domain, domain.mesh.comm
        self._error, self._dofs = error or 0.0, dofs or math.inf
        self._start: Array | None = None
        self._size = self._marked = 0  # of the last mesh: its dofs, and the edges that were marked

    def solutions(self) -> Iterator[S]:
        """An estimate is made before its solution is yielded, so that asking for it cannot fail."""
        solution = self._solved()
        try:
            self._prepare(solution)
        except MemoryError as cause:
            why = self._reason(cause)
            yield solution  # the first is all that there will be
            reached = f"its first mesh, of {_size(solution):,} dofs"
        else:
            while True:
                yield solution
                if _size(solution) >= self._dofs or solution.estimate().total <= self._error:
                    return
                reached = (
                    f"{_size(solution):,} dofs and an error of {solution.estimate().total:.3g}"
                )
                try:
                    self._refine(solution)
                    del solution  # its matrix may make room for the next
                    self._prepare(solution := self._solved())
                except (MemoryError, _OutOfReachError) as cause:
                    why = self._reason(cause)
                    break
        warnings.warn(f"adapt stops short of its target, at {reached}. {why}", stacklevel=2)

    def _prepare(self, solution: S) -> None:
        if _size(solution) < self._dofs:
            solution.estimate()

    def _reason(self, cause: Exception) -> str:
        # NumPy's own kind of MemoryError comes on one rank, and the others would wait.
        if self._comm.size > 1 and type(cause) not in (MemoryError, _OutOfReachError):
            raise cause
        return str(cause) or "Memory ran out."

    def _solved(self) -> S:
        mesh = self._domain.mesh
        with starting_from(mesh, self._start):
            solution = self._solve(self._domain)
        if not isinstance(solution, Solution):
            raise TypeError(
                "solve must return what a problem's solve() returns, not "
                f"{type(solution).__name__}."
            )
        if solution.u.function_space.mesh.ufl_domain() is not mesh.ufl_domain():
            raise ValueError(
                "solve returned a solution on another mesh than it was given. Make the space "
                "inside solve, on the mesh of its argument."
            )
        return solution

    def _refine(self, solution: S) -> None:
        """Go on to the next mesh, and interpolate the solution there. Rank 0 does the work."""
        comm, V = self._comm, solution.u.function_space
        whole = partial(gathered_on_root, comm)
        edges = EdgeErrors(*map(whole, solution.estimate()._guide.edges))
        chosen = on_root(comm, lambda: edges.ends[self._chosen(solution, edges)])
        cuts = Cuts(edges.ends[edges.cuts != 0.5], edges.cuts[edges.cuts != 0.5])
        numbers = whole(V.mesh.geometry.input_global_indices[dof_nodes(V)])
        values = np.zeros(numbers.max(initial=0) + 1)
        values[numbers] = whole(solution.u.x.array)
        self._domain, ends = refined(self._domain, chosen, cuts)
        wanted = comm.gather(self._domain.mesh.geometry.input_global_indices)
        self._start = comm.scatter(
            None if ends is None else [values[ends[nodes]].mean(axis=1) for nodes in wanted or []]
        )

    def _chosen(self, solution: S, edges: EdgeErrors) -> Array:
        """A mask of the edges to halve."""
        total, size = solution.estimate().total, _size(solution)
        tol, short = solution.operator.tol, edges.lengths < _SHORTEST
        if math.isinf(self._dofs) and total <= _FLOOR * tol * solution.estimate()._guide.norm:
            raise _OutOfReachError(
                f"That is as small as the matrix's own error may be, at tol={tol:g}. Solve with a "
                "smaller tol."
            )
        if edges.squares[short].sum() > edges.squares[~short].sum():
            raise _OutOfReachError(
                "Most of that error lies in cells too small to be halved in floating-point "
                "numbers. Ask for a larger error."
            )
        gain = max(size - self._size, 1) / self._marked if self._marked else 1.0
        aim = Aim(self._error / total, (self._dofs - size) / gain)
        chosen = marked(edges.squares * ~short, size, aim)
        self._size, self._marked = size, int(np.count_nonzero(chosen))
        return chosen


def _size(solution: Solution) -> int:
    return dofs_of(solution.operator).size
