"""∫ f φ on each cell of Ω, dividing cells where f is rough.

A *piece* is a cell, or a part of one that is made by halving its edges `level` times. A *pass*
samples f on pieces with a `ProbedRule`, which gives their means and an estimate of their errors. A
piece is *rough* if its error is too large for what its cell is allowed.

1. The first pass covers all cells (`_first_pass.py`).
2. Each rough piece is integrated along rays (`_cuts.py`). That result is kept if it is better.
3. Pieces that are still rough are divided, with their neighbours in 2D and 3D, and their children
   are sampled. All other pieces are accepted.
4. Steps 2 and 3 repeat until no piece is rough, or more samples are not worth their cost.

Every decision rests on a cell's own samples or on sums over all ranks, so the number of ranks does
not change the result.
"""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ...support import budget
from ...support.base import Array, all_gathered, collectively
from ._cuts import SEGMENTS_PER_PIECE, CutCellIntegrator
from ._first_pass import FirstPass
from ._pieces import Pieces
from ._probes import RICH, probed_rule
from ._sampling import Sampler, spans
from ._segments import NOISE, too_rough
from ._tails import LEAST_LEVEL, unseen_tails

_MOST_SAMPLES = 80_000_000  # after the first pass, on all ranks together
_MOST_SAMPLES_PER_CELL = 200  # on top of those
_AMPLE_SAMPLES = 3_000_000  # after which a few cells may stay rough if the whole is accurate
_MOST_LEVELS, _MOST_PIECES, _MOST_PANELS = 45, 1_500_000, 600
_FEW_PIECES = 300  # up to this many rough pieces, all their neighbours can be divided too
_LONE_PIECES = 16  # up to this many rough pieces in 1D, rays get 10× the panels, for singularities
_SMOOTH_FALL = 30  # halving divides the error by 1 at a jump, 2 at a kink, ≥ 64 if f is smooth
FAINT = 4e-15  # the fraction of a value that rounding may leave where it cancels, as in 1 + tanh x
_MOST_FAINT_PIECES = 20_000  # rough pieces where |f| < FAINT · the largest load, in all rounds
_GAP = 4  # decades without a value of f, which set a huge load apart from the rest


class Integrals(NamedTuple):
    """The result of an integration.

    Attributes:
        moments: ∫ f φ for each corner and cell.
        error: The likely relative error, on all ranks.
        place: Where the error is largest; empty unless it exceeds the tolerance.
        totals: The means over Ω of the error and of |f|; zero unless there is a `place`.
        undefined: The part of each cell in which the first pass found no finite value.
    """

    moments: Array
    error: float
    place: list[float]
    totals: Array
    undefined: Array


def integrate(
    sampler: Sampler, tol: float, first_pass: FirstPass, values: list[Array]
) -> Integrals:
    """Integrate to `tol`, from the `values` that the `first_pass` has read. Collective."""
    return _Integration(sampler, tol).run(first_pass, values)


