"""A discretisation on a space with fewer jumps, from that on a wider space.

DG0 is a subspace of DG1. And a local diffusion needs the continuous functions among those for which
an operator was assembled. Each dof of the subspace is a sum of dofs that the same rank owns.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse

from ...spaces import FreeDofs, is_constant_on_cells, owned_cells
from ...support.base import Array, all_gathered, components
from ...support.petsc import diagonal_of
from ..exterior import Values
from ..parts import Part, RestrictedMatrix, dense_part, sparse_part
from ._coupling import Coupling
from ._discretisation import Discretisation
from ._floating import Floating


def on_subspace(wider: Discretisation, dofs: FreeDofs) -> Discretisation:
    """The same form on the free `dofs` of a subspace. Collective."""
    ours, theirs = dofs, wider.dofs
    first = ours.comm.exscan(len(ours.numbers)) or 0
    numbers = ours.function("numbers", ours.numbers[ours.own], ours.numbers[ours.fixed]).x.array
    source = theirs.largest_around(numbers[owned_cells(ours.space)])[: len(theirs.numbers)]
    source = source.astype(np.int64) - first
    rows = ours.rows[source[theirs.own]]
    kept = np.flatnonzero(rows >= 0)
    places = kept, np.searchsorted(ours.own, source[theirs.own[kept]])
    sums = scipy.sparse.csr_array((np.ones(len(kept)), places), (len(rows), len(ours.own)))
    matrix = RestrictedMatrix([_part(wider, ours, sums, rows)], ours, symmetric=wider.symmetric)
    matrix.nbytes += wider.matrix.nbytes * (matrix.storage is not None)
    return replace(
        wider,
        matrix=matrix,
        coupling=_Coupling(matrix, wider.coupling, source, sums),
        floating=_floating(wider.floating, theirs, ours, source),
        uncoupled=sums.T @ ~wider.uncoupled == 0,
        wider=wider,
    )


def _part(wider: Discretisation, dofs: FreeDofs, sums: scipy.sparse.csr_array, rows: Array) -> Part:
    """Eᵀ A E, where `sums` is this rank's block of E, and `rows` its global columns or −1."""
    matrix = wider.matrix
    if matrix.storage is None:
        return Part(_Product(matrix, sums), _diagonal(wider, dofs, sums), dofs.own, dofs.own)
    rows = all_gathered(dofs.comm, rows)
    kept = np.flatnonzero(rows >= 0)
    whole = scipy.sparse.csr_array((np.ones(len(kept)), (kept, rows[kept])), (len(rows), dofs.size))
    if matrix.storage == "dense":
        entries = matrix.mat.getDenseArray() if sums.shape[0] else np.empty((0, len(rows)))
        return dense_part(dofs, np.ascontiguousarray(whole.T @ (sums.T @ entries).T))
    start, columns, values = matrix.mat.getValuesCSR()
    entries = scipy.sparse.csr_array((values, columns, start), (sums.shape[0], len(rows)))
    return sparse_part(dofs, (sums.T @ entries @ whole).tocsr(), dofs.own)


def _diagonal(wider: Discretisation, dofs: FreeDofs, sums: scipy.sparse.csr_array) -> Array:
    """About the diagonal of Eᵀ A E. The entries between the parts of a dof are not known."""
    theirs, counts = wider.dofs, sums.T @ np.ones(sums.shape[0])
    diagonal, mass = sums.T @ wider.diagonal(), diagonal_of(dofs.mass)
    # Rough functions have about the same energy for their mass. But where the horizon is short, the
    # jumps of the parts have far more energy than their sum, if that is continuous.
    guess = diagonal / (sums.T @ diagonal_of(theirs.mass)) * mass
    stiffness, symbol = diagonal_of(dofs.weighted_matrices(1.0)[1]), wider.symbol
    frequencies = np.sqrt(stiffness.clip(0) / mass) * (not is_constant_on_cells(dofs.space))
    smooth = sum(
        symbol.at(k, frequencies) * dofs.integrals(symbol.weights * material.cells)
        for k, material in enumerate(symbol.materials)
    )
    smooth = smooth * mass / dofs.lumped_mass
    return np.where(counts == 1, diagonal, np.where(smooth > 0, np.minimum(guess, smooth), guess))


class _Product:
    """Eᵀ A E for a matrix without entries."""

    def __init__(self, matrix: RestrictedMatrix, sums: scipy.sparse.csr_array) -> None:
        self._matrix, self._sums = matrix, sums
        self.nbytes = sum(int(part.matrix.nbytes) for part in matrix.parts)

    def __matmul__(self, x: Array) -> Array:
        return self._sums.T @ (self._matrix @ (self._sums @ x))

    def transposed(self, x: Array) -> Array:
        return self._sums.T @ self._matrix.transposed(self._sums @ x)


class _Coupling(Coupling):
    """The wider space's coupling. Some of its free dofs are fixed here."""

    def __init__(
        self, matrix: RestrictedMatrix, wider: Coupling, source: Array, sums: scipy.sparse.csr_array
    ) -> None:
        super().__init__(matrix, wider.collars, wider.outsides)
        self._wider, self._source, self._sums = wider, source, sums

    @property
    def reads_beyond(self) -> bool:
        return self._wider.reads_beyond

    def action(self, values: Array) -> Array:
        return self._sums.T @ self._wider.action(values[self._source])

    def action_of_fixed(self, values: Array, name: str, beyond: Values | float | None) -> Array:
        dofs, wider = self.matrix.dofs, self._wider
        if not callable(beyond):
            self.require_width(values[dofs.fixed[dofs.beyond]] - (beyond or 0.0), name)
        fixed, own = values[self._source], wider.matrix.dofs.own
        pinned, fixed[own] = fixed[own], 0.0
        rows = wider.action_of_fixed(fixed, name, beyond)
        if dofs.comm.allreduce(bool(pinned.any())):
            rows = rows + wider.matrix @ pinned
        return self._sums.T @ rows

    def take_limits(self, values: Array, vertices: Array, beyond: Values | float | None) -> None:
        self._wider.take_limits(values, vertices, beyond)


def _floating(wider: Floating, theirs: FreeDofs, ours: FreeDofs, source: Array) -> Floating:
    """The floating parts that are left, once shared dofs have joined some and fixed others."""
    part = np.zeros(len(source), dtype=np.int64)  # 0 stands for all that is held
    part[theirs.own] = 1 + wider.part
    of_dof = np.zeros(len(ours.numbers), dtype=np.int64)
    of_dof[source] = part
    of_dof[ours.fixed] = 0
    links = np.unique(of_dof[source] * (wider.count + 1) + part)
    joined = components(
        wider.count + 1, *np.divmod(all_gathered(ours.comm, links), wider.count + 1)
    )
    numbers = np.unique(np.where(joined == joined[0], -1, joined), return_inverse=True)[1] - 1
    floating = Floating(ours, numbers[of_dof[ours.own]], int(numbers.max()) + 1)
    floating.lost_joint, floating.least_eigenvalue = wider.lost_joint, wider.least_eigenvalue
    floating.hanging = tuple((np.unique(source[listed]), joint) for listed, joint in wider.hanging)
    return floating
