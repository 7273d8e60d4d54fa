"""What a solve must reach, judged so that large numbers in one place hide nothing in another.

The *force* is the residual (A + B) x − load. The *misfit* is the part of it that no bound takes up,
and must vanish. In this module a row is *free* if its misfit is its whole force, so that no bound
holds it. A *peak* is a local maximum over the vertices.
"""

import warnings
from typing import NamedTuple

import numpy as np

from ..base import Array
from ..systems import System

NOISE = 20 * np.finfo(float).eps  # of a row's largest term, the rounding in a product
_ROW_SLACK = 100.0  # how much less is asked of each row than of all together
_STEP_SLACK = 2e4  # how much less is asked of a time step's change than of its result
_RANGE = 1e-30  # of the largest value: smaller ones are not resolved
_UNDERFLOW = 1e-300  # a force below this, or caused by a value below it, counts as zero
_OVERWHELMING = 1000.0  # a load this many times what takes a row to its bound starts it there
_SPOILT = 1e-3  # of a row's data, the rounding error that earns a warning
_WORSE = 1000.0  # how much larger a guess's residual may be than that of no guess


class Stage(NamedTuple):
    """What sets a stage of a time step apart from a stationary problem.

    Attributes:
        origin: The unknown is x = u − origin. It is the state before a short step, and else zero.
        held: (A + B) origin, which has been subtracted from the load.
        source: The load without the mass term.
        pull: A and the local terms, without the mass term, times the state before the step.
        least_peak: The least peak of |u| at the initial time.
    """

    origin: Array
    held: Array
    source: Array
    pull: Array
    least_peak: float


class Verdict(NamedTuple):
    """How near an iterate is to the goal.

    Attributes:
        residual: The norm of the misfit, relative to the data.
        excess: By what factor the misfit must still fall; at most 1 when the goal is met.
        force: The force that the next step should correct. Once the test of all rows together is
            passed, it is zero in the rows where it is mere rounding.
    """

    residual: float
    excess: float
    force: Array


class Goal:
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
        reach = np.abs(self.load) / self.system.scale > _OVERWHELMING * np.abs(start)
        return np.where(reach & np.any(pressed == self.bounds, axis=0), pressed, start)

    def vetted(self, guess: Array | None) -> Array | None:
        """`guess`, or None if it is far worse than none."""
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
        misfit = self.misfit(x, force)
        free = misfit == force  # the load on the other rows cannot change x
        misfit[np.abs(misfit) < _UNDERFLOW * np.maximum(system.scale, 1)] = 0.0
        load = self.load if stage is None else self.load + stage.held
        terms = np.abs(system.scale * x) + np.abs(self.load) * free
        parts = [misfit, terms, load * free, force + load]
        if stage is not None:
            parts += [stage.source * free, force + stage.source, stage.pull]
        error, largest, given, response, *rates = system.norms(*parts)
        if error == 0 or not np.isfinite(error):
            return Verdict(float(error), float(error), force)
        size = given + response
        wanted = rtol * (min(size, _STEP_SLACK * sum(rates)) if rates else size)
        allowed = max(wanted, NOISE * largest)
        if error > allowed:
            residual = error / max(size, error)
            return Verdict(float(residual), float(error / max(allowed, 1e-20 * error)), force)
        excess, noise = self._by_rows(x, force, np.abs(load), rtol)
        worthwhile = np.where(np.abs(force) > noise / 4, force, 0.0)
        return Verdict(float(error / max(size, error)), excess, worthwhile)

    def warn_of_rounding(self) -> None:
        """Warn if the iterate judged last passed only because the product is so inexact."""
        if self._swamped:
            warnings.warn(
                "The data span so many orders of magnitude that rounding errors of the largest "
                'values spoil the smallest. format="sparse" or "dense" keeps them apart.',
                stacklevel=4,
            )

    def without_tails(self, x: Array, force: Array, touching: Array, rtol: float) -> Array:
        """The force of the bounds, but zero where it and u are too small to have been resolved.

        A force that the row's own load accounts for is kept, however small it is.
        """
        system, stage, share = self.system, self.stage, _ROW_SLACK * rtol
        u = np.abs(x if stage is None else x + stage.origin)
        size = np.maximum(u, np.abs(force) / system.softness)
        size[np.abs(self.load if stage is None else stage.source) > np.abs(force) / 2] = np.inf
        if not system.count((force != 0) & (size < share * system.largest(u))):
            return force
        floor = self._floor(self._least_size(u, ~touching), u)
        return np.where(size < share * floor, 0.0, force)

    def _by_rows(self, x: Array, force: Array, load: Array, rtol: float) -> tuple[float, Array]:
        """The largest ratio of a row's misfit to its allowance, and each row's rounding error.

        A row is allowed `_ROW_SLACK` · `rtol` of its load and of the force that the nearby values
        of u need, plus its rounding error. If a row fails, the allowance is widened in two steps,
        which cost more and so are taken only then:

        1. `_least_size` is added to |u| everywhere, so that tails need no digits of their own.
        2. The rounding error of the product is measured, and added.
        """
        system, stage = self.system, self.stage
        misfit, force = np.abs(self.misfit(x, force)), np.abs(force)
        free, (lower, upper) = misfit == force, self.bounds
        u = np.abs(x if stage is None else x + stage.origin)
        stiffness, share = system.scale / system.condition, _ROW_SLACK * rtol
        noise = NOISE * (system.scale * system.nearby(np.abs(x)) + np.abs(self.load) * free)
        size = load * free + stiffness * system.nearby(u)
        with np.errstate(over="ignore", invalid="ignore"):
            across = system.scale * (share * (upper - lower) + NOISE * np.abs(x))
        self._swamped = False

        def excess(floor: float, noise: Array) -> float:
            allowed = share * (size + stiffness * floor) + noise
            # However large its neighbours are, a row that is clearly pushed must cross its gap.
            allowed = np.where(~free & (force > allowed), np.fmin(allowed, across), allowed)
            allowed = np.maximum(allowed, 1e-20 * misfit)
            return system.largest(misfit[misfit > 0] / allowed[misfit > 0])

        if (worst := excess(0.0, noise)) <= 1:
            return worst, noise
        least = self._least_size(u, free)
        floor = self._floor(least, u)
        if (worst := excess(floor, noise)) <= 1:
            return worst, noise
        noise = noise + self._rounding(x)
        if system.discretisation.spreads_rounding:
            self._swamped = system.count(free & (noise > _SPOILT * (size + stiffness * least))) > 0
        return excess(floor, noise), noise

    def _least_size(self, u: Array, free: Array) -> float:
        """The size of u that the least peak of the data would cause alone.

        The peaks are those of the load on free rows, and those of u on rows that a bound holds. A
        smaller value of u is the tail of something larger, and needs no digits of its own.
        """
        system = self.system
        source = self.load if self.stage is None else self.stage.source
        largest = system.largest(u)
        least = min(
            system.least_peak(np.abs(source) * free / system.softness), system.least_peak(u * ~free)
        )
        return float(np.clip(least, max(_RANGE * largest, system.resolution), largest))

    def _floor(self, least: float, u: Array) -> float:
        """The `least` size, or in a time step the least peak of the initial state if less."""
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
