"""A block of low rank, from some of its rows and columns."""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg

from ...support.base import Array
from ..hierarchical import cross_approximation

_LEAST_SAMPLE, _MOST_SAMPLE = 40, 1000  # rows, and as many columns
_TESTS = 3  # whole rows, and as many columns, on which the factors are tried
_ATTEMPTS = 3
_MARGIN = 0.15  # the error of the sample's approximation, over the error allowed


def skeleton(
    values: Callable[[Array, Array], Array],
    shape: tuple[int, int],
    most: float,
    suspects: tuple[Array, Array],
) -> tuple[Array, Array] | None:
    """Low-rank factors with a root-mean-square error of about 1, or None if none are found.

    The pivots come from a sample of the block. The factors are then tested on further whole rows
    and columns. If this test fails, the worst rows and columns join the sample.

    Args:
        values: The entries in some rows and columns. Neighbouring rows must be neighbouring points.
        shape: The shape of the block.
        most: The highest rank that is of use.
        suspects: Rows and columns that are tested in any case.
    """
    random = np.random.default_rng(shape)
    count = int(np.clip(3 * math.sqrt(sum(shape)), _LEAST_SAMPLE, _MOST_SAMPLE))
    rows, columns = (_stratified(random, size, count) for size in shape)
    all_rows, all_columns = map(np.arange, shape)
    for _ in range(_ATTEMPTS):
        sample = values(rows, columns)
        if np.abs(sample).max() <= _MARGIN:
            left, right = np.zeros((shape[0], 0)), np.zeros((0, shape[1]))
        else:
            highest = min(most, 0.7 * max(sample.shape))
            cross = cross_approximation(np.array(sample, order="C"), _MARGIN, highest + 1)
            if len(cross.rows) > highest:
                return None
            upper, lower = cross.right[:, cross.columns], cross.left[cross.rows]
            left = _solved(upper, values(all_rows, columns[cross.columns]).T, trans="T").T
            right = _solved(lower, values(rows[cross.rows], all_columns), lower=True)
        i, j = (
            np.append(_stratified(random, size, _TESTS), some)
            for size, some in zip(shape, suspects, strict=True)
        )
        across = np.square(values(i, all_columns) - left[i] @ right)
        down = np.square(values(all_rows, j) - left @ right[:, j])
        if max(across.mean(axis=1).max(), down.mean(axis=0).max()) <= 1:
            return left, right
        rows = np.unique(
            [*rows, *i, *down.argmax(axis=0), *_stratified(random, shape[0], count // 2)]
        )
        columns = np.unique(
            [*columns, *j, *across.argmax(axis=1), *_stratified(random, shape[1], count // 2)]
        )
    return None


def _stratified(random: np.random.Generator, size: int, count: int) -> Array:
    """A random index below `size` from each of `count` equal ranges."""
    if size <= count:
        return np.arange(size)
    return np.unique(((np.arange(count) + random.random(count)) * (size / count)).astype(int))


def _solved(triangle: Array, load: Array, *, trans: str = "N", lower: bool = False) -> Array:
    return scipy.linalg.solve_triangular(triangle, load, trans, lower, check_finite=False)
