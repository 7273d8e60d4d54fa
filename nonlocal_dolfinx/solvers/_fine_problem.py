"""A solved problem again, on the mesh whose edges are all halved."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from dolfinx import fem

from ..assembly import NonlocalOperator, discretisation_of, integral_on, operator_on_refined
from ..base import Array
from ..fields import Mover
from ..spaces import Refinement, dof_nodes
from ..systems import Discretisation, System
from ._first_guess import starting_from
from ._problem import Equation
from ._statement import Solved, changed

_SOLVED_TO = 3e-3  # of the error, the residual of the solve
_RESIDUALS = 1e-10, 1e-3  # the least and the largest


class FineSolution(NamedTuple):
    """The values at the local fine dofs, and their distance in energy from the coarse solution."""

    equation: Equation
    u: Array
    distance: float


class FineProblem:
    """Collective throughout.

    Attributes:
        refinement: Of the coarse mesh.
        move: Carries functions to the fine one.
        start: The coarse solution at the local fine dofs.
    """

    def __init__(self, problem: Solved, u: fem.Function, operator: NonlocalOperator) -> None:
        self._problem, self._operator = problem, operator
        mesh = u.function_space.mesh
        needs_ghosts = mesh.comm.size > 1 and problem.statement.has_interior_facets
        self._format = "toeplitz" if operator.format == "toeplitz" and not needs_ghosts else "auto"
        self.refinement = Refinement(mesh, lattice=self._format == "toeplitz")
        self.move = Mover(self.refinement, u.function_space)
        self._arguments = problem.moved_arguments(self.move)
        self._bcs = problem.moved_bcs(self.move, u)
        self.start: Array = self.move.nodal(u.x.array).x.array

    def solve(self, tol: float, share: float) -> FineSolution:
        """With a matrix to `tol`, for a solution that differs from u by about this `share`."""
        V, parents, statement = self.move.space, self.refinement.parents, self._problem.statement
        try:
            operator = operator_on_refined(self._operator, V, parents, tol, self._bcs, self._format)
        except MemoryError as error:
            raise MemoryError(f"An estimate halves all edges of the mesh. {error}") from None
        self._require_same_kernel(discretisation_of(operator))
        residual = float(np.clip(_SOLVED_TO * share, *_RESIDUALS))
        options: dict[str, Any] = {"petsc_options": {"ksp_rtol": residual, "snes_rtol": residual}}
        if regions := self._problem.setting.regions:
            options["regions"] = regions.on_children(parents)
        at_nodes = np.zeros(len(V.mesh.geometry.x))
        at_nodes[dof_nodes(V)] = self.start
        # The data have had their warnings, and more of them about this mesh would only confuse.
        quiet = warnings.catch_warnings(action="ignore", category=UserWarning)
        with quiet, starting_from(V.mesh, at_nodes):
            if statement.integral is not None:
                options["integral"] = integral_on(V, statement.integral, tol)
            fine = statement.kind(V, operator, **self._arguments, **options)
            u, equation = fine.solve().u.x.array, fine._equation
        distance = energy_norm(equation.system, (u - self.start)[equation.dofs.own])
        return FineSolution(equation, u, distance)

    def _require_same_kernel(self, fine: Discretisation) -> None:
        """A function of the coarse space has the same energy on both meshes."""
        coarse = discretisation_of(self._operator)
        noise = np.sin(1 + coarse.dofs.rows[coarse.dofs.own] ** 2.0)
        moved = self.move.nodal(coarse.dofs.function("noise", noise).x.array).x.array
        before, now = energy_norm(coarse, noise), energy_norm(fine, moved[fine.dofs.own])
        if abs(now - before) > 3 * (coarse.tol + fine.tol) * before:
            raise changed("A function in the kernel")


def energy_norm(matrix: Discretisation | System, x: Array) -> float:
    """That of values on the free dofs. Local terms count, unless they lower it. Collective."""
    unit = max(matrix.comm.allgather(float(np.abs(x).max(initial=0.0)))) or 1.0
    x = x / unit  # the square might overflow
    energy = matrix.comm.allreduce(float(x @ (matrix @ x)))
    if isinstance(matrix, System) and matrix.local is not None:
        energy = max(energy, matrix.comm.allreduce(float(x @ (matrix.discretisation @ x))))
    return unit * math.sqrt(max(energy, 0.0))
