"""The stopping criterion of solves, in which large values in one place hide no error in another.

The *force* is the residual (A + B) x − load. The *misfit* is the part of it that no bound takes up,
and must vanish. In this module a row is *free* if its misfit is its whole force, so that no bound
holds it. A *peak* is a local maximum over the vertices. The *level* is a constant in u that is
larger than all of its variation, such as 293 K; sizes are measured from it. A *tail* is a value of
u or of the force that has decayed, far from its cause, below what the solver resolves.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...assembly.preconditioner import System
from ...support.base import Array, extremes, keyword, warn
from ...support.petsc import multiply

NOISE = 20 * np.finfo(float).eps  # a product's rounding error, relative to a row's largest term
_ROW_SLACK = 100.0  # a single row's tolerance is this many times that of the norm
_STEP_SLACK = 2e4  # the tolerance of a time step's change is this many times that of its result
_TAIL_SLACK = 1e3  # times `rtol` of the range of u: a force that moves u less may be a tail
_LARGEST_TAIL = 1e-5  # an upper limit on `_TAIL_SLACK` · `rtol`
_OF_LEVEL = 1e-4  # residuals are reported relative to at least this times the level's forces
_NEAR = 1e-3  # a bound's shape counts only where it is within this times the range of u
_RANGE = 1e-30  # values of u below this times the largest are not resolved
_UNDERFLOW = 1e-300  # a force below this, or caused by a value below it, counts as zero
_TINY = np.finfo(float).tiny
_OVERWHELMING = 1000.0  # a row starts on its bound if its load is this many times enough for that
_SPOILT = 1e-3  # warn if a row's rounding error exceeds this times its data
_WORSE = 1000.0  # how much larger a guess's residual may be than that of no guess


class Stage(NamedTuple):
    """The data that a stage of a time step has beyond those of a stationary problem.

    Attributes:
        origin: The unknown is x = u − origin. It is the state before a short step, and else zero.
        held: (A + B) origin, which has been subtracted from the load.
        source: The load without the mass term.
        action: A and the local terms, without the mass term, times the state before the step.
        length: The time that the mass term is divided by.
        least_peak: The least peak of |u| at the initial time.
    """

    origin: Array
    held: Array
    source: Array
    action: Array
    length: float
    least_peak: float


class Verdict(NamedTuple):
    """The result of testing an iterate against the stopping criterion.

    Attributes:
        residual: The norm of the misfit, relative to the data.
        excess: The factor by which the misfit must still fall; at most 1 at convergence.
        force: The force that the next step should correct. Once the test of all rows together is
            passed, it is zero in the rows where it is only rounding error.
    """

    residual: float
    excess: float
    force: Array


class _Data(NamedTuple):
    """|u|, the whole load, and the `source` and `action` of a stage, for u less its level."""

    u: Array
    load: Array
    source: Array
    action: Array
    level: float = 0.0


class StoppingCriterion:
    """The condition that in each row the force vanishes, or presses x against a bound.

    All methods are collective.
    """

    def __init__(
        self,
        system: System,
        load: Array,
        bounds: tuple[Array, Array] | None = None,
        stage: Stage | None = None,
    ) -> None:
        self.system, self.load, self.stage = system, load, stage
        self.bounds = bounds or (np.full(len(load), -np.inf), np.full(len(load), np.inf))
        self._swamped = False

    def misfit(self, x: Array, force: Array) -> Array:
        """The force, capped at what it takes to move each row to the bound that it presses on."""
        scale, (lower, upper) = self.system.scale, self.bounds
        with np.errstate(over="ignore"):
            return np.clip(force, scale * (x - upper), scale * (x - lower))

    def pressing(self, x: Array, force: Array) -> Array:
        """The rows that lie on a bound, and that their force presses against it."""
        return ((x <= self.bounds[0]) & (force > 0)) | ((x >= self.bounds[1]) & (force < 0))

    def start_from(self, guess: Array) -> Array:
        """`guess` clipped to the bounds; a row with an overwhelming load is put on its bound."""
        start = np.clip(guess, *self.bounds)
        pressed = np.clip(start + self.load / self.system.scale / _OVERWHELMING, *self.bounds)
        overwhelmed = np.abs(self.load) / self.system.scale > _OVERWHELMING * np.abs(start)
        return np.where(overwhelmed & np.any(pressed == self.bounds, axis=0), pressed, start)

    def vetted(self, guess: Array | None) -> Array | None:
        """`guess`, or None if its misfit is far larger than that of the guess zero."""
        if guess is None:
            return None
        starts = [np.clip(x, *self.bounds) for x in (guess, np.zeros(len(guess)))]
        with np.errstate(all="ignore"):
            given, plain = self.system.norms(
                *(self.misfit(x, self.system @ x - self.load) for x in starts)
            )
        return guess if given <= _WORSE * plain else None

    def judge(self, x: Array, force: Array, rtol: float) -> Verdict:
        """Test all rows together against all data, and then each against the data near it.

        In the first test, the norm of the misfit may be `rtol` times those of the free rows' load
        and of (A + B) u, or the rounding error of the product if that is larger. In a time step the
        mass term inflates those norms, so the misfit must also be small beside the forces that
        change u. `_by_rows` is the second test.
        """
        system, stage = self.system, self.stage
        misfit, data = self.misfit(x, force), self._data(x)
        free = misfit == force  # the load on the other rows cannot change x
        misfit[np.abs(misfit) < _UNDERFLOW * np.maximum(system.scale, 1)] = 0.0
        terms = np.abs(system.scale * x) + np.abs(self.load) * free
        parts = [misfit, terms, data.load * free, force + data.load]
        if stage is not None:
            parts += [data.source * free, force + data.source, data.action]
        error, largest, given, response, *rates = system.norms(*parts)
        if error == 0 or not np.isfinite(error):
            return Verdict(float(error), float(error), force)
        size = given + response
        wanted = rtol * (min(size, _STEP_SLACK * sum(rates)) if rates else size)
        allowed = max(wanted, NOISE * largest)
        residual = float(error / max(size, error, _OF_LEVEL * largest if data.level else 0.0))
        if error > allowed:
            return Verdict(residual, float(error / max(allowed, 1e-20 * error, _TINY)), force)
        excess, noise = self._by_rows(x, force, np.abs(misfit), free, data, rtol)
        worthwhile = np.where(np.abs(force) > noise / 4, force, 0.0)
        return Verdict(residual, excess, worthwhile)

    def warn_of_rounding(self) -> None:
        """Warn if the iterate judged last passed only because the product is so inexact."""
        if self._swamped:
            warn(
                "The data span so many orders of magnitude that rounding errors of the largest "
                f'values spoil the smallest. {keyword("format", "sparse")} or "dense" keeps them '
                "apart."
            )

    def without_tails(self, x: Array, force: Array, rtol: float) -> Array:
        """The force of the bounds, but zero where it is too small to have been resolved.

        A force that the load and the shape of the bound account for is kept, down to rounding.
        """
        system, origin = self.system, 0.0 if self.stage is None else self.stage.origin
        u = x + origin
        force = np.where(np.abs(force) > rounding_of(system, u), force, 0.0)
        low, high = extremes(self.system.comm, u)
        share = min(_TAIL_SLACK * rtol, _LARGEST_TAIL)
        weak = np.abs(force) < share * (high - low) * system.softness
        if not system.count(weak & (force != 0)):
            return force
        source = self.load if self.stage is None else self.stage.source
        for bound, sign in zip(self.bounds, (1, -1), strict=True):
            if system.count(doubtful := weak & (sign * force > 0)):
                # Where the bound is far from u, its shape plays no part.
                shape = np.where(np.abs(bound - x) <= _NEAR * (high - low), bound, x) + origin
                own = sign * (self._without_mass(shape) - source)
                force[doubtful & (own < sign * force / 2)] = 0.0
        return force

    def _without_mass(self, u: Array) -> Array:
        product = self.system @ u
        if self.stage is None:
            return product
        return product - multiply(self.system.discretisation.capacity, u) / self.stage.length

    @cached_property
    def _sums(self) -> tuple[Array, Array]:
        """The row sums of A + B, with and without the mass term."""
        ones = np.ones(len(self.load))
        whole = self.system @ ones
        return whole, whole if self.stage is None else self._without_mass(ones)

    def _data(self, x: Array) -> _Data:
        if (stage := self.stage) is None:
            u, load, source, action = x, self.load, self.load, self.load
        else:
            u, load = x + stage.origin, self.load + stage.held
            source, action = stage.source, stage.action
        low, high = extremes(self.system.comm, u)
        level = np.clip(0.0, low, high)
        if not abs(level) > high - low:
            return _Data(np.abs(u), load, source, action)
        whole, flat = (level * sums for sums in self._sums)
        return _Data(np.abs(u - level), load - whole, source - flat, action - flat, level)

    def _by_rows(
        self, x: Array, force: Array, misfit: Array, free: Array, data: _Data, rtol: float
    ) -> tuple[float, Array]:
        """The largest ratio of a row's misfit to its allowance, and each row's rounding error.

        A row is allowed `_ROW_SLACK` · `rtol` of its load and of the force that the nearby values
        of u need, plus its rounding error. If a row fails, the allowance is widened in two steps,
        which cost more and so are taken only then:

        1. `_least_size` is added to |u| everywhere, so that tails need no digits of their own.
        2. The rounding error of the product is measured, and added.
        """
        system, (lower, upper) = self.system, self.bounds
        pressed, force = np.where(force > 0, lower, upper), np.abs(force)
        stiffness, share = system.scale / system.condition, _ROW_SLACK * rtol
        noise = NOISE * (system.scale * system.nearby(np.abs(x)) + np.abs(self.load) * free)
        size = np.abs(data.load) * free + stiffness * system.nearby(data.u)
        with np.errstate(over="ignore", invalid="ignore"):
            across = system.scale * (share * (upper - lower) + NOISE * np.abs(x))
        self._swamped = False

        def excess(floor: float, noise: Array) -> float:
            allowed = share * (size + stiffness * floor) + noise
            # However large its neighbours are, a row that is clearly pushed must cross its gap.
            allowed = np.where(~free & (force > allowed), np.fmin(allowed, across), allowed)
            return system.largest(misfit / np.maximum(allowed, 1e-20 * misfit + _TINY))

        if (worst := excess(0.0, noise)) <= 1:
            return worst, noise
        least = self._least_size(data, free, pressed)
        floor = self._floor(least, data.u)
        if (worst := excess(floor, noise)) <= 1:
            return worst, noise
        noise = noise + self._rounding(x)
        if system.discretisation.spreads_rounding and not data.level:
            self._swamped = system.count(free & (noise > _SPOILT * (size + stiffness * least))) > 0
        return excess(floor, noise), noise

    def _least_size(self, data: _Data, free: Array, pressed: Array) -> float:
        """The size of u that the least peak of the data would cause alone.

        The peaks are those of the load on free rows, and those of the `pressed` bound on the other
        rows. A smaller value of u is the tail of something larger, and needs no digits of its own.
        """
        system, u, source = self.system, data.u, data.source
        largest = system.largest(u)
        origin = 0.0 if self.stage is None else self.stage.origin
        # Not u itself, whose rounding error beside a bound of zero would count as a peak.
        held = np.where(free, 0.0, np.abs(pressed + origin - data.level))
        least = min(map(system.least_peak, (np.abs(source) * free / system.softness, held)))
        return float(np.clip(least, max(_RANGE * largest, system.resolution), largest))

    def _floor(self, least: float, u: Array) -> float:
        """The size of u below which no digits are needed: `least`, or a smaller initial peak."""
        if self.stage is None:
            return least
        return min(least, max(self.stage.least_peak, NOISE * self.system.largest(u)))

    def _rounding(self, x: Array) -> Array:
        """About ten times the rounding error of the product in each row, smoothed over neighbours.

        It is measured by repeating the product with multiples of x, which are rounded differently.
        No formula for one row would do, since an FFT spreads the error over all rows.
        """
        system = self.system
        first, *others = (system @ (factor * x) / factor for factor in (1.0, 0.7, 0.9))
        seen = sum(np.abs(other - first) for other in others) / system.scale
        return 5 * system.scale * system.nearby(system.nearby(seen))


def rounding_of(system: System, u: Array) -> Array:
    """For each row, the force that the rounding of u and of its product may cause. Collective."""
    return NOISE * system.scale * system.nearby(np.abs(u))
