"""The L² projection of data onto polynomials on boxes, by adaptive quadrature."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ...support import budget
from ...support.base import Array
from ...support.geometry import lobatto_rule
from ._boxes import corners_of_cube, tensor_rule

_MOST_VALUES = 6e6  # evaluations of the data, for one load
_VALUES_IN_ROUND = 3e5
_MOST_ROUNDS = 60
_DECAY = 0.3  # the assumed ratio of successive Legendre coefficients of the kernel on a box


class _Subcubes(NamedTuple):
    """Cubes within boxes, by their middles and half sides in the box's coordinates, −1 to 1."""

    boxes: Array
    middles: Array
    halves: Array
    moments: Array
    errors: Array


class DataProjection:
    """The projection of rough data onto polynomials on boxes, as values at the Gauss points."""

    def __init__(
        self, centres: Array, sides: Array, importance: Array, longest: Array, dim: int
    ) -> None:
        """An error in the mean over a box changes u by about `importance` times as much.

        The boxes are subdivided at least until the sides are no longer than `longest`.
        """
        self._centres, self._sides, self._importance, self._dim = centres, sides, importance, dim
        self._count = count = budget.EXTERIOR_POINTS[dim]
        self._nodes, self._weights, self._tail = lobatto_rule(count + 1)
        self._places = tensor_rule(self._nodes, self._weights, dim)[0]
        self._decay = _DECAY ** np.indices(dim * [count]).sum(axis=0).ravel()
        at_gauss = legendre.legvander(legendre.leggauss(count)[0], count - 1)
        self._to_values = at_gauss * (2 * np.arange(count) + 1)
        cubes = np.arange(len(sides)), np.zeros((len(sides), 3)), np.ones(len(sides))
        first: list[list[Array]] = []
        while not first or len(cubes[0]):
            fine = sides[cubes[0]] * cubes[2] <= longest[cubes[0]]
            first.append([part[fine] for part in cubes])
            cubes = self._halved(*(part[~fine] for part in cubes))
        self._first = [np.concatenate(parts) for parts in zip(*first, strict=True)]

    def __call__(
        self, read: Callable[[Array], Array], size: float, tol: float
    ) -> tuple[Array, float, float]:
        """The projection's values (boxes, m), an estimate ≥ `size` of |u|, and the relative error.

        Each round halves the subcubes whose errors matter most. A subcube's error is estimated from
        its highest Legendre coefficients, or from the change that halving its parent made if that
        is less.
        """
        cubes = self._measured(read, *self._first)
        total = np.zeros((len(self._sides), self._count**self._dim))
        np.add.at(total, cubes.boxes, cubes.moments)
        size = max(size, float((self._importance * np.abs(total).max(axis=1)).max(initial=0.0)))
        each, spent = 2**self._dim * len(self._places), 0
        for _ in range(_MOST_ROUNDS):
            size = max(size, float(cubes.errors.max(initial=0.0)))
            # The errors of the many subcubes along a jump add up.
            allowed = budget.EXTERIOR_DATA * tol * size * cubes.halves ** ((self._dim - 1) / 2)
            cubes = _Subcubes(*(part[cubes.errors > allowed] for part in cubes))
            if not len(cubes.boxes) or spent >= _MOST_VALUES:
                break
            worst, rest = np.split(np.argsort(-cubes.errors), [int(_VALUES_IN_ROUND / each)])
            parents = _Subcubes(*(part[worst] for part in cubes))
            children = self._measured(read, *self._halved(*parents[:3]))
            halved = children.moments.reshape(len(worst), 2**self._dim, -1).sum(axis=1)
            change = halved - parents.moments
            np.add.at(total, parents.boxes, change)
            noticed = self._importance[parents.boxes] * (np.abs(change) @ self._decay)
            np.minimum(children.errors, np.repeat(noticed, 2**self._dim), out=children.errors)
            both = zip(cubes, children, strict=True)
            cubes = _Subcubes(*(np.concatenate([old[rest], new]) for old, new in both))
            spent += each * len(worst)
        values = total.reshape(-1, *self._dim * [self._count])
        for _ in range(self._dim):
            values = np.tensordot(values, self._to_values, (1, 1))
        error = float(np.linalg.norm(cubes.errors) / (size or 1.0))
        return values.reshape(total.shape), size, error

    def _halved(self, boxes: Array, middles: Array, halves: Array) -> tuple[Array, Array, Array]:
        shifts = corners_of_cube(self._dim) * halves[:, None, None] / 2
        count = shifts.shape[1]
        middles = (middles[:, None] + shifts).reshape(-1, 3)
        return np.repeat(boxes, count), middles, np.repeat(halves / 2, count)

    def _measured(
        self, read: Callable[[Array], Array], boxes: Array, middles: Array, halves: Array
    ) -> _Subcubes:
        """Integrate the data on subcubes against their boxes' Legendre polynomials, with errors."""
        dim, nodes, radii = self._dim, len(self._nodes), self._sides[boxes] / 2
        centres = self._centres[boxes] + radii[:, None] * middles
        points = centres.T[:, :, None] + (radii * halves)[:, None] * self._places.T[:, None]
        moments = values = read(points.reshape(3, -1)).reshape(len(boxes), nodes**dim)
        roughness = np.zeros(len(boxes))
        for axis in range(dim):
            lines = values.reshape(len(boxes), nodes**axis, nodes, nodes ** (dim - axis - 1))
            roughness += np.abs(np.tensordot(lines, self._tail, (2, 1))).mean(axis=(1, 2, 3))
            places = middles[:, axis, None] + halves[:, None] * self._nodes
            basis = legendre.legvander(places, self._count - 1) * self._weights[:, None]
            rest = self._count**axis * nodes ** (dim - axis - 1)
            moments = moments.reshape(len(boxes), nodes, rest).swapaxes(1, 2) @ basis
        volumes = halves**dim
        moments = moments.reshape(len(boxes), self._count**dim) * volumes[:, None]
        errors = self._importance[boxes] * volumes * roughness
        return _Subcubes(boxes, middles, halves, moments, errors)
