"""Each entry's route (formula): zero, Gauss rules for hat functions, or the facet formula."""

from typing import NamedTuple

import numpy as np

from ..support import budget
from ..support.base import Array
from ..support.compiled import compiled, difference, length, octave, row_of, signed
from ..support.geometry import Geometry, star_gap
from .facets import INNER
from .hats import hat_orders

# A route from `INNER` on means the facet formula, and is the number of its gauge (choice of H).
ZERO, HAT_RULES = INNER - 2, INNER - 1


class Router(NamedTuple):
    """The data on which the choice of a route depends.

    Attributes:
        breaks: Rows (low, high): the distances at which γ is not smooth.
        horizon: Where γ ends.
        coarse_radius: Stars of a larger radius are coarse: all their entries use the last gauge,
            whose H vanishes at the horizon.
        feature: The length on which γ varies.
        inverse_tol: By octave of r²: γ over the error allowed in it.
        steepness: By the same octave: how much faster than a power of r the kernel varies.
        first_octave: The octave at index 0 of those two arrays.
        close_inverse_tol: The least `inverse_tol` for stars that nearly touch, whose large entries
            matter for rough functions too. Zero if such stars are to use the facet formula.
    """

    breaks: Array
    horizon: float
    coarse_radius: float
    feature: float
    inverse_tol: Array
    steepness: Array
    first_octave: int
    close_inverse_tol: float


def routes_of(
    geometry: Geometry, router: Router, rows: Array, columns: Array
) -> tuple[Array, Array]:
    """The route of each entry, and the two orders of its Gauss rules if it is `HAT_RULES`."""
    routes, orders = np.empty(len(rows), dtype=np.int16), np.empty((len(rows), 2), dtype=np.int8)
    choose_routes(geometry, router, rows, columns, routes, orders)
    return routes, orders


@compiled
def choose_routes(
    geometry: Geometry, router: Router, rows: Array, columns: Array, routes: Array, orders: Array
) -> None:
    """Fill `routes`, and `orders` for the entries that use hat rules.

    An entry is zero if its stars lie beyond the horizon. If the distances between them cross
    breaks, it uses the gauge of the last such break, and if a star is coarse, the last gauge of
    all. Any other entry uses hat rules if its stars lie apart and modest orders suffice, and else
    the gauge `INNER`.
    """
    dim, breaks = geometry.cells.shape[1] - 1, router.breaks
    for k in range(len(rows)):
        i, j = signed(rows[k]), signed(columns[k])
        radius_i, radius_j = geometry.star_radius[i], geometry.star_radius[j]
        apart = length(difference(row_of(geometry.points, i), row_of(geometry.points, j)))
        near, far = apart - radius_i - radius_j, apart + radius_i + radius_j
        if near >= router.horizon:
            routes[k] = ZERO
            continue
        larger = max(radius_i, radius_j)
        route = len(breaks) if larger > router.coarse_radius else INNER
        for b in range(len(breaks)):
            if near < breaks[b, 1] and far > breaks[b, 0]:
                route = max(route, b + 1)
        clear = balls_apart = near > budget.HAT_CLEARANCE * larger
        if (
            router.close_inverse_tol > 0
            and route == INNER
            and not clear
            and apart > budget.HAT_LEAST_DISTANCE * larger
        ):
            # The facet formula is costly in 3D, and there the ball around a star is much larger
            # than the star. So it pays to measure the gap between the stars themselves. Where they
            # meet in a vertex, that gap is rounding noise.
            clear = star_gap(geometry, i, j) > 1e-9 * larger
        if route == INNER and clear:
            index = min(
                max(octave(apart * apart) - router.first_octave, 0), len(router.inverse_tol) - 1
            )
            inverse_tol = max(
                router.inverse_tol[index], 0.0 if balls_apart else router.close_inverse_tol
            )
            variation = router.steepness[index], router.feature
            m_i, m_j = hat_orders(dim, apart, (radius_i, radius_j), variation, inverse_tol)
            if m_i > 0:
                route, orders[k, 0], orders[k, 1] = HAT_RULES, m_i, m_j
        routes[k] = route
