"""Compressing the matrix of any function of two points, from samples of its values."""

from ._compress import Block, Side, compress
from ._matrix import Compressed
