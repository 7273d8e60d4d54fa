"""The error of a solution, from its distance to a rough solution on the halved mesh."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx import fem

from ..assembly import (
    NonlocalOperator,
    discretisation_of,
    dofs_of,
    integral_on,
    operator_on_refined,
    require_room_to_refine,
)
from ..base import Array, Task
from ..fields import Mover
from ..spaces import Refinement, dof_nodes
from ..systems import Discretisation, System
from ._first_guess import starting_from
from ._indicators import EdgeErrors, by_cell, foreseen_error, squared_surpluses
from ._statement import Solved

# Halving the cells halves the squared error at a boundary layer, and gains more elsewhere. So the
# error is between 1 and √2 times the distance to the finer solution.
_SATURATION = math.sqrt(2)
_LOOSEST = 1e-2  # of `tol`
# The fine matrix is made this many times more accurate than the foreseen error, and is made again
# unless it is the second factor more accurate than the error found.
_MARGIN, _LEAST_MARGIN = 4.0, 2.0
_SOLVED_TO = 3e-3  # of the error, the residual of the fine solve
_RESIDUALS = 1e-10, 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """The error that the mesh causes, in the energy norm. Made by `Solution.estimate`.

    Attributes:
        total: That of the whole solution.
        relative: `total` over the energy norm of u − g. None unless g and the values of `bcs` are
            one constant, or if that norm is zero.
        cells: A DG0 function with each cell's part. The squares sum to that of `total`.
    """

    total: float
    relative: float | None
    cells: fem.Function
    _edges: EdgeErrors
    _norm: float

    def __repr__(self) -> str:
        share = "" if self.relative is None else f", {100 * self.relative:.3g} % of u"
        return f"<Estimate: {self.total:.3g} in energy{share}>"


def estimate_error(problem: Solved, u: fem.Function, operator: NonlocalOperator) -> Estimate:
    """For the solution `u` of a `problem` on this `operator`. Collective."""
    coarse, dofs = discretisation_of(operator), dofs_of(operator)
    dofs.require_unmoved_mesh()
    if name := problem.snapshot.changed():
        raise _changed(name)
    require_room_to_refine(operator, 1, "For an estimate, the mesh", "Use more nodes.")
    with Task(dofs.comm, "estimating the error").running():
        fine = _FineProblem(problem, u, operator)
        level, is_level = _level(u.x.array[dofs.fixed], coarse)
        norm = math.sqrt(_energy(coarse, u.x.array[dofs.own] - level))
        error, margin = foreseen_error(coarse, u.x.array), _MARGIN
        while True:
            share = error / norm if norm else _LOOSEST
            tol = max(min(share / margin, _LOOSEST), operator.tol)
            system, change = fine.solve(tol, share)
            error = math.sqrt(_energy(system, change[system.dofs.own]))
            if tol == operator.tol or _LEAST_MARGIN * tol * norm <= error:
                break
            margin *= 2  # what was found may be mostly the error of the matrix
            del system
        squares, total = squared_surpluses(system, change, fine.move, operator), _SATURATION * error
        cells = by_cell(squares, total, fine.refinement, fine.move.space)
    edges = EdgeErrors.of(squares, fine.move.ends, dofs.space)
    return Estimate(
        total, total / fine.norm(system, level) if is_level and norm else None, cells, edges, norm
    )


class _FineProblem:
    """The problem on the mesh whose edges are all halved. Collective throughout."""

    def __init__(self, problem: Solved, u: fem.Function, operator: NonlocalOperator) -> None:
        self._problem, self._operator, self._u = problem, operator, u
        self.refinement = Refinement(u.function_space.mesh)
        self.move = Mover(self.refinement, u.function_space)
        self._arguments = problem.moved_arguments(self.move)
        self._bcs, self._start = problem.moved_bcs(self.move, u), self.move.nodal(u.x.array).x.array

    def solve(self, tol: float, share: float) -> tuple[System, Array]:
        """Its matrix to `tol`, and its solution minus u, which is about this `share` of u."""
        V, parents, statement = self.move.space, self.refinement.parents, self._problem.statement
        try:
            operator = operator_on_refined(self._operator, V, parents, tol, self._bcs)
        except MemoryError as error:
            raise MemoryError(
                f"An estimate needs the mesh with all edges halved. {error}"
            ) from None
        self._require_same_kernel(discretisation_of(operator))
        residual, regions = (
            float(np.clip(_SOLVED_TO * share, *_RESIDUALS)),
            self._problem.setting.regions,
        )
        options: dict[str, Any] = {
            "regions": regions and regions.on_children(parents),
            "petsc_options": {"ksp_rtol": residual, "snes_rtol": residual},
        }
        start = np.zeros(len(V.mesh.geometry.x))
        start[dof_nodes(V)] = self._start
        # The data have had their warnings, and those about this mesh would only confuse.
        with (
            warnings.catch_warnings(action="ignore", category=UserWarning),
            starting_from(V.mesh, start),
        ):
            if statement.integral is not None:
                options["integral"] = integral_on(V, statement.integral, tol)
            fine = statement.kind(V, operator, **self._arguments, **options)
            return fine._equation.system, fine.solve().u.x.array - self._start

    def norm(self, system: System, level: float) -> float:
        """That of u − `level` in the problem's energy."""
        return math.sqrt(_energy(system, self._start[system.dofs.own] - level))

    def _require_same_kernel(self, fine: Discretisation) -> None:
        """A function of the coarse space has the same energy on both meshes."""
        coarse = discretisation_of(self._operator)
        wave = np.sin(1 + coarse.dofs.rows[coarse.dofs.own] ** 2.0)
        moved = self.move.nodal(coarse.dofs.function("wave", wave).x.array).x.array
        before, now = _energy(coarse, wave), _energy(fine, moved[fine.dofs.own])
        if abs(now - before) > 5 * (coarse.tol + fine.tol) * before:
            raise _changed("A function in the kernel")


def _changed(name: str) -> ValueError:
    return ValueError(
        f"{name} gives other values now than in the solve, so the error cannot be estimated. "
        "Call estimate() before changing what the function depends on."
    )


def _level(fixed: Array, matrix: Discretisation) -> tuple[float, bool]:
    """The constant that all fixed values share, which has no energy; and whether it is all."""
    ends = matrix.comm.allgather((fixed.min(initial=np.inf), fixed.max(initial=-np.inf)))
    low, high = min(low for low, _ in ends), max(high for _, high in ends)
    return float(np.clip(0.0, low, high)) if low <= high else 0.0, bool(low >= high)


def _energy(matrix: Discretisation | System, x: Array) -> float:
    """Local terms count if they add to that of the kernel."""
    energy = float(matrix.comm.allreduce(x @ (matrix @ x)))
    return max(energy, _energy(matrix.discretisation, x) if isinstance(matrix, System) else 0.0)
