"""The means of `rim_means`, for each hat function of the two facets."""

from typing import NamedTuple

import numpy as np

from ...support.base import Array
from ...support.geometry import facet_rules, make_workspace
from ..facets import OVERLAP
from ._rim_means import AT_APEX, FIRST, MEANS, SECOND, FacetData, RimKernel, make_scratch, rim_means

# A facet's hats, as combinations of 1 and the hats of its corners 1 and 2.
_HATS = np.array([[1.0, -1, -1], [0, 1, 0], [0, 0, 1]])
# Among the columns from `FIRST` or `SECOND` on: those for e, for f, and for products of the two.
_OF_X, _OF_Y = [0, 1, 2], [0, 3, 4]
_OF_XX, _OF_XY = [0, 1, 2, 1, 5, 6, 2, 6, 7], [0, 3, 4, 1, 8, 10, 2, 9, 11]


class HatMeans(NamedTuple):
    """Means over pairs of facets, with x on the first and y on the second, whose normal is n′.

    Attributes:
        plain: (pairs,): of H.
        first_x, first_y: (pairs, n): of ∂H/∂n′ times each hat at x, and at y.
        second_xx, second_xy: (pairs, n, n): of G times two hats, both at x, or at x and at y. They
            are empty unless they were asked for.
        same: Which pairs are one facet twice.
    """

    plain: Array
    first_x: Array
    first_y: Array
    second_xx: Array
    second_xy: Array
    same: Array


def hat_means(
    kernel: RimKernel,
    points: Array,
    facets: tuple[FacetData, FacetData],
    pairs: tuple[Array, Array],
    *,
    second: bool,
) -> HatMeans:
    """Integrate over `pairs` of facets. With `second`, functions jump at all first facets too."""
    rules, n, count = facet_rules(), facets[0].vertices.shape[1], len(pairs[0])
    means = np.empty((count, MEANS if kernel.jumps else AT_APEX if second else SECOND))
    shared, spaces = np.empty(count, dtype=np.int64), (make_workspace(rules), make_scratch(rules))
    rim_means(kernel, points, facets, pairs, rules, spaces, (means, shared))
    if not np.isfinite(means).all():
        raise ValueError(OVERLAP)
    hats, of_g = _HATS[:n], means[: None if second else 0, SECOND:AT_APEX].reshape(-1, 12)
    first_x, first_y = (means[:, FIRST:SECOND][:, some] @ hats.T for some in (_OF_X, _OF_Y))
    second_xx, second_xy = (
        (of_g[:, some] @ np.kron(hats, hats).T).reshape(-1, n, n) for some in (_OF_XX, _OF_XY)
    )
    found = HatMeans(means[:, 0], first_x, first_y, second_xx, second_xy, shared == n)
    if kernel.jumps:
        touching = np.flatnonzero(shared)
        x, y = (points[one.vertices[k[touching]]] for one, k in zip(facets, pairs, strict=True))
        _add_apexes(found, touching, means[touching], (x[:, :, None] == y[:, None]).all(axis=3))
    return found


def _add_apexes(found: HatMeans, touching: Array, means: Array, equal: Array) -> None:
    """Add what the hats' values at the apexes give. `equal` (pairs, n, n) marks shared corners.

    On a ray a hat is (1 − t) times its value at the apex plus t times that on the base, and `found`
    has only the latter. The apexes are uniform on the shared face.
    """
    n, count = equal.shape[1], equal.sum(axis=(1, 2))[:, None]
    at_x, at_y = equal.sum(axis=2) / count, equal.sum(axis=1) / count
    first = means[:, AT_APEX, None] - means[:, FIRST, None]
    found.first_x[touching] += first * at_x
    found.first_y[touching] += first * at_y
    if not len(found.second_xx):
        return
    twice, once, alone = means[:, SECOND : SECOND + 5], means[:, AT_APEX + 1 : -1], means[:, -1]
    on_x, on_y = ((once - twice)[:, some] @ _HATS[:n].T for some in (_OF_X, _OF_Y))
    both = ((alone - 2 * once[:, 0] + twice[:, 0]) * (count / (count + 1))[:, 0])[:, None, None]
    for total, at, on, same in (
        (found.second_xx, at_x, on_x, np.eye(n)),
        (found.second_xy, at_y, on_y, equal),
    ):
        total[touching] += (
            both * (1 + same) * at_x[:, :, None] * at[:, None]
            + at_x[:, :, None] * on[:, None]
            + on_x[:, :, None] * at[:, None]
        )
