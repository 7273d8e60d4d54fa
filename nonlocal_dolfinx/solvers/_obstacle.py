"""The obstacle problem."""

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from ..assembly import NonlocalOperator
from ..base import Stopwatch
from ..fields import Data
from ..kernels import Kernel
from ..petsc import Options, user_options
from ._active_set import ActiveSetSolver
from ._bounds import Obstacles, largest_force
from ._goal import Goal
from ._problem import Equation, operator_for
from ._solution import ObstacleSolution


class ObstacleProblem:
    """u ≥ ψ, λ = −Lu − f ≥ 0 and λ (u − ψ) = 0 in Ω, with u = g outside. Collective.

    The arguments that are not listed here are those of `LinearProblem`.

    Args:
        obstacle: ψ, which may be −∞ in places.
        upper: A second obstacle, from above.
        constraint: "nodal" bounds each dof by ψ at its vertex. "dual" bounds it by ∫ ψ ξ / ∫ φ
            with the biorthogonal basis function ξ, which also serves a ψ that jumps.

    Attributes:
        operator: The assembled operator.
        solver: The PETSc SNES, of type `vinewtonrsls`.
    """

    def __init__(
        self,
        V: fem.FunctionSpace,
        kernel: Kernel | NonlocalOperator,
        f: Data,
        obstacle: Data,
        *,
        g: Data | None = None,
        local: ufl.Form | None = None,
        upper: Data | None = None,
        constraint: str = "nodal",
        petsc_options: Options | None = None,
        format: str | None = None,
        tol: float | None = None,
        interior: ArrayLike | None = None,
    ) -> None:
        options = user_options(petsc_options)
        self._equation = Equation(V, f, g, local)
        self._obstacles = Obstacles(V, obstacle, upper, constraint)
        self.operator = operator_for(
            V, kernel, format, tol, interior, [self._equation.f, *self._obstacles.fields]
        )
        self._equation.attach(self.operator)
        self._obstacles.bounds(self._equation.system, self._equation.exterior())
        self._solver = ActiveSetSolver(self._equation.system, options)
        self.solver = self._solver.petsc

    def solve(self, *, initial: fem.Function | None = None) -> ObstacleSolution:
        """Solve, or raise `ConvergenceError`. Collective.

        Args:
            initial: A guess, such as the solution for a similar obstacle.
        """
        equation, stopwatch = self._equation, Stopwatch(self._equation.dofs.comm)
        load, exterior = equation.prepare(stopwatch)
        goal = Goal(equation.system, load, self._obstacles.bounds(equation.system, exterior))
        guess = None
        if initial is not None:
            guess = goal.vetted(equation.dofs.values_of(initial)[equation.dofs.own])
        outcome, sides = self._solver.solve(goal, stopwatch, guess)
        return ObstacleSolution(
            **equation.report(outcome, exterior, stopwatch),
            **self._obstacles.report(equation.system, outcome.force, sides != 0),
        )

    def lewy_stampacchia_bound(self) -> fem.Function:
        """(−Lψ − f)⁺, which bounds the multiplier up to discretisation error. Collective.

        ψ is taken at the free dofs, and as g outside them. Where it is −∞ the problem is solved,
        and u takes its place: that obstacle has the same solution.
        """
        equation, stopwatch = self._equation, Stopwatch(self._equation.dofs.comm)
        system, (load, exterior) = equation.system, equation.prepare(stopwatch)
        bounds = self._obstacles.bounds(system, exterior)
        obstacle, absent = bounds[0], np.isinf(bounds[0])
        if system.count(absent):
            solved = self._solver.solve(Goal(system, load, bounds), stopwatch)[0]
            obstacle = np.where(absent, solved.x, obstacle)
        force = np.where(absent, 0.0, largest_force(system, load, obstacle))
        return equation.dofs.function("bound", force / equation.dofs.lumped_mass)
