"""The linear problem."""

import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from ..assembly import NonlocalOperator
from ..base import Stopwatch
from ..fields import Data
from ..kernels import Kernel
from ..petsc import Options, user_options
from ._goal import Goal
from ._krylov import LinearSolver
from ._problem import Equation, operator_for
from ._solution import Solution


class LinearProblem:
    """−Lu = f in Ω, with u = g outside. Collective.

    Data are numbers, functions of a (3, m) array, `fem.Function`s or UFL expressions. They are
    read at each `solve`.

    Args:
        V: The scalar P1 space on a simplex mesh.
        kernel: A kernel, or an operator assembled on `V`.
        f: The right-hand side.
        g: The values on the collar, which must then be a horizon wide. By default zero.
        local: A UFL bilinear form that is added to a(u, v).
        petsc_options: Options for the KSP, such as `{"ksp_monitor": None}`.
        format: As for `assemble_operator`.
        tol: As for `assemble_operator`.
        interior: As for `assemble_operator`.

    Attributes:
        operator: The assembled operator.
        solver: The PETSc KSP.
    """

    def __init__(
        self,
        V: fem.FunctionSpace,
        kernel: Kernel | NonlocalOperator,
        f: Data,
        *,
        g: Data | None = None,
        local: ufl.Form | None = None,
        petsc_options: Options | None = None,
        format: str | None = None,
        tol: float | None = None,
        interior: ArrayLike | None = None,
    ) -> None:
        options = user_options(petsc_options)
        self._equation = Equation(V, f, g, local)
        self.operator = operator_for(V, kernel, format, tol, interior, [self._equation.f])
        self._equation.attach(self.operator)
        self._solver = LinearSolver(self._equation.system, options)
        self.solver = self._solver.petsc

    def solve(self) -> Solution:
        """Solve, or raise `ConvergenceError`. Collective."""
        stopwatch = Stopwatch(self._equation.dofs.comm)
        load, exterior = self._equation.prepare(stopwatch)
        outcome = self._solver.solve(Goal(self._equation.system, load), stopwatch)
        return Solution(**self._equation.report(outcome, exterior, stopwatch))
