"""What the data do between the vertices of the halved mesh, which no solve on it would show."""

import math
from collections.abc import Iterator

import numpy as np

from ..base import Array, collectively
from ..fields import Field
from ..geometry import cell_gradients
from ..spaces import FreeDofs, dof_points, owned_cells
from ._problem import Equation

_DIVISIONS = {1: 16, 2: 4, 3: 2}  # of an edge, by the samples in a cell
_INSET = 0.02  # of a cell: the samples keep clear of its sides, where data may jump
_CHUNK = 20_000  # cells at a time


def covering(field: Field, sign: float, bound: Array, u: Array, dofs: FreeDofs) -> Array:
    """A lower `bound` on the rows, raised where `u` would cut through the obstacle within a cell.

    A tip or an edge of an obstacle may lie about as far from the vertices of both meshes, which
    then agree on a wrong solution. An upper bound has the `sign` −1. Collective.
    """
    if field.is_constant or field.is_nodal:
        return bound
    corners, shares = owned_cells(dofs.space), _shares(dofs)
    floor = np.fmax(sign * u, sign * dofs.function("bound", bound, u[dofs.fixed]).x.array)
    raised, read = np.full(len(u), -np.inf), _Samples(field, dofs, dofs.interior_cells)
    with collectively(dofs.comm):
        for cells, values in read:
            values, own = sign * values, floor[corners[cells]]
            depth = np.fmax.reduce(values - shares @ own.T)
            lifted = np.minimum(own + depth[:, None], np.fmax.reduce(values)[:, None])
            cuts = (depth > 0) & (depth < np.inf)
            np.maximum.at(raised, corners[cells[cuts]], lifted[cuts])
    return sign * np.maximum(sign * bound, dofs.ghosts.join(raised, np.maximum)[dofs.own])


def rough_load(equation: Equation, touching: Array, unit: float) -> Array:
    """For each owned cell, the squared error over `unit`² from the load's waves within it.

    Their wavelength is taken to be two cells. Cells with a `touching` corner, which an obstacle
    holds, have none. Collective.
    """
    dofs, f, medium = equation.dofs, equation.f, equation.discretisation.medium
    corners, shares = owned_cells(dofs.space), _shares(dofs)
    squares = np.zeros(len(corners))
    if f.is_constant or f.is_nodal or f.degree <= 1:
        return squares
    loose = dofs.interior_cells[~touching[corners[dofs.interior_cells]].any(axis=1)]
    not_linear = np.eye(len(shares)) - shares @ np.linalg.pinv(shares)
    read = _Samples(f, dofs, loose)
    with collectively(dofs.comm):
        for cells, values in read:
            finite = np.isfinite(values).all(axis=0)
            waves = not_linear @ (values[:, finite] / unit)
            squares[cells[finite]] = (waves**2).mean(axis=0)
    volumes, gradients = cell_gradients(dofs.points, corners)
    frequencies = math.pi * np.linalg.norm(gradients, axis=2).max(axis=1)
    stiffness = equation.local_diffusion() * frequencies**2
    for number, material in enumerate(medium.materials):
        stiffness += medium.weights * medium.symbol(number, frequencies * material.cells)
    return np.divide(volumes * squares, stiffness, out=np.zeros(len(squares)), where=stiffness > 0)


def _shares(dofs: FreeDofs) -> Array:
    """(samples, corners): the barycentric coordinates of a lattice in a cell."""
    dim = dofs.space.mesh.topology.dim
    count = _DIVISIONS[dim]
    steps = np.array([k for k in np.ndindex(*(dim + 1) * [count + 1]) if sum(k) == count])
    return (1 - _INSET) * steps / count + _INSET / (dim + 1)


class _Samples:
    """A datum on that lattice, in chunks of (cells, values). Only making it is collective."""

    def __init__(self, field: Field, dofs: FreeDofs, cells: Array) -> None:
        self._read, self._dofs, self._cells = field.reader(), dofs, cells

    def __iter__(self) -> Iterator[tuple[Array, Array]]:
        V, shares = self._dofs.space, _shares(self._dofs)
        points = dof_points(V)
        for first in range(0, len(self._cells), _CHUNK):
            cells = self._cells[first : first + _CHUNK]
            places = np.einsum("mi,cik->kmc", shares, points[V.dofmap.list[cells]])
            reference = np.broadcast_to(
                shares.T[1:, :, None], (shares.shape[1] - 1, *places.shape[1:])
            )
            yield cells, self._read(cells, np.concatenate([places, reference]))
