"""Solving on ever finer meshes, refined where the error is."""

import contextlib
import itertools
import math
from collections.abc import Callable, Generator, Iterator
from functools import partial
from typing import Any

from mpi4py import MPI

import dolfinx.mesh
import numpy as np

from ..assembly import dofs_of
from ..meshes import Cuts, Domain, as_domain, refined
from ..spaces import (
    FreeDofs,
    NoFreeDofsError,
    at_corners,
    cell_nodes,
    continuous_space,
    dof_nodes,
    from_corners,
)
from ..support.base import (
    Array,
    Task,
    advice,
    argument,
    comm_of,
    gathered_on_root,
    on_root,
    positive,
    warn,
    whole_number,
)
from ._error_history import ErrorHistory, OutOfReachError
from ._marking import MarkingTarget, marked
from ._solution import Solution, require_solution
from .equation import starting_from
from .estimates import EdgeErrors, indicators_of

_SHORTEST = 1e-11  # of its coordinates, the shortest edge that is halved
_UNRESOLVED = 0.4  # of the error: if so much comes from within the cells, a stall is expected
_BLIND_STEPS = 2  # the first gives a free vertex to all but a lone triangle or tetrahedron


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
        dofs: Stop once there are at least this many free dofs.

    Warns:
        UserWarning: If it must stop early: for lack of memory, as cells get too small for
            floating-point numbers, as the error reaches that of `tol`, or as it stalls.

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
        self._solve, self._domain, self._comm = solve, domain, comm_of(domain.mesh)
        self._error, self._dofs = error or 0.0, dofs or math.inf
        self._start: Array | None = None
        aim = f" to {error:g}" if error else f" to {dofs:,} dofs" if dofs else ""
        self._task = Task(self._comm, "adapting" + aim)
        self._size = self._marked = 0  # of the last mesh: its dofs, and the edges that were marked
        self._error_history = ErrorHistory()
        self._interior: tuple[Array, float] | None = None  # the last cells of Ω, and its volume

    def solutions(self) -> Iterator[S]:
        """Yield the solutions, show the progress, and warn if the target is not reached."""
        shortfall: str | None = ""
        try:
            shortfall = yield from self._steps()
        finally:
            self._task.close(succeeded=shortfall is None)
        if shortfall:
            warn(f"{advice('adapt', 'The refinement')} stops short of its target, at {shortfall}")

    def _steps(self) -> Generator[S, None, str | None]:
        """Yield each solution once it has its estimate, so that `estimate()` cannot fail later."""
        with self._task.running(goes_on=True):
            solution, lack = self._first(), ""
            try:
                self._estimate(solution)
            except MemoryError as cause:
                lack = self._reason(cause)
        yield solution
        if lack:
            return f"its first mesh, of {_size(solution):,} dofs. {lack}"
        for number in itertools.count(2):
            size = _size(solution)
            if size >= self._dofs or (total := solution.estimate().total) <= self._error:
                break
            self._task.activity = f"mesh {number}, after {total:.2g} at {size:,} dofs"
            try:
                with self._task.running(goes_on=True):
                    self._refine(solution)
                    del solution  # its matrix may make room for the next
                    self._estimate(solution := self._solved())
            except (MemoryError, OutOfReachError) as cause:
                return f"{size:,} dofs and an error of {total:.3g}. {self._reason(cause)}"
            yield solution
        return None

    def _first(self) -> S:
        """The first solution. A mesh without unknowns is halved, a few times if need be."""
        for _ in range(_BLIND_STEPS):
            with contextlib.suppress(NoFreeDofsError):
                return self._solved()
            geometry = self._domain.mesh.geometry
            cells = geometry.input_global_indices[cell_nodes(geometry)]
            pairs = list(itertools.combinations(range(cells.shape[1]), 2))
            edges = gathered_on_root(self._comm, cells[:, pairs].reshape(-1, 2))
            self._domain = refined(self._domain, edges)[0]
        return self._solved()

    def _estimate(self, solution: S) -> None:
        if _size(solution) < self._dofs:
            solution.estimate()

    def _reason(self, cause: Exception) -> str:
        # NumPy's own kind of MemoryError comes on one rank, and the others would wait.
        if self._comm.size > 1 and type(cause) not in (MemoryError, OutOfReachError):
            raise cause
        return str(cause) or "Memory ran out."

    def _solved(self) -> S:
        mesh = self._domain.mesh
        with starting_from(mesh, self._start):
            solution = self._solve(self._domain)
        require_solution(solution)
        if solution.u.function_space.mesh.ufl_domain() is not mesh.ufl_domain():
            raise ValueError(
                "solve returned a solution on another mesh than it was given. Make the space "
                "inside solve, on the mesh of its argument."
            )
        self._require_new_interior(dofs_of(solution.operator))
        return solution

    def _require_new_interior(self, dofs: FreeDofs) -> None:
        """Refuse an `interior` with the cell numbers of the last mesh but another volume."""
        cells, before = dofs.interior_cells, self._interior
        volume = self._comm.allreduce(float(dofs.volumes[cells].sum()))
        self._interior = cells, volume
        same = before and self._comm.allreduce(np.array_equal(cells, before[0]), MPI.LAND)
        if before and same and not math.isclose(volume, before[1], rel_tol=1e-3):
            raise ValueError(
                "solve gave the interior of an earlier mesh, whose cells have other numbers. Take "
                "it from the argument of solve, as interior=domain.interior."
            )

    def _refine(self, solution: S) -> None:
        """Go on to the next mesh, and interpolate the solution there. Rank 0 does the work."""
        comm, V = self._comm, continuous_space(solution.u.function_space)
        whole = partial(gathered_on_root, comm)
        edges = EdgeErrors(*map(whole, indicators_of(solution.estimate()).edges))
        chosen = on_root(comm, lambda: edges.ends[self._chosen(solution, edges)])
        cuts = Cuts(edges.ends[edges.cuts != 0.5], edges.cuts[edges.cuts != 0.5])
        numbers = whole(V.mesh.geometry.input_global_indices[dof_nodes(V)])
        values = np.zeros(numbers.max(initial=0) + 1)
        values[numbers] = whole(from_corners(V, at_corners(solution.u), "u").x.array)
        self._domain, ends = refined(self._domain, chosen, cuts)
        wanted = comm.gather(self._domain.mesh.geometry.input_global_indices)
        at_nodes = comm.scatter(
            None if ends is None else [values[ends[nodes]].mean(axis=1) for nodes in wanted or []]
        )
        mesh = self._domain.mesh
        self._start = at_nodes[
            cell_nodes(mesh.geometry)[: mesh.topology.index_map(mesh.topology.dim).size_local]
        ]

    def _chosen(self, solution: S, edges: EdgeErrors) -> Array:
        """A mask of the edges to halve."""
        total, size = solution.estimate().total, _size(solution)
        short = edges.lengths < _SHORTEST
        if indicators_of(solution.estimate()).unresolved > _UNRESOLVED * total:
            self._error_history = (
                ErrorHistory()
            )  # the error cannot fall before the cells resolve its cause
        self._error_history.add(size, total)
        if math.isinf(self._dofs):
            self._error_history.require_progress(solution)
        if edges.squares[short].sum() > edges.squares[~short].sum():
            raise OutOfReachError(
                "Most of that error lies in cells too small to be halved in floating-point "
                f"numbers. {advice('Ask for', 'Give')} a larger {argument('error')}."
            )
        gain = max(size - self._size, 1) / self._marked if self._marked else 1.0
        aim = MarkingTarget(self._error / total, (self._dofs - size) / gain)
        chosen = marked(edges.squares * ~short, size, aim)
        self._size, self._marked = size, int(np.count_nonzero(chosen))
        return chosen


def _size(solution: Solution) -> int:
    return dofs_of(solution.operator).size
