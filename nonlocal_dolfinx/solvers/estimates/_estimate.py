"""The error of a solution, from its distance to a rough solution on the halved mesh."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ...assembly import NonlocalOperator, discretisation_of, require_room_to_refine
from ...assembly.discretisation import shared_constant
from ...spaces import owned_cells
from ...support.base import Array, Task
from ..equation import SolvedProblem
from ._fine_problem import FineProblem, FineSolution, energy_norm
from ._indicators import (
    EdgeErrors,
    at_new_vertices,
    by_cell,
    edge_errors,
    foreseen_error,
    squared_surpluses,
)
from ._rough_coefficients import rough_sigma
from ._thin_layer import thin_layer
from ._unresolved import rough_load, rough_obstacle

# Halving the cells halves the squared error at a boundary layer, and gains more elsewhere. So the
# error is between 1 and √2 times the distance to the finer solution.
_SATURATION = math.sqrt(2)
_LOOSEST = 1e-2  # the largest `tol` of the fine matrix
# The fine matrix is made `_MARGIN` times more accurate than the predicted error, and is made again
# unless it is `_LEAST_MARGIN` times more accurate than the error found.
_MARGIN, _LEAST_MARGIN = 4.0, 2.0
_NOISE = 1e-9  # the relative error that the solvers may leave in a constant solution


class Indicators(NamedTuple):
    """The error indicators by which `adapt` refines.

    Attributes:
        edges: The errors by edge.
        norm: The energy norm of u, to which `tol` refers.
        unresolved: The part of the error that comes from coefficients and loads within cells.
    """

    edges: EdgeErrors
    norm: float
    unresolved: float


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """The error that the mesh causes, in the energy norm. Made by `Solution.estimate`.

    Attributes:
        total: The error of the whole solution.
        relative: `total` over the energy norm of u − g. None unless g and the values of `bcs` are
            one constant, or if that norm is zero.
        cells: A DG0 function with each cell's part. Their squares sum to `total`².
    """

    total: float
    relative: float | None
    cells: fem.Function
    _indicators: Indicators

    def __repr__(self) -> str:
        share = "" if self.relative is None else f", {100 * self.relative:.3g} % of u"
        return f"<Estimate: {self.total:.3g} in energy{share}>"


def indicators_of(estimate: Estimate) -> Indicators:
    """The data by which `adapt` refines. They are no attribute, so that they stay private."""
    return estimate._indicators


def estimate_error(problem: SolvedProblem, u: fem.Function, operator: NonlocalOperator) -> Estimate:
    """Estimate the error of the solution `u` of a `problem` on this `operator`. Collective."""
    coarse = discretisation_of(operator)
    dofs = coarse.dofs
    dofs.require_unmoved_mesh()
    problem.require_same_data(u)
    require_room_to_refine(operator)
    given = np.append(dofs.values_of(u)[dofs.fixed], problem.outside)
    level = shared_constant(given, dofs.comm)
    values = dofs.values_of(u) - level  # a constant has no energy
    norm = energy_norm(coarse, values[dofs.own])
    with Task(dofs.comm, "estimating the error on the halved mesh").running():
        finer = FineProblem(problem, u, operator)
        share = foreseen_error(coarse, values / norm) if norm else _LOOSEST * _MARGIN
        fine = _accurate_enough(finer, share, norm, operator.tol)
        total, squares, unresolved = _with_unseen(finer, fine, norm)
        cells = by_cell(squares, total, finer.refinement, finer.move.vertices)
    varies = dofs.comm.allreduce(bool((given != level).any()), MPI.LOR)
    system, relative = fine.equation.for_energy(), None
    is_constant = system.largest(values) <= _NOISE * abs(level)
    if norm and not (is_constant or varies or system.discretisation.coupling.reads_beyond):
        softened = energy_norm(system, fine.start[system.dofs.own] - level)
        lost = system.total((fine.local.softening / norm) ** 2)
        relative = total / math.hypot(softened, norm * math.sqrt(lost))
    edges = edge_errors(squares, fine.u[owned_cells(system.dofs.space)], finer.move, dofs)
    return Estimate(total, relative, cells, Indicators(edges, norm, unresolved))


def _accurate_enough(
    finer: FineProblem, share: float, norm: float, tightest: float
) -> FineSolution:
    """The fine solution, for a predicted error of `share` times the energy `norm` of u."""
    margin = _MARGIN
    while True:
        tol = max(min(share / margin, _LOOSEST), tightest)
        fine = finer.solve(tol, max(share, tol) * norm)
        if tol == tightest or _LEAST_MARGIN * tol * norm <= fine.distance:
            return fine
        # What was found may be mostly the error of the matrix.
        share, margin = fine.distance / norm, 2 * margin
        del fine


def _with_unseen(finer: FineProblem, fine: FineSolution, norm: float) -> tuple[float, Array, float]:
    """The whole error, its share at each local fine vertex, and `Indicators.unresolved`."""
    system, move = fine.equation.system, finer.move
    unit, owned = fine.distance or norm or 1.0, len(move.ends)  # squares might overflow
    seen = (_SATURATION * fine.distance / unit) ** 2
    squares = squared_surpluses(fine.equation, (fine.u - fine.start) / unit, move)
    squares *= seen / (system.total(squares[:owned]) or 1.0)
    unseen = (fine.local.errors / unit) ** 2 + rough_sigma(fine.equation, fine.u, unit)
    unseen += rough_load(fine.equation, fine.multiplier, unit)
    unresolved = unit * math.sqrt(system.total(unseen))
    unseen += thin_layer(fine.equation, fine.u, unit)
    for obstacle, sign in zip(fine.equation.obstacle_fields, (1, -1), strict=False):
        unseen += rough_obstacle(fine.equation, obstacle, sign * fine.multiplier, unit)
    total = unit * math.sqrt(seen + system.total(unseen))
    return total, squares + at_new_vertices(unseen, move), unresolved
