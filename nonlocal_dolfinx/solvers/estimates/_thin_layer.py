"""The error in a boundary layer that is too thin for the halved mesh too.

A horizon far below the cells' size gives u a layer of about that width, which halving the cells
hardly changes. Across it the problem is that of a half-space. If a wave has the energy S(k), and
the slope of u jumps by q at the boundary, then cells that resolve frequencies up to k₀ miss about

    q² S(k₀) / k₀² · ℓ(k₀),   ℓ(k₀) = ∫ (t − 1 − log t) / (π k²) dk,   t = k₀² S(k) / (k² S(k₀))

for each unit of the boundary's area, with k from k₀ on. Where u may jump, the jump takes most of
this, and ℓ is less by π / (4 (k₀ + ∫ t dk)). The comparison of two meshes takes ℓ to halve with the
cells, as it does if S is a power of k. This module adds the remainder.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ...assembly.discretisation import LocalSymbol
from ...spaces import (
    all_cells,
    continuous_space,
    is_constant_on_cells,
    on_mesh_boundary,
    owned_cells,
    summed,
)
from ...support.base import Array, collectively
from ...support.geometry import cell_gradients
from ..equation import Equation

_RESOLVED = 1.5  # a cell of height h resolves frequencies up to this / h
_IN_OCTAVE, _OCTAVES = 3, 30  # the points of the rule for ℓ
_STEP = 0.01  # the step of g's finite difference, relative to a cell's height or the horizon


def thin_layer(equation: Equation, u: Array, unit: float) -> Array:
    """The layer's squared error over `unit`², for each owned cell of the halved mesh.

    Collective.
    """
    dofs = equation.dofs
    if is_constant_on_cells(dofs.space):  # its own error is far larger
        return np.zeros(len(dofs.volumes))
    V, (points, cells), u = continuous_space(dofs.space), dofs.simplices, u[owned_cells(dofs.space)]
    outside = summed(V, dofs.collar_cells, np.ones(cells[dofs.collar_cells].shape)) > 0
    outside |= on_mesh_boundary(V) & (not dofs.setting.free_exterior)
    on_rim = (
        outside & (summed(V, dofs.interior_cells, np.ones(cells[dofs.interior_cells].shape)) > 0)
    )[cells]
    # The cells with one facet on the boundary of Ω, on either side of it.
    beside = np.flatnonzero(on_rim.sum(axis=1) == dofs.space.mesh.topology.dim)
    corners, facets, inside = cells[beside], on_rim[beside], np.isin(beside, dofs.interior_cells)
    volumes, gradients = cell_gradients(points, corners)
    dim, heights = gradients.shape[2], 1 / np.linalg.norm(gradients[~facets], axis=1)
    inward, areas = gradients[~facets] * heights[:, None] ** 2, dim * volumes / heights
    rises = np.einsum("cik,ci,ck->c", gradients, u[beside], inward)
    if equation.discretisation.coupling.reads_beyond and not dofs.comm.allreduce(
        len(dofs.collar_cells)
    ):
        centres = (facets[..., None] * points[corners]).sum(axis=1) / dim
        rises += _rises_of_g(equation, centres, -np.pad(inward, ((0, 0), (0, 3 - dim))))
    # The cells on the two sides may belong to different ranks, so their slopes meet at vertices.
    flux = summed(V, beside, facets * (areas * rises / (unit * heights))[:, None])
    area = summed(V, beside, facets * (areas * inside)[:, None])
    jumps = np.divide(flux, area, out=np.zeros(len(area)), where=area > 0)[corners]
    squares = np.zeros(len(cells))
    squares[beside] = inside * areas * (facets * jumps**2).sum(axis=1) / dim
    may_jump = ((dofs.rows[owned_cells(dofs.space)[beside]] >= 0) | ~facets).all(axis=1)
    squares[beside] *= _unseen(equation, beside, _RESOLVED / heights[:, None], may_jump)
    return squares


def _rises_of_g(equation: Equation, starts: Array, outward: Array) -> Array:
    """The derivative of g just outside `starts`, along the vectors `outward`."""
    dofs, g = equation.dofs, equation.g.beyond_mesh()
    assert callable(g)
    horizon, back = equation.discretisation.symbol.horizon, np.linalg.inv(dofs.stretch)
    share = _STEP * np.minimum(1, horizon / np.linalg.norm(outward, axis=1))
    with collectively(dofs.comm):
        near, far = (g(back @ (starts + k * share[:, None] * outward).T) for k in (1, 2))
    return (far - near) / share


def _unseen(equation: Equation, cells: Array, resolved: Array, may_jump: Array) -> Array:
    """The squared error per unit area for q = 1, minus the part that comparing two meshes finds."""
    symbol, diffusion = equation.discretisation.symbol, equation.local_diffusion()
    weights = np.broadcast_to(symbol.weights, len(all_cells(equation.dofs.space)))[cells]
    result = np.zeros(len(cells))
    for number, material in enumerate(symbol.materials):
        own = material.cells[cells] & (weights > 0) & (not material.passive)
        stiffness = partial(_stiffness, symbol, number, weights[own, None], diffusion)
        fine, coarse = (_length(stiffness, resolved[own] / k, may_jump[own]) for k in (1, 2))
        result[own] = stiffness(resolved[own])[:, 0] * np.maximum(2 * fine - coarse, 0.0)
        # Cells finer than the horizon leave no layer beside a jump. S has then levelled off.
        now, at_last = (k**2 * stiffness(k) for k in (resolved[own], resolved[own] * 2**_OCTAVES))
        result[own] *= np.where(may_jump[own], (1 - now / at_last)[:, 0].clip(0) ** 4, 1.0)
    return result


def _stiffness(
    symbol: LocalSymbol, material: int, weights: Array, diffusion: float, k: Array
) -> Array:
    """S(k) / k²."""
    return weights * symbol.at(material, k.ravel()).reshape(k.shape) / k**2 + diffusion


def _length(stiffness: Callable[[Array], Array], lowest: Array, may_jump: Array) -> Array:
    """ℓ, by the midpoint rule in log k."""
    k = lowest * 2 ** ((np.arange(_IN_OCTAVE * _OCTAVES) + 0.5) / _IN_OCTAVE)
    t = stiffness(k) / stiffness(lowest)
    dk = k * math.log(2) / _IN_OCTAVE
    pinned = ((t - 1 - np.log(t)) / (math.pi * k**2) * dk).sum(axis=1)
    return pinned - may_jump * math.pi / (4 * (lowest[:, 0] + (t * dk).sum(axis=1)))
