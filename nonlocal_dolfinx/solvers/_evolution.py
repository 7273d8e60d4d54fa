"""Time stepping for u_t − Lu = f, with or without an obstacle."""

import math
from collections.abc import Generator, Iterator, Sequence
from typing import Any, Unpack

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from ..assembly import NonlocalOperator
from ..assembly.discretisation import Discretisation
from ..kernels import Kernel
from ..spaces.fields import Data, Field, VectorData, read_field
from ..support.base import Array, Stopwatch, Task, argument, extremes
from ..support.petsc import Options, diagonal_of, multiply, reads_entries
from ._clock import Clock
from ._solution import ObstacleSolution, Solution
from .algebraic import ActiveSetSolver, LinearSolver, Outcome, Stage, StoppingCriterion
from .equation import (
    Equation,
    Problem,
    SharedOptions,
    operator_for,
    setting_for,
    solver_options,
    takes_shared_options,
)

# By order: the stage times, as fractions of a step. The first is also the diagonal of the tableau.
_SCHEMES = {1: (1.0,), 2: (1 - math.sqrt(0.5), 1.0)}
_SHORT = 2.0  # the condition number below which the mass term outweighs the operator

# What a step takes from the last one apart from u, so that a run that is continued takes the very
# iterations of an unbroken one: the checksum of the latest active set, if there is one, and at the
# owned dofs those digits of a short step's change that u has no room for.
type Memory = tuple[int | None, Array]


@takes_shared_options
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
    drift: VectorData | None = None,
    upper: Data | None = None,
    constraint: str = "nodal",
    order: int = 2,
    time: fem.Constant | None = None,
    **options: Unpack[SharedOptions],
) -> Iterator[Solution]:
    """Solve u_t − Lu = f from u0 at `times[0]`, and yield the solution at each later time.

    The operator is assembled once. Data are as for `ObstacleProblem`. Those that depend on time are
    functions of (x, t), or UFL expressions of `time`. A parameter with a default gets the time only
    if it is named `t` or `time`. Collective.

    Args:
        V: The scalar P1, DG0 or DG1 space on a simplex mesh.
        kernel: γ from `nl.kernels`, or an operator assembled on `V`.
        u0: The initial values, taken at the vertices and moved between the obstacles.
        times: Increasing, with steps of any lengths.
        f: The right-hand side. It may also be a UFL linear form.
        obstacle: A bound on u from below, at all times.
        g: The values outside Ω, by default zero. Unless it is a number or a function of x alone, it
            needs a collar that is a horizon wide.
        local: A UFL bilinear form that is added to a(u, v) as written, such as a reaction.
        drift: b, for a term b · ∇u that is stabilised as far as the cells need it. A list with one
            datum for each axis, or a vector-valued datum.
        upper: A bound from above.
        constraint: "nodal" or "dual", as for `ObstacleProblem`.
        order: 2 for an L-stable two-stage Runge–Kutta scheme, or 1 for backward Euler.
        time: A constant that is set to the time before the data are read.
        **options: Those that all problems share.

    Example:
        >>> V = fem.functionspace(nl.meshes.interval(200, -1, 1).mesh, ("Lagrange", 1))
        >>> kernel = nl.kernels.fractional(0.5)
        >>> (rate,), (mode,) = nl.eigenpairs(V, kernel, 1)
        >>> *_, last = nl.evolve(V, kernel, mode, np.linspace(0, 1, 21))
        >>> print(f"{last.u.x.array.max() / mode.x.array.max():.3f}, {np.exp(-rate):.3f}")
        0.314, 0.314
    """
    petsc_options = solver_options(options, "evolve")
    instants = checked_times(times, order)
    if not isinstance(time, fem.Constant | None):
        raise TypeError("time must be a fem.Constant. Give the times themselves as `times`.")
    clock = Clock(time)
    clock.set(instants[0])
    arguments = {"f": f, "g": g, "local": local, "drift": drift}
    if obstacle is not None or upper is not None:
        lower = -math.inf if obstacle is None else obstacle
        arguments |= {"obstacle": lower, "upper": upper, "constraint": constraint}
    setting = setting_for(V, kernel, options, arguments)
    equation = Equation(V, clock.bound(arguments), setting)
    start = read_field("u0", clock.bound(u0), V, setting)
    data = [start, *equation.terms.fields]
    equation.attach(
        operator_for(V, kernel, options, setting, data, entries=reads_entries(petsc_options)),
        options,
    )
    stepper = _Stepper(equation, clock, start, petsc_options)
    task = Task(equation.dofs.comm, f"stepping {equation.dofs.size:,} dofs")
    return Evolution(stepper, instants, _SCHEMES[order], task)


