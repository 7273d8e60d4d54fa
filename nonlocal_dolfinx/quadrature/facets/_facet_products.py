"""The product J W Jᵀ for some wanted entries, one group of rows of W at a time.

W is never stored. For a group of facets e, the dofs i are those whose stars contain one of them,
and the dofs j are those that share a wanted entry with some i. The partners are the facets f ≤ e of
the dofs j. Each mean W_ef is added to W Jᵀ as soon as it is known. The wanted entries are listed
both ways round, which supplies the pairs with f > e.
"""

from typing import NamedTuple

import numpy as np

from ...support import budget
from ...support.base import Array
from ...support.compiled import (
    WIDE,
    aligned,
    bits,
    by_key,
    compiled,
    difference,
    dot,
    helper,
    inlined,
    load_wide,
    lowest_bit,
    row_of,
    signed,
    store,
    total,
    unsigned,
    vectors_at,
    wide,
)
from ._cones import Cones, forget, set_needs
from ._facet_sizes import LEEWAY, RADIUS, SUPPORT, Facets
from ._groups import BYTE, GROUP, Group, corners_of, gaps

_CONE_GAP = by_key(budget.CONE_GAP)
_MOST_LEEWAY = 1e12
# The columns of `Product.state`: a dof's row in `own_dofs`, its row in `sums`, and the mask of the
# group's facets that it is paired with.
OWN_ROW, SUMS_ROW, PAIRED = range(3)
ALL, CLOSE = range(2)  # the columns of `Product.masks`


class Csr(NamedTuple):
    """A compressed sparse row matrix."""

    start: Array
    columns: Array
    values: Array


class Product(NamedTuple):
    """The factors, the result and the scratch arrays of J W Jᵀ.

    Attributes:
        by_dof: J.
        by_facet: Jᵀ.
        pattern: For each dof, the other dof of each wanted entry, and the entry's number.
        values: The wanted entries.
        stop: By dof, where its facets after the group begin in its row of J.
        own_dofs: The dofs i, and their masks of facets.
        own_slopes: Their rows of J, within the group.
        dofs: The dofs j.
        state: By dof, the columns named above. Rows count from 1, and 0 means none.
        sums: (W Jᵀ)ᵀ, with a column for each facet of the group.
        listed: A bit for each facet, while the partners are collected.
        partners: The partners.
        masks: By facet, the group's facets that it is paired with, and those that take cones.
    """

    by_dof: Csr
    by_facet: Csr
    pattern: Csr
    values: Array
    stop: Array
    own_dofs: Array
    own_slopes: Array
    dofs: Array
    state: Array
    sums: Array
    listed: Array
    partners: Array
    masks: Array


@compiled
def set_leeway(facets: Facets, by_dof: Csr, least: Array) -> None:
    """Fill the column `LEEWAY` of the facets' sizes, from J and the `least` scale of its rows."""
    sizes, (start, columns, values) = facets.sizes, by_dof
    for f in range(len(sizes)):
        sizes[f, LEEWAY] = _MOST_LEEWAY
    for i in range(len(start) - 1):
        largest = least[i]
        for a in range(start[i], start[i + 1]):
            largest = max(largest, abs(values[a]))
        for a in range(start[i], start[i + 1]):
            sizes[columns[a], LEEWAY] = min(sizes[columns[a], LEEWAY], largest / abs(values[a]))


