"""The linear problem."""

from typing import Unpack

import ufl
from dolfinx import fem

from ..assembly import NonlocalOperator
from ..kernels import Kernel
from ..spaces.fields import Data, VectorData
from ..support.base import Array
from ._solution import Solution
from .algebraic import Outcome, PinnedSolver
from .equation import SharedOptions, StationaryProblem, first_guess, takes_shared_options


@takes_shared_options
class LinearProblem(StationaryProblem):
    """−Lu = f in Ω, with u = g outside. Collective.

    The solution satisfies a(u, v) + local(u, v) = ∫ f v for all v in `V` that vanish outside Ω.
    If nothing fixes u, as with a free exterior alone, f must integrate to zero and u has mean zero.

    Data are numbers, functions of a (3, m) array of points, `fem.Function`s or UFL expressions.
    They are read anew at each `solve`.

    Args:
        V: The scalar P1, DG0 or DG1 space on a simplex mesh.
        kernel: γ from `nl.kernels`, or an operator assembled on `V`.
        f: The right-hand side. It may also be a UFL linear form.
        g: The values outside Ω, by default zero. Unless it is a number or a function of x alone, it
            needs a collar that is a horizon wide.
        local: A UFL bilinear form that is added to a(u, v) as written, such as a reaction.
        drift: b, for a term b · ∇u that is stabilised as far as the cells need it. A list with one
            datum for each axis, or a vector-valued datum.
        **options: Those that all problems share.

    Attributes:
        operator: The assembled operator.
        solver: The PETSc KSP.

    Example:
        >>> V = fem.functionspace(nl.meshes.interval(200, -1, 1).mesh, ("Lagrange", 1))
        >>> solution = nl.LinearProblem(V, nl.kernels.fractional(0.5), f=1.0).solve()
        >>> print(f"{solution.u.x.array.max():.2f}")  # u = √(1 − x²)
        1.00
    """

    def __init__(
        self,
        V: fem.FunctionSpace,
        kernel: Kernel | NonlocalOperator,
        f: Data,
        *,
        g: Data | None = None,
        local: ufl.Form | None = None,
        drift: VectorData | None = None,
        **options: Unpack[SharedOptions],
    ) -> None:
        arguments = {"f": f, "g": g, "local": local, "drift": drift}
        super().__init__(LinearProblem, V, kernel, arguments, options)
        self._solver = PinnedSolver(self._equation.system, self._petsc_options)
        self.solver = self._solver.petsc

    def solve(self) -> Solution:
        """Solve, or raise `ConvergenceError`. Collective."""
        equation, stopwatch = self._equation, self._equation.stopwatch()
        load, exterior = equation.prepare(stopwatch)

        def solve(load: Array, before: Array | None) -> Outcome:
            guess = first_guess(equation.dofs) if before is None else before
            return self._solver.solve(load, stopwatch, guess)

        outcome = equation.solve_upwinded(solve, load, exterior)[0]
        return Solution(**self._report(outcome, exterior, stopwatch))
