"""A solved problem, posed again on the *fine* mesh, in which every edge is halved."""

import math
import warnings
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from ...assembly import (
    IntegralOperator,
    NonlocalOperator,
    discretisation_of,
    dofs_of,
    integral_on,
    matrix_on,
    operator_on_refined,
)
from ...assembly.discretisation import Discretisation
from ...assembly.preconditioner import System, inherit_levels
from ...spaces import Refinement, dof_points, new_function, owned_cells
from ...spaces.fields import Interpolated, Transfer, without_cell_rules
from ...support.base import Array
from ..equation import Equation, SolvedProblem, changed, equation_of, starting_from
from ._rough_coefficients import Homogenised, homogenised
from ._unresolved import covering

_SOLVED_TO = 3e-3  # the fine solve's residual, relative to the expected error
_RESIDUALS = 1e-15, 1e-3  # the least and the largest relative residual
_ROUNDING = 1e-3  # the relative rounding error that thin cells may cause in an energy, at any `tol`


class FineSolution(NamedTuple):
    """The fine problem's u and multiplier, the coarse u at the same dofs, and so on."""

    equation: Equation
    u: Array
    start: Array
    multiplier: Array
    distance: float
    local: Homogenised


class FineProblem:
    """A solved problem, posed again on the halved mesh. All methods are collective.

    Attributes:
        refinement: The refinement of the coarse mesh.
        move: Transfers functions from the coarse mesh to the fine mesh.
    """

    def __init__(self, problem: SolvedProblem, u: fem.Function, operator: NonlocalOperator) -> None:
        self._problem, self._operator, self._u = problem, operator, u
        mesh = u.function_space.mesh
        needs_ghosts = mesh.comm.size > 1 and problem.has_interior_facets
        self._format = "toeplitz" if operator.format == "toeplitz" and not needs_ghosts else "auto"
        self.refinement = Refinement(mesh, lattice=self._format == "toeplitz")
        self.move = Transfer(self.refinement, u.function_space)
        self._arguments = problem.moved_arguments(self.move)
        if isinstance(f := self._arguments["f"], ufl.Form):
            self._arguments["f"] = without_cell_rules(f)  # a rule may err alike on both meshes
        self._bcs = problem.moved_bcs(self.move, u)

    def solve(self, tol: float, error: float) -> FineSolution:
        """Solve with a matrix to `tol`, expecting a distance from u of about this `error`."""
        V, parents = self.move.space, self.refinement.parents
        try:
            operator = operator_on_refined(self._operator, V, parents, tol, self._bcs, self._format)
        except MemoryError as cause:
            raise MemoryError(f"An estimate halves all edges of the mesh. {cause}") from None
        self._require_same_kernel(matrix := discretisation_of(operator))
        start = self.move.carried(self._u, matrix.dofs.space).x.array
        # The data have had their warnings, and more of them about this mesh would only confuse.
        quiet = warnings.catch_warnings(action="ignore", category=UserWarning)
        with quiet, starting_from(V.mesh, start[owned_cells(matrix.dofs.space)]):
            local = self._local_terms(matrix, start)
            fine = self._posed(operator, local.form)
            equation = equation_of(fine)
            start = self.move.carried(self._u, equation.dofs.space).x.array
            if equation.obstacles:
                equation.obstacles.tighten(partial(covering, u=start))
            inherit_levels(
                equation.discretisation, discretisation_of(self._operator), self.move.ends
            )
            fine.solver.setTolerances(rtol=self._residual(equation.system, start, error))
            solution = fine.solve()
        u = equation.dofs.values_of(solution.u)
        multiplier = (
            equation.dofs.values_of(solution.multiplier) if equation.obstacles else np.zeros(len(u))
        )
        distance = energy_norm(equation.for_energy(), (u - start)[equation.dofs.own])
        if equation.terms.lets_u_jump(equation.discretisation):
            # Both solutions then interpolate the jump, and lie closer than two projections of it.
            distance *= math.sqrt(2)
        return FineSolution(equation, u, start, multiplier, distance, local)

    def _local_terms(self, matrix: Discretisation, start: Array) -> Homogenised:
        """The fine problem's local form. Its errors include a drift's variation within cells."""
        form, V = self._arguments.get("local"), self.move.space
        local, terms = homogenised(form, matrix, start), [] if form is None else [form]
        for axis, part in enumerate(self._arguments["drift"] or []):
            if callable(part):
                is_ufl = isinstance(part, ufl.core.expr.Expr)
                factor = part if is_ufl else Interpolated("drift", part, V, np.arange(0))
                terms.append(factor * ufl.TrialFunction(V).dx(axis) * ufl.TestFunction(V) * ufl.dx)
        if len(terms) == (form is not None):
            return local
        return local._replace(errors=homogenised(sum(terms), matrix, start).errors)

    def _posed(self, operator: NonlocalOperator, local: ufl.Form | None) -> Any:
        problem, V = self._problem, self.move.space
        arguments = dict(self._arguments)
        if regions := problem.setting.regions:
            arguments["regions"] = regions.on_children(self.refinement.parents)
        if problem.integral is not None:
            arguments["integral"] = integral_on(V, problem.integral, operator.tol)
            self._require_same_integral(problem.integral, arguments["integral"])
        if local is not None:
            arguments["local"] = local
        return problem.kind(V, operator, **arguments)

    def _residual(self, system: System, start: Array, error: float) -> float:
        """The fine solver's `rtol`, for an expected `error` in the energy norm.

        Solvers measure the residual relative to the load, which a constant offset in u makes huge.
        """
        x = start[system.dofs.own]
        size = max(*system.norms(system @ x), energy_norm(system, x))
        return float(np.clip(_SOLVED_TO * error / size, *_RESIDUALS)) if size else _RESIDUALS[1]

    def _require_same_integral(self, coarse: IntegralOperator, fine: IntegralOperator) -> None:
        """Refuse a K that has changed. The test function is smooth, since K damps rough ones."""
        dofs, lengths = dofs_of(self._operator), discretisation_of(self._operator).symbol.lengths
        V, wave = coarse.function_space, new_function(coarse.function_space, "wave")
        wave.x.array[:] = 2 + np.sin(dof_points(V) @ np.array([1, 2, 3]) / lengths[1])
        ours, theirs = matrix_on(V, coarse), matrix_on(self.move.space, fine)
        moved = self.move.carried(wave, self.move.space)
        pairs = (ours, wave.x.array[: ours.owned]), (theirs, moved.x.array[: theirs.owned])
        before, now = (dofs.comm.allreduce(float(x @ (matrix @ x))) for matrix, x in pairs)
        volume = dofs.comm.allreduce(float(dofs.volumes.sum()))
        if abs(now - before) > 9 * (coarse.tol + fine.tol) * ours.size * volume:
            raise changed("K of the integral term")

    def _require_same_kernel(self, fine: Discretisation) -> None:
        """Refuse a changed kernel: a coarse function must keep its energy on the fine mesh."""
        coarse = discretisation_of(self._operator)
        noise = np.sin(1 + coarse.dofs.rows[coarse.dofs.own] ** 2.0)
        moved = self.move.carried(coarse.dofs.function("noise", noise), fine.dofs.space).x.array
        before, now = energy_norm(coarse, noise), energy_norm(fine, moved[fine.dofs.own])
        if abs(now - before) > max(3 * (coarse.tol + fine.tol), _ROUNDING) * before:
            raise changed("A function in the kernel")


def energy_norm(matrix: Discretisation | System, x: Array) -> float:
    """The energy norm of values on the free dofs.

    Local terms are included, unless they lower the energy. Collective.
    """
    unit = max(matrix.comm.allgather(float(np.abs(x).max(initial=0.0)))) or 1.0
    x = x / unit  # the square might overflow
    energy = matrix.comm.allreduce(float(x @ (matrix @ x)))
    if isinstance(matrix, System) and matrix.local is not None:
        energy = max(energy, matrix.comm.allreduce(float(x @ (matrix.discretisation @ x))))
    return unit * math.sqrt(max(energy, 0.0))