def checked_times(times: ArrayLike, order: int) -> list[float]:
    """The times as a list, after refusing wrong ones or a wrong order."""
    instants = np.array(times, dtype=float)
    if (
        instants.ndim != 1
        or len(instants) < 2
        or not np.isfinite(instants).all()
        or (np.diff(instants) <= 0).any()
    ):
        raise ValueError(
            f"{argument('times')} must be at least two finite, strictly increasing numbers, the "
            "initial time first."
        )
    if order not in _SCHEMES:
        raise ValueError(f"{argument('order')} must be 1 or 2, not {order!r}.")
    return instants.tolist()


class Evolution(Problem, Generator[Solution, None, None]):
    """The generator that `evolve` returns. The command line also lets it begin at a later step.

    Attributes:
        task: Its progress. A bar makes way for the caller's output after each step, unless the
            caller runs this task.
    """

    def __init__(
        self, stepper: "_Stepper", times: list[float], stages: tuple[float, ...], task: Task
    ) -> None:
        self._stepper, self._times, self._stages, self.task = stepper, times, stages, task
        self._steps, self._equation = _steps(stepper, times, stages, task, 0), stepper._equation

    def __next__(self) -> Solution:
        return next(self._steps)  # with the inherited method, warnings would point at its code

    def send(self, value: None) -> Solution:
        """Take the next step."""
        return self._steps.send(value)

    def throw(self, *error: Any) -> Solution:
        """Raise an exception inside the generator."""
        return self._steps.throw(*error)

    def initial(self) -> Solution:
        """The state at the first time; ask before any step. Its multiplier is zero. Collective."""
        return self._stepper.initial()

    def memory(self) -> Memory:
        """The state, besides u, that a resumed run needs to repeat this one exactly."""
        return self._stepper.memory()

    def skip_to(self, step: int, before: Array, after: Array, memory: Memory) -> None:
        """Go on after a step, given u at all owned dofs before and after it. Collective."""
        self._stepper.restore(self._times[: step + 1], self._stages, before, after, memory)
        self._steps = _steps(self._stepper, self._times, self._stages, self.task, step)


def _steps(
    stepper: "_Stepper", times: list[float], stages: tuple[float, ...], task: Task, done: int
) -> Generator[Solution, None, None]:
    """The solutions after the first `done` steps."""
    count = len(times) - 1
    try:
        for step in task.counted(range(done + 1, count + 1), count, done):
            task.activity = f"step {step:,} of {count:,}"
            with task.running(goes_on=True):
                solution = stepper.advance(times[step], stages)
            done = step
            yield solution
    finally:
        task.close(succeeded=done == count)


def _initial(start: Field, matrix: Discretisation) -> Array:
    """u0 at the free dofs. At the boundary of a Neumann collar, the value in Ω is used."""
    own, cells = matrix.dofs.own, matrix.dofs.interior_cells
    values = start.at_dofs(own, cells)
    if matrix.symbol.has_passive:
        massive = diagonal_of(matrix.capacity) > 0
        cells = cells[np.asarray(matrix.symbol.capacities)[cells] > 0]
        values[massive] = start.at_dofs(own[massive], cells)
        # The collar's values are only a guess, and must not swamp those that count.
        values = values.clip(*extremes(matrix.comm, values[massive]))
    return values


