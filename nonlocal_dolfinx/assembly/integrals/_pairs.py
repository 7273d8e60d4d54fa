"""Adaptive integrals of K over pairs of cells."""

import itertools

import numpy as np

from ...support import budget
from ...support.base import Array
from ...support.geometry import radii
from ._function import PairFunction
from ._rules import Pairs, cell_rule, means, roughness

# By dimension, the degrees that are tried in turn: on whole pairs, and on those the horizon cuts.
_PAIR_DEGREES = {1: (3, 5, 9, 15), 2: (2, 4, 6, 10), 3: (2, 3, 5, 8)}
_CUT_DEGREES = {1: (3, 5, 9, 15), 2: (4, 6, 8, 12), 3: (3, 5, 6, 8)}
_VALUES_AT_ONCE = 100_000
# The pieces that a batch of pairs may be cut into: for each pair, and at least.
_GROWTH, _LEAST_ROOM = 3.0, {1: 600_000, 2: 60_000, 3: 60_000}
_MOST_PIECES = 2e6  # at one time, for a horizon far below the cells' size


class PairIntegrals:
    """Integrates K over pairs of cells by rules of rising degree, halving a pair if they differ.

    Attributes:
        excess: The errors that were left: the sum of their squares, each over the volume of its
            pair, and their plain sum.
    """

    def __init__(
        self, K: PairFunction, corners: Array, volumes: Array, allowed: float, volume: float
    ) -> None:
        """K may be wrong by `allowed` throughout the `volume` that a point interacts with."""
        self._K, self._corners, self._volumes = K, corners, volumes
        self._allowed, self._volume, self._dim = allowed, volume, corners.shape[1] - 1
        self.excess = np.zeros(2)

    def __call__(self, a: Array, b: Array) -> Array:
        """The integrals (pairs, n + 1, n + 1) of K times the hats of two cells."""
        count = self._dim + 1
        total, owners = np.zeros((len(a), count, count)), np.arange(len(a))
        # Pieces, by the barycentric coordinates of their corners in the two cells.
        pieces, share = np.tile(np.eye(count), (2, len(a), 1, 1)), 1.0
        volumes = self._volumes[a] * self._volumes[b]
        room = max(_GROWTH * len(a), _LEAST_ROOM[self._dim])
        while len(owners):
            pairs = Pairs.of(
                pieces[0] @ self._corners[a[owners]], pieces[1] @ self._corners[b[owners]]
            )
            within = pairs.gaps < self._K.horizon
            pairs, pieces, owners = pairs.some(within), pieces[:, within], owners[within]
            sizes = np.array([radii(pairs.first), radii(pairs.second)])
            # Errors on few or small pieces hardly add up, so their means may be less accurate.
            slack = np.sqrt(self._volume / np.sqrt(volumes[owners]) / share).clip(1)
            coarse = (sizes.max(axis=0) > self._K.horizon) & (self._dim > 1)
            if np.count_nonzero(coarse) > _MOST_PIECES:
                raise ValueError(
                    f"The horizon {self._K.horizon:g} is far below the size of the largest cells. "
                    "Refine those, or give a K that is smooth beyond the mesh too."
                )
            blocks, errors = self._by_degrees(pairs, ~coarse, self._allowed * slack)
            open_ = errors > self._allowed * slack
            room -= 2 * np.count_nonzero(open_ & ~coarse)
            if room < 0 or share < 1e-15:
                left = open_ & ~coarse
                self.excess += [(share * errors[left]) ** k @ volumes[owners[left]] for k in (2, 1)]
                open_ = coarse
            blocks = pieces[0].swapaxes(1, 2) @ blocks @ pieces[1]
            np.add.at(total, owners[~open_], share * blocks[~open_])
            pairs, sizes = pairs.some(open_), sizes[:, open_]
            # The larger simplex is halved, unless K is smooth along it and rough along the other.
            whole = np.flatnonzero((pairs.spans <= self._K.horizon) & (pairs.gaps > 0))
            changes = roughness(self._K, pairs.some(whole))
            sizes[:, whole] *= changes >= 0.01 * changes.max(axis=0)
            pieces = _halved(pieces[:, open_], np.array(pairs[:2]), sizes.argmax(axis=0))
            owners, share = np.tile(owners[open_], 2), share / 2
        return total * volumes[:, None, None]

    def _by_degrees(self, pairs: Pairs, chosen: Array, allowed: Array) -> tuple[Array, Array]:
        """The means of K(x, y) φ_a(x) φ_b(y) on the chosen pairs of cells, and their errors.

        The Gauss rule's degree is raised until two successive results differ by at most `allowed`.
        """
        dim, count = self._dim, len(allowed)
        blocks, errors = np.zeros((count, dim + 1, dim + 1)), np.full(count, np.inf)
        cut = (pairs.spans > self._K.horizon) | ((pairs.gaps == 0) & (dim == 1))
        for is_cut, degrees in ((False, _PAIR_DEGREES[dim]), (True, _CUT_DEGREES[dim])):
            left = np.flatnonzero(chosen & (cut == is_cut))
            for degree in degrees:
                values = len(left) * len(cell_rule(dim, degree)[1]) ** 2 * len(self._K.cuts)
                for some in (
                    np.array_split(left, 1 + values // _VALUES_AT_ONCE) if len(left) else ()
                ):
                    found = means(self._K, pairs.some(some), degree, cut=is_cut)
                    if degree != degrees[0]:
                        errors[some] = budget.INTEGRAL_RULES[dim] * np.abs(
                            found - blocks[some]
                        ).sum(axis=(1, 2))
                    blocks[some] = found
                left = left[errors[left] > allowed[left]]
        return blocks, errors


def _halved(pieces: Array, corners: Array, chosen: Array) -> Array:
    """Cut the `chosen` simplex of each pair across its longest edge. First halves come first."""
    each = np.arange(len(chosen))
    edges = np.array(list(itertools.combinations(range(pieces.shape[2]), 2)))
    ends = corners[chosen, each][:, edges]
    first, second = edges[np.square(ends[:, :, 0] - ends[:, :, 1]).sum(axis=2).argmax(axis=1)].T
    middle = (pieces[chosen, each, first] + pieces[chosen, each, second]) / 2
    halves = np.concatenate([pieces, pieces], axis=1)
    halves[chosen, each, first] = halves[chosen, each + len(each), second] = middle
    return halves