def make_product(by_dof: Csr, by_facet: Csr, pattern: Csr) -> Product:
    """The `Product` for J, Jᵀ and a pattern, with its values at zero."""
    dofs, facets = len(by_dof.start) - 1, len(by_facet.start) - 1
    most_own = GROUP * int(np.diff(by_facet.start).max())
    most = min(dofs, most_own * int(np.diff(pattern.start).max()))
    return Product(
        by_dof,
        by_facet,
        pattern,
        np.zeros(len(pattern.columns) // 2),
        by_dof.start[:-1].copy(),
        np.zeros((most_own + 1, 2), dtype=np.int64),
        aligned(most_own + 1, GROUP),
        np.empty(dofs + 1, dtype=np.int32),
        np.zeros((dofs, 3), dtype=np.int64),
        aligned(most + 1, GROUP),
        np.zeros(facets // 64 + 1, dtype=np.int64),
        np.empty(facets + 1, dtype=np.int32),
        np.zeros((facets, 2), dtype=np.int64),
    )


@helper
def list_partners(
    facets: Facets, span: tuple[int, int], group: Group, cones: Cones, product: Product
) -> tuple[int, int, int]:
    """List the dofs i, the dofs j and the partners of a group, and return their numbers."""
    by_dof, by_facet, pattern = product.by_dof, product.by_facet, product.pattern
    state = product.state
    own_count = dof_count = count = signed(0)
    for e in range(span[0], span[1]):
        for a in range(by_facet.start[e], by_facet.start[e + 1]):
            i = by_facet.columns[a]
            if not state[i, OWN_ROW]:
                state[i, OWN_ROW] = own_count = own_count + 1
                product.own_dofs[own_count, 0], product.own_dofs[own_count, 1] = i, 0
                clear_row(product.own_slopes, own_count)
            product.stop[i] += 1
            product.own_dofs[state[i, OWN_ROW], 1] |= 1 << e - span[0]
            product.own_slopes[state[i, OWN_ROW], e - span[0]] = by_facet.values[a]
    dofs, masks, listed = product.dofs, product.masks, product.listed
    for row in range(1, own_count + 1):
        i, mask = product.own_dofs[row, 0], product.own_dofs[row, 1]
        for entry in range(unsigned(pattern.start[i]), unsigned(pattern.start[i + 1])):
            dofs[unsigned(dof_count)] = j = unsigned(pattern.columns[entry])
            dof_count += state[j, PAIRED] == 0
            state[j, PAIRED] |= mask
    lowest = span[0]
    for row in range(dof_count):
        j = unsigned(dofs[row])
        mask, start, state[j, SUMS_ROW], state[j, PAIRED] = (
            state[j, PAIRED],
            by_dof.start[j],
            row + 1,
            0,
        )
        lowest = min(lowest, by_dof.columns[start])
        for a in range(unsigned(start), unsigned(product.stop[j])):
            f = signed(by_dof.columns[a])
            masks[unsigned(f), ALL] |= mask
            listed[unsigned(f >> 6)] |= 1 << (f & 63)

    # Increasing order keeps partners together that share their edges and vertices.
    forget(cones)
    for word in range(lowest >> 6, (span[1] + 63) >> 6):
        pending, listed[word] = listed[word], 0
        while pending:
            f, pending = 64 * word + signed(lowest_bit(pending)), pending & pending - 1
            mask, close = _select(
                facets, f, group.shapes, masks[f, ALL] & -1 << max(f - span[0], 0)
            )
            if f >= span[0]:  # a facet with itself is quick to subdivide
                close &= ~(1 << f - span[0])
            masks[f, ALL], masks[f, CLOSE], product.partners[count] = mask, close, f
            count += mask != 0
            if close:
                set_needs(facets, f, close)
    return own_count, dof_count, count


@inlined
def clear_row(array: Array, row: int) -> None:
    """Set a row with a column for each facet of a group to zero."""
    for k in range(0, GROUP, WIDE):
        store(array, row, k, wide(0.0))


@inlined
def _select(facets: Facets, f: int, shapes: Array, mask: int) -> tuple[int, int]:
    """Of a `mask` of facets, those within H's support of f, and those close enough for cones."""
    sizes, within, close = facets.sizes, 0, 0
    centre, radius, support = row_of(sizes, f), sizes[f, RADIUS], sizes[f, SUPPORT]
    for k in range(0, GROUP, WIDE):
        between = difference(vectors_at(shapes, signed(0), k), centre)
        most = load_wide(shapes, RADIUS, k) + radius + max(load_wide(shapes, SUPPORT, k), support)
        within |= bits(dot(between, between) < most * most) << k
    mask, within = mask & within, 0
    if not mask:
        return mask, mask
    corners, limit = corners_of(facets, f, signed(0)), _CONE_GAP[facets.vertices.shape[1]]
    for k in range(0, GROUP, WIDE):
        if mask >> k & BYTE:
            gap, apart = gaps(shapes, k, centre, corners)
            most = max(load_wide(shapes, SUPPORT, k), support)
            within |= (bits(most * most * apart < gap * gap) ^ BYTE) << k
            radii = load_wide(shapes, RADIUS, k)
            most = max(limit * min(radii, radius), max(radii, radius))
            close |= (bits(most * most * apart < gap * gap) ^ BYTE) << k
    return mask & within, mask & within & close if limit else 0


@inlined
def add_means(f: int, first: int, mask: int, group: Group, product: Product) -> None:
    """Add the partner's column of W, times J, to `product.sums`."""
    by_facet, sums, state, means = product.by_facet, product.sums, product.state, group.means
    if f >= first:  # the pair (f, f) will be added together with its transpose
        means[0, f - first] /= 2
    for a in range(unsigned(by_facet.start[f]), unsigned(by_facet.start[f + 1])):
        j, slope = unsigned(by_facet.columns[a]), by_facet.values[a]
        row, state[j, PAIRED] = (
            unsigned(state[j, SUMS_ROW]),
            state[j, PAIRED] | mask if state[j, SUMS_ROW] else 0,
        )
        for k in range(0, GROUP, WIDE):
            store(sums, row, k, load_wide(sums, row, k) + slope * load_wide(means, 0, k))


@helper
def add_entries(facets: Facets, counts: tuple[int, int, int], product: Product) -> None:
    """Add J times the group's `product.sums` to the wanted entries, and clear all marks."""
    pattern, state, values = product.pattern, product.state, product.values
    slopes, sums = product.own_slopes, product.sums
    for row in range(1, counts[0] + 1):
        i, mask = product.own_dofs[row, 0], product.own_dofs[row, 1]
        state[i, OWN_ROW] = 0
        for entry in range(unsigned(pattern.start[i]), unsigned(pattern.start[i + 1])):
            j, result = unsigned(pattern.columns[entry]), wide(0.0)
            if state[j, PAIRED] & mask:
                for k in range(0, GROUP, WIDE):
                    result = result + load_wide(slopes, row, k) * load_wide(
                        sums, state[j, SUMS_ROW], k
                    )
                values[unsigned(pattern.values[entry])] += total(result)
    for j in product.dofs[: counts[1]]:
        if state[j, PAIRED]:
            clear_row(sums, state[j, SUMS_ROW])
        state[j, SUMS_ROW] = state[j, PAIRED] = 0
    for f in product.partners[: counts[2]]:
        if product.masks[f, CLOSE]:
            set_needs(facets, signed(f), signed(0))
        product.masks[f, ALL] = 0
