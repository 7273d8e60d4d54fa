"""What the writer and the reader of a saved file agree on; docs/results.md describes it."""

import math
import zlib
from typing import Any

import numpy as np

from ..base import Array

MARK = "Written by nonlocal-dolfinx"  # in the results that have other formats
SAVED_SUFFIXES = (".h5", ".hdf5")
FORMAT, VERSION = "nonlocal-dolfinx", 2
BLOCK_BYTES = 2**23  # about so much is sent, read or checked at a time

#: Plain facts, as JSON holds them. Its item "group" names the group that has its arrays.
type Record = dict[str, Any]


def checksum(values: Array, before: int = 0) -> int:
    """The CRC-32 of an array's bytes, going on from that of the bytes `before`."""
    return zlib.crc32(np.ascontiguousarray(values).reshape(-1).view(np.uint8).data, before)


def rows_in_block(shape: tuple[int, ...], dtype: np.dtype[Any]) -> int:
    """The number of an array's rows in one block."""
    return max(1, BLOCK_BYTES // max(1, math.prod(shape[1:]) * dtype.itemsize))
