"""The obstacle problem."""

from typing import Unpack

import numpy as np
import ufl
from dolfinx import fem

from ..assembly import NonlocalOperator
from ..kernels import Kernel
from ..spaces.fields import Data, VectorData
from ..support.base import Array
from ._solution import ObstacleSolution
from .algebraic import ActiveSetSolver, Outcome, StoppingCriterion, require_held
from .equation import (
    SharedOptions,
    StationaryProblem,
    first_guess,
    largest_force,
    takes_shared_options,
)


@takes_shared_options
class ObstacleProblem(StationaryProblem):
    """u ≥ ψ, λ = −Lu − f ≥ 0 and λ (u − ψ) = 0 in Ω, with u = g outside. Collective.

    Without local terms, u has the least energy ½ a(u, u) − ∫ f u among all functions above ψ.

    Data are numbers, functions of a (3, m) array of points, `fem.Function`s or UFL expressions.
    They are read anew at each `solve`.

    Args:
        V: The scalar P1, DG0 or DG1 space on a simplex mesh.
        kernel: γ from `nl.kernels`, or an operator assembled on `V`.
        f: The right-hand side. It may also be a UFL linear form.
        obstacle: ψ, which may be −∞ in places.
        g: The values outside Ω, by default zero. Unless it is a number or a function of x alone, it
            needs a collar that is a horizon wide.
        local: A UFL bilinear form that is added to a(u, v) as written, such as a reaction.
        drift: b, for a term b · ∇u that is stabilised as far as the cells need it. A list with one
            datum for each axis, or a vector-valued datum.
        upper: A second obstacle, from above.
        constraint: "nodal" bounds each dof by ψ at its vertex. "dual" bounds it by ∫ ψ ξ / ∫ φ
            with the biorthogonal basis function ξ, which also serves a ψ that jumps.
        **options: Those that all problems share.

    Attributes:
        operator: The assembled operator.
        solver: The PETSc SNES, of type `vinewtonrsls`.

    Example:
        >>> V = fem.functionspace(nl.meshes.interval(200, -1, 1).mesh, ("Lagrange", 1))
        >>> bump = lambda x: 0.5 - 4 * x[0] ** 2
        >>> solution = nl.ObstacleProblem(V, nl.kernels.fractional(0.5), 0.0, bump).solve()
        >>> touching = V.tabulate_dof_coordinates()[solution.contact.x.array > 0, 0]
        >>> print(f"u = ψ from {touching.min():.2f} to {touching.max():.2f}")
        u = ψ from -0.19 to 0.19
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
        drift: VectorData | None = None,
        upper: Data | None = None,
        constraint: str = "nodal",
        **options: Unpack[SharedOptions],
    ) -> None:
        arguments = {"f": f, "g": g, "local": local, "drift": drift}
        arguments |= {"obstacle": obstacle, "upper": upper, "constraint": constraint}
        super().__init__(ObstacleProblem, V, kernel, arguments, options)
        self._equation.bounds(self._equation.exterior())  # refuses wrong obstacles at once
        require_held(self._equation.system)
        self._solver = ActiveSetSolver(self._equation.system, self._petsc_options)
        self.solver = self._solver.petsc

    def solve(self, *, initial: fem.Function | None = None) -> ObstacleSolution:
        """Solve, or raise `ConvergenceError`. Collective.

        Args:
            initial: A guess, such as the solution for a similar obstacle.
        """
        equation, stopwatch = self._equation, self._equation.stopwatch()
        load, exterior = equation.prepare(stopwatch)
        dofs, bounds = equation.dofs, equation.bounds(exterior)
        guess = first_guess(dofs) if initial is None else dofs.values_of(initial)[dofs.own]

        def solve(load: Array, before: Array | None) -> Outcome:
            criterion = StoppingCriterion(equation.system, load, bounds)
            start = criterion.vetted(guess if before is None else before)
            return self._solver.solve(criterion, stopwatch, start)[0]

        outcome = equation.solve_upwinded(solve, load, exterior)[0]
        attributes = self._report(outcome, exterior, stopwatch)
        return ObstacleSolution(**attributes, **equation.report_contact(outcome))

    def lewy_stampacchia_bound(self) -> fem.Function:
        """(−Lψ − f)⁺, which bounds the multiplier up to discretisation error. Collective.

        ψ is taken at the free dofs, and as g outside them. Where it is −∞ the problem is solved,
        and u takes its place: that obstacle has the same solution.
        """
        equation, stopwatch = self._equation, self._equation.stopwatch()
        system, (load, exterior) = equation.system, equation.prepare(stopwatch)
        bounds = equation.bounds(exterior)
        obstacle, absent = bounds[0], np.isinf(bounds[0])
        if system.count(absent):
            solved = self._solver.solve(StoppingCriterion(system, load, bounds), stopwatch)[0]
            obstacle = np.where(absent, solved.x, obstacle)
        force = np.where(absent, 0.0, largest_force(system, load, obstacle))
        return equation.dofs.for_user("bound", force / equation.dofs.lumped_mass)
