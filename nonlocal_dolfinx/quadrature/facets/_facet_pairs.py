"""The loops over all pairs of facets, which try one method after another until one is accurate.

Close pairs take cones first. The rest take Gauss rules; then tilted copies, if they are close
triangles; and at last they are subdivided. 3D has a loop of its own, so that 1D and 2D need not
compile it.
"""

from ...support.compiled import (
    by_reference,
    compiled,
    inlined,
    signed,
)
from ._cones import Cones, accept
from ._edge_pairs import edge_means
from ._facet_products import ALL, CLOSE, Product, add_entries, add_means, clear_row, list_partners
from ._facet_sizes import Facets, Gauge
from ._gauss_pairs import GaussScratch, gauss_means, subdivided_means
from ._groups import PARTNER, Group, describe_facet, load_group
from ._tilting import Tilting, tilted_means
from ._triangle_pairs import triangle_means


@compiled
def add_edge_pairs(
    gauge: Gauge,
    facets: Facets,
    product: Product,
    scratch: tuple[Group, Cones, GaussScratch],
    span: tuple[int, int],
) -> None:
    """In 1D or 2D, add the rows of W in a `span` of facets that begins where the last one ended."""
    gauge, facets, product = by_reference(gauge), by_reference(facets), by_reference(product)
    group, cones, gauss = scratch[0], scratch[1], by_reference(scratch[2])
    first, n = span[0], facets.vertices.shape[1]
    while first < span[1]:
        last = load_group(facets, first, span[1], group)
        counts = list_partners(facets, (first, last), group, cones, product)
        for f in product.partners[: counts[2]]:
            mask, close = _begin(facets, signed(f), group, product)[:2]
            rest = mask & ~close
            if close:
                rest |= edge_means(gauge, facets, signed(f), group, close, cones)
            rest = gauss_means(gauge, n, group, rest, gauss) if rest else rest
            if rest:
                subdivided_means(gauge, facets, (first, signed(f)), group, (rest, close), gauss)
            add_means(signed(f), first, mask, group, product)
        add_entries(facets, counts, product)
        first = last


@compiled
def add_triangle_pairs(
    gauge: Gauge,
    facets: Facets,
    product: Product,
    scratch: tuple[Group, Cones, GaussScratch, Tilting],
    span: tuple[int, int],
) -> None:
    """Like `add_edge_pairs`, in 3D."""
    gauge, facets, product = by_reference(gauge), by_reference(facets), by_reference(product)
    group, cones = scratch[0], scratch[1]
    gauss, tilting = by_reference(scratch[2]), by_reference(scratch[3])
    first, n = span[0], facets.vertices.shape[1]
    while first < span[1]:
        last = load_group(facets, first, span[1], group)
        counts = list_partners(facets, (first, last), group, cones, product)
        for f in product.partners[: counts[2]]:
            mask, close, turn = _begin(facets, signed(f), group, product)
            rest = mask & ~close
            if close:
                triangle_means(gauge, facets, (signed(f), turn), group, close, cones)
                rest |= accept(gauge, n, group, close)
            rest = gauss_means(gauge, n, group, rest, gauss) if rest else rest
            if rest & close:
                rest = rest & ~close | tilted_means(gauge, group, rest & close, tilting)
            if rest:
                subdivided_means(gauge, facets, (first, signed(f)), group, (rest, close), gauss)
            add_means(signed(f), first, mask, group, product)
        add_entries(facets, counts, product)
        first = last


@inlined
def _begin(facets: Facets, f: int, group: Group, product: Product) -> tuple[int, int, int]:
    """Make f the partner. Returns its two masks, and its first corner."""
    clear_row(group.means, signed(0))
    turn = describe_facet(facets, f, group, signed(PARTNER))
    return product.masks[f, ALL], product.masks[f, CLOSE], turn
