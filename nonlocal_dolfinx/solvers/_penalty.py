"""The penalised obstacle problem of Burkovska and Gunzburger."""

import math
from typing import Unpack

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from ..assembly import NonlocalOperator
from ..assembly.preconditioner import System
from ..kernels import Kernel
from ..spaces.fields import Data, VectorData
from ..support.base import Array, Stopwatch, advice, positive, warn
from ..support.petsc import Options, method_of
from ._solution import ObstacleSolution
from .algebraic import (
    NOISE,
    ActiveSetSolver,
    NewtonSolver,
    Outcome,
    StoppingCriterion,
    Verdict,
    require_held,
    uses_multilevel,
)
from .equation import (
    SharedOptions,
    StationaryProblem,
    first_guess,
    largest_force,
    takes_shared_options,
)

_DEEPEST = 1e6  # times the size of u: a lower ψ is raised to this, which hardly moves u_ε
_SLACK = 0.01  # of ε, by which the bound may be left without a warning


@takes_shared_options
class PenalizedProblem(StationaryProblem):
    """−Lu = f + (−Lψ − f)⁺ H(u − ψ), where H falls linearly from 1 at 0 to 0 at ε. Collective.

    Its solution lies between that of the obstacle problem and ε above it, if the matrix has no
    positive entries off the diagonal. Integrable kernels and small s give such entries, and
    `solve` warns if the bound is then left. The penalty is taken at the vertices.

    Data are numbers, functions of a (3, m) array of points, `fem.Function`s or UFL expressions.
    They are read anew at each `solve`.

    Args:
        V: The scalar P1, DG0 or DG1 space on a simplex mesh.
        kernel: γ from `nl.kernels`, or an operator assembled on `V`.
        f: The right-hand side. It may also be a UFL linear form.
        obstacle: ψ, which may be −∞ in places.
        epsilon: ε, in the units of u.
        g: The values outside Ω, by default zero. Unless it is a number or a function of x alone, it
            needs a collar that is a horizon wide.
        drift: b, for a term b · ∇u that is stabilised as far as the cells need it. A list with one
            datum for each axis, or a vector-valued datum.
        constraint: "nodal" or "dual", as for `ObstacleProblem`.
        **options: Those that all problems share.

    Attributes:
        operator: The assembled operator.
        solver: The PETSc SNES.

    Example:
        >>> V = fem.functionspace(nl.meshes.interval(200, -1, 1).mesh, ("Lagrange", 1))
        >>> bump = lambda x: 0.5 - 4 * x[0] ** 2
        >>> problem = nl.PenalizedProblem(V, nl.kernels.fractional(0.5), 0.0, bump, epsilon=0.01)
        >>> print(f"{problem.solve().u.x.array.max():.3f}")  # at most ε above the bump's 0.5
        0.505
    """

    def __init__(
        self,
        V: fem.FunctionSpace,
        kernel: Kernel | NonlocalOperator,
        f: Data,
        obstacle: Data,
        epsilon: float,
        *,
        g: Data | None = None,
        drift: VectorData | None = None,
        constraint: str = "nodal",
        **options: Unpack[SharedOptions],
    ) -> None:
        self._epsilon = positive("epsilon", epsilon)
        arguments = {"f": f, "g": g, "drift": drift}
        arguments |= {"obstacle": obstacle, "epsilon": epsilon, "constraint": constraint}
        super().__init__(PenalizedProblem, V, kernel, arguments, options)
        require_held(self._equation.system)
        self._hard_solver = ActiveSetSolver(self._equation.system, method_of(self._petsc_options))
        self._solver = _PenaltySolver(self._equation.system, self._petsc_options)
        self.solver = self._solver.petsc

    def solve(self) -> ObstacleSolution:
        """Solve, or raise `ConvergenceError`. The contact set is where the penalty acts."""
        equation, stopwatch = self._equation, self._equation.stopwatch()
        system, (load, exterior) = equation.system, equation.prepare(stopwatch)
        bounds = equation.bounds(exterior)

        def solve(load: Array, before: Array | None) -> Outcome:
            criterion = StoppingCriterion(system, load, bounds)
            start = criterion.vetted(first_guess(equation.dofs) if before is None else before)
            return self._hard_solver.solve(criterion, stopwatch, start)[0]

        hard, load = equation.solve_upwinded(solve, load, exterior)
        fields = equation.report_contact(hard)
        if system.is_loose and not system.count(hard.force != 0):  # nothing presses, or holds u
            return ObstacleSolution(**self._report(hard, exterior, stopwatch), **fields)
        soft, push = self._solver.solve(load, bounds[0], self._epsilon, hard, stopwatch)
        self._warn_outside_bound(soft.x, hard.x, bounds[0])
        # Where u lay on the obstacle without pressing, it touches as long as it stays on the ramp.
        dofs = equation.dofs
        slack = (dofs.values_of(fields["contact"])[dofs.own] > 0) & (
            soft.x < bounds[0] + self._epsilon
        )
        fields["multiplier"] = dofs.for_user("multiplier", push / dofs.lumped_mass)
        fields["contact"] = dofs.for_user("contact", slack | (push > 0))
        return ObstacleSolution(**self._report(soft.after(hard), exterior, stopwatch), **fields)

    def _warn_outside_bound(self, soft: Array, hard: Array, obstacle: Array) -> None:
        system, epsilon = self._equation.system, self._epsilon
        error = self.solver.rtol * system.largest(hard)  # both solves have errors of their own
        depth, distance = obstacle - soft, np.maximum(hard - soft, soft - hard - epsilon)
        below = system.largest(depth[depth > _SLACK * epsilon + error])
        outside = max(below, system.largest(distance[distance > _SLACK * epsilon + 100 * error]))
        if outside:
            unpenalised = advice("ObstacleProblem", "Without [problem] epsilon, u")
            warn(
                f"The penalised solution leaves its bound u ≤ u_ε ≤ u + ε by {outside:.2g}"
                + (f", and lies up to {below:.2g} below the obstacle" if below else "")
                + ". The bound needs a matrix without positive entries off the diagonal, and this "
                f"kernel and mesh give some. {unpenalised} keeps to the obstacle."
            )


