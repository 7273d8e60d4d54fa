"""Whether σ(x, y) is smooth all over a mesh, and on what lengths it varies."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ...support import budget
from ...support.base import Array, advice, argument, keyword
from ..cells import Coefficient, SigmaRefused

HIGHEST_ORDER = 10  # the highest Chebyshev degree of σ that may matter on a cell
_SAMPLES = 13  # along a chord
_CHORDS = 15_000  # at least; a large mesh gets one for every second vertex
_CLEAR = 3.0  # in radii: a kink of σ at x = y is harmless for points so far apart
_CLOSE = 1e-6
_NOISE = 1e-13
_CHUNK = 20_000  # chords at a time


class NotSmooth(SigmaRefused):
    """σ is too rough for the method for smooth coefficients."""

    @classmethod
    def since(cls, cause: str) -> "NotSmooth":
        """The error for this `cause`. Users see it only if no other method applies."""
        piecewise = advice("kernels.piecewise", keyword("type", "piecewise"))
        return cls(
            f"In 3D, in a piecewise kernel and for {keyword('format', 'split')}, sigma must be "
            f"smooth, but {cause}. Where it jumps, make each material a region of {piecewise}. "
            "Where it varies fast, refine the mesh."
        )


class TolOutOfReach(SigmaRefused):
    """σ appears smooth, but the rules do not converge within the attempts that are allowed."""

    def __str__(self) -> str:
        return (
            "The rules for a variable sigma do not reach this tol on this mesh. Ask for a larger "
            "tol. If the mesh has a slit, give that a width."
        )


class Sites(NamedTuple):
    """A sample of the vertices of a mesh, or of some of its regions; the same on all ranks.

    Attributes:
        points: (sites, 3).
        radii: The radii of their stars.
        size: The number of vertices that were sampled from.
        box: (2, 3): the corners of the bounding box of all those vertices.
    """

    points: Array
    radii: Array
    size: int
    box: Array

    def draw(self, random: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Random points that fill the mesh, and the radii of the stars near them."""
        picked, wide = random.integers(len(self.points), size=count), self.box[1] > self.box[0]
        spacing = self.radii[picked] * max(1, self.size / len(self.points)) ** (1 / wide.sum())
        points = self.points[picked] + 0.7 * spacing[:, None] * random.uniform(-1, 1, (count, 3))
        return np.clip(points, *self.box), self.radii[picked]


