"""Adaptive integrals of data against the polynomials on boxes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ...support import budget
from ...support.base import Array
from ...support.geometry import lobatto_rule
from ._boxes import corners_of_cube, tensor_rule

_MOST_VALUES = 6e6  # of the data, for one load
_VALUES_IN_ROUND = 3e5
_MOST_ROUNDS = 60
_DECAY = 0.3  # of the kernel's Legendre coefficients on a box, from one degree to the next


class _Pieces(NamedTuple):
    """Cubes within boxes, in whose coordinates from −1 to 1 they have a middle and a half side."""

    boxes: Array
    middles: Array
    halves: Array
    moments: Array
    errors: Array


class Moments:
    """Values at the Gauss points of some boxes that stand in for data that are not smooth there."""

    def __init__(
        self, centres: Array, sides: Array, importance: Array, seen: Array, dim: int
    ) -> None:
        """An error in the mean over a box changes u by about its `importance` times as much.

        Pieces are halved at least until their sides are no longer than `seen`.
        """
        self._centres, self._sides, self._importance, self._dim = centres, sides, importance, dim
        self._count = count = budget.EXTERIOR_POINTS[dim]
        self._nodes, self._weights, self._tail = lobatto_rule(count + 1)
        self._places = tensor_rule(self._nodes, self._weights, dim)[0]
        self._decay = _DECAY ** np.indices(dim * [count]).sum(axis=0).ravel()
        at_gauss = legendre.legvander(legendre.leggauss(count)[0], count - 1)
        self._to_values = at_gauss * (2 * np.arange(count) + 1)
        pieces = np.arange(len(sides)), np.zeros((len(sides), 3)), np.ones(len(sides))
        first: list[list[Array]] = []
        while not first or len(pieces[0]):
            fine = sides[pieces[0]] * pieces[2] <= seen[pieces[0]]
            first.append([part[fine] for part in pieces])
            pieces = self._halved(*(part[~fine] for part in pieces))
        self._first = [np.concatenate(parts) for parts in zip(*first, strict=True)]

    def __call__(
        self, read: Callable[[Array], Array], size: float, tol: float
    ) -> tuple[Array, float, float]:
        """The values (boxes, m), the size of the solution if over `size`, and the relative error.

        Each round halves the pieces whose errors matter most. A piece's error is judged from its
        highest coefficients, or from the change that halving its parent made if that is less.
        """
        pieces = self._measured(read, *self._first)
        total = np.zeros((len(self._sides), self._count**self._dim))
        np.add.at(total, pieces.boxes, pieces.moments)
        size = max(size, float((self._importance * np.abs(total).max(axis=1)).max(initial=0.0)))
        each, spent = 2**self._dim * len(self._places), 0
        for _ in range(_MOST_ROUNDS):
            size = max(size, float(pieces.errors.max(initial=0.0)))
            # The errors of the many pieces along a jump add up.
            allowed = budget.EXTERIOR_DATA * tol * size * pieces.halves ** ((self._dim - 1) / 2)
            pieces = _Pieces(*(part[pieces.errors > allowed] for part in pieces))
            if not len(pieces.boxes) or spent >= _MOST_VALUES:
                break
            worst, rest = np.split(np.argsort(-pieces.errors), [int(_VALUES_IN_ROUND / each)])
            parents = _Pieces(*(part[worst] for part in pieces))
            children = self._measured(read, *self._halved(*parents[:3]))
            change = (
                children.moments.reshape(len(worst), 2**self._dim, -1).sum(axis=1) - parents.moments
            )
            np.add.at(total, parents.boxes, change)
            noticed = self._importance[parents.boxes] * (np.abs(change) @ self._decay)
            np.minimum(children.errors, np.repeat(noticed, 2**self._dim), out=children.errors)
            pieces = _Pieces(
                *(
                    np.concatenate([old[rest], new])
                    for old, new in zip(pieces, children, strict=True)
                )
            )
            spent += each * len(worst)
        values = total.reshape(-1, *self._dim * [self._count])
        for _ in range(self._dim):
            values = np.tensordot(values, self._to_values, (1, 1))
        return (
            values.reshape(total.shape),
            size,
            float(np.linalg.norm(pieces.errors) / (size or 1.0)),
        )

    def _halved(self, boxes: Array, middles: Array, halves: Array) -> tuple[Array, Array, Array]:
        shifts = corners_of_cube(self._dim) * halves[:, None, None] / 2
        count = shifts.shape[1]
        return (
            np.repeat(boxes, count),
            (middles[:, None] + shifts).reshape(-1, 3),
            np.repeat(halves / 2, count),
        )

    def _measured(
        self, read: Callable[[Array], Array], boxes: Array, middles: Array, halves: Array
    ) -> _Pieces:
        """With their shares of the data's moments against their boxes' Legendre polynomials."""
        dim, nodes, radii = self._dim, len(self._nodes), self._sides[boxes] / 2
        centres = self._centres[boxes] + radii[:, None] * middles
        points = centres.T[:, :, None] + (radii * halves)[:, None] * self._places.T[:, None]
        moments = values = read(points.reshape(3, -1)).reshape(len(boxes), nodes**dim)
        roughness = np.zeros(len(boxes))
        for axis in range(dim):
            lines = values.reshape(len(boxes), nodes**axis, nodes, nodes ** (dim - axis - 1))
            roughness += np.abs(np.tensordot(lines, self._tail, (2, 1))).mean(axis=(1, 2, 3))
            basis = legendre.legvander(
                middles[:, axis, None] + halves[:, None] * self._nodes, self._count - 1
            )
            rest = self._count**axis * nodes ** (dim - axis - 1)
            moments = moments.reshape(len(boxes), nodes, rest).swapaxes(1, 2) @ (
                basis * self._weights[:, None]
            )
        volumes = halves**dim
        moments = moments.reshape(len(boxes), self._count**dim) * volumes[:, None]
        return _Pieces(
            boxes, middles, halves, moments, self._importance[boxes] * volumes * roughness
        )
