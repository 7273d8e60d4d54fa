"""The matrix of a drift b · ∇u, with second-order upwinding where the cells are too coarse for it.

With C for Galerkin's matrix, an edge leads downstream from i to j if w = C_ij is positive.
Upwinding adds the flux

    w (u_j − u_i − G_i · (x_j − x_i))

to row j, and takes it from row i. G_i is the gradient of u in the cells upstream of i. The flux
cancels the dependence of row i on u_j, which is what lets wiggles travel upstream from a layer or a
kink. It vanishes for a linear u, and keeps the integral of u. On a uniform grid in 1D the result is
b (3 u_i − 4 u_(i−1) + u_(i−2)) / 2.

A cell with the Péclet number Pe gives only the share 1 − 1 / Pe of its part of w, since diffusion
cancels the rest of that dependence. Up to Pe = 1 it gives nothing.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from ...assembly.discretisation import Discretisation
from ...assembly.preconditioner import own_rows
from ...spaces import (
    FreeDofs,
    all_cells,
    dof_points,
    global_dofs,
    owned_cells,
    simplices,
    summed,
    summed_entries,
)
from ...support.base import Array, extremes, ratio
from ...support.geometry import cell_gradients
from ...support.petsc import multiply

# The weights in G_i of a cell that may hold a boundary layer, and of one that is not upstream.
_IN_LAYER, _DOWNSTREAM = 1e-3, 1e-6
_GRAZING = 0.1  # the sine of the angle up to which the flow runs along a boundary
_SLIVER = 4.0  # the aspect ratio from which cells count as slivers
_SHORT_JUMPS = 1.3  # of a cell's height: longer ones hardly act on neighbours as a drift does
_NOISE = 1e-9  # of some numbers, a difference or a sum that counts as rounding
_OVERSHOOT = 1e-3  # of a step in a profile, by which the limiter lets u pass its top
_INFINITE = 1e200  # stands in for ∞ in an obstacle
_FLAT = 1e-5  # of the range of u: the shape of smaller steps may be that of the solver's errors
_ROUNDING = 1e-15  # of a value
_TOUCHING = 1e-7  # of the range of u, the largest gap at which it lies on a profile


class Profile(NamedTuple):
    """A function at whose jumps and peaks the limiter acts, given at the local dofs.

    Attributes:
        values: The values of a state or of an obstacle.
        u: A state or a solution. The profile counts only where this lies on it, or beyond it.
        side: 1 for an obstacle from below, and −1 for one from above.
    """

    values: Array
    u: Array
    side: int = 1


def drift_of_kernel(matrix: Discretisation) -> Array:
    """(cells, n): the drift of the jumps about as short as an owned cell; zero if γ is even."""
    gradients = cell_gradients(*simplices(matrix.dofs.space))[1]
    radii = _SHORT_JUMPS / np.linalg.norm(gradients, axis=2).max(axis=1)
    return sum(
        (-2 * moments(radii).T for moments in matrix.first_moments), np.zeros(gradients[:, 0].shape)
    )


def peclet_numbers(matrix: Discretisation, velocity: Array, diffusion: Array | None) -> Array:
    """|b| h / 2κ for each owned cell, and zero if it has no free vertex. Collective.

    h is the cell's length along b. κ is the local diffusion plus the diffusion that would damp a
    wave of the length 2h as the kernel does. For a matrix κ, 1 / κ is taken along b.

    Args:
        matrix: The kernel's.
        velocity: b at some places in each cell, as (cells, places, n). The worst of them counts.
        diffusion: The local one, as (cells, n, n).
    """
    dofs, dim = matrix.dofs, velocity.shape[2]
    stretch = dofs.stretch[:dim, :dim]
    velocity = velocity @ stretch.T
    gradients = cell_gradients(*dofs.simplices)[1]
    rates = np.abs(velocity @ gradients.transpose(0, 2, 1)).sum(axis=2) / 2  # |b| / h
    frequencies = math.pi * ratio(rates, np.linalg.norm(velocity, axis=2))
    total = _diffusion_of_kernel(matrix, gradients, frequencies)[..., None]
    if diffusion is not None:
        principal, axes = np.linalg.eigh(stretch @ diffusion @ stretch.T)
        rounding = 1e-14 * np.abs(principal).max(axis=1, keepdims=True)
        velocity, total = velocity @ axes, total + principal.clip(rounding)[:, None]
    with np.errstate(divide="ignore", over="ignore"):
        along = np.divide(velocity**2, total, out=np.zeros(velocity.shape), where=velocity**2 > 0)
        return ratio(along.sum(axis=2), 2 * rates).max(axis=1)


def _diffusion_of_kernel(matrix: Discretisation, gradients: Array, frequencies: Array) -> Array:
    """For `frequencies` (cells, places), the factor of −Δ that gives such a wave the same energy.

    The diagonal tells that for the hats, whatever the kernel. The symbol only scales it from a
    hat's frequency to the wave's.
    """
    dofs, symbol = matrix.dofs, matrix.symbol
    V, cells, volumes = dofs.space, owned_cells(dofs.space), dofs.volumes[:, None]
    stiffness = summed(V, all_cells(V), volumes * (gradients**2).sum(axis=2))
    mass = summed(
        V, all_cells(V), np.ones(cells.shape) * volumes / math.comb(cells.shape[1] + 1, 2)
    )
    of_hats = (dofs.function("diagonal", matrix.diagonal().clip(0)).x.array / stiffness)[cells]
    both = np.column_stack([frequencies, np.sqrt(stiffness / mass)[cells]])
    symbols = np.zeros(both.shape)
    for number, material in enumerate(symbol.materials):
        own = material.cells
        symbols[own] = symbol.at(number, both[own].ravel()).reshape(-1, both.shape[1])
    factors = ratio(symbols, both**2)
    of_waves, at_corners = np.hsplit(factors, [frequencies.shape[1]])
    scaled = of_hats[:, None] * ratio(of_waves[..., None], at_corners[:, None], default=1.0)
    # The least, since a hat on the border of a stiffer material says nothing about this side.
    return np.where(dofs.rows[cells][:, None] >= 0, scaled, np.inf).min(axis=2)


class DriftMatrix:
    """The matrix of one drift. Collective throughout.

    Attributes:
        is_upwinded: Whether any cell is upwinded.
    """

    def __init__(self, dofs: FreeDofs, moments: Array, net: Array, shares: Array) -> None:
        """Prepare all that does not depend on the limiter.

        Args:
            dofs: The free and the fixed dofs.
            moments: ∫ b φ_i over each owned cell, as (cells, corners, n).
            net: The moments with the kernel's drift added, which must be upwinded.
            shares: How much of the upwinding each owned cell gets, from 0 to 1.
        """
        V, self._dofs = dofs.space, dofs
        self._cells, self._numbers = owned_cells(V), global_dofs(V)
        self._owned = V.dofmap.index_map.size_local
        self._gradients = cell_gradients(dof_points(V), self._cells)[1]
        self._galerkin = self._from_cells(moments @ self._gradients.transpose(0, 2, 1))
        own, ones = dofs.own, np.ones(len(dofs.own))
        self._free = self._matrix(self._numbers[own], dofs.rows[own], ones, len(own))
        self.is_upwinded = bool(dofs.comm.allreduce(bool(shares.any())))
        if self.is_upwinded:
            corners = dof_points(V)[self._cells, : moments.shape[2]]
            self._edges = corners[:, None, :] - corners[:, :, None]  # x_j − x_i
            blocks = net @ self._gradients.transpose(0, 2, 1)
            least = _DOWNSTREAM * np.abs(blocks).mean(axis=(1, 2))[:, None]
            self._weights, upwinded = self._upwind_weights(net, least)
            # A fixed value may lie behind a layer, so the step to it is no reason to limit.
            self._limiting = (blocks > least[..., None]) & (dofs.rows[self._cells][:, None] >= 0)
            shares = (shares[:, None] * upwinded)[..., None]
            self._prepare_fluxes(blocks * shares * (1 - np.eye(blocks.shape[1])))

    def limiter(self, profiles: Sequence[Profile]) -> Array:
        """At the local dofs, the share of G that all these profiles allow."""
        return np.min([np.ones(len(self._numbers)), *map(self._limiter, profiles)], axis=0)

    def assemble(self, kept: Array) -> PETSc.Mat:
        """The matrix on the free dofs, for the shares that `limiter` gave."""
        self._whole = self._galerkin
        if self.is_upwinded:
            self._whole = self._upwinding(kept)
            self._whole.axpy(1.0, self._galerkin)
        return self._whole.ptap(self._free).convert(PETSc.Mat.Type.AIJ, PETSc.Mat())

    def action(self, values: Array) -> Array:
        """The free rows of the product with `values` at the local dofs, as assembled last."""
        return multiply(self._whole, values[: self._owned])[self._dofs.own]

    def roughness(self, values: Array) -> float:
        """The largest change of a row by upwinding, as the height of a zigzag that would cause it.

        On a uniform grid in 1D that is an eighth of the largest third difference of the `values`.
        """
        (matrix, sizes), dofs = self._unlimited, self._dofs
        heights = ratio(np.abs(multiply(matrix, values[: self._owned])), sizes)[dofs.own]
        return float(max(dofs.comm.allgather(heights.max(initial=0.0))))

    @cached_property
    def _unlimited(self) -> tuple[PETSc.Mat, Array]:
        """The upwinding without a limiter, and the sum of the magnitudes in each row."""
        matrix = self._upwinding(np.ones(len(self._numbers)))
        return matrix, abs(own_rows(matrix)).sum(axis=1)

    def _upwinding(self, kept: Array) -> PETSc.Mat:
        fluxes = self._first_order - self._second_order * kept[self._starts, None]
        entries = (self._differences.T @ fluxes).tocoo()
        return self._matrix(entries.row, entries.col, entries.data, self._owned)

    def _upwind_weights(self, moments: Array, least: Array) -> tuple[Array, Array]:
        """(cells, corners): the weight of each cell's gradient in G, and the share of the flux."""
        dofs, cells = self._dofs, self._cells
        volumes = np.zeros((len(cells), 1, 1))
        volumes[dofs.interior_cells, 0, 0] = dofs.volumes[dofs.interior_cells]
        velocity = ratio(self._at_vertices(moments), self._at_vertices(volumes))
        outward = volumes * self._gradients
        upstream = (velocity * outward).sum(axis=2)  # positive if the cell is, seen from the vertex
        # The sum around a vertex is normal to ∂Ω, and zero inside Ω.
        normals = np.linalg.norm(self._at_vertices(outward), axis=2)
        on_boundary = normals > _NOISE * self._at_vertices(np.abs(outward).sum(axis=2))
        most = np.linalg.norm(velocity, axis=2) * normals + self._at_vertices(least)
        entering = on_boundary * ratio(-self._at_vertices(upstream), most).clip(0)  # −b · n / |b|
        # u follows fixed values only where the flow enters. Elsewhere it has a layer.
        trust = np.where(dofs.rows[cells] < 0, entering**2 + _IN_LAYER, 1.0).min(axis=1)
        weights = trust[:, None] * (upstream.clip(0) + least)
        weights = ratio(weights, self._at_vertices(weights))
        # G is left out where the flow enters an insulated boundary, as u is flat there. It is
        # also left out beside slivers, where cells on one side only would make it unstable.
        longest = dofs.largest_around(np.linalg.norm(self._edges, axis=3).max(axis=2))[cells]
        steepest = np.linalg.norm(self._gradients, axis=2).max(axis=1, keepdims=True)
        aspect = on_boundary * longest * self._at_vertices(weights * steepest)
        kept = np.minimum(1 - entering / _GRAZING, 2 - aspect / _SLIVER).clip(0)
        # Where the flow enters across a jump, u is not flat, so the flux goes together with G.
        return weights * kept, np.where(dofs.has_jumps & (entering > _NOISE), kept, 1.0)

    def _prepare_fluxes(self, blocks: Array) -> None:
        """Make matrices with a row for each edge that leaves one of this rank's free vertices."""
        w = self._free_rows(blocks).tocoo()
        downstream = w.data > 0
        rows, count = w.row[downstream], np.count_nonzero(downstream)
        self._starts = self._dofs.own[rows]
        ends = np.column_stack([self._numbers[self._starts], w.col[downstream]]).ravel()
        self._differences = scipy.sparse.csr_array(
            (np.tile([-1.0, 1.0], count), ends, 2 * np.arange(count + 1)), (count, w.shape[1])
        )
        self._first_order = self._differences * w.data[downstream, None]
        self._second_order = scipy.sparse.csr_array(self._differences.shape)
        for k in range(self._edges.shape[3]):
            # w (x_j − x_i) is assembled like w, since x_j may be known only to another rank.
            lengths = self._free_rows(blocks * self._edges[..., k]).data[downstream]
            slopes = self._free_rows(self._weights[:, :, None] * self._gradients[:, None, :, k])
            self._second_order += slopes[rows] * lengths[:, None]

    def _limiter(self, profile: Profile) -> Array:
        """At the local dofs, the share of G that keeps a profile within its neighbours' range.

        The flux reads u half an edge from its vertex. With the whole of G, that would lie beyond
        the top of a step by half of its height.
        """
        cells, u, largest = self._cells, profile.u, self._dofs.largest_around
        low, high = extremes(self._dofs.comm, u)
        size, rounding = high - low, _ROUNDING * np.abs(u)
        touching = profile.side * (u - profile.values) <= _TOUCHING * size + rounding
        values = profile.values.clip(-_INFINITE, _INFINITE)[cells]
        differences = values[:, None, :] - values[:, :, None]
        slopes = differences[:, :1] @ self._gradients
        upwind = self._at_vertices(self._weights[..., None] * slopes)
        rises = np.einsum("cik,cijk->cij", upwind, self._edges) / 2
        above, below = (largest((s * differences).max(axis=2))[cells, None] for s in (1, -1))
        slack = _FLAT * size + rounding[cells, None] + _OVERSHOOT * (above + below)
        kept = ratio(np.where(rises > 0, above, below) + slack, np.abs(rises) + slack, default=1.0)
        return 1 - touching * largest((self._limiting * (1 - kept)).max(axis=2))

    def _at_vertices(self, shares: Array) -> Array:
        """At each corner of each cell, the sum of the `shares` of all cells at that vertex."""
        if shares.ndim == 3:
            return np.stack([self._at_vertices(part) for part in np.moveaxis(shares, 2, 0)], axis=2)
        V, cells = self._dofs.space, self._cells
        return summed(V, all_cells(V), np.broadcast_to(shares, cells.shape))[cells]

    def _free_rows(self, blocks: Array) -> scipy.sparse.csr_array:
        """This rank's free rows of the matrix with these blocks. Zeros keep their places."""
        return own_rows(self._from_cells(blocks))[self._dofs.own]

    def _from_cells(self, blocks: Array) -> PETSc.Mat:
        cells = self._numbers[self._cells]
        rows, columns = np.repeat(cells, cells.shape[1]), np.tile(cells, cells.shape[1]).ravel()
        return self._matrix(rows, columns, blocks.ravel(), self._owned)

    def _matrix(self, rows: Array, columns: Array, values: Array, width: int) -> PETSc.Mat:
        """The sum of entries in rows for all dofs; this rank has `width` of the columns."""
        return summed_entries(self._dofs.comm, (self._owned, width), rows, columns, values)
