"""The orders of the Gauss rules for two hat functions. `budget` explains the error model."""

from ...support import budget
from ...support.compiled import by_key, inlined, signed

# By dimension: the highest order, and the greatest product of two orders, for which these rules
# are cheaper than the facet formula.
_MAX_ORDER = by_key({1: 16, 2: 5, 3: 5})
_MAX_PRODUCT = by_key({1: 256, 2: 16, 3: 25})
_BULK, _CORNER_FACTOR = by_key(budget.HAT_BULK), by_key(budget.HAT_CORNER_FACTOR)
_GAUSS_RATE, _GAUSS_GROWTH = by_key(budget.HAT_GAUSS_RATE), by_key(budget.HAT_GAUSS_GROWTH)
_MIXED_ERROR = by_key(budget.HAT_MIXED_ERROR)


@inlined
def hat_orders(
    dim: int,
    apart: float,
    radii: tuple[float, float],
    variation: tuple[float, float],
    inverse_tol: float,
) -> tuple[int, int]:
    """The rules' orders for stars whose vertices are `apart`; zeros if the rules cost too much.

    `variation` is the steepness and the feature length of γ, as `RadialLaw` defines them.
    `inverse_tol` is γ over the error allowed in it. On one star, γ varies on the length d /
    steepness, where d is the distance to the bulk of the other hat, or on the feature length if
    that is shorter.
    """
    steepness, feature = variation
    first = _order(
        dim, radii[0] / min((apart - _BULK[dim] * radii[1]) / steepness, feature), inverse_tol
    )
    other = _order(
        dim, radii[1] / min((apart - _BULK[dim] * radii[0]) / steepness, feature), inverse_tol
    )
    if max(first, other) <= _MAX_ORDER[dim] and first * other <= _MAX_PRODUCT[dim]:
        return first, other
    return signed(0), signed(0)


@inlined
def _order(dim: int, size: float, inverse_tol: float) -> int:
    """The least order for a star whose radius is `size` times the length on which γ varies.

    `gauss` and `mixed` are the two terms of the error, in units of the error allowed. The result is
    one more than the highest order if none suffices.
    """
    gauss_rate = size * (_GAUSS_RATE[dim] + _GAUSS_GROWTH[dim] * size * size)
    gauss = budget.HAT_GAUSS_ERROR * inverse_tol * gauss_rate * gauss_rate
    mixed_rate = budget.HAT_MIXED_RATE * size
    mixed = _MIXED_ERROR[dim] * inverse_tol * mixed_rate**2
    order = 1
    while order <= _MAX_ORDER[dim]:
        if gauss + mixed * (_CORNER_FACTOR[order] if dim == 2 else 1.0) <= 1:
            break
        gauss *= gauss_rate * gauss_rate
        mixed *= mixed_rate
        order += 1
    return order