class _PenaltySolver(NewtonSolver):
    """Newton's method with an exact line search on the convex energy.

    The penalty's force, the *push*, is `_strongest` = (A ψ − b)⁺ times H. The *ramp* is the range
    from ψ to ψ + ε, on which H falls from 1 to 0.

    The unknown is u_ε − origin. The origin is the obstacle problem's solution u, or the top of the
    ramp, ψ + ε, where that is higher but not far larger than u_ε. So no digits are lost to an ε far
    below or above u, or to a ψ far below u.
    """

    def __init__(self, base: System, options: Options) -> None:
        # With a local part the Jacobian is a copy, which may be changed.
        self._base, self._local, system = base, base.local, System(base.discretisation)
        system.stiffen(base, np.zeros(len(base.diagonal)))
        super().__init__(system, options, PETSc.SNES.Type.NEWTONLS, {})
        self.petsc.setLineSearchPreCheck(self._callback(_PenaltySolver._shorten))

    def solve(
        self,
        load: Array,
        obstacle: Array,
        epsilon: float,
        unpenalised: Outcome,
        stopwatch: Stopwatch,
    ) -> tuple[Outcome, Array]:
        """The outcome, and the force of the penalty. `unpenalised` is the obstacle problem's."""
        base, hard = self._base, unpenalised.x
        deepest = -_DEEPEST * (base.largest(hard) + epsilon)
        absent, obstacle = obstacle < deepest, np.maximum(obstacle, deepest)
        self._strongest, self._epsilon = largest_force(base, load, obstacle), epsilon
        if base.count(absent):
            # Times a positive entry of A, so deep a ψ would cancel the penalty on nearby rows.
            needed = largest_force(base, load, np.where(absent, hard, obstacle))
            self._strongest = np.maximum(self._strongest, needed)
        least_rise = np.maximum(self._strongest - unpenalised.force, 0.0) / base.scale
        size = base.nearby(np.abs(hard)) + least_rise
        top = obstacle + epsilon
        origin = np.where(epsilon <= size, np.maximum(hard, top), hard)
        self._top = top - origin
        self._load = load - base @ origin
        self._origin, self._total_load = origin, load
        if base.local is not self._local:  # a drift may have changed where the entries are
            self._local = base.local
            self._system.stiffen(base, np.zeros(len(load)))
            self._set_matrix(self._system.matrix(self._options))
        self._begin(StoppingCriterion(base, load), 2.0 ** round(math.log2(epsilon)), stopwatch)
        if not self._iterate(np.zeros(len(load))):
            raise self._failure()
        outcome = self._outcome()
        return outcome._replace(x=origin + outcome.x), self._push(outcome.x)

    def _push(self, x: Array) -> Array:
        return self._strongest * np.clip((self._top - x) / self._epsilon, 0, 1)

    def _force(self, x: Array) -> Array:
        return self._base @ x - self._load - self._push(x)

    def _judge(self, x: Array, force: Array) -> Verdict:
        """Test x for convergence, as the solution of a linear problem with the penalty as a load.

        In contact the push largely cancels the load, so a huge load there does not loosen the test.
        """
        push = self._push(x)
        self._criterion = StoppingCriterion(self._base, self._total_load + push)
        # Load and push may be huge and cancel, and a steep ramp magnifies the rounding of x.
        noise = NOISE * (push + (push > 0) * self._strongest * np.abs(x) / self._epsilon)
        force = np.where(np.abs(force) > noise, force, 0.0)
        return self._criterion.judge(self._origin + x, force, self.petsc.rtol)

    def _pieces(self, x: Array, force: Array) -> Array:
        """A mask of the rows in which the penalty function H has a slope.

        In the first steps, rows below the ramp get it too. H is flat there, and with a slope of
        zero Newton's step would overshoot.
        """
        above_foot = x >= self._top - self._epsilon if self.petsc.its > 8 else True
        return (x <= self._top) & (self._strongest > 0) & above_foot

    def _linearise(self, pieces: Array) -> None:
        system = self._system
        system.stiffen(self._base, pieces * self._strongest / self._epsilon)
        if uses_multilevel(self.petsc.ksp):
            system.prepare()
        elif self._matrix.getType() != PETSc.Mat.Type.PYTHON:
            total = system.matrix(self._options)
            total.copy(self._matrix, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
            total.destroy()
        self._matrix.assemble()

    def _shorten(self, x: PETSc.Vec, step: PETSc.Vec) -> bool:
        """Shorten a Newton step to the minimum of the energy along it, by bisection."""
        now, direction = self._latest_x, -self._unit * step.array_r
        linear = self._system.total(direction * (self._verdict.force + self._push(now)))
        curvature = self._system.total(direction * (self._base @ direction))

        def slope(t: float) -> float:
            return (
                linear
                + t * curvature
                - self._system.total(direction * self._push(now + t * direction))
            )

        low, high = 0.0, 1.0
        if slope(high) <= 0 or slope(low) >= 0:
            return False
        for _ in range(45):
            middle = (low + high) / 2
            low, high = (middle, high) if slope(middle) < 0 else (low, middle)
        step.scale(high)
        return True
