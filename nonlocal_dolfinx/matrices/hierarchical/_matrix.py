"""Assembling the distributed H² matrix."""

from itertools import groupby

import numpy as np

from ...support import budget
from ...support.base import Array, Stopwatch, Team, collectively
from ._bases import build_bases, coupling, truncation_levels
from ._block_matrix import BlockMatrix
from ._ownership import block_owners, cluster_owners
from ._partition import Basis, Clustering, batches
from ._products import (
    BlockList,
    add_diagonal,
    add_symmetric,
    block_list,
    in_single_precision,
    truncated,
)
from ._work import Nodes, Placement, WorkVector

_FAR_BATCH = 1_000_000  # coefficients before truncation


class HierarchicalMatrix(BlockMatrix):
    """The blocks between two roots of a cluster tree and their transposes, shared among ranks.

    Of the C clusters, number c has its values in node c of the work vector, and its coefficients in
    node 2 C − 1 − c. Children thus come before their parents.

    Attributes:
        diagonal: This rank's part of the diagonal.
        near_entries: The number of entries in this rank's near blocks.
    """

    def __init__(
        self,
        clustering: Clustering,
        roots: tuple[int, int],
        placement: Placement,
        team: Team,
        stopwatch: Stopwatch,
    ) -> None:
        """Assemble this rank's blocks. Collective.

        1. Partition the matrix, and give each cluster and each block to a rank.
        2. Build the bases, and lay out the work vector.
        3. Compute the far blocks, and for clusters of cells their terms ∫ u v k (see `_cells`).
        4. Compute the near blocks.
        5. Put the change of the row sums by truncation and single precision into `_correction`, a
           diagonal matrix that every product adds. The transfer matrices are rounded last, and
           their effect on the row sums is measured by a product before and after.
        """
        tree, rank, size = clustering.tree, team.comm.rank, placement.local_size
        # Truncating or rounding blocks changes the row sums. That is allowed only if the diagonal
        # can make up for it, so rows and columns must be the same vertices.
        self._lossy = roots[0] == roots[1] and not clustering.has_far_field
        self._single = self._lossy and _single_precision_suffices(clustering)

        with stopwatch.phase("block partition"):
            blocks = clustering.partition(*roots)
            owner = cluster_owners(clustering, blocks, placement.owner, team.comm.size)
            near, far = (part[block_owners(part, owner) == rank] for part in blocks)
            self.near_entries = int(clustering.width[near].prod(axis=1).sum())
            team.require_memory(
                (4 if self._single else 8) * self.near_entries,
                "The hierarchical matrix",
                "Use more nodes, a coarser mesh, or a smaller or infinite horizon.",
            )
        with stopwatch.phase("cluster bases"):
            has_basis = tree.with_descendants(blocks.far.ravel())
            bases = build_bases(clustering, has_basis, owner, team, stopwatch)
            nodes = _nodes(clustering, has_basis, bases)
            used = np.concatenate([near.ravel(), len(nodes.sizes) - 1 - far.ravel()])
            owners = np.concatenate([owner, owner[::-1]])
            work = WorkVector(team.comm, nodes, owners, used, clustering.leaf_vertices, placement)
            work.transfers = _transfers(clustering, bases, work)

        super().__init__(team, work, [], np.zeros(size))
        self._vertex = clustering.leaf_vertices(work.held[work.held < len(tree)])
        self._coefficient_place, self._ranks = work.start[::-1], nodes.sizes[::-1]
        self._ones = work.completed(1.0 * (np.arange(work.size) < work.value_count))
        self._lost, self._work_diagonal = np.zeros((2, work.size))
        with stopwatch.phase("far blocks"):
            with collectively(team.comm):
                self._add_far(clustering, far, bases, stopwatch)
            if clustering.has_far_field:
                self._add_far_field(clustering, np.flatnonzero(work.swept[: len(tree)]))
        del bases
        with stopwatch.phase("near blocks"), collectively(team.comm):
            sizes = clustering.width[near].prod(axis=1)
            runs = batches(near, sizes, clustering.batch_entries, team.threads)
            for listed in stopwatch.counted(team.map(clustering.near_blocks, runs), len(runs)):
                self._add_near(*listed)
        self._correction, self.diagonal = work.scattered(self._lost), np.zeros(size)
        work.values.add_back(self._work_diagonal, self.diagonal)
        del self._ones, self._lost, self._work_diagonal, self._vertex
        if self._single:
            row_sums = self @ np.ones(size)
            work.transfers = in_single_precision(work.transfers)
            self._correction += row_sums - self @ np.ones(size)
        self.diagonal += self._correction

    @property
    def nbytes(self) -> int:
        """The memory used on this rank, in bytes."""
        return super().nbytes + self.diagonal.nbytes

    def _add_near(self, blocks: Array, values: Array) -> None:
        exact = block_list(self._work.table_of(blocks), values)
        add_diagonal(exact, self._vertex, self._work_diagonal)
        self._keep(exact, in_single_precision(exact) if self._single else exact)

    def _add_far_field(self, clustering: Clustering, leaves: Array) -> None:
        """Add the terms ∫ u v k, where −k is the far blocks applied to the constant function 1."""
        field = np.zeros(self._work.size)
        for blocks in self._blocks:
            add_symmetric(blocks, self._ones, field)
        self._work.scattered(field)
        if len(leaves):
            coefficients = [field[self._coefficient_place[k] :][: self._ranks[k]] for k in leaves]
            self._add_near(*clustering.far_field_blocks(leaves, coefficients))

    def _add_far(
        self, clustering: Clustering, blocks: Array, bases: dict[int, Basis], stopwatch: Stopwatch
    ) -> None:
        def compute(run: Array) -> tuple[BlockList, BlockList]:
            matrices: list[Array] = []
            for row, pairs in groupby(run.tolist(), key=lambda pair: pair[0]):
                matrices += coupling(clustering, bases[row], [bases[s] for _, s in pairs])
            table = clustering.block_table(run, self._coefficient_place, self._ranks)
            exact = block_list(table, np.concatenate([matrix.ravel() for matrix in matrices]))
            kept = truncated(exact, truncation_levels(clustering, run)) if self._lossy else exact
            return exact, in_single_precision(kept) if self._single else kept

        runs = batches(blocks, self._ranks[blocks].prod(axis=1), _FAR_BATCH, self._team.threads)
        for exact, kept in stopwatch.counted(self._team.map(compute, runs), len(runs)):
            self._keep(exact, kept)

    def _keep(self, exact: BlockList, kept: BlockList) -> None:
        """Store blocks, and record by how much rounding and truncation changed the row sums."""
        self._blocks.append(kept)
        if kept is not exact:
            add_symmetric(exact, self._ones, self._lost)
            add_symmetric(kept._replace(scales=-kept.scales), self._ones, self._lost)


