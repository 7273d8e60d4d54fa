"""The polynomial degree that σ(x, y) needs on each cell, for all y that the cell interacts with.

σ is sampled along chords: x crosses a cell on a straight line while y, its partner, is fixed.
Chords end at the sphere, since σ may be anything beyond it. Chords close to y point at y, since σ
may have a kink at x = y.

Random chords can miss a narrow feature of σ. So if a chord needs a higher degree than others in its
cell, its (x, y) is noted as a rough pair. All cells are then sampled with the partners x and y, and
at the offset y − x.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.spatial import KDTree

from ...kernels.laws import RadialLaw
from ...support import budget
from ...support.base import Array, advice, argument, keyword
from ...support.geometry import cell_gradients, radii
from ._coefficient import PARTNER_DISTANCE, Coefficient

HIGHEST_DEGREE = {1: 60, 2: 40}  # on one cell, by dimension
_LEAST_CHORDS = {1: 48, 2: 72}  # for each cell; a small mesh shares `_CHORDS` among its cells
_CHORDS = 150_000
_MOST_CHORDS = 2_000  # for each cell
_ROUGH_PAIRS = 8  # at most, picked at random
_INSET = 1e-6  # the relative distance of chords from facets and the sphere, where σ may jump
_CHUNK = 20_000  # chords at a time


class SurveyMesh(NamedTuple):
    """A mesh whose first `free` points are free, and whose first `own` cells are the user's.

    The cells before `first` already have their degrees, and serve only as partners. If the mesh is
    `alone`, no point outside it is a partner.
    """

    points: Array
    cells: Array
    free: int
    own: int
    first: int
    alone: bool


class Chords(NamedTuple):
    """For each chord its cell, a point that it passes through, and the partner y."""

    cells: Array
    x: Array
    y: Array


class Survey:
    """The polynomial degrees that fit σ on each cell to the relative error `level`.

    Attributes:
        degrees: For each cell, with all its partners; above `HIGHEST_DEGREE` if none fits.
        touching_degrees: For each cell, where x and y both move in it or in its neighbours.
        worst_partners: For each cell, the partner y for which σ(·, y) needs the highest degree.
        rough_pairs: (2, m, 3): x and y of a few chords on which σ varies unusually fast.
        least: The smallest sample of σ.
        most: The largest sample.
    """

    def __init__(
        self, sigma: Coefficient, mesh: SurveyMesh, law: RadialLaw, level: float, least: float
    ) -> None:
        """Refuse a σ that no degree fits on a cell of Ω. `least` is the least sample so far."""
        points, cells, free, self._own, self._first, self._alone = mesh
        self._sigma, self._law, self._level, self._dim = sigma, law, level, law.dim
        self._corners, self._active = points[cells], cells.min(axis=1) < free
        self._volumes, self._gradients = cell_gradients(points, cells)
        self._radii, self._inside = radii(self._corners), np.flatnonzero(self._active)
        self._nearest = KDTree(self._corners[self._inside].mean(axis=1))
        self._diameter = float(np.linalg.norm(np.ptp(self._corners[self._inside], axis=(0, 1))))
        self._random = np.random.default_rng(0)
        self.degrees, self._close = np.zeros((2, len(cells)), dtype=np.int64)
        self.worst_partners = np.zeros((len(cells), 3))
        self.least, self.most = least, 0.0

        rough_pairs, diagonal = [np.zeros((2, 0, 3))], np.zeros_like(self.degrees)
        # The cells outside are few and large, so they get a separate number of chords.
        cut = max(self._own - self._first, 0)
        for group in np.split(np.arange(self._first, len(cells)), [cut]):
            share = min(_CHORDS // max(len(group), 1), _MOST_CHORDS)
            each = max(_LEAST_CHORDS[law.dim], share) // 6 * 6
            for chunk in _chunks(group, each):
                rough_pairs.append(self._scan(chunk, each))
                self._along_diagonal(chunk, each // 6, diagonal)
        self.rough_pairs = self._random.permutation(np.concatenate(rough_pairs, axis=1), axis=1)[
            :, :_ROUGH_PAIRS
        ]
        self._try_everywhere(*self.rough_pairs)
        # Where both points move, σ varies up to twice as fast, and needs 1.5 times the degree.
        self.touching_degrees = np.maximum(self._close + (self._close + 1) // 2, diagonal)

    def _scan(self, cells: Array, each: int) -> Array:
        """Sample σ with partners at all scales of distance, all over the ball, and all over Ω.

        Returns x and y, as (2, m, 3), of the chords that need a much higher degree than others in
        their cell.
        """
        random, horizon = self._random, self._law.horizon
        shape = len(cells), each // 3
        x = self._points_in(np.repeat(cells, each)).reshape(len(cells), 3, -1, 3)
        shortest = 0.1 * np.minimum(self._radii[cells, None], horizon)
        strata = (np.arange(shape[1]) + random.random((2, *shape))) / shape[1]
        distances = [
            shortest * (horizon / shortest) ** strata[0],
            min(horizon, self._diameter) * strata[1] ** (1 / self._dim),
        ]
        y = x.copy()
        y[:, :2] += np.stack(distances, axis=1)[..., None] * self._directions(y[:, :2].shape[:-1])
        y[:, 2] = self._points_in(random.choice(self._inside, shape).ravel()).reshape(*shape, 3)
        chords = self._with_partners(np.repeat(cells, each), x.reshape(-1, 3), y.reshape(-1, 3))

        degrees = self._measure(chords).reshape(len(cells), each)
        usual = np.where(degrees < 0, degrees.max(axis=1, keepdims=True), degrees).min(axis=1)
        unusual = np.flatnonzero(degrees.max(axis=1) > usual + 1)
        best = unusual * each + degrees[unusual].argmax(axis=1)
        return np.array([chords.x[best], chords.y[best]])

    def _try_everywhere(self, x: Array, y: Array) -> None:
        """Try each rough pair (x, y) on all cells, whose own chords may have missed its feature.

        A cell gets three chords for each pair: with the partner x, with y, and at the offset y − x.
        """
        for cells in _chunks(np.arange(self._first, len(self._corners)), 3 * len(x)):
            listed = np.repeat(cells, 3 * len(x))
            through = self._points_in(listed).reshape(len(cells), 3, len(x), 3)
            partners = np.stack(np.broadcast_arrays(x, y, through[:, 2] + y - x), axis=1)
            chords = self._with_partners(listed, through.reshape(-1, 3), partners.reshape(-1, 3))
            self._measure(chords)

    def _with_partners(self, cells: Array, x: Array, y: Array) -> Chords:
        """The chords, with y moved into a nearby cell of Ω where x lies outside.

        A pair of points adds to the matrix only if one of them is in a cell with a free vertex.
        """
        outside = np.flatnonzero(~self._active[cells] | self._alone)
        y[outside] = self._points_in(self._inside[self._nearest.query(y[outside])[1]])
        return Chords(cells, x, y)

    def _measure(self, chords: Chords) -> Array:
        """The polynomial degree of σ along each chord; −1 if its partner is beyond the horizon.

        A chord runs through x, towards y if that is close and else in a random direction. It ends
        at the cell's sides, at the sphere, or just before y. Each cell's degree is raised to the
        highest on its chords, and `_close` keeps the highest for close partners alone.
        """
        horizon, result = self._law.horizon * (1 - _INSET), np.full(len(chords.cells), -1)
        distance = np.linalg.norm(chords.x - chords.y, axis=1)
        kept = np.flatnonzero((distance > 0) & (distance < horizon))
        if not len(kept):
            return result
        cells, x, y, distance = (part[kept] for part in (*chords, distance))
        close = distance < PARTNER_DISTANCE * self._radii[cells]
        random = self._directions(distance.shape)
        direction = np.where(close[:, None], (x - y) / distance[:, None], random)
        low, high = self._ends(cells, x, direction)
        along = np.einsum("ck,ck->c", x - y, direction)
        half = np.sqrt(np.maximum(along**2 + (horizon - distance) * (horizon + distance), 0))
        low = np.maximum(low, np.where(close, -distance * (1 - _INSET), -along - half))
        high = np.minimum(high, half - along)
        # Shorten most chords at random; in 1D they would otherwise all sample the same points.
        trim = np.maximum(self._random.uniform(-0.1, 0.25, (2, len(low))), 0) * (high - low)
        ends = x + np.array([low + trim[0], high - trim[1]])[..., None] * direction

        nearest = np.clip(distance - self._radii[cells], self._law.finest / 2, None)
        nearest = np.minimum(nearest, horizon)
        weight = self._law(nearest) / self._law.symbol(1 / np.minimum(nearest, self._diameter))
        weight = np.where(
            close, 1.0, budget.CORRELATED_PAIRS[self._dim] * self._volumes[cells] * weight
        )
        result[kept] = degrees = self._degrees(cells, ends, np.array([y, y]), weight)
        np.maximum.at(self.degrees, cells, degrees)
        worst = degrees == self.degrees[cells]
        self.worst_partners[cells[worst]] = y[worst]
        np.maximum.at(self._close, cells[close], degrees[close])
        return result

    def _along_diagonal(self, cells: Array, each: int, result: Array) -> None:
        """Raise `result` on the cells of Ω to the degree of σ(x, y) with y just beside x."""
        listed = np.repeat(cells[self._active[cells]], each)
        if len(listed):
            x, direction = self._points_in(listed), self._directions(listed.shape)
            low, high = self._ends(listed, x, direction)
            step = 1e-3 * np.minimum(high - low, self._law.horizon)
            ends = x + np.array([low, high - step])[..., None] * direction
            degrees = self._degrees(listed, ends, ends + step[:, None] * direction, np.ones(len(x)))
            np.maximum.at(result, listed, degrees)

    def _degrees(self, cells: Array, x: Array, y: Array, weight: Array) -> Array:
        """The polynomial degree of σ on segments; `x` and `y` (2, chords, 3) are their ends.

        A chord's degree is that of its last Chebyshev coefficient above the allowed error. The
        chord is sampled again with more points while that coefficient is among the last two. The
        allowed error is larger if the pair has little `weight` in a row of the matrix; in cells of
        Ω, only for degrees above `SIGMA_CHEAP_DEGREE`. A σ that no degree fits on a cell of the
        user's mesh is refused.
        """
        degrees, pending = np.zeros(len(weight), dtype=np.int64), np.arange(len(weight))
        cheap, highest = budget.SIGMA_CHEAP_DEGREE[self._dim], HIGHEST_DEGREE[self._dim]
        for count in (8, cheap + 8, highest + 8):
            t, to_coefficients = _chebyshev(count)
            here, there = (
                (np.ascontiguousarray(z[:, pending].T).reshape(-1, 2) @ t).reshape(3, -1)
                for z in (x, y)
            )
            values = self._sigma(here, there).reshape(-1, count)
            self.least, self.most = min(self.least, values.min()), max(self.most, values.max())
            sizes = np.abs(values @ to_coefficients)
            allowed = self._level * sizes[:, :1]
            strict = _last(sizes > allowed)
            share = np.minimum(weight[pending, None] * sizes[:, :1] / self.least, 1)
            lenient = _last(sizes * share > allowed)
            in_full = np.minimum(strict, cheap) * self._active[cells[pending]]
            degrees[pending] = np.maximum(in_full, lenient)
            pending = pending[degrees[pending] > min(count - 3, highest)]
            if not len(pending):
                break
        if (refused := pending[cells[pending] < self._own]).size:
            here, there = (z[:, refused[0], : self._dim].mean(axis=0) for z in (x, y))
            radial = advice("kernels.radial", keyword("type", "radial"))
            raise ValueError(
                f"{argument('sigma')} jumps or varies too fast inside the cell at x = "
                f"{here.tolist()}, for y = {there.tolist()} at the distance "
                f"{np.linalg.norm(here - there):.3g}. It may jump only along facets: put a jump in "
                f"the distance into the profile of {radial}, with a constant sigma. If sigma is "
                "smooth, refine the mesh."
            )
        return degrees

    def _ends(self, cells: Array, x: Array, direction: Array) -> tuple[Array, Array]:
        """The lengths that lines through `x` run within their cells, backwards and forwards."""
        gradients, n = self._gradients[cells], self._dim
        room = np.einsum("cvk,ck->cv", gradients, (x - self._corners[cells, 0])[:, :n]) - _INSET
        room[:, 0] += 1
        rates = -np.einsum("cvk,ck->cv", gradients, direction[:, :n]) / np.maximum(room, _INSET**2)
        return 1 / rates.min(axis=1), 1 / rates.max(axis=1)

    def _points_in(self, cells: Array) -> Array:
        shares = self._random.exponential(size=(len(cells), self._dim + 1)) + 0.01
        return np.einsum("cv,cvk->ck", shares / shares.sum(axis=1)[:, None], self._corners[cells])

    def _directions(self, shape: tuple[int, ...]) -> Array:
        vectors = np.zeros((*shape, 3))
        vectors[..., : self._dim] = self._random.normal(size=(*shape, self._dim))
        return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _chunks(cells: Array, each: int) -> list[Array]:
    """Split `cells`, with `each` chords apiece, into chunks of about `_CHUNK` chords."""
    count = min(len(cells), math.ceil(len(cells) * each / _CHUNK))
    return np.array_split(cells, count) if count else []


def _last(marks: Array) -> Array:
    """The last marked column of each row, or zero."""
    return (marks * np.arange(marks.shape[1], dtype=np.int8)).max(axis=1)


@cache
def _chebyshev(count: int) -> tuple[Array, Array]:
    """Two matrices: from a chord's ends to Chebyshev points, and from values to coefficients."""
    t = chebyshev.chebpts2(count)
    return np.array([1 - t, 1 + t]) / 2, np.linalg.inv(chebyshev.chebvander(t, count - 1)).T
