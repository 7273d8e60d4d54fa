"""The first coarser level below a space with jumps: the continuous functions that vanish outside Ω.

A jump may have far more energy than its two sides suggest, as it has if the horizon is short. So
jumps are left to the finest level, which takes the true diagonal for them. Where the kernel across
is weak, both sides keep their own coarse functions, with a spring for that kernel.
"""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ...spaces import (
    FreeDofs,
    all_cells,
    at_any_corner,
    continuous_space,
    cut_space,
    new_function,
    on_mesh_boundary,
    owned_cells,
    summed,
    summed_entries,
)
from ...support.base import Array, ratio
from ...support.geometry import cell_gradients
from ..discretisation import Discretisation

_STRONG = 0.03  # of the diagonal at a vertex: a kernel across with more keeps u nearly continuous


class Continuous(NamedTuple):
    """The continuous functions of a space, as coarse unknowns.

    Attributes:
        rows: For each corner of each owned cell, its coarse unknown or −1.
        size: The number of this rank's coarse unknowns.
        springs: For each of this rank's fine rows, the energy across a weak joint.
    """

    rows: Array
    size: int
    springs: Array


def continuous_part(matrix: Discretisation) -> Continuous:
    """Glue and pin the vertices at which the kernel across is strong. Collective."""
    dofs = matrix.dofs
    P1, cells, every = continuous_space(dofs.space), owned_cells(dofs.space), all_cells(dofs.space)
    counts = summed(dofs.space, every, np.ones(cells.shape))[cells]

    def at_vertices(by_row: Array | float, fixed: float = 0.0) -> Array:
        """At each corner, the sum of the values of all dofs at its vertex."""
        shares = dofs.function("shares", by_row, fixed).x.array[cells] / counts
        return summed(P1, every, shares)[owned_cells(P1)]

    least, regions = _STRONG * at_vertices(matrix.diagonal()), dofs.setting.regions
    outward = (matrix @ np.ones(len(dofs.own))).clip(0)
    on_rim = at_vertices(0.0, 1.0) > 0
    if not dofs.setting.free_exterior:
        on_rim |= on_mesh_boundary(P1)[owned_cells(P1)]
    pinned = on_rim & (at_vertices(outward) >= least)
    weak, springs, space = on_rim & ~pinned, outward, P1
    if regions is not None and dofs.space is not P1:
        labels = dofs.largest_around(regions.labels)
        across = np.zeros(len(dofs.own))
        for label in range(len(regions.names)):
            own = labels[dofs.own] == label
            across[own] = -(matrix @ (1.0 * ~own))[own]
        apart = at_vertices(across) < least
        space = cut_space(P1, apart * labels[cells].astype(np.int64))
        is_cut = summed(space, every, np.ones(cells.shape))[owned_cells(space)]
        weak |= is_cut < summed(P1, every, np.ones(cells.shape))[owned_cells(P1)]
        springs = outward + across.clip(0)
    kept = at_any_corner(space, ~pinned & (dofs.rows[cells] >= 0))
    own = np.flatnonzero(kept[: space.dofmap.index_map.size_local])
    rows = new_function(space, "rows").x
    rows.array[own] = 1 + (dofs.comm.exscan(len(own)) or 0) + np.arange(len(own))
    rows.scatter_forward()
    springs = springs * dofs.largest_around(1.0 * weak)[dofs.own]
    return Continuous(rows.array[owned_cells(space)].astype(np.int64) - 1, len(own), springs)


def inclusion(dofs: FreeDofs, coarse: Continuous) -> PETSc.Mat:
    """The matrix that gives each dof the value of its coarse unknown. Collective."""
    columns = dofs.largest_around(coarse.rows + 1.0)[dofs.own].astype(np.int64) - 1
    sizes = len(dofs.own), coarse.size
    return summed_entries(dofs.comm, sizes, dofs.rows[dofs.own], columns, np.ones(len(columns)))


def laplacian_of_cells(dofs: FreeDofs, coarse: Continuous, weights: Array | float) -> PETSc.Mat:
    """A stiffness matrix for DG0: the variance of the values around each vertex. Collective."""
    volumes, gradients = cell_gradients(*dofs.simplices)
    dim, rows = gradients.shape[2], dofs.rows[owned_cells(dofs.space)]
    shares = (1 + 1 / dim) * (volumes * weights)[:, None] * (gradients**2).sum(axis=2)
    sizes = coarse.size, len(dofs.own)
    sums = summed_entries(dofs.comm, sizes, coarse.rows.ravel(), rows.ravel(), shares.ravel())
    means, totals = sums.copy(), sums.getRowSum()
    totals.array_w[:] = -ratio(np.ones(coarse.size), totals.array_r)
    means.diagonalScale(totals, None)
    laplacian = sums.transposeMatMult(means)
    laplacian.axpy(1.0, dofs.matrix(rows.ravel(), rows.ravel(), shares.ravel()))
    return laplacian
