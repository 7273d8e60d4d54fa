"""From the points listed for pairs of simplices to entries, with σ and without it."""

import math

from ...support.base import Array
from ...support.compiled import (
    WIDTH,
    Lanes,
    Table,
    at_offset,
    choose,
    compiled,
    difference,
    dot,
    inlined,
    lane,
    load,
    row_of,
    signed,
    splat,
    store,
    total,
)
from ._pair_points import SHARPNESS, WEIGHT


@inlined
def vectors_at(listed: Array, first: int, k: int) -> tuple[Lanes, Lanes, Lanes]:
    """Four listed points: x if `first` is row 0, and y if it is row 3."""
    return load(listed, first, k), load(listed, first + 1, k), load(listed, first + 2, k)


@compiled
def weigh(table: Table, row: int, horizon: float, listed: Array, weights: Array) -> None:
    """Fill the single row of `weights` with the listed weights times function `row` of `table`.

    A jump at the horizon is mollified by (15/32) (3 − 10 t² + 7 t⁴), for t from −1 to 1.
    """
    last = at_offset(table, row, splat(horizon * (1 - 1e-14)), splat(0.0), splat(0.0))
    for k in range(0, weights.shape[1], WIDTH):
        z = difference(vectors_at(listed, signed(0), k), vectors_at(listed, signed(3), k))
        t = max(min((horizon - math.sqrt(dot(z, z))) * load(listed, SHARPNESS, k), 1.0), -1.0)
        step = 0.5 + t * (45 / 32 - t * t * (50 / 32 - 21 / 32 * (t * t)))
        inside = choose(max(t, 0.0), at_offset(table, row, z[0], z[1], z[2]) - last, 0.0)
        store(weights, 0, k, load(listed, WEIGHT, k) * (inside + last * step))


@compiled
def sum_pairs(
    hats: tuple[Array, Array],
    pairs: tuple[Array, Array],
    ends: Array,
    listed: Array,
    weights: Array,
    values: Array,
    blocks: Array,
) -> None:
    """Fill `blocks` (pairs, corners, corners, 2) with the lower triangles of Σ weight · d dᵀ.

    The last axis is the row of `weights`. d has the hat functions of the first cell at x, and then
    minus those of the second at y. `hats` has, for the cells of each set, the first corner and then
    the gradients. `values` is scratch space. The diagonal is summed only if there is no second
    cell, as it otherwise follows from the row sums.
    """
    start, corners = 0, hats[0].shape[1] - 1
    on_diagonal = blocks.shape[1] == corners
    for pair in range(len(ends)):
        stop = ends[pair]
        for side in range(blocks.shape[1] // corners):
            cell, sign = hats[side][pairs[side][pair]], 1.0 - 2 * side
            for k in range(start, stop, WIDTH):
                x = difference(vectors_at(listed, 3 * side, k), row_of(cell, signed(0)))
                for a in range(corners):
                    store(
                        values,
                        corners * side + a,
                        k,
                        sign * (dot(x, row_of(cell, a + 1)) + (0.0 if a else 1.0)),
                    )
        for a in range(1 - on_diagonal, blocks.shape[1]):
            # Two entries at a time give four independent sums. The second may be superfluous.
            for b in range(0, a + on_diagonal, 2):
                c = min(b + 1, a)
                with_b = without_b = with_c = without_c = splat(0.0)
                for k in range(start, stop, WIDTH):
                    own, first, second = load(values, a, k), load(values, b, k), load(values, c, k)
                    weighted, plain = own * load(weights, 0, k), own * load(weights, 1, k)
                    with_b, without_b = with_b + weighted * first, without_b + plain * first
                    with_c, without_c = with_c + weighted * second, without_c + plain * second
                blocks[pair, a, b, 0], blocks[pair, a, b, 1] = total(with_b), total(without_b)
                blocks[pair, a, c, 0], blocks[pair, a, c, 1] = total(with_c), total(without_c)
        start = stop


@compiled
def add_blocks(
    vertices: Array, blocks: Array, on_diagonal: bool, start: Array, columns: Array, entries: Array
) -> None:
    """Add local `blocks` to the `entries` of a lower CSR pattern, skipping those it lacks."""
    for pair in range(len(blocks)):
        for a in range(blocks.shape[1]):
            for b in range(a + on_diagonal):
                i = max(vertices[pair, a], vertices[pair, b])
                j = min(vertices[pair, a], vertices[pair, b])
                place, count = start[i], start[i + 1] - start[i]
                while count > 1:
                    half = count // 2
                    place, count = place + half * (columns[place + half] <= j), count - half
                if count and columns[place] == j:
                    entries[place, 0] += blocks[pair, a, b, 0]
                    entries[place, 1] += blocks[pair, a, b, 1]


@compiled
def largest_change(ends: Array, sigma: Array, sizes: Array) -> float:
    """The maximum over pairs of σ's relative change on a pair, divided by its item of `sizes`."""
    start, largest = 0, 0.0
    for pair in range(len(ends)):
        if ends[pair] > start:
            low = high = load(sigma, 0, start)
            for k in range(start + WIDTH, ends[pair], WIDTH):
                low, high = min(low, load(sigma, 0, k)), max(high, load(sigma, 0, k))
            least = min(lane(low, 0), lane(low, 1), lane(low, 2), lane(low, 3))
            most = max(lane(high, 0), lane(high, 1), lane(high, 2), lane(high, 3))
            largest = max(largest, (most - least) / (most + least) / sizes[pair])
        start = ends[pair]
    return largest
