"""Which formula each entry takes, and with which order."""

from typing import NamedTuple

from ..base import Array
from ..compiled import compiled, difference, inlined, length, octave, row_of, signed
from ..geometry import Geometry, star_gap

# An entry's route; k + 1 stands for the facet formula in the gauge of break k.
ZERO, HAT_RULES, INNER = -2, -1, 0

# By dimension: the highest order of a hat's rule, and the greatest product of two orders for
# which such rules are cheaper than the facet formula.
_MAX_ORDER = (0, 16, 5, 5)
_MAX_PRODUCT = (0, 256, 16, 25)
# By order, in 2D: a grid of points cannot follow a hexagon's corners, so high orders gain less.
_CORNER_FACTOR = (0.0, 1.0, 1.0, 1.0, 5.0, 30.0)


class Router(NamedTuple):
    """What the choice depends on.

    Attributes:
        breaks: Rows (low, high): the distances at which γ is not smooth.
        horizon: Where γ ends.
        coarse_reach: Stars of a larger radius take all their entries from the last gauge.
        feature: The length on which γ varies.
        demand: By octave of r²: γ over the error allowed in it.
        steepness: By the same octave: how much faster than a power of r it varies there.
        close_demand: The least demand for stars that nearly touch, for the sake of short
            waves; zero if such stars are to take the facet formula.
        first_octave: The octave that index 0 stands for.
    """

    breaks: Array
    horizon: float
    coarse_reach: float
    feature: float
    demand: Array
    steepness: Array
    first_octave: int
    close_demand: float


@inlined
def _hat_order(dim: int, ratio: float, demand: float) -> int:
    """The order for a star whose radius is `ratio` times the length on which γ varies.

    The error has the part of a Gauss rule, of degree 2m, and in 2D and 3D a small part of degree
    m + 1 from the hat's not being a product. The constants are fitted to measured errors.
    """
    gauss_rate = ratio * (0.0, 0.62 + 0.38 * ratio * ratio, 0.48, 0.42)[dim]
    gauss = 2.5 * demand * gauss_rate * gauss_rate
    mixed = 0.0 if dim == 1 else 0.02 * demand * (0.5 * ratio) ** 2
    order = 1
    while order <= _MAX_ORDER[dim]:
        if gauss + mixed * (_CORNER_FACTOR[order] if dim == 2 else 1.0) <= 1:
            break
        gauss *= gauss_rate * gauss_rate
        mixed *= 0.5 * ratio
        order += 1
    return order


@compiled
def choose_routes(
    geometry: Geometry, router: Router, rows: Array, columns: Array, routes: Array, orders: Array
) -> None:
    """Fill `routes`, and `orders` for the entries that take hat rules."""
    dim, breaks = geometry.cells.shape[1] - 1, router.breaks
    for k in range(len(rows)):
        i, j = signed(rows[k]), signed(columns[k])
        reach_i, reach_j = geometry.reach[i], geometry.reach[j]
        apart = length(difference(row_of(geometry.points, i), row_of(geometry.points, j)))
        near, far = apart - reach_i - reach_j, apart + reach_i + reach_j
        if near >= router.horizon:
            routes[k] = ZERO
            continue
        route = len(breaks) if max(reach_i, reach_j) > router.coarse_reach else INNER
        for b in range(len(breaks)):
            if near < breaks[b, 1] and far > breaks[b, 0]:
                route = max(route, b + 1)
        clear = near > 0.1 * max(reach_i, reach_j)
        if (
            router.close_demand > 0
            and route == INNER
            and not clear
            and apart > 1.4 * max(reach_i, reach_j)
        ):
            # The facet formula is dear in 3D, and a star's radius says little of its bulk.
            clear = star_gap(geometry, i, j) > 0
        if route == INNER and clear:
            index = min(max(octave(apart * apart) - router.first_octave, 0), len(router.demand) - 1)
            demand, steepness = router.demand[index], router.steepness[index]
            if near <= 0.1 * max(reach_i, reach_j):
                demand = max(demand, router.close_demand)
            spread = 1.0 if dim == 1 else 0.6  # of the other star's radius, where its weight lies
            scale_i = min((apart - spread * reach_j) / steepness, router.feature)
            scale_j = min((apart - spread * reach_i) / steepness, router.feature)
            m_i = _hat_order(dim, reach_i / scale_i, demand)
            m_j = _hat_order(dim, reach_j / scale_j, demand)
            if max(m_i, m_j) <= _MAX_ORDER[dim] and m_i * m_j <= _MAX_PRODUCT[dim]:
                route, orders[k, 0], orders[k, 1] = HAT_RULES, m_i, m_j
        routes[k] = route
