"""Time stepping for u_t − Lu = f, with or without an obstacle."""

import inspect
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from .._progress import Stopwatch
from .._types import Array
from ..assembly import NonlocalOperator
from ..assembly._data import Data, Field
from ..kernels import Kernel
from ._bounds import Obstacles
from ._krylov import LinearSolver, Outcome
from ._newton import ActiveSetSolver
from ._options import Options, user_options
from ._problem import Equation, operator_for
from ._solution import ObstacleSolution, Solution

# The stage times of each scheme, as fractions of a step. Every stage has the first as its weight.
_SCHEMES = {1: (1.0,), 2: (1 - math.sqrt(0.5), 1.0)}


def evolve(
    V: fem.FunctionSpace,
    kernel: Kernel | NonlocalOperator,
    u0: Data,
    times: ArrayLike,
    *,
    f: Data = 0,
    obstacle: Data | None = None,
    g: Data | None = None,
    local: ufl.Form | None = None,
    upper: Data | None = None,
    constraint: str = "nodal",
    order: int = 2,
    time: fem.Constant | None = None,
    petsc_options: Options | None = None,
    format: str | None = None,
    tol: float | None = None,
    interior: ArrayLike | None = None,
) -> Iterator[Solution]:
    """Solve u_t − Lu = f from u0 at `times[0]`, and yield a solution for each later time.

    The operator is assembled once. Data that depend on time are functions of (x, t), or UFL
    expressions of `time`. The arguments that are not listed are those of `ObstacleProblem`.
    Collective.

    Args:
        u0: The initial values, taken at the vertices and moved between the obstacles.
        times: Increasing, with steps of any lengths.
        order: 2 for an L-stable two-stage Runge–Kutta scheme, or 1 for backward Euler.
        time: A constant that is set to the time before the data are read.
    """
    instants = np.array(times, dtype=float)
    if (
        instants.ndim != 1
        or len(instants) < 2
        or not np.isfinite(instants).all()
        or (np.diff(instants) <= 0).any()
    ):
        raise ValueError(
            "times must be at least two finite, strictly increasing numbers, the initial time "
            "first."
        )
    if order not in _SCHEMES:
        raise ValueError(f"order must be 1 or 2, not {order!r}.")
    if not isinstance(time, fem.Constant | None):
        raise TypeError("time must be a fem.Constant. Give the times themselves as `times`.")
    options, clock = user_options(petsc_options), _Clock(time)
    clock.set(instants[0])
    equation, start = (
        Equation(V, clock.bound(f), clock.bound(g), local),
        Field("u0", clock.bound(u0), V),
    )
    obstacles = None
    if obstacle is not None or upper is not None:
        obstacles = Obstacles(
            V,
            -math.inf if obstacle is None else clock.bound(obstacle),
            clock.bound(upper),
            constraint,
        )
    equation.attach(operator_for(V, kernel, format, tol, interior, [start]))
    stepper = _Stepper(equation, obstacles, clock, start, options)
    return (stepper.advance(end, _SCHEMES[order]) for end in instants[1:].tolist())


class _Clock:
    """The time at which data are read."""

    def __init__(self, constant: fem.Constant | None) -> None:
        self._constant = constant
        self.now = 0.0

    def set(self, now: float) -> None:
        self.now = float(now)
        if self._constant is not None:
            self._constant.value = now

    def bound(self, value: Any) -> Any:
        """A function of (x, t) as a function of x alone; other data as they are."""
        if isinstance(value, ufl.core.expr.Expr) or not callable(value):
            return value
        try:
            parameters = inspect.signature(value).parameters.values()
        except ValueError:  # some compiled functions have no signature
            return value
        required = [
            p.name for p in parameters if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD
        ]
        if len(required) < 2:
            return value
        if required[0] in ("t", "time"):
            return lambda x: value(self.now, x)
        return lambda x: value(x, self.now)


class _Stepper:
    """Singly diagonally implicit Runge–Kutta steps whose last stage is the new state.

    Each stage is a stationary problem with a mass term, so it keeps to the obstacles.
    """

    def __init__(
        self,
        equation: Equation,
        obstacles: Obstacles | None,
        clock: _Clock,
        start: Field,
        options: Options,
    ) -> None:
        self._equation, self._obstacles, self._clock = equation, obstacles, clock
        dofs, system = equation.dofs, equation.system
        self._solver = (LinearSolver if obstacles is None else ActiveSetSolver)(system, options)
        self._exterior, self._free = (
            equation.exterior(),
            start.at_dofs(dofs.own, dofs.interior_cells),
        )
        if obstacles is not None:
            self._free = np.clip(self._free, *obstacles.bounds(system, self._exterior))
        # The latest rate of change, and the time over which it was seen, give the next guess.
        self._velocity, self._span = np.zeros_like(self._free), 0.0

    def advance(self, end: float, stages: tuple[float, ...]) -> Solution:
        """Step to the time `end`."""
        equation, begin = self._equation, self._clock.now
        stopwatch, step = Stopwatch(equation.dofs.comm), end - begin
        initial = known = self._free, self._exterior
        outcomes: list[Outcome] = []
        for fraction in stages:
            self._clock.set(end if fraction == 1 else begin + fraction * step)
            guess = initial[0] + min(fraction * step, 4 * self._span) * self._velocity
            outcome, exterior = self._stage(known, stages[0] * step, guess, stopwatch)
            outcomes.append(outcome)
            self._span = fraction * step
            self._velocity = (outcome.x - initial[0]) / self._span
            ahead = (1 - stages[0]) / stages[0]
            known = (
                initial[0] + ahead * (outcome.x - initial[0]),
                initial[1] + ahead * (exterior - initial[1]),
            )
        self._free, self._exterior = outcome.x, exterior

        total = outcome._replace(
            iterations=sum(part.iterations for part in outcomes) if self._obstacles else 1,
            linear_iterations=sum(part.linear_iterations for part in outcomes),
        )
        common = equation.report(total, exterior, stopwatch) | {"time": end}
        if self._obstacles is None:
            return Solution(**common)
        return ObstacleSolution(
            **common, **self._obstacles.report(equation.system, outcome.x, outcome.force)
        )

    def _stage(
        self, known: tuple[Array, Array], length: float, guess: Array, stopwatch: Stopwatch
    ) -> tuple[Outcome, Array]:
        """Solve (u − known) / length − Lu = f; `known` has its free and fixed values."""
        equation, dofs = self._equation, self._equation.dofs
        load, exterior = equation.prepare(stopwatch, mass_factor=1 / length)
        load += (
            dofs.mass_times(dofs.function("known", known[0], known[1] - exterior).x.array) / length
        )
        if isinstance(self._solver, LinearSolver):
            return self._solver.solve(load, stopwatch, guess), exterior
        assert self._obstacles is not None
        return self._solver.solve(
            load, self._obstacles.bounds(equation.system, exterior), stopwatch, guess
        ), exterior
