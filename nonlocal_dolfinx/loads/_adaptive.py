"""∫ f φ on each cell of Ω, dividing cells where f is rough.

Every decision rests on a cell's own samples or on sums over all ranks, so the number of ranks
does not change the result.
"""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from .. import budget
from ..base import Array, all_gathered, collectively
from ._cuts import SEGMENTS_PER_PIECE, Cutter
from ._pieces import Pieces
from ._probes import LEAN, RICH, ProbedRule, probed_rule
from ._sampling import Sampler, Stars, spans
from ._segments import NOISE, too_rough
from ._tails import LEAST_LEVEL, unseen_tails

_MOST_SAMPLES = 80_000_000  # after the first look, on all ranks together
_MOST_SAMPLES_PER_CELL = 200  # on top of those
_AMPLE_SAMPLES = 3_000_000  # after which a few cells may stay rough if the whole is accurate
_MOST_LEVELS, _MOST_PIECES, _MOST_PANELS = 45, 1_500_000, 600
_FEW_PIECES = 300  # rough ones, for which all their neighbours can be divided too
_LONE_PIECES = 16  # rough ones in 1D, whose rays get the panels to follow a singularity to its end
_SMOOTH_FALL = 30  # halving a piece gains 1 at a jump, 2 at a kink, and 64 or more if f is smooth
FAINT = 4e-15  # of a value: what rounding may leave of it where it cancels, as in 1 + tanh x
_MOST_FAINT_PIECES = 20_000  # that small beside the largest load, in all rounds together
_GAP = 4  # decades without a value of f, which set a huge load apart from the rest


class Integrals(NamedTuple):
    """The result of an integration.

    Attributes:
        moments: ∫ f φ for each corner and cell.
        allowed: The error that each cell was allowed.
        error: The likely relative error, on all ranks.
        place: Where it is largest, if that exceeds the tolerance.
        rough: The number of pieces, on all ranks, that the first look did not settle.
        undefined: The part of each cell in which the first look found no finite value.
    """

    moments: Array
    allowed: Array
    error: float
    place: list[float]
    rough: int
    undefined: Array


def integrate(sampler: Sampler, tol: float, first_look: int) -> Integrals:
    """Integrate to `tol`, after looking at about `first_look` points or each cell. Collective."""
    return _Integration(sampler, tol).run(first_look)


def plan_look(stars: Stars, tol: float, samples: int) -> tuple[ProbedRule, int]:
    """The rule for a first look of at most `samples`, and how often it halves the cells."""
    rich, level = probed_rule(stars.dim, RICH[stars.dim], budget.LOAD_RIM * tol), 0
    needed = stars.total * len(rich.weights)
    if needed > samples:
        return probed_rule(stars.dim, LEAN[stars.dim], budget.LOAD_RIM * tol), 0
    while needed * 2 ** (stars.dim * (level + 1)) <= samples:
        level += 1
    return rich, level


