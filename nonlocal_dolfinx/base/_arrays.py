"""The array type, and pieces of arrays that are laid end to end."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[Any]


def ranges(starts: Array, lengths: Array) -> Array:
    """The ranges [start, start + length), end to end."""
    ends = np.cumsum(lengths)
    return np.repeat(starts - (ends - lengths), lengths) + np.arange(ends[-1] if len(ends) else 0)


def offsets(lengths: Array) -> Array:
    """Where pieces of these lengths begin when laid end to end, and the total last."""
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])
