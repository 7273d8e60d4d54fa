"""The penalised obstacle problem of Burkovska and Gunzburger."""

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike
from petsc4py import PETSc

from .._progress import Stopwatch
from .._types import Array, positive
from ..assembly import NonlocalOperator
from ..assembly._data import Data
from ..kernels import Kernel
from ._bounds import Obstacles, largest_force
from ._krylov import Outcome, uses_multilevel
from ._newton import NewtonSolver
from ._options import Options, user_options
from ._problem import Equation, operator_for
from ._solution import ObstacleSolution
from ._system import System


class PenalizedProblem:
    """−Lu = f + (−Lψ − f)⁺ H(u − ψ), where H falls linearly from 1 at 0 to 0 at ε. Collective.

    Its solution lies between that of the obstacle problem and ε above it. The penalty is taken
    at the vertices. The other arguments and the attributes are those of `ObstacleProblem`.

    Args:
        epsilon: ε, in the units of u.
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
        constraint: str = "nodal",
        petsc_options: Options | None = None,
        format: str | None = None,
        tol: float | None = None,
        interior: ArrayLike | None = None,
    ) -> None:
        options, self._epsilon = user_options(petsc_options), positive("epsilon", epsilon)
        self._equation = Equation(V, f, g, None)
        self._obstacles = Obstacles(V, obstacle, None, constraint)
        self.operator = operator_for(
            V, kernel, format, tol, interior, [self._equation.f, *self._obstacles.fields]
        )
        self._equation.attach(self.operator)
        self._solver = _PenaltySolver(self._equation.system, options)
        self.solver = self._solver.petsc

    def solve(self) -> ObstacleSolution:
        """Solve, or raise `ConvergenceError`. The contact set is where the penalty acts."""
        equation, stopwatch = self._equation, Stopwatch(self._equation.dofs.comm)
        load, exterior = equation.prepare(stopwatch)
        obstacle = self._obstacles.bounds(equation.system, exterior)[0]
        outcome, push = self._solver.solve(load, obstacle, self._epsilon, stopwatch)
        return ObstacleSolution(
            **equation.report(outcome, exterior, stopwatch),
            **self._obstacles.report(equation.system, outcome.x, push, push > 0),
        )


class _PenaltySolver(NewtonSolver):
    """Newton's method with an exact line search on the convex energy.

    The unknown is the gap u − ψ, so that an ε far below u keeps its digits.
    """

    def __init__(self, system: System, options: Options) -> None:
        # With a local part the Jacobian is a copy, which may be changed.
        system.set_local(system.diagonal_matrix(np.zeros(len(system.diagonal))), symmetric=True)
        super().__init__(system, options, PETSc.SNES.Type.NEWTONLS, {})
        self.petsc.setLineSearchPreCheck(self._callback(_PenaltySolver._shorten))

    def solve(
        self, load: Array, obstacle: Array, epsilon: float, stopwatch: Stopwatch
    ) -> tuple[Outcome, Array]:
        """The outcome, and the force of the penalty."""
        system = self._system
        system.set_local(None)
        strongest = largest_force(system, load, obstacle)
        unit = system.unit_for(load, obstacle)
        self._load = (load - system @ obstacle) / unit
        self._strongest, self._epsilon = strongest / unit, epsilon / unit
        outcome = self._run(np.zeros(len(load)), unit, stopwatch)
        return outcome._replace(x=obstacle + outcome.x), unit * self._push(outcome.x / unit)

    def _push(self, gap: Array) -> Array:
        return self._strongest * np.clip(1 - gap / self._epsilon, 0, 1)

    def _force(self, x: Array) -> Array:
        return self._system.operator._multiply(x) - self._load - self._push(x)

    def _pieces(self, x: Array, force: Array) -> Array:
        """The rows on the slope of H. Below it the slope is kept: a zero would overshoot."""
        return (
            (x < self._epsilon) & (self._strongest > 0) & (x >= 0 if self.petsc.its > 8 else True)
        )

    def _linearise(self, pieces: Array) -> None:
        system = self._system
        system.set_local(
            system.diagonal_matrix(pieces * self._strongest / self._epsilon), symmetric=True
        )
        if uses_multilevel(self.petsc.ksp):
            system.prepare()
        elif self._matrix.getType() != PETSc.Mat.Type.PYTHON:
            total = system.matrix(self._options)
            total.copy(self._matrix, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
            total.destroy()
        self._matrix.assemble()

    def _shorten(self, x: PETSc.Vec, step: PETSc.Vec) -> bool:
        """Scale the step to the least energy along it, by bisection on the slope."""
        gap, direction = x.array_r, -step.array_r
        linear = self._system.total(direction * (self._latest_force + self._push(gap)))
        curvature = self._system.total(direction * self._system.operator._multiply(direction))

        def slope(t: float) -> float:
            return (
                linear
                + t * curvature
                - self._system.total(direction * self._push(gap + t * direction))
            )

        low, high = 0.0, 1.0
        if slope(high) <= 0 or slope(low) >= 0:
            return False
        for _ in range(45):
            middle = (low + high) / 2
            low, high = (middle, high) if slope(middle) < 0 else (low, middle)
        step.scale(high)
        return True