class Smoothness:
    """Bounds on σ's Chebyshev coefficients along chords: cell-long segments for both x and y.

    Attributes:
        rates: On a cell whose longest edge is h, the Chebyshev coefficient of degree j is at most
            (h · rates[j])^j times σ.
        pairs: (2, m, 3): some of the points x and y that were tried.
        values: σ at `pairs`.
    """

    def __init__(
        self, sigma: Coefficient, sites: Sites, horizon: float, tol: float, *, confined: bool
    ) -> None:
        """Refuse a σ that is rough within the `horizon`. If `confined`, y stays in `sites.box`."""
        self.sigma, self.sites = sigma, sites
        self.dim = int((sites.box[1] > sites.box[0]).sum())
        self._random, self._level = np.random.default_rng(0), budget.SMOOTH_FIT * tol
        self._box = sites.box if confined else np.outer([-np.inf, np.inf], np.ones(3))
        self.rates = np.zeros(HIGHEST_ORDER + 1)
        horizon = min(horizon, 2 * float(np.linalg.norm(sites.box[1] - sites.box[0])))
        for first in range(0, max(_CHORDS, sites.size // 2), _CHUNK):
            x, radii = sites.draw(self._random, _CHUNK if first else _CHORDS)
            y = self._partners(x, np.minimum(radii, horizon / 2), horizon, confined)
            if not first:
                self.pairs = np.array([x[:2000], y[:2000]])
                self.values = self._checked()
            self._measure(x, y, radii)

    @property
    def contrast(self) -> float:
        """The largest of `values` over the least."""
        valid = self.values[(self.values > 0) & (self.values < np.inf)]
        return float(valid.max() / valid.min())

    def size(self, degree: int, length: Array | float) -> Array:
        """A bound on σ's relative Chebyshev coefficient of this degree, on a cell this long."""
        return np.asarray(length * self.rates[degree]) ** degree

    def degree_on(self, length: float) -> int:
        """The highest Chebyshev degree of σ above the tolerance, on a cell of this length."""
        sizes = [self.size(degree, length) for degree in range(HIGHEST_ORDER + 1)]
        return int(np.flatnonzero(np.greater(sizes, self._level)).max())

    def require_unchanged(self) -> None:
        """Raise if the user's σ now gives other values than it did when it was sampled."""
        now = self.sigma.unchecked(*(np.ascontiguousarray(part.T) for part in self.pairs))
        if not np.allclose(now, self.values, rtol=1e-12, atol=0, equal_nan=True):
            raise ValueError(
                f"{argument('sigma')} has changed since the operator was assembled, so its entries "
                f"cannot be computed now. Assemble it anew, or with {keyword('format', 'sparse')} "
                "from the start."
            )

    def directions(self, count: int) -> Array:
        """Random unit vectors."""
        vectors = self._random.normal(size=(count, 3)) * (np.arange(3) < self.dim)
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)

    def _partners(self, x: Array, shortest: Array, horizon: float, confined: bool) -> Array:
        """Points y at all scales of distance, and all over the ball; if `confined`, in the mesh."""
        share, odd = self._random.random(len(x)), np.arange(len(x)) % 2
        distance = np.where(
            odd, shortest * (horizon / shortest) ** share, horizon * share ** (1 / self.dim)
        )
        distance[::10] *= _CLOSE  # for a singular kernel even a thin peak at x = y matters
        if not confined:
            return x + distance[:, None] * self.directions(len(x))
        offset = self.sites.draw(self._random, len(x))[0] - x
        fraction = distance / np.maximum(np.linalg.norm(offset, axis=1), distance)
        return x + offset * fraction[:, None]

    def _checked(self) -> Array:
        """σ at `pairs`, checked for symmetry. Pairs in a hole of the mesh may have any values."""
        x, y = (np.ascontiguousarray(part.T) for part in self.pairs)
        values = np.array(self.sigma.unchecked(x, y))
        valid = (values > 0) & (values < np.inf)
        kept = valid if valid.any() else ~valid
        self.sigma.require_symmetric(x[:, kept], y[:, kept])
        return values

    def _measure(self, x: Array, y: Array, radii: Array) -> None:
        """Update `rates` from chords that start at (x, y). Close x and y move along one line."""
        distance = np.linalg.norm(y - x, axis=1)
        steps = [self.directions(len(x)), self.directions(len(x))]
        close = np.flatnonzero((distance < _CLEAR * radii) & (distance > 0))
        steps[1][close] = (y - x)[close] / distance[close, None]
        steps[0][close] = steps[1][close] * self._random.uniform(-1, 1, (len(close), 1))
        # A chord that would leave the box is shortened as a whole, so that it stays straight.
        moves = np.array(steps) * radii[:, None] * (distance > 0)[:, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            room = (np.where(moves > 0, self._box[1], self._box[0]) - np.array([x, y])) / moves
        share = np.where(moves == 0, 1.0, room).min(axis=(0, 2)).clip(0, 1)
        t = (1 + chebyshev.chebpts2(_SAMPLES)) / 2
        ends = [
            (start.T[:, :, None] + (move.T * share)[:, :, None] * t).reshape(3, -1)
            for start, move in zip((x, y), moves, strict=True)
        ]
        values = self.sigma.unchecked(*ends).reshape(len(x), _SAMPLES)
        with np.errstate(invalid="ignore"):
            sizes = np.abs(values @ np.linalg.inv(chebyshev.chebvander(2 * t - 1, _SAMPLES - 1)).T)
            sizes /= np.maximum(sizes[:, :1], 1e-300)
        misfit = np.nan_to_num(sizes[:, HIGHEST_ORDER + 1 :].max(axis=1), nan=np.inf)
        if misfit.max() > self._level:
            here, there = (z[misfit.argmax(), : self.dim].round(6).tolist() for z in (x, y))
            is_finite = np.isfinite(misfit.max())
            how = "jumps, or varies too fast for the mesh," if is_finite else "is not finite"
            raise NotSmooth.since(f"it {how} near x = {here}, y = {there}")
        degrees, whole = np.arange(1, HIGHEST_ORDER + 1), share > 0.5
        sizes = np.where(sizes > max(_NOISE, 1e-3 * self._level), sizes, 0.0)[whole][:, degrees]
        found = (sizes ** (1 / degrees) / (share * radii)[whole, None]).max(axis=0, initial=0.0)
        self.rates[1:] = np.maximum(self.rates[1:], found)
