"""The energy of waves that are shorter than a cell, and the error from a force that has them."""

import itertools
from functools import cached_property

import numpy as np

from ...assembly.discretisation import Discretisation
from ...spaces import FreeDofs, owned_cells, simplices, summed
from ...spaces.loads import Samples
from ...support.base import Array, ratio


class Waves:
    """An operator's energy of plane waves of mean square 1.

    A wave's *phase* is its frequency times the cell's mean edge length. `cells` are indices of
    owned cells, and `phases` broadcast against them.
    """

    def __init__(self, matrix: Discretisation) -> None:
        self._dofs, self._symbol = matrix.dofs, matrix.symbol

    @cached_property
    def weights(self) -> Array:
        """The weight of the operator's symbol in each owned cell."""
        return np.broadcast_to(self._symbol.weights, len(self._dofs.volumes))

    def frequencies(self, cells: Array, phases: Array, *, stretched: bool = False) -> Array:
        """The waves' frequencies on the user's mesh, or on its `stretched` image."""
        points, vertices = self._dofs.simplices if stretched else simplices(self._dofs.space)
        corners = points[vertices[cells]]
        edges = [b - a for a, b in itertools.combinations(corners.swapaxes(0, 1), 2)]
        return phases / np.linalg.norm(edges, axis=2).mean(axis=0)

    def energy(self, cells: Array, phases: Array) -> Array:
        """The waves' energy under the nonlocal term, for a unit of volume."""
        frequencies = self.frequencies(cells, phases, stretched=True)
        energies = np.zeros(frequencies.size)
        for number, material in enumerate(self._symbol.materials):
            energies += self._symbol.at(number, (frequencies * material.cells[cells]).ravel())
        return self.weights[cells] * energies.reshape(frequencies.shape)

    def diffusion(self, cells: Array, phases: Array) -> Array:
        """The factor of −Δ that would give the same `energy`."""
        return self.energy(cells, phases) / self.frequencies(cells, phases) ** 2


class Residual:
    """The error from a force that varies too fast for the mesh, gathered from its rough cells.

    A force is a load or a similar term. The mesh resolves only its continuous, piecewise linear
    part. The rest counts by its variance on each scale, over the energy of a wave of that scale.
    """

    def __init__(self, dofs: FreeDofs) -> None:
        self._dofs, self._corners = dofs, owned_cells(dofs.space)
        self._linear = np.zeros(self._corners.shape)
        self._squares, self._stiffness = np.zeros((2, len(self._corners)))

    def add(self, samples: Samples, forces: Array, energies: Array) -> None:
        """The `forces` at the samples, and the `energies` of waves with the samples' phases."""
        cells = samples.cells
        self._linear[cells] = samples.linear(forces).T
        # Jumps from cell to cell are waves two cells long, which is more than the first scale.
        octaves = np.log2(samples.phases[0] / np.pi)
        self._stiffness[cells] = energies[0] * ratio(energies[0], energies[1]) ** octaves
        self._squares[cells] = ratio(samples.variances(samples.misfit(forces)), energies).sum(0)

    def squares(self) -> Array:
        """For each owned cell, the squared error. Collective."""
        V, cells = self._dofs.space, np.flatnonzero(self._stiffness)
        linear, count = self._linear[cells], self._corners.shape[1]
        means = ratio(summed(V, cells, linear), summed(V, cells, np.ones(linear.shape)))
        jumps = linear - means[self._corners[cells]]
        squares = self._squares.copy()
        variances = ((jumps**2).sum(axis=1) + jumps.sum(axis=1) ** 2) / (count * (count + 1))
        squares[cells] += variances / self._stiffness[cells]
        return self._dofs.volumes * squares
