"""The error from loads and obstacles that vary between the vertices of the halved mesh.

No solve on that mesh would show it. *Waves* are variations on scales below a cell's size.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ...spaces import FreeDofs, corner_points, owned_cells, summed
from ...spaces.fields import Field
from ...spaces.loads import CellSampler, Samples
from ...support.base import Array, collectively, ratio
from ...support.geometry import cell_gradients
from ..equation import Equation
from ._waves import Residual, Waves

_DIVISIONS = {1: 16, 2: 4, 3: 2}  # steps along an edge, in a cell's lattice of samples
_SAMPLES = 50_000  # about the least total of an obstacle's samples; small meshes get more steps
_INSET = 0.02  # as a fraction of a cell: the samples keep clear of its sides, where data may jump
_MEAN_INSET = {1: 1 / 17, 2: 3 / 11, 3: 1 / 2}  # half the spacing, for samples that give a mean
_HARMLESS = 0.2  # a load's error below this times the two solutions' distance is ignored
_CHUNK = 20_000  # cells at a time


def covering(field: Field, sign: float, bound: Array, dofs: FreeDofs, *, u: Array) -> Array:
    """A lower `bound` on the rows, raised where `u` would cut through the obstacle within a cell.

    A tip or an edge of an obstacle may lie about as far from the vertices of both meshes, which
    then agree on a wrong solution. An upper bound has the `sign` −1. Collective.
    """
    if field.is_constant or field.is_nodal:
        return bound
    corners, dim = owned_cells(dofs.space), dofs.space.mesh.topology.dim
    each = _SAMPLES / dofs.comm.allreduce(len(dofs.interior_cells))
    count = max(_DIVISIONS[dim], int((math.factorial(dim) * each) ** (1 / dim)) // 2 * 2)
    shares = _shares(dim, count, _INSET)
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

    Cells with a `multiplier` at a corner, which an obstacle holds, have none. Collective.
    """
    f, squares = equation.f, np.zeros(len(equation.dofs.volumes))
    if not _is_linear(f):
        squares += _RoughLoad(equation, multiplier, unit).of_density(f)
    for flux in f.flux.values():
        if not _is_linear(flux):
            squares += _RoughLoad(equation, multiplier, unit).of_flux(flux)
    return squares


class _RoughLoad:
    """The squared errors from the factors of v and of ∇v in a load. Collective throughout."""

    def __init__(self, equation: Equation, multiplier: Array, unit: float) -> None:
        self._dofs, self._waves, self._unit = equation.dofs, Waves(equation.discretisation), unit
        self._corners, self._diffusion = owned_cells(self._dofs.space), equation.local_diffusion()
        self._loose = ~multiplier[self._corners].any(axis=1)
        self._volume = equation.system.total(self._dofs.lumped_mass)

    def of_density(self, field: Field) -> Array:
        residual = Residual(self._dofs)

        def visit(samples: Samples) -> None:
            # The load may blow up where the free hats vanish.
            hats = samples.shares @ (self._dofs.rows[self._corners[samples.cells]].T >= 0)
            residual.add(samples, hats * samples.values[0] / self._unit, self._energies(samples, 0))

        self._study(field, visit, 0)
        return residual.squares()

    def of_flux(self, field: Field) -> Array:
        squares = np.zeros(len(self._corners))

        def visit(samples: Samples) -> None:
            variances = samples.variances(samples.values[0] / self._unit)
            squares[samples.cells] = ratio(variances, self._energies(samples, 1)).sum(axis=0)

        self._study(field, visit, 1)
        return self._dofs.volumes * squares

    def _study(self, field: Field, visit: Callable[[Samples], None], derivatives: int) -> None:
        def is_rough(samples: Samples) -> Array:
            misfits = np.abs(samples.misfit(samples.values[0] / self._unit)).max(axis=0)
            least = self._energies(samples, derivatives).min(axis=0)
            return (least > 0) & (misfits > _HARMLESS * np.sqrt(least / self._volume))

        CellSampler(field.reader(), self._dofs, by_cell=field.by_cell).study(is_rough, visit)

    def _energies(self, samples: Samples, derivatives: int) -> Array:
        """The energies of waves whose values, or slopes, have mean square 1; zero in contact."""
        cells, phases = samples.cells, samples.phases
        squares = self._waves.frequencies(cells, phases) ** 2
        energies = self._waves.energy(cells, phases) + self._diffusion * squares
        return self._loose[cells] * energies / squares**derivatives