def _nodes(clustering: Clustering, has_basis: Array, bases: dict[int, Basis]) -> Nodes:
    """The work vector's nodes: all clusters' values, then their coefficients in reverse order."""
    tree, last = clustering.tree, 2 * len(clustering.tree) - 1
    is_leaf, ranks = tree.children[:, 0] < 0, np.zeros(len(tree), dtype=np.int64)
    ranks[list(bases)] = [len(basis.from_values) for basis in bases.values()]
    of_values = np.where(is_leaf & has_basis, last - np.arange(len(tree)), -1)
    of_coefficients = np.where(np.append(has_basis, False)[tree.parent], last - tree.parent, -1)
    return Nodes(
        np.concatenate([np.where(is_leaf, clustering.width, 0), ranks[::-1]]),
        np.concatenate([of_values, of_coefficients[::-1]]),
        len(tree),
    )


def _transfers(clustering: Clustering, bases: dict[int, Basis], work: WorkVector) -> BlockList:
    """The matrices that take a cluster's coefficients to its parent's, for each of `work.sources`.

    A parent's `transfer` stacks the matrices of its two children.
    """
    tree, sizes, matrices = clustering.tree, work.nodes.sizes, [np.empty(0)]
    for node in work.sources.tolist():
        child, cluster = len(sizes) - 1 - node, len(sizes) - 1 - int(work.nodes.parents[node])
        transfer = bases[cluster].transfer
        first = len(transfer) - sizes[node] if child == tree.children[cluster, 1] else 0
        matrices.append(transfer[first : first + sizes[node]].ravel())
    return block_list(work.transfer_table(), np.concatenate(matrices))


def _single_precision_suffices(clustering: Clustering) -> bool:
    """Whether `tol` allows single precision.

    Rounding costs 6e-8 of an entry, which stretched cells magnify by their aspect ratio squared.
    Entries that will cancel against boundary terms need all their digits.
    """
    if clustering.integrator.cancellation:
        return False
    geometry = clustering.integrator.geometry
    aspect = float((geometry.star_radius / geometry.thickness).max()) if geometry.dim > 1 else 3.0
    return clustering.integrator.tol >= budget.SINGLE_PRECISION * aspect**2
