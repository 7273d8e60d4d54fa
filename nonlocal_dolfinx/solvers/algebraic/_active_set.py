"""PETSc's active-set method, and the better starts that it gets when it makes no headway.

A row is *active* if it lies on a bound and its force (A + B) x − b presses it against that bound.
Each Newton step solves for the other, *inactive* rows.
"""

from collections.abc import Iterator

import numpy as np
from petsc4py import PETSc

from ...assembly.preconditioner import System
from ...support.base import Array, Stopwatch
from ...support.petsc import Options, method_of
from ...support.startup import ConvergenceError
from ._amplification import Amplification
from ._central_path import central_path
from ._krylov import Outcome, find_amplification, uses_multilevel
from ._newton import NewtonSolver
from ._semismooth import SemismoothJacobian
from ._singular import require_held, start_for_bounds
from ._stopping import NOISE, StoppingCriterion, Verdict
from ._warm_start import Start, cells_to_shrink, warm_start, worth_warming

_PATIENCE = 7  # steps without progress, as `_gives_up` defines it, before a start is dropped
_LITTLE_PATIENCE = 3
_WARM_STARTS = 2
_LONGEST = 30  # steps from one start
_HUGE = 1e100  # times the solution's size; larger forces would overflow in PETSc's norms
_FAR = 6.0  # if the free boundary must move more cells than this, a warm start is quicker


