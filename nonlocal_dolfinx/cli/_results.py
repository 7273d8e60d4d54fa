"""Solving a case on its operator, writing what it asks for, and measuring the result."""

from typing import Any

import numpy as np
from dolfinx import fem

from ..assembly import NonlocalOperator, dofs_of, whole_energy_norm
from ..results.measures import values_at
from ..results.output import plot_functions, write_functions
from ..solvers import (
    LinearProblem,
    ObstacleProblem,
    ObstacleSolution,
    PenalizedProblem,
    Solution,
    eigenpairs,
    fields_of,
)
from ..solvers.equation import SolvedMatrix, discretisation_for
from ..spaces import Regions
from ..support.base import Array, comm_of, warn
from ..support.petsc import multiply
from ._case import Case
from ._outputs import write_matrix


def stationary_problem(
    case: Case, operator: NonlocalOperator, arguments: dict[str, Any]
) -> LinearProblem | ObstacleProblem | PenalizedProblem:
    """The kind of problem that the keys of `[problem]` make."""
    V, problem = operator.function_space, case.sections["problem"]
    arguments = {"f": 0.0} | arguments
    if "epsilon" in problem:
        return PenalizedProblem(V, operator, epsilon=problem.number("epsilon"), **arguments)
    if "obstacle" in problem or "upper" in problem:
        arguments.setdefault("obstacle", -np.inf)
        return ObstacleProblem(V, operator, **arguments)
    return LinearProblem(V, operator, **arguments)


def report_solution(
    case: Case, solution: Solution, regions: Regions | None, points: Array, accuracy: dict[str, Any]
) -> dict[str, Any]:
    """Write a solution's files, and return its part of the summary, which `accuracy` goes into."""
    operator, paths = solution.operator, case.outputs.paths
    for path in paths["save"]:
        solution.save(path)
    for path in paths["file"]:
        if "estimate" in accuracy:
            fields = fields_of(solution) | {"error": solution.estimate().cells}
            write_functions(path, fields, 0.0, regions)
        elif path not in case.outputs.series:
            solution.write(path)
    for path in paths["plot"]:
        solution.plot(path, dpi=case.dpi, mesh=case.shows_mesh)
    norm = whole_energy_norm(operator, solution.u, case.constant_g(solution.time))
    summary = {
        **({} if norm is None else {"energy_norm": norm}),
        **accuracy,
        "iterations": int(solution.iterations),
        "linear_iterations": int(solution.linear_iterations),
        "residual": solution.residual,
    }
    if isinstance(solution, ObstacleSolution):
        dofs = dofs_of(operator)
        touching = int(dofs.values_of(solution.contact)[dofs.own].sum())
        summary["contact_dofs"] = comm_of(operator.function_space.mesh).allreduce(touching)
        summary["contact_measure"] = solution.contact_measure
    return summary | measured_at(solution.u, points) | {"timings": solution.timings}


def report_modes(
    case: Case,
    operator: NonlocalOperator,
    arguments: dict[str, Any],
    regions: Regions | None,
    points: Array,
) -> dict[str, Any]:
    """Find and write the eigenfunctions, and return their part of the summary."""
    count = case.sections["problem"].whole("eigenvalues")
    matrix = discretisation_for(operator, {"integral": arguments.get("integral")})
    dofs = matrix.dofs
    values, modes = eigenpairs(operator.function_space, operator, count, **arguments)
    fields = {"u": modes[0]} | {mode.name: mode for mode in modes}
    write_matrix(SolvedMatrix(matrix), case.outputs.paths["matrix"])
    for path in case.outputs.paths["file"]:
        write_functions(path, fields, 0.0, regions)
    for path in case.outputs.paths["plot"]:
        plot_functions(
            path, fields, regions, interior=dofs.interior_cells, dpi=case.dpi, mesh=case.shows_mesh
        )
    checked = min(matrix.floating.count, count - 1)  # a constant has no action to compare with
    first = dofs.values_of(modes[checked])[dofs.own]
    action = matrix @ first * (values[checked] != 0)
    misfit, size = dofs.comm.allreduce(
        np.square([action - values[checked] * multiply(matrix.capacity, first), action]).sum(axis=1)
    )
    return {
        "eigenvalues": values.tolist(),
        "energy_norm": operator.energy_norm(modes[0]),
        "iterations": 1,
        "residual": float(np.sqrt(misfit / (size or 1.0))),
    } | measured_at(modes[0], points)


def measured_at(u: fem.Function, points: Array) -> dict[str, Any]:
    """The points, which are rows, and the values there; nothing if there are none."""
    if not len(points):
        return {}
    return {"points": points.tolist(), "values": np.ravel(values_at(u, points.T)).tolist()}


def points_still_inside(solution: Solution, points: Array) -> Array:
    """The rows of `points` on the last mesh. The first may have covered a part of a curved hole."""
    try:
        measured_at(solution.u, points)
    except ValueError as error:
        if len(points) > 1:
            halves = np.array_split(points, 2)
            return np.concatenate([points_still_inside(solution, half) for half in halves])
        warn(f"The summary leaves out a point. {error}")
        return points[:0]
    return points
