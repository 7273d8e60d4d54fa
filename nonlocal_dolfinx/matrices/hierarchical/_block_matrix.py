"""A hierarchical matrix in the form that is multiplied and saved."""

import functools

import numpy as np

from ...support.base import Array, Team, all_gathered, collectively, offsets, ranges
from ...support.storage import Reader, Record, Writer
from ._ownership import block_owners
from ._partition import batches
from ._products import BlockList, add_symmetric
from ._work import Nodes, Placement, WorkVector

_THREADED_BYTES = 8e6  # below this, a product is faster on one thread
_BATCH = 1_000_000  # entries of a loaded matrix that go to one thread together


class BlockMatrix:
    """A sum of dense blocks B + Bᵀ that act on a work vector, plus a diagonal correction."""

    def __init__(
        self, team: Team, work: WorkVector, blocks: list[BlockList], correction: Array
    ) -> None:
        self._team, self._work, self._blocks, self._correction = team, work, blocks, correction

    @property
    def nbytes(self) -> int:
        """The memory used on this rank, in bytes."""
        blocks = sum(part.nbytes for part in self._blocks)
        return self._work.nbytes + self._correction.nbytes + blocks

    def __matmul__(self, x: Array) -> Array:
        """This rank's part of the product, from its part of the vector."""
        work = self._work.of_vector(x)

        def multiply(share: list[BlockList]) -> Array:
            result = np.zeros_like(work)
            for blocks in share:
                add_symmetric(blocks, work, result)
            return result

        threads = self._team.threads
        if threads == 1 or sum(part.values.nbytes for part in self._blocks) < _THREADED_BYTES:
            result = multiply(self._blocks)
        else:
            shares = [self._blocks[k::threads] for k in range(threads)]
            result = functools.reduce(np.add, self._team.map(multiply, shares))
        return self._work.scattered(result) + self._correction * x

    def save(self, out: Writer, vertices: Array) -> Record:
        """Write the matrix. `vertices` are the file's numbers of this rank's rows. Collective."""

        def write(out: Writer) -> Record:
            out.shared("vertices", vertices)
            out.shared("correction", self._correction)
            _save_nodes(out, self._work, vertices)
            _save_transfers(out, self._work)
            _save_blocks(out, self._work, self._blocks)
            return {"leaves": self._work.nodes.leaves}

        return out.once(self, "hierarchical", write)

    @staticmethod
    def load(source: Reader, record: Record, placement: Placement, team: Team) -> "BlockMatrix":
        """Read a matrix, for vectors with this `placement` of the file's vertices. Collective."""
        comm, count = team.comm, len(placement.owner)
        with collectively(comm):
            sizes = source.indices("node_sizes", 2**31)
            nodes = Nodes(sizes, source.indices("parents", len(sizes), -1), record["leaves"])
            listed, first = source.indices("leaf_vertices", count, -1), offsets(sizes)
            later = (nodes.parents < 0) | (nodes.parents > np.arange(len(sizes)))
            source.require(later.all() and len(listed) == first[nodes.leaves])
            owner = _node_owners(nodes, np.append(placement.owner, -1)[listed])
            listed[listed < 0] = count
            table = source.indices("blocks", 2**31)
            source.require((table[:, ::2] < len(sizes)).all())
            source.require((table[:, 1::2] <= sizes[table[:, ::2]]).all())
            own = np.flatnonzero(block_owners(table[:, ::2], owner) == comm.rank)

        def vertices_of(leaves: Array) -> Array:
            return listed[ranges(first[leaves], sizes[leaves])]

        work = WorkVector(comm, nodes, owner, table[own, ::2].ravel(), vertices_of, placement)
        with collectively(comm):
            work.transfers = _load_transfers(source, work)
            vertices, correction = source.indices("vertices", count), np.zeros(work.local_size)
            here = np.flatnonzero(placement.owner[vertices] == comm.rank)
            correction[placement.place[vertices[here]]] = source.rows("correction", here)
            return BlockMatrix(team, work, _load_blocks(source, work, table, own), correction)


def _save_nodes(out: Writer, work: WorkVector, vertices: Array) -> None:
    sizes, parents, leaves = work.nodes
    first = offsets(sizes)
    held = work.held[work.held < leaves]
    own = np.full(work.size, -1.0)
    work.values.fetch(vertices.astype(float), own)
    listed = np.full(first[leaves], -1)
    places = all_gathered(out.comm, ranges(first[held], sizes[held]))
    listed[places] = all_gathered(out.comm, own[: work.value_count])
    out.whole("node_sizes", sizes)
    out.whole("parents", parents)
    out.whole("leaf_vertices", listed)


def _save_transfers(out: Writer, work: WorkVector) -> None:
    """Write each transfer matrix once: several ranks may have it, and its owner writes it."""
    (table, scales, values), own = work.transfers, work.owner[work.sources] == out.comm.rank
    out.shared("transfer_nodes", work.sources[own])
    out.shared("transfer_scales", scales[own])
    out.shared("transfer_values", values[np.repeat(own, table[:, 1] * table[:, 3])])


def _load_transfers(source: Reader, work: WorkVector) -> BlockList:
    sizes, parents, _ = work.nodes
    listed = source.indices("transfer_nodes", len(sizes))
    lengths, own = sizes[listed] * sizes[parents[listed]], np.flatnonzero(work.swept[listed])
    first, order = offsets(lengths), np.argsort(listed[own])
    source.require(np.array_equal(listed[own[order]], work.sources))
    values = source.ranges("transfer_values", first[own], first[own + 1])
    if (np.diff(order) < 0).any():  # children must come before their parents
        values = values[ranges(offsets(lengths[own])[order], lengths[own[order]])]
    return BlockList(work.transfer_table(), source.rows("transfer_scales", own)[order], values)


def _save_blocks(out: Writer, work: WorkVector, blocks: list[BlockList]) -> None:
    table = np.vstack([np.empty((0, 4), dtype=np.int64), *(part.table for part in blocks)])
    table[:, ::2] = work.held[np.searchsorted(work.start[work.held], table[:, ::2], "right") - 1]
    out.shared("blocks", table)
    out.pieces("block_scales", [part.scales for part in blocks], float)
    out.pieces("block_values", [part.values for part in blocks], work.transfers.values.dtype)


def _load_blocks(source: Reader, work: WorkVector, table: Array, own: Array) -> list[BlockList]:
    lengths = table[:, 1] * table[:, 3]
    first, local, kept = offsets(lengths), table[own], offsets(lengths[own])
    local[:, ::2] = work.start[local[:, ::2]]
    values = source.ranges("block_values", first[own], first[own + 1])
    scales = source.rows("block_scales", own)
    return [
        BlockList(local[run], scales[run], values[kept[run[0]] : kept[run[-1] + 1]])
        for run in batches(np.arange(len(own)), lengths[own], _BATCH, 1)
    ]


def _node_owners(nodes: Nodes, vertex_owners: Array) -> Array:
    """Each node's MPI rank: a leaf takes the rank of one of its vertices, a parent a child's."""
    owner, reached = np.zeros(len(nodes.sizes), dtype=np.int64), np.arange(nodes.leaves)
    known = vertex_owners >= 0
    owner[np.repeat(reached, nodes.sizes[reached])[known]] = vertex_owners[known]
    while len(reached := reached[nodes.parents[reached] >= 0]):
        owner[nodes.parents[reached]] = owner[reached]
        reached = np.unique(nodes.parents[reached])
    return owner
