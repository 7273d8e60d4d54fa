"""The array type, concatenated ranges, safe quotients, and connected components."""

from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

type Array = NDArray[Any]


def ranges(starts: Array, lengths: Array) -> Array:
    """The ranges [start, start + length), end to end."""
    ends = np.cumsum(lengths)
    return np.repeat(starts - (ends - lengths), lengths) + np.arange(ends[-1] if len(ends) else 0)


def offsets(lengths: Array) -> Array:
    """The starts of pieces of these lengths, laid end to end, and then their total length."""
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])


def ratio(top: Array, bottom: Array, default: float = 0.0) -> Array:
    """The quotients, or `default` where `bottom` is not positive."""
    out = np.full(np.broadcast_shapes(top.shape, bottom.shape), default)
    return np.divide(top, bottom, out=out, where=bottom > 0)


def components(count: int, first: Array, second: Array) -> Array:
    """The connected component of each of `count` items, where first[k] is linked to second[k]."""
    graph = scipy.sparse.coo_array(
        (np.ones(len(first), dtype=bool), (first, second)), (count, count)
    )
    return connected_components(graph, directed=False)[1]
