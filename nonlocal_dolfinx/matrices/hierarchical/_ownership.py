"""The MPI rank that builds and stores each cluster and each block."""

import numpy as np

from ...support.base import Array
from ._partition import BlockPartition, Clustering

_IMBALANCE = 1.08  # the busiest rank's work over the mean, up to which leaves stay with their dofs
_FACET_COST = 4.0  # of an entry by the facet formula, in entries by hat rules
_LEAF_COST = 100.0  # of a vertex's share of bases and far blocks, in the same unit
_RUN = 64  # consecutive clusters whose blocks go to the same rank, and so share quadrature


def cluster_owners(
    clustering: Clustering, blocks: BlockPartition, vertex_owner: Array, ranks: int
) -> Array:
    """The MPI rank that owns each cluster.

    A leaf goes to the rank that owns most of its dofs, so that a product sends only values near the
    interfaces. If that balances the work poorly, the leaves are divided into ranges of equal work.
    """
    tree = clustering.tree
    if ranks == 1:
        return np.zeros(len(tree), dtype=np.int64)
    t, s = blocks.near.T
    gap, span = clustering.boxes.distances(t, s)
    by_facets = (gap == 0) | (span > clustering.integrator.smooth_radius)
    cost = tree.size[t] * tree.size[s] * np.where(by_facets, _FACET_COST, 1.0) / 2
    work = np.bincount(t, cost, len(tree)) + np.bincount(s, cost * (t != s), len(tree))
    work = (work + _LEAF_COST * tree.size * (work > 0))[tree.leaves]

    leaf = np.repeat(np.arange(len(tree.leaves)), clustering.width[tree.leaves])
    voters = vertex_owner.take(clustering.leaf_vertices(tree.leaves), mode="clip")
    keys, votes = np.unique(leaf * ranks + voters, return_counts=True)
    by_votes = keys[np.argsort(votes, kind="stable")]
    owner = np.empty(len(tree.leaves), dtype=np.int64)
    owner[by_votes // ranks] = by_votes % ranks  # the last assignment, with most votes, wins
    if np.bincount(owner, work).max() > _IMBALANCE * work.sum() / ranks:
        by_rank = np.argsort(owner, kind="stable")
        before = np.cumsum(work[by_rank]) - work[by_rank] / 2
        owner[by_rank] = np.minimum(before * ranks // work.sum(), ranks - 1)
    return tree.upward(lambda first, _: first, owner)


def block_owners(blocks: Array, cluster_owner: Array) -> Array:
    """Each block's MPI rank: the owner of its row or column cluster, in a chequered pattern."""
    side = (blocks // _RUN).sum(axis=1) % 2
    return cluster_owner[blocks[np.arange(len(blocks)), side]]
