"""What a solve must reach, judged so that large numbers in one place hide nothing in another."""

import warnings
from typing import NamedTuple

import numpy as np

from ..base import Array
from ..systems import System

NOISE = 20 * np.finfo(float).eps  # of a row's largest term, the rounding in a product
_ROW_SLACK = 100.0  # how much less is asked of each row than of all together
_STEP_SLACK = 2e4  # how much less is asked of a time step's change than of its result
_RANGE = 1e-30  # of the largest value: smaller ones are not resolved
_UNDERFLOW = 1e-300  # smaller forces, and those of smaller values, have lost their digits
_OVERWHELMING = 1000.0  # times the force that brings a row to its bound
_SPOILT = 1e-3  # of a row's data, the rounding error that earns a warning
_WORSE = 1000.0  # how much larger a guess's residual may be than that of no guess


class Stage(NamedTuple):
    """What sets a stage of a time step apart from a stationary problem.

    Attributes:
        origin: The unknown is u − origin.
        held: The force that this takes from the load.
        source: The load without the mass term.
        pull: The operator and the local terms, applied to the state before the step.
        least_peak: The least local maximum of the initial values' magnitude.
    """

    origin: Array
    held: Array
    source: Array
    pull: Array
    least_peak: float


class Verdict(NamedTuple):
    """How an iterate stands.

    Attributes:
        residual: Relative to the data.
        excess: By what factor the residual must still fall; at most 1 when the goal is met.
        force: The force that is worth correcting, which rounding errors are not.
    """

    residual: float
    excess: float
    force: Array


class Goal:
    """force = (A + B) x − load vanishes, or presses x against a bound. Collective throughout."""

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
        """The force, but only as far as x is from a bound that it presses against."""
        scale, (lower, upper) = self.system.scale, self.bounds
        with np.errstate(over="ignore"):
            return np.clip(force, scale * (x - upper), scale * (x - lower))

    def start_from(self, guess: Array) -> Array:
        """`guess` between the bounds, and on them where the load is too large for all else."""
        start = np.clip(guess, *self.bounds)
        pressed = np.clip(start + self.load / self.system.scale / _OVERWHELMING, *self.bounds)
        reach = np.abs(self.load) / self.system.scale > _OVERWHELMING * np.abs(start)
        return np.where(reach & np.any(pressed == self.bounds, axis=0), pressed, start)

    def vetted(self, guess: Array) -> Array | None:
        """`guess`, or None if it is far worse than none."""
        starts = [np.clip(x, *self.bounds) for x in (guess, np.zeros(len(guess)))]
        with np.errstate(all="ignore"):
            given, plain = self.system.norms(
                *(self.misfit(x, self.system @ x - self.load) for x in starts)
            )
        return guess if given <= _WORSE * plain else None

    def judge(self, x: Array, force: Array, rtol: float) -> Verdict:
        """Test all rows together against all data, and then each against the data near it."""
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

    def _by_rows(self, x: Array, force: Array, load: Array, rtol: float) -> tuple[float, Array]:
        """The worst row's excess, and each row's rounding error. Dear parts come only if needed."""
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
        floor = least = self._least_size(u, free)
        if stage is not None:
            floor = min(least, max(stage.least_peak, NOISE * system.largest(u)))
        if (worst := excess(floor, noise)) <= 1:
            return worst, noise
        noise = noise + self._rounding(x)
        if system.discretisation.spreads_rounding:
            self._swamped = system.count(free & (noise > _SPOILT * (size + stiffness * least))) > 0
        return excess(floor, noise), noise

    def _least_size(self, u: Array, free: Array) -> float:
        """The size of u that the least of the data's peaks would cause alone.

        Whatever is smaller is the tail of something larger, and needs no digits of its own.
        """
        system = self.system
        source = self.load if self.stage is None else self.stage.source
        largest = system.largest(u)
        least = min(
            system.least_peak(np.abs(source) * free / system.softness), system.least_peak(u * ~free)
        )
        return float(np.clip(least, _RANGE * largest, largest))

    def _rounding(self, x: Array) -> Array:
        """Ten times the rounding error seen in each row; an FFT spreads it over all of them."""
        system = self.system
        first, *others = (system @ (factor * x) / factor for factor in (1.0, 0.7, 0.9))
        seen = sum(np.abs(other - first) for other in others) / system.scale
        return 5 * system.scale * system.nearby(system.nearby(seen))
