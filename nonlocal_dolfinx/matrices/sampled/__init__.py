"""Compressing the matrix of any function of two points, from samples of its values."""

from ._compress import ClusterPair, PointGroups, compress
from ._matrix import Compressed
