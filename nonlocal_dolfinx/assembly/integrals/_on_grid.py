"""An integral term with a horizon as a sum of convolutions, which keep the cut at |z| = δ exact.

With K(x, x + z) = Σ a_k(x) b_k(z), the matrix is Σ P_kᵀ T_k P. Here P spreads hats onto the
B-splines of a grid, P_k does so for a_k times the hats, and T_k convolves with b_k.
"""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ...matrices.directional import PolarRule, Stencil, longest_panel, spline_order
from ...matrices.grid import (
    CellRules,
    Convolution,
    Level,
    RuleErrors,
    RuleLadder,
    Splines,
    Spreading,
    spline_gram,
)
from ...support import budget
from ...support.base import Array, Team, collectively
from ...support.geometry import Geometry, simplex_rule
from ..parts import GridBasis, GridMatrix, GridProduct
from ._function import PairFunction
from ._separation import SeparatedFunction, separate_jumps

_FIRST_STEPS = 6  # grid steps across the horizon, on the first grid that is tried
_MOST_POINTS = 3e7  # of all terms' grids, or `_MOST_FOR_VERTEX` for each vertex if that is more
_MOST_FOR_VERTEX = 1000
_MOST_STEPS = {2: 400, 3: 40}  # across the horizon
_FACTOR_DEGREES = (2, 4, 6, 8, 11, 14)


class GridTerms(NamedTuple):
    """The terms of K, with their grid. Calling it gives 1 and then all a_k, for `Spreading`."""

    separation: SeparatedFunction
    stencils: list[Stencil]
    splines: Splines
    rules: CellRules

    @property
    def count(self) -> int:  # type: ignore[override]
        """The number of factors."""
        return 1 + self.separation.count

    def __call__(self, points: Array) -> Array:
        """The factors (factors, m) at points (m, 3)."""
        return np.vstack([np.ones(len(points)), self.separation.of_places(points.T)])


def grid_terms(K: PairFunction, geometry: Geometry, allowed: float, tol: float) -> GridTerms | None:
    """Separate K, and plan a grid for an error `allowed` in K.

    Returns None if K is too rough, or the grid too large.
    """
    dim, corners = geometry.dim, geometry.points[geometry.cells]
    separation = separate_jumps(K, corners, budget.INTEGRAL_BLOCKS * allowed)
    if separation is None:
        return None
    ball = math.pi ** (dim / 2) / math.gamma(dim / 2 + 1) * K.horizon**dim
    order = spline_order(tol)
    step = K.horizon / _FIRST_STEPS
    finest = float(geometry.thickness.min())
    sides = np.ptp(geometry.points, axis=0)[:dim]
    most = max(_MOST_POINTS, _MOST_FOR_VERTEX * len(geometry.points))
    while True:
        points = separation.count * np.prod((sides + K.horizon) / step + 2 * order)
        if points > most or K.horizon > _MOST_STEPS[dim] * step:
            return None
        stencils = _stencils(separation, dim, K.horizon, step, order, tol)
        radians = np.linspace(0, math.pi, 41)
        sizes = np.array([_sizes(stencil, radians, order) for stencil in stencils])
        # Waves shorter than the grid's weigh most in a hat that is cut off at the boundary.
        turns = math.pi * finest / step
        weight = min(
            1.0, budget.INTEGRAL_CUT_WAVES[dim] / turns + (budget.GRID_HAT_WAVES / turns) ** 3
        )
        excess = (
            np.linalg.norm(sizes[:, -8]) * weight / (budget.INTEGRAL_GRID[dim] * allowed * ball)
        )
        if excess <= 1:
            break
        step *= max(0.95 * excess ** (-1 / (dim + 1)), 0.4)
    degree = _degree(
        separation, corners, budget.INTEGRAL_BLOCKS * allowed * ball / sizes[:, 0].clip(1e-300)
    )
    if degree is None:
        return None
    waves = np.vstack(
        [radians, *(2 * math.pi * m + sign * radians for m in (1, 2, 3) for sign in (-1, 1))]
    )[:, 1:]
    demand = (
        sizes.sum(axis=0)[1:]
        * (radians[1:] / waves) ** order
        / (budget.INTEGRAL_SPREADING * allowed * ball)
    )
    ladder = RuleLadder(dim, RuleErrors(waves, demand).longest_for)
    rules = ladder.up_to(float(geometry.star_radius.max()) / step, degree + 1)
    return GridTerms(separation, stencils, Splines(geometry.points.min(axis=0), step, order), rules)