class _Integration:
    """Pieces of one size at a time: look at them, try rays on the rough ones, halve the rest."""

    def __init__(self, sampler: Sampler, tol: float) -> None:
        self._sampler, self._stars, self._tol = sampler, sampler.stars, tol
        self._comm, self._dim, self._inset = (
            sampler.stars.comm,
            sampler.stars.dim,
            budget.LOAD_RIM * tol,
        )
        self._n = n = len(self._stars.cells)
        self._rich = probed_rule(self._dim, RICH[self._dim], self._inset)
        self._moments, self._errors = np.zeros((self._dim + 1, n)), np.zeros(n)
        self._level, self._faint_pieces, self._undefined = 0, 0, np.zeros(n)
        self._caution, self._tails = np.ones(n), np.zeros(n)
        self._sufficient = np.full(n, np.inf)  # each cell's last error that was allowed

    def run(self, first_look: int) -> Integrals:
        """Collective."""
        pieces, means, errors = self._first_look(first_look)
        self._budget = _MOST_SAMPLES + _MOST_SAMPLES_PER_CELL * self._stars.total
        self._start = self._comm.allreduce(self._sampler.count)
        rough, count = self._rough(pieces, errors)
        unsettled, first_level = count, self._level
        if self._dim == 1 and count <= _FEW_PIECES:
            self._caution[pieces.cells[rough]] = budget.LOAD_CAUTION
        while count:
            by_rays = self._try_rays(pieces, rough, count, means, errors)
            if self._level < first_level + 6 or self._level % 4 == 0:
                self._rescale(pieces, means)
            rough, count = self._rough(pieces, errors)
            if not count:
                break
            so_far = self._errors + self._by_cell(pieces, errors)
            self._sufficient = np.where(so_far <= self._allowed, so_far, self._sufficient)
            rough |= self._beside(pieces, rough, count) & ~by_rays
            # Children that cannot be divided get no rays, and would lose what those have found.
            rough &= ~by_rays | self._divisible(pieces, times=2)
            if not self._worth_dividing(pieces, errors, rough, by_rays):
                break
            self._accept(pieces.take(~rough), means[:, ~rough], errors[~rough])
            pieces, means, errors = self._divide(pieces.take(rough), means[:, rough], errors[rough])
            rough, count = self._rough(pieces, errors)
        self._accept(pieces, means, errors)
        # Caution may lead on to where rounding blurs x, which inflates only the estimate.
        blurred = (self._caution > 1) & (self._stars.resolution >= 0.5 ** (self._level + 1))
        self._errors[blurred] = np.minimum(self._errors, self._sufficient)[blurred]
        self._errors = np.maximum(self._errors, self._tails)

        volumes, place = self._stars.volumes, []
        error = self._overall(self._errors) if unsettled else 0.0
        if error > self._tol:
            relative = np.where(self._faint, 0.0, self._errors / self._scale)
            place = self._stars.worst(relative, self._stars.centres)[1]
        allowed = (self._allowed + self._noise) * volumes
        return Integrals(self._moments * volumes, allowed, error, place, unsettled, self._undefined)

    def _first_look(self, samples: int) -> tuple[Pieces, Array, Array]:
        """Equal pieces of all cells, with their means and errors."""
        k = self._dim + 1
        rule, self._level = plan_look(self._stars, self._tol, samples)
        whole = np.broadcast_to(np.eye(k)[..., None], (k, k, self._n))
        pieces = Pieces(np.arange(self._n), whole)
        if self._level:
            pieces = pieces.divided(self._level)
        means, errors, sizes = self._look(pieces, rule, first=True)
        self._sizes = self._by_cell(pieces, sizes)
        self._noise = FAINT * self._ceilings(pieces, sizes)
        errors = self._heard(pieces, errors)
        self._rescale(pieces, means)
        if rule is not self._rich:
            rough, count = self._rough(pieces, errors)
            if count:
                means[:, rough], errors[rough], _ = self._look(pieces.take(rough), self._rich)
        return pieces, means, self._heard(pieces, errors)

    def _ceilings(self, pieces: Pieces, sizes: Array) -> Array:
        """For each cell, the largest size of f that its own reaches through all those between."""
        decades = (np.log10(np.clip(sizes, 1e-300, 1e300)) + 300).astype(int)
        taken = np.flatnonzero(self._comm.allreduce(np.bincount(decades, minlength=601)))
        tops = taken[np.diff(taken, append=1000) > _GAP]
        own = np.zeros(self._n, dtype=int)
        np.maximum.at(own, pieces.cells, decades)
        return 10.0 ** (tops[np.searchsorted(tops, own)] - 299.5)

    def _heard(self, pieces: Pieces, errors: Array) -> Array:
        """`errors` without those that rounding can explain, which no division would reduce."""
        return np.where(errors > self._noise[pieces.cells], errors, 0.0)

    def _worth_dividing(self, pieces: Pieces, errors: Array, rough: Array, by_rays: Array) -> bool:
        """Whether the children of the `rough` pieces are needed, and fit into the budget."""
        counts = np.array([rough.sum(), (rough & by_rays).sum()]) * 2**self._dim
        children, cut = self._comm.allreduce(counts).tolist()
        spent = self._spent()
        cost = children * len(self._rich.weights) + cut * 60 * SEGMENTS_PER_PIECE[self._dim]
        if spent + cost > self._budget or children > _MOST_PIECES:
            return False
        if spent < _AMPLE_SAMPLES:
            return True
        return self._overall(self._errors + self._by_cell(pieces, errors)) > self._tol / 2

    def _spent(self) -> int:
        """The samples of all ranks since the first look."""
        return int(self._comm.allreduce(self._sampler.count) - self._start)

    def _divide(self, parents: Pieces, means: Array, errors: Array) -> tuple[Pieces, Array, Array]:
        """The children of pieces with these means and errors, and theirs."""
        pieces, family = parents.divided(), 2**self._dim
        self._level += 1
        finer, misfits, sizes = self._look(pieces, self._rich)
        # Where f is smooth, as the fall of the misfit shows, the rule is far better than the fit.
        smooth = misfits.reshape(-1, family).mean(axis=1) < errors / _SMOOTH_FALL
        change = np.abs(finer.reshape(len(means), -1, family).mean(axis=2) - means).sum(axis=0)
        misfits = np.minimum(misfits, np.repeat(np.where(smooth, change, np.inf), family))
        # Probes overrate a singularity, which matters once rounding ends the division.
        misfits = np.where(self._divisible(pieces), misfits, np.minimum(misfits, 2 * sizes))
        return pieces, finer, self._heard(pieces, misfits)

    def _look(
        self, pieces: Pieces, rule: ProbedRule, *, first: bool = False
    ) -> tuple[Array, Array, Array]:
        """The means over each piece of f times the cell's hats, their error, and that of |f|."""
        means = np.empty(pieces.corners.shape[1:])
        errors, sizes = np.empty((2, len(pieces.cells)))
        by_corner = rule.weights * rule.points.T
        with collectively(self._comm):
            for span in spans(len(errors), len(rule.weights)):
                cells, corners = pieces.take(span)
                places = rule.points @ self._sampler.places(cells, corners)
                values, undefined = self._sampler.values(cells, places)
                means[:, span] = np.einsum("kn,kjn->jn", by_corner @ values, corners)
                # An error counts as far as a free hat sees it, which tames the boundary.
                free = self._stars.free.take(cells, axis=1)
                seen = np.einsum("kjn,jn->kn", corners, free.astype(float)).max(axis=0)
                errors[span], sizes[span] = seen * rule.error(values), rule.weights @ np.abs(values)
                if first and undefined is not None:
                    lost = rule.weights @ undefined
                    several = np.count_nonzero(undefined[rule.weights > 0], axis=0) > 1
                    several &= self._divisible(pieces.take(span))  # else samples fall together
                    self._undefined += self._by_cell(pieces.take(span), lost * several)
        return means, errors, sizes

    def _try_rays(
        self, pieces: Pieces, rough: Array, count: int, means: Array, errors: Array
    ) -> Array:
        """Improve `means` and `errors` of the `rough` pieces in place, and tell of which."""
        improved = np.zeros(len(errors), dtype=bool)
        # Rays take few panels as a rule, but the worst case must fit too, and rounding is one.
        panels = (self._budget - self._spent()) // (10 * count * SEGMENTS_PER_PIECE[self._dim])
        most = _MOST_PANELS * (10 if self._dim == 1 and count <= _LONE_PIECES else 1)
        panels = min(panels, most, max(16, _MOST_FAINT_PIECES // (1 + self._faint_pieces)))
        if panels < 5:
            return improved
        cutter, listed = Cutter(self._sampler, self._inset, panels), np.flatnonzero(rough)
        room = np.maximum(self._wanted - self._errors, self._wanted / 8)
        room /= self._part * np.maximum(np.bincount(pieces.cells[listed], minlength=self._n), 1)
        with collectively(self._comm):
            for span in spans(len(listed), 6 * SEGMENTS_PER_PIECE[self._dim]):
                which = listed[span]
                cells, corners = pieces.take(which)
                mean, error = cutter.integrate(cells, corners, room[cells])
                better = error < errors[which]
                which = which[better]
                means[:, which], errors[which] = mean[:, better], error[better]
                improved[which] = True
        return improved

    def _rescale(self, pieces: Pieces, means: Array) -> None:
        """Set the size of f against which each cell's error is judged.

        It is that of the integrals ∫ f φ / ∫ φ, which may be far below |f| if f oscillates. A row
        may borrow its neighbours' size, since it may be zero by chance, but only up to the values
        that f takes on its own cells: a huge load next door must not hide its error.
        """
        stars, sampler = self._stars, self._sampler
        moments = self._moments + [self._by_cell(pieces, row) for row in means]
        with np.errstate(invalid="ignore"):
            rows = np.where(
                stars.is_free, np.abs(stars.sum(moments * stars.volumes)) / stars.mass, 0
            )
        largest = self._comm.allreduce(float(rows.max(initial=0)), MPI.MAX)
        peaks = np.maximum(np.maximum(sampler.high, -sampler.low), 0)
        rows = np.where(stars.is_free, np.minimum(stars.nearby(rows), stars.largest(peaks)), np.inf)
        scale = np.minimum(rows[stars.dofs].min(axis=0), largest)
        floor = np.maximum(NOISE, stars.resolution) / self._tol * self._sizes
        self._scale = np.maximum(np.maximum(scale, floor), max(FAINT**2 * largest, 1e-290))
        self._allowed = budget.LOAD_CELLS * self._tol * self._scale
        self._faint = peaks < FAINT * largest

    def _rough(self, pieces: Pieces, errors: Array) -> tuple[Array, int]:
        """The pieces that need more work and can take it, and their number on all ranks."""
        rough = too_rough(pieces.cells, errors * self._part, self._wanted, self._errors)
        if rough.any():
            rough[rough] = self._divisible(pieces.take(rough))
        faint = rough & self._faint[pieces.cells]
        count, faint_count = self._comm.allreduce(np.array([rough.sum(), faint.sum()])).tolist()
        self._faint_pieces += faint_count
        if self._faint_pieces > _MOST_FAINT_PIECES:
            return rough & ~faint, count - faint_count
        return rough, count

    def _divisible(self, pieces: Pieces, times: int = 1) -> Array:
        level = self._level + times - 1
        return (self._stars.resolution[pieces.cells] < 0.5**level) & (level < _MOST_LEVELS)

    def _beside(self, pieces: Pieces, rough: Array, count: int) -> Array:
        """The pieces that touch one of the `count` rough ones, whose feature may poke into them.

        In 3D some seventy share a vertex, so if many are rough it takes a shared facet.
        """
        if self._dim == 1:
            return rough
        # A point's key is linear in its barycentric coordinates, so all of its cells agree.
        keys = self._stars.numbers[:, pieces.cells].astype(np.uint64) + np.uint64(1)
        for _ in range(2):
            keys *= np.uint64(0x9E3779B97F4A7C15)
            keys ^= keys >> np.uint64(29)
        vertices = ((pieces.corners * 2.0**self._level).astype(np.uint64) * keys).sum(axis=1)
        by_vertex = self._dim == 2 or count <= _FEW_PIECES
        shared = vertices if by_vertex else vertices.sum(axis=0) - vertices
        return np.isin(shared, all_gathered(self._comm, shared[:, rough].ravel())).any(axis=0)

    def _overall(self, errors: Array) -> float:
        """The relative error in L², of the cells up to each size of f; the largest of those."""
        kept = ~self._faint
        scale, volumes = self._scale[kept], self._stars.volumes[kept]
        band = (np.log10(scale) / 2 + 146).astype(int)  # two decades each
        squares = volumes * (scale / 100.0 ** (band - 146)) ** 2
        relative = np.minimum(errors[kept] / scale, 1e3)
        sums = self._comm.allreduce(
            np.array([np.bincount(band, squares * part, 302) for part in (relative**2, 1)], float)
        )
        worst, below, previous = 0.0, np.zeros(2), 0
        for k in np.flatnonzero(sums[1]).tolist():
            below, previous = sums[:, k] + below * 1e-4 ** (k - previous), k
            worst = max(worst, float(np.sqrt(below[0] / below[1])))
        return worst

    def _accept(self, pieces: Pieces, means: Array, errors: Array) -> None:
        self._moments += [self._by_cell(pieces, row) for row in means]
        self._errors += self._by_cell(pieces, errors)
        if self._level >= LEAST_LEVEL:
            stuck = errors * self._part > self._wanted[pieces.cells] / 64
            stuck &= ~self._divisible(pieces, times=2)
            with collectively(self._comm):
                tails = unseen_tails(self._sampler, pieces.take(stuck), self._level)
            np.maximum.at(self._tails, pieces.cells[stuck], tails * self._part)

    def _by_cell(self, pieces: Pieces, means: Array) -> Array:
        """What the pieces' means add to the means over their cells."""
        return np.bincount(pieces.cells, means, self._n) * self._part

    @property
    def _wanted(self) -> Array:
        """The error that each cell is refined to."""
        return self._allowed / self._caution

    @property
    def _part(self) -> float:
        """A piece's part of its cell."""
        return 0.5 ** (self._dim * self._level)