class _Stepper:
    """Singly diagonally implicit Runge–Kutta steps whose last stage is the new state.

    Each stage is a stationary problem with a mass term, so it keeps to the obstacles. With c for
    the first stage time, a stage solves (u − state − lead) / (c · step) − Lu = f. The *state* is u
    before the step. The *lead* is what the earlier stage contributes: zero in the first stage, and
    in the second (1 − c) / c times the change that the first has made.

    Attributes:
        _free, _exterior: The state at the free and the fixed dofs.
        _action: A times `_free`.
    """

    def __init__(self, equation: Equation, clock: Clock, start: Field, options: Options) -> None:
        self._equation, self._clock = equation, clock
        system = equation.system
        self._solver = (ActiveSetSolver if equation.obstacles else LinearSolver)(system, options)
        self._exterior = equation.exterior()
        self._free = _initial(start, equation.discretisation)
        if equation.obstacles:
            self._free = np.clip(self._free, *equation.bounds(self._exterior))
        self._least_peak = system.least_peak(np.abs(self._free))
        # The latest rate of change, and the time over which it was seen, give the next guess.
        self._velocity, self._span = np.zeros_like(self._free), 0.0
        self._rounded_off = np.zeros_like(self._free)

    def initial(self) -> Solution:
        """The first state, with the fields of a step."""
        outcome = Outcome(self._free, np.zeros_like(self._free), 0.0, 0, 0)
        return self._solution(outcome, Stopwatch(self._equation.system.comm))

    def memory(self) -> Memory:
        """The state of the latest step, besides u."""
        dofs, solver = self._equation.dofs, self._solver
        rounded_off = np.zeros(len(dofs.own) + len(dofs.fixed))
        rounded_off[dofs.own] = self._rounded_off
        return None if isinstance(solver, LinearSolver) else solver.latest_key, rounded_off

    def restore(
        self,
        times: Sequence[float],
        stages: tuple[float, ...],
        before: Array,
        after: Array,
        memory: Memory,
    ) -> None:
        """Restore the state after the steps through `times`.

        The last led from `before` to `after`.
        """
        dofs, (key, rounded_off) = self._equation.dofs, memory
        self._clock.set(times[-1])
        self._free, self._exterior = after[dofs.own], after[dofs.fixed]
        self._span = times[-1] - times[-2]
        self._velocity = (after - before + rounded_off)[dofs.own] / self._span
        if not isinstance(self._solver, LinearSolver):
            self._solver.latest_key = key
        self._equation.pass_through((1 / (stages[0] * np.diff(times))).tolist())

    def advance(self, end: float, stages: tuple[float, ...]) -> Solution:
        """Step to the time `end`."""
        equation, begin = self._equation, self._clock.now
        stopwatch, step = Stopwatch(equation.dofs.comm), end - begin
        length, ahead = stages[0] * step, (1 - stages[0]) / stages[0]
        lead = np.zeros_like(self._free), np.zeros_like(self._exterior)
        self._action = equation.discretisation @ self._free
        outcomes: list[Outcome] = []
        for fraction in stages:
            self._clock.set(end if fraction == 1 else begin + fraction * step)
            expected = min(fraction * step, 4 * self._span) * self._velocity
            outcome, change, exterior = self._stage(lead, length, expected, stopwatch)
            outcomes.append(outcome)
            self._span = fraction * step
            self._velocity = change / self._span
            lead = ahead * change, ahead * (exterior - self._exterior)
        self._rounded_off = change - (outcome.x - self._free)
        self._free, self._exterior = outcome.x, exterior

        total = outcome._replace(
            iterations=sum(part.iterations for part in outcomes) if equation.obstacles else 1,
            linear_iterations=sum(part.linear_iterations for part in outcomes),
        )
        return self._solution(total, stopwatch)

    def _solution(self, outcome: Outcome, stopwatch: Stopwatch) -> Solution:
        equation = self._equation
        common = equation.report(outcome, self._exterior, stopwatch)
        common |= {"time": self._clock.now, "_step": self._span}
        if equation.obstacles is None:
            return Solution(**common)
        return ObstacleSolution(**common, **equation.report_contact(outcome, in_time=True))

    def _stage(
        self, lead: tuple[Array, Array], length: float, expected: Array, stopwatch: Stopwatch
    ) -> tuple[Outcome, Array, Array]:
        """Solve (u − state − lead) / length − Lu = f; `lead` has its free and fixed values.

        `expected` is a guess of the change from the state.

        Returns:
            The outcome, the change of the free values, and the new fixed values.
        """
        equation, state = self._equation, self._free
        system, kernel, terms = equation.system, equation.discretisation, equation.terms
        source, exterior = equation.prepare(stopwatch, 1 / length, state + lead[0])
        fixed = lead[1] - (exterior - self._exterior)
        change = expected

        def solve(source: Array, before: Array | None) -> Outcome:
            nonlocal change
            carried = terms.mass_times(kernel, lead[0], fixed) / length
            inertia = multiply(terms.mass(kernel), state) / length
            load, action = source + carried, self._action + equation.local_times(state)
            # A short step is solved for its change, which would else drown in the state's rounding.
            if system.condition < _SHORT:
                origin, held, load = state, action + inertia, load - action
            else:
                origin, held, load = np.zeros_like(state), np.zeros_like(state), load + inertia
            stage = Stage(origin, held, source, action, length, self._least_peak)
            guess = state - origin + change
            if isinstance(self._solver, LinearSolver):
                outcome = self._solver.solve(
                    StoppingCriterion(system, load, stage=stage), stopwatch, guess
                )
                x = origin + outcome.x
            else:
                lower, upper = equation.bounds(exterior)
                criterion = StoppingCriterion(system, load, (lower - origin, upper - origin), stage)
                outcome, sides = self._solver.solve(criterion, stopwatch, guess)
                x = np.select([sides < 0, sides > 0], [lower, upper], origin + outcome.x)
                x = np.clip(x, lower, upper)
            change = outcome.x - (state - origin)
            return outcome._replace(x=x)

        outcome = equation.solve_upwinded(solve, source, exterior)[0]
        return outcome, change, exterior
