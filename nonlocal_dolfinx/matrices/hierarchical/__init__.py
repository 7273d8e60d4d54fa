"""Compression: cluster trees, block partitions, nested bases and the distributed H² matrix."""

from ._bases import build_bases, coupling
from ._block_matrix import BlockMatrix
from ._cells import CellClustering
from ._cross import cross_approximation
from ._hats import HatClustering
from ._matrix import HierarchicalMatrix
from ._partition import LEAF_SIZE, Basis, Clustering, batches
from ._products import split_blocks
from ._tree import ClusterTree
from ._work import Placement