class _Integration:
    """The state of one integration. All pieces that are not yet accepted have the same level.

    Integrals and errors are kept as means, that is, divided by the volume of their cell or piece.
    These arrays have a value for each cell:

    Attributes:
        _moments, _errors: The sums over its accepted pieces; the moments for each corner.
        _sizes: The mean of |f| in the first pass.
        _noise: The error that rounding in f can explain.
        _scale: The size of f against which its error is judged.
        _allowed: The error that it may have.
        _caution: A safety factor: the cell is divided until its error is `_allowed` / `_caution`.
        _faint: Whether f is so small there, beside the largest load, that it may be mere rounding.
        _tails: The part of a singularity that no sample reaches; see `_tails.py`.
    """

    def __init__(self, sampler: Sampler, tol: float) -> None:
        self._sampler, self._stars, self._tol = sampler, sampler.stars, tol
        self._comm = sampler.stars.comm
        self._dim = sampler.stars.dim
        self._inset = budget.LOAD_RIM * tol
        self._n = n = len(self._stars.cells)
        self._rich = probed_rule(self._dim, RICH[self._dim], self._inset)
        self._moments, self._errors = np.zeros((self._dim + 1, n)), np.zeros(n)
        self._level, self._faint_pieces, self._undefined = 0, 0, np.zeros(n)
        self._caution, self._tails = np.ones(n), np.zeros(n)
        self._sufficient = np.full(n, np.inf)  # each cell's latest error within `_allowed`

    def run(self, first_pass: FirstPass, values: list[Array]) -> Integrals:
        """Divide the rough pieces until the load is accurate. Collective."""
        pieces, means, errors = self._first_pass(first_pass, values)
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
            # Children too small to be divided get no rays, so their parent keeps its rays' result.
            rough &= ~by_rays | self._divisible(pieces, times=2)
            if not self._worth_dividing(pieces, errors, rough, by_rays):
                break
            self._accept(pieces.take(~rough), means[:, ~rough], errors[~rough])
            pieces, means, errors = self._divide(pieces.take(rough), means[:, rough], errors[rough])
            rough, count = self._rough(pieces, errors)
        self._accept(pieces, means, errors)
        # Caution may divide a cell until rounding blurs x. That inflates the estimate and not the
        # true error, so an earlier estimate that was small enough still stands.
        blurred = (self._caution > 1) & (self._stars.resolution >= 0.5 ** (self._level + 1))
        self._errors[blurred] = np.minimum(self._errors, self._sufficient)[blurred]
        self._errors = np.maximum(self._errors, self._tails)

        volumes, place, totals = self._stars.volumes, [], np.zeros(2)
        error = self._overall(self._errors) if unsettled else 0.0
        if error > self._tol:
            relative = np.where(self._faint, 0.0, self._errors / self._scale)
            place = self._stars.worst(relative, self._stars.centres)[1]
            sizes = np.maximum(np.abs(self._moments * self._stars.free).sum(axis=0), self._sizes)
            sums = self._comm.allreduce(np.array([self._errors, sizes, np.ones(self._n)]) @ volumes)
            totals = sums[:2] / sums[2]
        return Integrals(self._moments * volumes, error, place, totals, self._undefined)

    def _first_pass(
        self, first_pass: FirstPass, batches: list[Array]
    ) -> tuple[Pieces, Array, Array]:
        """Equal pieces of all cells, with their means and errors.

        If the `LEAN` rule was used, the pieces it finds rough are sampled again by the `RICH` rule.
        """
        pieces, rule, self._level = first_pass.pieces, first_pass.rule, first_pass.level
        means = np.empty(pieces.corners.shape[1:])
        errors, sizes = np.empty((2, len(pieces.cells)))
        for span, read in zip(first_pass.spans, batches, strict=True):
            batch = pieces.take(span)
            values, undefined = self._sampler.noted(batch.cells, read)
            means[:, span], errors[span], sizes[span] = rule.measure(batch.corners, values)
            if undefined is not None:
                several = np.count_nonzero(undefined[rule.weights > 0], axis=0) > 1
                several &= self._divisible(batch)  # else samples fall together
                self._undefined += self._by_cell(batch, rule.weights @ undefined * several)
        errors *= first_pass.importance
        self._sizes = self._by_cell(pieces, sizes)
        self._noise = FAINT * self._ceilings(pieces, sizes)
        errors = self._above_noise(pieces, errors)
        self._rescale(pieces, means)
        if rule is not self._rich:
            rough, count = self._rough(pieces, errors)
            if count:
                means[:, rough], errors[rough], _ = self._sample(pieces.take(rough))
        return pieces, means, self._above_noise(pieces, errors)

    def _ceilings(self, pieces: Pieces, sizes: Array) -> Array:
        """For each cell, about the largest size of f whose rounding errors may reach it.

        The `sizes` of all pieces are sorted into groups, which are parted by `_GAP` or more empty
        decades. A cell gets the top of the group of its largest piece. So the tail of a function is
        judged by its peak, but a small load is not judged by a huge one elsewhere.
        """
        decades = (np.log10(np.clip(sizes, 1e-300, 1e300)) + 300).astype(int)
        taken = np.flatnonzero(self._comm.allreduce(np.bincount(decades, minlength=601)))
        tops = taken[np.diff(taken, append=1000) > _GAP]
        own = np.zeros(self._n, dtype=int)
        np.maximum.at(own, pieces.cells, decades)
        return 10.0 ** (tops[np.searchsorted(tops, own)] - 299.5)

    def _above_noise(self, pieces: Pieces, errors: Array) -> Array:
        """`errors` without those that rounding can explain, which no division would reduce."""
        return np.where(errors > self._noise[pieces.cells], errors, 0.0)

    def _worth_dividing(self, pieces: Pieces, errors: Array, rough: Array, by_rays: Array) -> bool:
        """Whether the children of the `rough` pieces are needed, and fit into the budget.

        After `_AMPLE_SAMPLES` they are needed only while the overall error exceeds its share.
        """
        counts = np.array([rough.sum(), (rough & by_rays).sum()]) * 2**self._dim
        children, cut = self._comm.allreduce(counts).tolist()
        spent = self._spent()
        cost = children * len(self._rich.weights) + cut * 60 * SEGMENTS_PER_PIECE[self._dim]
        if spent + cost > self._budget or children > _MOST_PIECES:
            return False
        if spent < _AMPLE_SAMPLES:
            return True
        overall = self._overall(self._errors + self._by_cell(pieces, errors))
        return overall > budget.LOAD_OVERALL * self._tol

    def _spent(self) -> int:
        """The samples of all ranks since the first pass."""
        return int(self._comm.allreduce(self._sampler.count) - self._start)

    def _divide(self, parents: Pieces, means: Array, errors: Array) -> tuple[Pieces, Array, Array]:
        """The children of `parents`, with means and errors. `means` and `errors` are theirs."""
        pieces, family = parents.divided(), 2**self._dim
        self._level += 1
        finer, misfits, sizes = self._sample(pieces)
        # A misfit that falls steeply shows f to be smooth. The rule is then far more accurate than
        # the misfit says, and the change from the parent's means is the better estimate.
        smooth = misfits.reshape(-1, family).mean(axis=1) < errors / _SMOOTH_FALL
        change = np.abs(finer.reshape(len(means), -1, family).mean(axis=2) - means).sum(axis=0)
        misfits = np.minimum(misfits, np.repeat(np.where(smooth, change, np.inf), family))
        # A probe beside a singularity inflates the misfit, so it is capped where division ends.
        misfits = np.where(self._divisible(pieces), misfits, np.minimum(misfits, 2 * sizes))
        return pieces, finer, self._above_noise(pieces, misfits)

    def _sample(self, pieces: Pieces) -> tuple[Array, Array, Array]:
        """For each piece: the means of f times the cell's hats, their error, the mean of |f|."""
        rule, means = self._rich, np.empty(pieces.corners.shape[1:])
        errors, sizes = np.empty((2, len(pieces.cells)))
        with collectively(self._comm):
            for span in spans(len(errors), len(rule.weights)):
                cells, corners = batch = pieces.take(span)
                places = rule.points @ self._sampler.places(cells, corners)
                values = self._sampler.values(cells, places)[0]
                means[:, span], errors[span], sizes[span] = rule.measure(corners, values)
                errors[span] *= batch.importance(self._stars.free)
        return means, errors, sizes

    def _try_rays(
        self, pieces: Pieces, rough: Array, count: int, means: Array, errors: Array
    ) -> Array:
        """Integrate the `count` rough pieces along rays, and return a mask of those that improve.

        Their `means` and `errors` are replaced in place.
        """
        improved = np.zeros(len(errors), dtype=bool)
        # Most rays need few panels, but the budget must hold if all take the most, as on noise.
        panels = (self._budget - self._spent()) // (10 * count * SEGMENTS_PER_PIECE[self._dim])
        most = _MOST_PANELS * (10 if self._dim == 1 and count <= _LONE_PIECES else 1)
        panels = min(panels, most, max(16, _MOST_FAINT_PIECES // (1 + self._faint_pieces)))
        if panels < 5:
            return improved
        cutter = CutCellIntegrator(self._sampler, self._inset, panels)
        listed = np.flatnonzero(rough)
        room = np.maximum(self._wanted - self._errors, budget.LOAD_RESERVE * self._wanted)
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

        It is that of the integrals ∫ f φ / ∫ φ at the free vertices, which may be far below |f| if
        f oscillates. One such integral may be zero by chance, so a vertex takes the largest among
        itself and its neighbours. But it takes no more than the largest |f| on its own cells: a
        huge load next door must not hide its error. A cell takes the least size of its corners, but
        never one so small that `tol` would ask for less than the rounding error.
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
        """A mask of the rough pieces that can still be divided, and their number on all ranks.

        Faint pieces are left out once `_MOST_FAINT_PIECES` of them have been counted.
        """
        rough = errors > 0
        if rough.any():
            rough = too_rough(pieces.cells, errors * self._part, self._wanted, self._errors)
            rough[rough] = self._divisible(pieces.take(rough))
        faint = rough & self._faint[pieces.cells]
        count, faint_count = self._comm.allreduce(np.array([rough.sum(), faint.sum()])).tolist()
        self._faint_pieces += faint_count
        if self._faint_pieces > _MOST_FAINT_PIECES:
            return rough & ~faint, count - faint_count
        return rough, count

    def _divisible(self, pieces: Pieces, times: int = 1) -> Array:
        """Which pieces can be halved `times` more times, before rounding blurs their points."""
        level = self._level + times - 1
        return (self._stars.resolution[pieces.cells] < 0.5**level) & (level < _MOST_LEVELS)

    def _beside(self, pieces: Pieces, rough: Array, count: int) -> Array:
        """The `count` rough pieces and those that touch them, into which a jump may poke unseen.

        In 3D some seventy pieces share a vertex. So if many are rough, only those that share a
        facet count as touching. In 1D no neighbours are added.
        """
        if self._dim == 1:
            return rough
        # A point's hash is linear in its barycentric coordinates, so all cells at it give the same.
        keys = self._stars.numbers[:, pieces.cells].astype(np.uint64) + np.uint64(1)
        for _ in range(2):
            keys *= np.uint64(0x9E3779B97F4A7C15)
            keys ^= keys >> np.uint64(29)
        vertices = ((pieces.corners * 2.0**self._level).astype(np.uint64) * keys).sum(axis=1)
        by_vertex = self._dim == 2 or count <= _FEW_PIECES
        shared = vertices if by_vertex else vertices.sum(axis=0) - vertices
        return np.isin(shared, all_gathered(self._comm, shared[:, rough].ravel())).any(axis=0)

    def _overall(self, errors: Array) -> float:
        """The relative error of the whole load, from the `errors` of the cells. Collective.

        It is the L² norm of the errors over that of `_scale`. So that a huge load hides no error in
        a small one, this ratio is taken over the cells whose scale is below a threshold, for
        thresholds two decades apart, and the largest is returned. Faint cells do not count.
        """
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
        """Add the pieces to their cells' sums.

        A tiny piece that keeps a sizeable error and can hardly be divided further may hold a
        singularity, so the part of it that the samples miss is estimated.
        """
        self._moments += [self._by_cell(pieces, row) for row in means]
        self._errors += self._by_cell(pieces, errors)
        if self._level >= LEAST_LEVEL:
            stuck = errors * self._part > self._wanted[pieces.cells] / 64
            stuck &= ~self._divisible(pieces, times=2)
            with collectively(self._comm):
                tails = unseen_tails(self._sampler, pieces.take(stuck), self._level)
            np.maximum.at(self._tails, pieces.cells[stuck], tails * self._part)

    def _by_cell(self, pieces: Pieces, means: Array) -> Array:
        """The pieces' contributions to the means over their cells."""
        if len(means) * self._part == self._n > 0:  # all pieces of all cells, which is quicker
            return means.reshape(self._n, -1).sum(axis=1) * self._part
        return np.bincount(pieces.cells, means, self._n) * self._part

    @property
    def _wanted(self) -> Array:
        """The error that each cell is refined to."""
        return self._allowed / self._caution

    @property
    def _part(self) -> float:
        """The volume of a piece of the present level, over that of its cell."""
        return 0.5 ** (self._dim * self._level)
