"""What the data do between the vertices of the halved mesh, which no solve on it would show."""

import math
from collections.abc import Iterator

import numpy as np

from ..base import Array, collectively
from ..fields import Field
from ..geometry import cell_gradients
from ..spaces import FreeDofs, dof_points, owned_cells, summed
from ._problem import Equation

_DIVISIONS = {1: 16, 2: 4, 3: 2}  # of an edge, by the samples in a cell
_INSET = 0.02  # of a cell: the samples keep clear of its sides, where data may jump
_MEAN_INSET = {1: 1 / 17, 2: 3 / 11, 3: 1 / 2}  # by half their spacing, if they are to give a mean
_CHUNK = 20_000  # cells at a time


def covering(field: Field, sign: float, bound: Array, u: Array, dofs: FreeDofs) -> Array:
    """A lower `bound` on the rows, raised where `u` would cut through the obstacle within a cell.

    A tip or an edge of an obstacle may lie about as far from the vertices of both meshes, which
    then agree on a wrong solution. An upper bound has the `sign` −1. Collective.
    """
    if field.is_constant or field.is_nodal:
        return bound
    corners, shares = owned_cells(dofs.space), _shares(dofs, _INSET)
    floor = np.fmax(sign * u, sign * dofs.function("bound", bound, u[dofs.fixed]).x.array)
    raised, read = np.full(len(u), -np.inf), _Samples(field, dofs, dofs.interior_cells, shares)
    with collectively(dofs.comm):
        for cells, values in read:
            values, own = sign * values, floor[corners[cells]]
            depth = np.fmax.reduce(values - shares @ own.T)
            lifted = np.minimum(own + depth[:, None], np.fmax.reduce(values)[:, None])
            cuts = (depth > 0) & (depth < np.inf)
            np.maximum.at(raised, corners[cells[cuts]], lifted[cuts])
    return sign * np.maximum(sign * bound, dofs.ghosts.join(raised, np.maximum)[dofs.own])


def rough_load(equation: Equation, multiplier: Array, unit: float) -> Array:
    """For each owned cell, the squared error over `unit`² from the load's waves within it.

    Their wavelength is taken to be two cells. Cells with a `multiplier` at a corner, which an
    obstacle holds, have none. Collective.
    """
    dofs, corners = equation.dofs, owned_cells(equation.dofs.space)
    if _is_linear(equation.f):
        return np.zeros(len(corners))
    stiffness, stiffer = _stiffness(equation, math.pi * np.array([1, 2]))
    # For the order s, Sobolev's inequality bounds the error by this mean, in which a spike weighs
    # less than in that of the squares.
    order = np.log2(np.divide(stiffer, stiffness, out=np.ones(len(corners)), where=stiffness > 0))
    power = np.clip(2 / (1 + order.clip(0) / dofs.space.mesh.topology.dim), 1, 2)
    loose = dofs.interior_cells[~multiplier[corners[dofs.interior_cells]].any(axis=1)]
    squares = dofs.volumes * _waves(equation.f, dofs, loose, unit, power) ** 2
    return np.divide(squares, stiffness, out=np.zeros(len(squares)), where=stiffness > 0)


def rough_obstacle(equation: Equation, obstacle: Field, pushes: Array, unit: float) -> Array:
    """The same from the waves of an `obstacle`, in the cells that it `pushes` at all corners.

    u follows such a wave, about one cell long, unless the pressure is too weak to bend it so.
    """
    dofs, corners = equation.dofs, owned_cells(equation.dofs.space)
    if _is_linear(obstacle):
        return np.zeros(len(corners))
    pressure = pushes[corners].min(axis=1).clip(0) / unit
    # At the rim of the contact set the obstacle may fall away, which `covering` accounts for.
    loose = np.flatnonzero(pressure == 0)
    on_rim = summed(dofs.space, loose, np.ones((len(loose), corners.shape[1]))) > 0
    held = dofs.interior_cells[~on_rim[corners[dofs.interior_cells]].any(axis=1)]
    heights = _waves(obstacle, dofs, held, unit, np.full(len(corners), 2.0))
    (stiffness,) = _stiffness(equation, np.array([2 * math.pi]))
    sag = np.divide(pressure, stiffness, out=np.zeros(len(corners)), where=stiffness > 0)
    return dofs.volumes * stiffness * np.minimum(heights, sag) ** 2


def _is_linear(field: Field) -> bool:
    return field.is_constant or field.is_nodal or field.degree <= 1


def _waves(field: Field, dofs: FreeDofs, cells: Array, unit: float, power: Array) -> Array:
    """For each owned cell, the mean to a `power` of what is not linear there; only in `cells`."""
    shares, sizes = _shares(dofs, _MEAN_INSET[dofs.space.mesh.topology.dim]), np.zeros(len(power))
    not_linear = np.eye(len(shares)) - shares @ np.linalg.pinv(shares)
    read = _Samples(field, dofs, cells, shares)
    with collectively(dofs.comm):
        for chunk, values in read:
            finite = np.isfinite(values).all(axis=0)
            waves, own = np.abs(not_linear @ (values[:, finite] / unit)), chunk[finite]
            sizes[own] = (waves ** power[own]).mean(axis=0) ** (1 / power[own])
    return sizes


def _stiffness(equation: Equation, phases: Array) -> Array:
    """(phases, owned cells): the energy of a unit wave that has this phase across the cell."""
    dofs, medium = equation.dofs, equation.discretisation.medium
    gradients = cell_gradients(dofs.points, owned_cells(dofs.space))[1]
    frequencies = np.outer(phases, np.linalg.norm(gradients, axis=2).max(axis=1))
    energies = equation.local_diffusion() * frequencies**2
    for number, material in enumerate(medium.materials):
        within = (frequencies * material.cells).ravel()
        energies += medium.weights * medium.symbol(number, within).reshape(energies.shape)
    return energies


def _shares(dofs: FreeDofs, inset: float) -> Array:
    """(samples, corners): the barycentric coordinates of a lattice in a cell."""
    dim = dofs.space.mesh.topology.dim
    count = _DIVISIONS[dim]
    steps = np.array([k for k in np.ndindex(*(dim + 1) * [count + 1]) if sum(k) == count])
    return (1 - inset) * steps / count + inset / (dim + 1)


class _Samples:
    """A datum on such a lattice, in chunks of (cells, values). Only making it is collective."""

    def __init__(self, field: Field, dofs: FreeDofs, cells: Array, shares: Array) -> None:
        self._read, self._dofs, self._cells, self._shares = field.reader(), dofs, cells, shares

    def __iter__(self) -> Iterator[tuple[Array, Array]]:
        V, shares = self._dofs.space, self._shares
        points = dof_points(V)
        for first in range(0, len(self._cells), _CHUNK):
            cells = self._cells[first : first + _CHUNK]
            places = np.einsum("mi,cik->kmc", shares, points[V.dofmap.list[cells]])
            reference = np.broadcast_to(
                shares.T[1:, :, None], (shares.shape[1] - 1, *places.shape[1:])
            )
            yield cells, self._read(cells, np.concatenate([places, reference]))