def _stencils(
    separation: SeparatedFunction, dim: int, horizon: float, step: float, order: int, tol: float
) -> list[Stencil]:
    """The stencils of all b_k, by one polar rule adapted to a positive combination of the b_k."""
    mixture = np.cos(np.arange(separation.count))
    height = 2 * separation.largest
    share = budget.POLAR_RULES[dim] * tol

    def function(z: Array) -> Array:
        return np.abs(height + mixture @ separation.of_jumps(z)) + 1e-3 * height

    rule = PolarRule(
        function, dim, lambda r: 0 * r + 3 / (share * height * horizon**dim), share / 30
    )
    stencils = [Stencil(dim, horizon, step, order) for _ in mixture]
    for cloud in rule.clouds(np.array([0.0, horizon]), longest_panel(step, tol)):
        for stencil, values in zip(stencils, separation.of_jumps(cloud.jumps), strict=True):
            stencil.add(cloud.jumps, values * cloud.masses / cloud.values)
    return stencils


def _sizes(stencil: Stencil, radians: Array, order: int) -> Array:
    """The largest |Fourier transform| at frequencies ≥ each of `radians` per grid step."""
    dim, count = stencil.values.ndim, 3 * stencil.half
    axes = np.ix_(
        *(dim - 1) * [np.linspace(-math.pi, math.pi, count)], np.linspace(0, math.pi, count // 2)
    )
    transform = np.abs(stencil.transform(axes)) / reduce(
        np.multiply, (spline_gram(order, part) for part in axes)
    )
    sizes = np.zeros(len(radians))
    np.maximum.at(
        sizes, np.searchsorted(radians[:-1], reduce(np.maximum, map(np.abs, axes))), transform
    )
    return np.maximum.accumulate(sizes[::-1])[::-1]


def _degree(separation: SeparatedFunction, corners: Array, allowed: Array) -> int | None:
    """The least degree of a rule for a_k times the hats that keeps the errors `allowed`."""
    left, before = corners, None
    for lower, degree in zip((0, *_FACTOR_DEGREES), _FACTOR_DEGREES, strict=False):
        points, weights = simplex_rule(corners.shape[1] - 1, degree)
        values = separation.of_places((points @ left).reshape(-1, 3).T).reshape(
            len(allowed), len(left), -1
        )
        means = values @ (weights[:, None] * points)
        if before is not None:
            open_ = (np.abs(means - before).sum(axis=2) > 3 * allowed[:, None]).any(axis=0)
            if not open_.any():
                return lower
            left, means = left[open_], means[:, open_]
        before = means
    return None


class OnGrid:
    """This rank's rows, for vectors at its owned dofs. All methods are collective."""

    def __init__(self, terms: GridTerms, geometry: Geometry, own: Array, team: Team) -> None:
        self._own, self._size = own, len(geometry.points)
        splines, products = terms.splines, []
        extent = splines.extent(geometry.points.max(axis=0), geometry.dim)
        with collectively(team.comm):
            spreading = Spreading(
                geometry, own, splines, terms.rules, team, single=False, factors=terms
            )
            hats = GridBasis(spreading, np.arange(len(own)))
            for k, stencil in enumerate(terms.stencils, start=1):
                support = splines.step * stencil.half
                level = Level(splines.step, support, stencil.transform, folded=True)
                convolution = Convolution(team, splines.order, extent, [level])
                products.append(GridProduct(1.0, hats._replace(factor=k), convolution, hats))
        self._matrix = GridMatrix(products, symmetric=False)
        self.nbytes = self._matrix.nbytes

    def __matmul__(self, x: Array) -> Array:
        return self._matrix @ x

    def transposed(self, x: Array) -> Array:
        """The product with the transpose."""
        return self._matrix.transposed(x)

    def diagonal(self) -> Array:
        """This rank's part of the diagonal, from one product for each entry."""
        return np.concatenate(
            [(self @ (self._own == k))[self._own == k] for k in range(self._size)]
        )

    def to_sparse(self) -> scipy.sparse.csr_array:
        """All entries, from one product for each column."""
        return scipy.sparse.csr_array(
            np.column_stack([self @ (self._own == k) for k in range(self._size)])
        )