class ActiveSetSolver(NewtonSolver):
    """The reduced-space method for lower ≤ x ≤ upper, or on request the semismooth method."""

    def __init__(self, system: System, options: Options) -> None:
        # Iterates are projected onto the bounds, so they touch exactly or not at all.
        super().__init__(
            system, options, PETSc.SNES.Type.VINEWTONRSLS, {"snes_vi_zero_tolerance": 0.0}
        )
        self._touching = float(self._all_options["snes_vi_zero_tolerance"])
        self._limits = system.discretisation.mat.createVecs()
        self._local = system.local
        self._semismooth: SemismoothJacobian | None = None

    def solve(
        self, criterion: StoppingCriterion, stopwatch: Stopwatch, guess: Array | None = None
    ) -> tuple[Outcome, Array]:
        """Solve, starting from `guess` if there is one.

        Returns:
            The outcome, whose force is the multiplier; and for each row −1 if it touches the
            lower bound, 1 if it touches the upper one, and else 0.
        """
        if criterion.stage is not None or self._system.drift is None:
            return self._solve(criterion, stopwatch, guess)
        try:
            outcome, sides = self._solve(criterion, stopwatch, guess)
        except ConvergenceError:
            self._amplification_beside(
                criterion.pressing(self._latest_x, self._latest_force), stopwatch
            )
            raise
        if not self._system.count((criterion.load != 0) | (outcome.x != 0)):
            return outcome, sides
        rtol = self.petsc.rtol
        amplification = self._amplification_beside(outcome.force != 0, stopwatch)
        if amplification.tightening == 1:
            return outcome, sides
        self.petsc.setTolerances(rtol=rtol * amplification.tightening)
        try:
            closer, sides = self._solve(criterion, stopwatch, outcome.x)
        finally:
            self.petsc.setTolerances(rtol=rtol)
        return closer.after(outcome), sides

    def _amplification_beside(self, pressing: Array, stopwatch: Stopwatch) -> Amplification:
        """The `Amplification` with the `pressing` rows fixed; raises if rounding would spoil u."""
        system = self._system
        if system.is_loose and not system.count(pressing):
            return Amplification()  # `start_for_bounds` has already checked the amplification
        held = System(system.discretisation)
        held.stiffen(system, system.scale * pressing)
        with stopwatch.phase("solve"):
            return find_amplification(held, self._options)

    def _solve(
        self, criterion: StoppingCriterion, stopwatch: Stopwatch, guess: Array | None
    ) -> tuple[Outcome, Array]:
        system, before = self._system, 0
        if system.is_loose:
            require_held(system)
            if guess is None or not self._presses(criterion, np.clip(guess, *criterion.bounds)):
                outcome, solved = start_for_bounds(criterion, method_of(self._options), stopwatch)
                if solved:
                    self._begin(criterion, 1.0, stopwatch)
                    return self._settled(outcome)
                # No iterate is near u = 0 in relative terms, so that solution must be the start.
                guess, before = criterion.vetted(outcome.x), outcome.linear_iterations
                guess = np.zeros(len(criterion.load)) if guess is None else guess
        start = criterion.start_from(np.zeros(len(criterion.load)) if guess is None else guess)
        with np.errstate(over="ignore"):
            unit = system.unit_for(criterion.misfit(start, -criterion.load), start)
            for vector, bound in zip(self._limits, criterion.bounds, strict=True):
                vector.array_w[:] = np.clip(bound / unit, PETSc.NINFINITY, PETSc.INFINITY)
        self._begin(criterion, unit, stopwatch)
        self._linear_steps = before
        self.petsc.setVariableBounds(*self._limits)
        if self.petsc.getType() == PETSc.SNES.Type.VINEWTONSSLS:
            self._semismooth = SemismoothJacobian(system, self.petsc.ksp, self._options)
            self._set_matrix(self._semismooth.matrix)
        elif system.local is not self._local:
            self._local = system.local
            self._set_matrix(system.matrix(self._options))
        for x, steps, linear_steps in self._starts(start, cold=guess is None):
            self._steps += steps
            self._linear_steps += linear_steps
            if self._iterate(x):
                return self._settled(self._outcome())
        raise self._failure()

    def _presses(self, criterion: StoppingCriterion, x: Array) -> bool:
        """Whether any row of `x` is active."""
        force = self._system @ x - criterion.load
        return self._system.count(criterion.pressing(x, force)) > 0

    def _starts(self, start: Array, *, cold: bool) -> Iterator[Start]:
        """Ever more costly initial guesses. Each is made only after the previous guess has failed.

        1. `start` itself. It is skipped if the solve is `cold`, that is, has no guess, and the
           system is so ill-conditioned that a warm start pays at once.
        2. Up to `_WARM_STARTS` from a penalty (`_warm_start.py`), if the system is ill-conditioned.
        3. Points on the path of the interior-point method (`_central_path.py`).
        """
        criterion, system, stopwatch = self._criterion, self._system, self._stopwatch
        # Where drift outweighs the diagonal, u oscillates: penalties fail, the active set wanders.
        drifting = 0 if system.drift is None else system.count(system.drift > system.scale / 2)
        wiggles = drifting > self._x.size / 2
        self._patience = _LITTLE_PATIENCE if wiggles else _PATIENCE
        self._warm_starts = _WARM_STARTS if worth_warming(system) and not wiggles else 0
        self._cells = np.inf
        if not (cold and self._warm_starts and worth_warming(system, at_once=True)):
            yield Start(start, 0, 0)
            start = self._latest_x
        while self._warm_starts:
            self._warm_starts -= 1
            with stopwatch.phase("warm start"):
                warm = warm_start(criterion, np.clip(start, *criterion.bounds), self._cells)
            yield warm
            start = self._latest_x
            if self._cells == np.inf:  # the trouble is not a distant free boundary
                self._warm_starts = 0
        self._patience = _LITTLE_PATIENCE
        path = central_path(criterion, self._latest_x, self._options)
        while True:
            with stopwatch.phase("solve"):
                point = next(path, None)
            if point is None:
                return
            yield point

    def _gives_up(self, step: int) -> bool:
        """Whether to drop this start: the free boundary has far to go, or progress has stalled.

        A step makes progress if it halves the best residual so far, or if fewer rows than ever
        before change between active and inactive. `_cells` is set to the distance that the free
        boundary has to go if that distance is the reason, and else to ∞.
        """
        x, force = self._latest_x, self._verdict.force
        pieces, self._cells = self._pieces(x, force), np.inf
        if self._system.is_loose and not self._system.count(~pieces):
            return True  # no bound holds u, so the next step's matrix would be singular
        if step == 0:
            self._least, self._improved, self._before = np.full(2, np.inf), 0, pieces
            return False
        if self._warm_starts and (cells := cells_to_shrink(self._criterion, x, force)) > _FAR:
            self._cells = cells
            return True
        standing = np.array([self._verdict.excess, self._system.count(pieces != self._before)])
        better = standing < self._least * (0.5, 1)
        self._least, self._before = np.where(better, standing, self._least), pieces
        if better.any():
            self._improved = step
        return step - self._improved >= self._patience or step >= _LONGEST

    def _touching_rows(self, x: Array, force: Array) -> tuple[Array, Array, Array]:
        """Which rows touch the lower and the upper bound, and x with those rows on them.

        A row touches a bound if it lies within rounding of it, or its force would carry it there.
        """
        lower, upper = self._criterion.bounds
        pressed, slack = force / self._system.scale, NOISE * np.abs(x)
        at_lower = x - lower <= np.maximum(pressed, slack)
        at_upper = upper - x <= np.maximum(-pressed, slack)
        # A row may touch one bound while its force carries it to the other.
        x = np.select([at_upper & (pressed < 0), at_lower, at_upper], [upper, lower, upper], x)
        return at_lower & (x - lower <= slack), at_upper & (upper - x <= slack), x

    def _settled(self, outcome: Outcome) -> tuple[Outcome, Array]:
        """Put the touching rows exactly on their bounds, and zero the force in all other rows."""
        at_lower, at_upper, x = self._touching_rows(outcome.x, outcome.force)
        force = outcome.force if self._semismooth is None else self._force(x)
        force = np.clip(force, np.where(at_upper, -np.inf, 0.0), np.where(at_lower, np.inf, 0.0))
        force = self._criterion.without_tails(x, force, self.petsc.rtol)
        return outcome._replace(x=x, force=force), np.select([at_lower, at_upper], [-1, 1], 0)

    def _judge(self, x: Array, force: Array) -> Verdict:
        if self._semismooth is None:
            return super()._judge(x, force)
        # Semismooth iterates never quite reach the bounds, so x is judged as it would be returned.
        settled = self._touching_rows(x, force)[2]
        settled_force = self._force(settled)
        verdict = super()._judge(settled, settled_force)
        return verdict._replace(force=force + (verdict.force - settled_force))

    def _for_petsc(self, force: Array) -> Array:
        scale = self._system.scale
        force = np.clip(force / self._unit, -_HUGE * scale, _HUGE * scale)
        # The semismooth method compares forces with distances.
        return force if self._semismooth is None else force / scale

    def _pieces(self, x: Array, force: Array) -> Array:
        """The inactive rows, by PETSc's own rule."""
        if self._semismooth is not None:
            return self._criterion.misfit(x, force) == force
        (lower, upper), touching = self._criterion.bounds, self._touching * self._unit
        return ((x > lower + touching) | (force <= 0)) & ((x < upper - touching) | (force >= 0))

    def _linearise(self, pieces: Array) -> None:
        if self._semismooth is not None:
            self._semismooth.restore()
        elif uses_multilevel(self.petsc.ksp):
            self._system.prepare(pieces)
