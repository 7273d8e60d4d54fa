"""The distributed H² matrix: its assembly and its product."""

import functools
from itertools import groupby
from typing import NamedTuple

import numpy as np

from .. import budget
from ..base import Array, Exchange, Stopwatch, Team, collectively, offsets, ranges
from ._bases import build_bases, coupling, truncation_levels
from ._ownership import block_owners, cluster_owners
from ._partition import Basis, Clustering, batches
from ._products import (
    BlockList,
    add_diagonal,
    add_symmetric,
    block_list,
    in_single_precision,
    sweep_down,
    sweep_up,
    truncated,
)

_FAR_BATCH = 1_000_000  # coefficients before truncation
_THREADED_BYTES = 8e6  # below this, a product is faster on one thread


class Placement(NamedTuple):
    """Where vectors keep each vertex's value: the rank, and the index in its part."""

    owner: Array
    place: Array
    local_size: int


class HierarchicalMatrix:
    """The blocks between two roots of a cluster tree and their mirror images, shared among ranks.

    A rank's work vector has the values of the leaves that its blocks touch, then the coefficients
    of clusters in their bases. Near and far blocks are then alike: dense blocks on that vector.

    Attributes:
        diagonal: This rank's part of the diagonal.
        near_entries: The entries that this rank holds in near blocks.
    """

    _transfers: BlockList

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
        2. Build the bases, and lay out the work vector. `swept` marks the clusters whose
           coefficients this rank helps to compute: those with a basis that contain one of its
           leaves.
        3. Compute the far blocks, and for clusters of cells the terms ∫ u v k that go with them.
        4. Compute the near blocks.
        5. Put what truncation and single precision took from the row sums into `_correction`, a
           diagonal matrix that every product adds. The transfer matrices are rounded last, and
           their effect on the row sums is measured by a product before and after.
        """
        self._team, self._size = team, placement.local_size
        tree, rank = clustering.tree, team.comm.rank
        # Truncating or rounding blocks changes the row sums. That is allowed only where the
        # diagonal can make up for it: between the same hats on both sides.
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
            swept = has_basis & tree.upward(np.logical_or, owner[tree.leaves] == rank)
            self._lay_out(clustering, placement, bases, owner, swept, (near, far))

        self._blocks: list[BlockList] = []
        self._ones = self._coefficients_of(np.arange(self._work_size) < len(self._vertex))
        self._lost, self._work_diagonal = np.zeros((2, self._work_size))
        with stopwatch.phase("far blocks"):
            with collectively(team.comm):
                self._add_far(clustering, far, bases, stopwatch)
            if clustering.has_far_field:
                self._add_far_field(clustering, np.flatnonzero(swept & (tree.children[:, 0] < 0)))
        del bases
        with stopwatch.phase("near blocks"), collectively(team.comm):
            runs = batches(
                near, clustering.width[near].prod(axis=1), clustering.batch_entries, team.threads
            )
            for listed in stopwatch.counted(team.map(clustering.near_blocks, runs), len(runs)):
                self._add_near(clustering, *listed)
        self._correction, self.diagonal = self._scattered(self._lost), np.zeros(self._size)
        self._values.add_back(self._work_diagonal, self.diagonal)
        del self._ones, self._lost, self._work_diagonal, self._vertex
        if self._single:
            row_sums = self @ np.ones(self._size)
            self._transfers = in_single_precision(self._transfers)
            self._correction += row_sums - self @ np.ones(self._size)
        self.diagonal += self._correction

    @property
    def nbytes(self) -> int:
        """The bytes that this rank holds."""
        blocks = sum(part.nbytes for part in (*self._blocks, self._transfers))
        return blocks + 2 * self.diagonal.nbytes + sum(part.nbytes for part in self._exchanges)

    def __matmul__(self, x: Array) -> Array:
        """This rank's part of the product, from its part of the vector."""
        work = np.zeros(self._work_size)
        self._values.fetch(x, work)
        work = self._coefficients_of(work)

        def multiply(share: list[BlockList]) -> Array:
            result = np.zeros_like(work)
            for blocks in share:
                add_symmetric(blocks, work, result)
            return result

        threads = self._team.threads if self.near_entries * 8 > _THREADED_BYTES else 1
        if threads == 1:
            result = multiply(self._blocks)
        else:
            result = functools.reduce(
                np.add, self._team.map(multiply, [self._blocks[k::threads] for k in range(threads)])
            )
        return self._scattered(result) + self._correction * x

    def _coefficients_of(self, values: Array) -> Array:
        """The whole work vector, from one that has only the leaves' values."""
        work = np.asarray(values, dtype=float)
        sweep_up(self._transfers, work)
        if self._team.comm.size > 1:
            totals = np.zeros(self._owned_coefficients)
            self._swept.add_back(work, totals)
            self._coupled.fetch(totals, work)
        return work

    def _scattered(self, work: Array) -> Array:
        """This rank's rows of a result, from its work vector: the transpose of `_coefficients_of`.

        `work` is overwritten. The coefficients of this rank's leaves then include those of their
        ancestors, and the contributions of all ranks.
        """
        if self._team.comm.size > 1:
            totals = np.zeros(self._owned_coefficients)
            self._coupled.add_back(work, totals)
            self._swept.fetch(totals, work)
        sweep_down(self._transfers, work)
        result = np.zeros(self._size)
        self._values.add_back(work, result)
        return result

    def _lay_out(
        self,
        clustering: Clustering,
        placement: Placement,
        bases: dict[int, Basis],
        owner: Array,
        swept: Array,
        own_blocks: tuple[Array, Array],
    ) -> None:
        """Give leaves and clusters their places in the work vector, and link them to their owners.

        A rank sweeps over its own leaves and their ancestors: it applies their transfer matrices.
        The coefficients of an ancestor that several ranks share are the sum of their parts. The
        exchange `_swept` links those parts to the owner, and `_coupled` the coefficients that this
        rank's far blocks use. `_ranks` has the sizes of the bases, not MPI ranks.
        """
        tree, comm = clustering.tree, self._team.comm
        self._ranks = ranks = np.zeros(len(tree), dtype=np.int64)
        ranks[list(bases)] = [len(basis.from_values) for basis in bases.values()]
        is_leaf = tree.children[:, 0] < 0
        leaves = np.union1d(own_blocks[0], np.flatnonzero(swept & is_leaf))
        coupled = np.unique(own_blocks[1])
        clusters = np.union1d(coupled, np.flatnonzero(swept))
        places = offsets(np.concatenate([clustering.width[leaves], ranks[clusters]]))
        self._work_size = int(places[-1])
        self._value_place, self._coefficient_place = np.zeros((2, len(tree)), dtype=np.int64)
        self._value_place[leaves] = places[: len(leaves)]
        self._coefficient_place[clusters] = places[len(leaves) : -1]

        self._vertex = clustering.leaf_vertices(leaves)
        # Vertices that the vectors do not hold have the value zero.
        held = np.flatnonzero(np.append(placement.place, -1).take(self._vertex, mode="clip") >= 0)
        self._values = Exchange(
            comm, held, placement.owner[self._vertex[held]], placement.place[self._vertex[held]]
        )
        self._exchanges = [self._values]
        if comm.size > 1:
            by_rank = np.argsort(owner, kind="stable")
            sizes = np.bincount(owner, ranks, comm.size).astype(np.int64)
            at_owner = np.empty_like(ranks)
            at_owner[by_rank] = offsets(ranks[by_rank])[:-1] - offsets(sizes)[owner[by_rank]]
            self._owned_coefficients = int(sizes[comm.rank])
            self._swept, self._coupled = (
                Exchange(
                    comm,
                    ranges(self._coefficient_place[chosen], ranks[chosen]),
                    np.repeat(owner[chosen], ranks[chosen]),
                    ranges(at_owner[chosen], ranks[chosen]),
                )
                for chosen in (np.flatnonzero(swept), coupled)
            )
            self._exchanges += [self._swept, self._coupled]

        table, matrices = [], [np.empty(0)]
        for cluster in np.flatnonzero(swept)[::-1].tolist():  # children before their parents
            transfer, (first, second) = bases[cluster].transfer, tree.children[cluster]
            if first < 0:
                parts = [(self._value_place[cluster], transfer)]
            else:
                halves = zip((first, second), np.split(transfer, [ranks[first]]), strict=True)
                parts = [(self._coefficient_place[c], half) for c, half in halves if swept[c]]
            for row, matrix in parts:
                table.append((row, len(matrix), self._coefficient_place[cluster], ranks[cluster]))
                matrices.append(matrix.ravel())
        self._transfers = block_list(np.reshape(table, (-1, 4)), np.concatenate(matrices))

    def _add_near(self, clustering: Clustering, blocks: Array, values: Array) -> None:
        exact = block_list(
            clustering.block_table(blocks, self._value_place, clustering.width), values
        )
        add_diagonal(exact, self._vertex, self._work_diagonal)
        self._keep(exact, in_single_precision(exact) if self._single else exact)

    def _add_far_field(self, clustering: Clustering, leaves: Array) -> None:
        """Add the terms ∫ u v k, where −k is the far blocks' product with the constant one."""
        field = np.zeros(self._work_size)
        for blocks in self._blocks:
            add_symmetric(blocks, self._ones, field)
        self._scattered(field)
        if len(leaves):
            coefficients = [
                field[self._coefficient_place[leaf] :][: self._ranks[leaf]] for leaf in leaves
            ]
            self._add_near(clustering, *clustering.far_field_blocks(leaves, coefficients))

    def _add_far(
        self,
        clustering: Clustering,
        blocks: Array,
        bases: dict[int, Basis],
        stopwatch: Stopwatch,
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
        """Store blocks, and note what rounding and truncation took from the row sums."""
        self._blocks.append(kept)
        if kept is not exact:
            add_symmetric(exact, self._ones, self._lost)
            add_symmetric(kept._replace(scales=-kept.scales), self._ones, self._lost)


def _single_precision_suffices(clustering: Clustering) -> bool:
    """Whether `tol` allows single precision.

    Rounding costs 6e-8 of an entry, which stretched cells magnify by their aspect squared. Entries
    that other terms are to cancel need all their digits.
    """
    if clustering.integrator.cancellation:
        return False
    geometry = clustering.integrator.geometry
    aspect = float((geometry.reach / geometry.thickness).max()) if geometry.dim > 1 else 3.0
    return clustering.integrator.tol >= budget.SINGLE_PRECISION * aspect**2
