"""Which formula each entry takes, and with which order. That choice is the entry's route."""

from typing import NamedTuple

import numpy as np

from ..support import budget
from ..support.base import Array
from ..support.compiled import compiled, difference, length, octave, row_of, signed
from ..support.geometry import Geometry, star_gap
from .facets import INNER
from .hats import hat_orders

# The routes from `INNER` on are the facet formula, and number its gauges (its choices of H).
ZERO, HAT_RULES = INNER - 2, INNER - 1


class Router(NamedTuple):
    """What the choice of a route depends on.

    Attributes:
        breaks: Rows (low, high): the distances at which γ is not smooth.
        horizon: Where γ ends.
        coarse_radius: Stars of a larger radius are coarse: all their entries take the last gauge.
        feature: The length on which γ varies.
        demand: By octave of r²: γ over the error allowed in it. A rule's relative error must stay
            below one over this.
        steepness: By the same octave: how much faster than a power of r the kernel varies there.
        first_octave: The octave that index 0 stands for.
        close_demand: The least demand for stars that nearly touch. Their entries are large, so they
            must be accurate for rough functions too. It is zero if such stars are to take the facet
            formula.
    """

    breaks: Array
    horizon: float
    coarse_radius: float
    feature: float
    demand: Array
    steepness: Array
    first_octave: int
    close_demand: float


def routes_of(
    geometry: Geometry, router: Router, rows: Array, columns: Array
) -> tuple[Array, Array]:
    """The route of each entry, and the orders of its hat rules if it takes those."""
    routes, orders = np.empty(len(rows), dtype=np.int16), np.empty((len(rows), 2), dtype=np.int8)
    choose_routes(geometry, router, rows, columns, routes, orders)
    return routes, orders


@compiled
def choose_routes(
    geometry: Geometry, router: Router, rows: Array, columns: Array, routes: Array, orders: Array
) -> None:
    """Fill `routes`, and `orders` for the entries that take hat rules.

    An entry is zero if its stars lie beyond the horizon. If the distances between them cross
    breaks, it takes the gauge of the last of those, and if a star is coarse, the last gauge of all.
    Any other entry takes hat rules if its stars lie apart and modest orders suffice, and else the
    gauge `INNER`.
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
            router.close_demand > 0
            and route == INNER
            and not clear
            and apart > budget.HAT_LEAST_DISTANCE * larger
        ):
            # The facet formula is dear in 3D, and there the ball around a star is much larger than
            # the star. So it pays to measure the gap between the stars themselves. Where they meet
            # in a vertex, that gap is rounding noise.
            clear = star_gap(geometry, i, j) > 1e-9 * larger
        if route == INNER and clear:
            index = min(max(octave(apart * apart) - router.first_octave, 0), len(router.demand) - 1)
            demand = max(router.demand[index], 0.0 if balls_apart else router.close_demand)
            variation = router.steepness[index], router.feature
            m_i, m_j = hat_orders(dim, apart, (radius_i, radius_j), variation, demand)
            if m_i > 0:
                route, orders[k, 0], orders[k, 1] = HAT_RULES, m_i, m_j
        routes[k] = route
