"""The operator's approximate Fourier symbol in each cell: the energy of a wave there."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...kernels.laws import RadialLaw, interpolated_symbol
from ...quadrature.cells import Coefficient
from ...spaces import FreeDofs
from ...support.base import Array, collectively
from ...support.storage import Reader, Record, Writer
from ..terms import Material

_IN_OCTAVE = 8  # samples of a saved symbol


class Body(NamedTuple):
    """A `Material` without its kernel."""

    cells: Array
    passive: bool


class LocalSymbol:
    """The Fourier symbol of −L in each place.

    In each material, a wave of unit norm has about the energy weight · symbol(frequency).

    Attributes:
        lengths: The least altitude of a cell, and the diameter of the mesh.
        uniform: Whether all weights are one.
        floor: About the least eigenvalue of −L, were all weights one.
        lowest: The frequency of a wave as long as the mesh.
        has_passive: Whether the points of some material do not interact with each other.
    """

    def __init__(self, materials: Sequence[Material], dofs: FreeDofs) -> None:
        self.materials = [Body(part.cells, part.passive) for part in materials]
        self._laws, self._dofs, first = [part.law for part in materials], dofs, materials[0].law
        self.lengths = first.finest, first.diameter
        # The symbols are scaled to agree at a middling frequency.
        middle = 1 / math.sqrt(first.finest * first.diameter)
        self._scales = [float(part.law.symbol(middle) / first.symbol(middle)) for part in materials]
        self.uniform = len(materials) == 1 and not callable(first.kernel.sigma)
        self.floor = min(
            part.law.floor / scale for part, scale in zip(materials, self._scales, strict=True)
        )
        self.lowest, self.has_passive = 1 / first.diameter, any(part.passive for part in materials)
        self._added: list[tuple[float, LocalSymbol]] = []

    def plus(self, others: Sequence["LocalSymbol"]) -> "LocalSymbol":
        """Add further kernels' symbols, as if all weights were in proportion. Collective."""
        total, own = copy.copy(self), self._typical_weight()
        total._added = [(other._typical_weight() / own, other) for other in others]
        total.floor += sum(share * other.floor for share, other in total._added)
        return total

    def at(self, material: int, frequencies: Array) -> Array:
        """The symbol of one material, and zero where the frequency is zero."""
        own = interpolated_symbol(self._laws[material].symbol, frequencies)
        added = (share * other.at(0, frequencies) for share, other in self._added)
        return sum(added, own / self._scales[material])

    def varying(self) -> list[tuple[Array, RadialLaw]]:
        """The cells and the law of each material whose σ is a function, in any term of a sum."""
        own = zip(self.materials, self._laws, strict=True)
        found = [(part.cells, law) for part, law in own if callable(law.kernel.sigma)]
        return found + [term for _, other in self._added for term in other.varying()]

    @property
    def horizon(self) -> float:
        """The longest horizon of any kernel, on the mesh as a metric has stretched it."""
        added = (other.horizon for _, other in self._added)
        return max([*(law.horizon for law in self._laws), *added])

    @property
    def frequencies(self) -> Array:
        """Samples of all frequencies that the mesh can resolve."""
        low, high = _IN_OCTAVE * np.log2([self.lowest / 16, 1024 / self.lengths[0]])
        return 2 ** (np.arange(np.floor(low), high) / _IN_OCTAVE)

    def save(self, out: Writer) -> Record:
        """Write the symbols as tables, which need no kernel. Collective."""
        frequencies, count = self.frequencies, len(self.materials)
        with collectively(out.comm):
            weights = self.weights
        out.whole("frequencies", frequencies)
        out.whole("symbols", np.array([self.at(k, frequencies) for k in range(count)]))
        out.shared("cells", np.column_stack([part.cells for part in self.materials]).view(np.int8))
        if not self.uniform:
            out.shared("weights", np.asarray(weights))
        return {
            "passive": [part.passive for part in self.materials],
            "uniform": self.uniform,
            "floor": self.floor,
            "lengths": self.lengths,
        }

    def _typical_weight(self) -> float:
        volumes, comm = self._dofs.volumes, self._dofs.comm
        return float(comm.allreduce((volumes * self.weights).sum()) / comm.allreduce(volumes.sum()))

    @cached_property
    def weights(self) -> Array | float:
        """The weight of each owned cell. A function σ is taken just beside the cell's centre."""
        if self.uniform:
            return 1.0
        points, vertices = self._dofs.simplices
        weights = np.full(len(vertices), min(self._scales))
        for (cells, _), law, scale in zip(self.materials, self._laws, self._scales, strict=True):
            weights[cells] = scale
            if callable(law.kernel.sigma) and cells.any():
                corners = points[vertices[cells]]
                x = corners.mean(axis=1)
                offset = corners[:, 0] - x
                # y stays within the horizon, beyond which σ may be anything.
                offset *= (
                    1e-3 * np.minimum(1, law.horizon / np.linalg.norm(offset, axis=1))[:, None]
                )
                weights[cells] *= Coefficient(law.kernel.sigma, law.dim).unchecked(
                    x.T, (x + offset).T
                )
        return weights

    @cached_property
    def capacities(self) -> Array | float:
        """For each owned cell, the factor of u_t. A passive material only passes a flux on."""
        if not self.has_passive:
            return 1.0
        return 1.0 - np.any([part.cells for part in self.materials if part.passive], axis=0)


class LoadedSymbol(LocalSymbol):
    """A `LocalSymbol` from the tables in a file."""

    def __init__(self, source: Reader, record: Record, cells: Array) -> None:
        """Read the tables. `cells` are the file's numbers of the owned cells."""
        self.materials = list(map(Body, source["cells"][cells].T != 0, record["passive"]))
        self.uniform = record["uniform"]
        self.floor = record["floor"]
        self.lengths = record["lengths"]
        self.lowest, self.has_passive = 1 / self.lengths[1], any(record["passive"])
        self.weights = 1.0 if self.uniform else source["weights"][cells]
        self._octaves, self._symbols = np.log2(source["frequencies"]), source["symbols"]

    def at(self, material: int, frequencies: Array) -> Array:
        """The symbol of one material, from its table."""
        result, given = np.zeros(len(frequencies)), frequencies > 0
        result[given] = np.interp(
            np.log2(frequencies[given]), self._octaves, self._symbols[material]
        )
        return result