def rough_obstacle(equation: Equation, obstacle: Field, pushes: Array, unit: float) -> Array:
    """The squared error over `unit`² from an obstacle's waves, in cells wholly in contact.

    u follows such a wave, about one cell long, unless the pressure `pushes` is too weak to bend u.
    """
    dofs, corners = equation.dofs, owned_cells(equation.dofs.space)
    if _is_linear(obstacle):
        return np.zeros(len(corners))
    pressure = pushes[corners].min(axis=1).clip(0) / unit
    # At the rim of the contact set the obstacle may fall away, which `covering` accounts for.
    loose = np.flatnonzero(pressure == 0)
    on_rim = summed(dofs.space, loose, np.ones((len(loose), corners.shape[1]))) > 0
    held = dofs.interior_cells[~on_rim[corners[dofs.interior_cells]].any(axis=1)]
    heights = _waves(obstacle, dofs, held, unit)
    (stiffness,) = _stiffness(equation, np.array([2 * math.pi]))
    sag = np.divide(pressure, stiffness, out=np.zeros(len(corners)), where=stiffness > 0)
    return dofs.volumes * stiffness * np.minimum(heights, sag) ** 2


def _is_linear(field: Field) -> bool:
    return field.is_constant or field.is_nodal or field.degree <= 1


def _waves(field: Field, dofs: FreeDofs, cells: Array, unit: float) -> Array:
    """For each owned cell, the RMS of `field` minus its linear fit; zero outside `cells`."""
    dim, sizes = dofs.space.mesh.topology.dim, np.zeros(len(dofs.volumes))
    shares = _shares(dim, _DIVISIONS[dim], _MEAN_INSET[dim])
    not_linear = np.eye(len(shares)) - shares @ np.linalg.pinv(shares)
    read = _Samples(field, dofs, cells, shares)
    with collectively(dofs.comm):
        for chunk, values in read:
            finite = np.isfinite(values).all(axis=0)
            waves = not_linear @ (values[:, finite] / unit)
            sizes[chunk[finite]] = np.sqrt((waves**2).mean(axis=0))
    return sizes


def _stiffness(equation: Equation, phases: Array) -> Array:
    """(phases, owned cells): the energy of a unit wave that has this phase across the cell."""
    dofs, symbol = equation.dofs, equation.discretisation.symbol
    gradients = cell_gradients(*dofs.simplices)[1]
    frequencies = np.outer(phases, np.linalg.norm(gradients, axis=2).max(axis=1))
    energies = equation.local_diffusion() * frequencies**2
    for number, material in enumerate(symbol.materials):
        within = (frequencies * material.cells).ravel()
        energies += symbol.weights * symbol.at(number, within).reshape(energies.shape)
    return energies


def _shares(dim: int, count: int, inset: float) -> Array:
    """(samples, corners): the barycentric points of a lattice with `count` steps on an edge."""
    steps = np.indices(dim * [count + 1]).reshape(dim, -1)
    steps = np.vstack([steps, count - steps.sum(axis=0)]).T[steps.sum(axis=0) <= count]
    return (1 - inset) * steps / count + inset / (dim + 1)


class _Samples:
    """A field at barycentric points, in chunks (cells, values). Only `__init__` is collective."""

    def __init__(self, field: Field, dofs: FreeDofs, cells: Array, shares: Array) -> None:
        self._read, self._dofs, self._cells, self._shares = field.reader(), dofs, cells, shares

    def __iter__(self) -> Iterator[tuple[Array, Array]]:
        V, shares = self._dofs.space, self._shares
        for first in range(0, len(self._cells), _CHUNK):
            cells = self._cells[first : first + _CHUNK]
            places = np.einsum("mi,cik->kmc", shares, corner_points(V, cells))
            reference = np.broadcast_to(
                shares.T[1:, :, None], (shares.shape[1] - 1, *places.shape[1:])
            )
            yield cells, self._read(cells, np.concatenate([places, reference]))
