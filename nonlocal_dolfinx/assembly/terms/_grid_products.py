"""The products Pᵀ T P of the split format, as a solver applies them and a file keeps them."""

from functools import cached_property

import numpy as np

from ...matrices.grid import BoxConvolution, Convolution, Spreading
from ...spaces import FreeDofs
from ...support.base import Array
from ...support.petsc import multiply
from ...support.storage import Record, Writer


class GridRows:
    """factor · M − 2 Pᵀ T P on the free dofs."""

    def __init__(
        self,
        dofs: FreeDofs,
        factor: float,
        convolution: Convolution,
        spreading: Spreading,
        diagonal: Array,
        *,
        is_even: bool,
    ) -> None:
        """Collective."""
        self._dofs, self._factor, self._is_even, self.diagonal = dofs, factor, is_even, diagonal
        self._convolution, self._spreading = convolution, spreading
        self._on_box = BoxConvolution(convolution, spreading.box)

    @property
    def nbytes(self) -> int:
        """The bytes that this rank holds."""
        mass = 12 * int(self._dofs.mass.getInfo(self._dofs.mass.InfoType.LOCAL)["nz_used"])
        return self._spreading.nbytes + self._convolution.nbytes + self.diagonal.nbytes + mass

    @property
    def bytes_sent(self) -> int:
        """The bytes that this rank sends for the grids in one product."""
        return self._on_box.bytes_sent

    def __matmul__(self, x: Array) -> Array:
        return self._product(self._on_box, x)

    def transposed(self, x: Array) -> Array:
        """The product with the transpose."""
        return self._product(self._on_box if self._is_even else self._mirrored, x)

    def save(self, out: Writer, vertices: Array) -> Record:
        """Collective."""
        return {
            "kind": "grid",
            "mass_factor": self._factor,
            "even": self._is_even,
            "convolution": self._convolution.save(out),
            "rows": self._spreading.save(out, vertices),
        }

    def _product(self, convolution: BoxConvolution, x: Array) -> Array:
        smoothed = self._spreading.gather(convolution(self._spreading.spread(x)))
        return self._factor * multiply(self._dofs.mass, x) - 2 * smoothed

    @cached_property
    def _mirrored(self) -> BoxConvolution:
        """The convolution with γ(−z). Collective."""
        return BoxConvolution(self._convolution.mirrored(), self._spreading.box)


class GridCollar:
    """The same as `GridRows`, between the free dofs and the `fixed` ones that `columns` spreads."""

    def __init__(
        self,
        dofs: FreeDofs,
        factor: float,
        convolution: Convolution,
        rows: Spreading,
        columns: Spreading,
        fixed: Array,
    ) -> None:
        """Collective."""
        self._dofs, self._factor, self._convolution = dofs, factor, convolution
        self._rows, self._columns, self._fixed = rows, columns, fixed
        self._box = rows.box.joined(columns.box)
        self._on_box = BoxConvolution(convolution, self._box)

    def action(self, values: Array) -> Array:
        """This rank's rows, for values at all its dofs."""
        dofs, box, grid = self._dofs, self._box, np.zeros(self._box.shape)
        grid[self._columns.box.within(box)] = self._columns.spread(values[self._fixed])
        smoothed = self._rows.gather(self._on_box(grid)[self._rows.box.within(box)])
        lifted = dofs.function("g", 0.0, values[dofs.fixed]).x.array
        return self._factor * dofs.mass_times(lifted) - 2 * smoothed

    def save(self, out: Writer, vertices: Array) -> Record:
        """Collective."""
        return {
            "kind": "grid",
            "mass_factor": self._factor,
            "convolution": self._convolution.save(out),
            "rows": self._rows.save(out, vertices),
            "columns": self._columns.save(out, self._dofs.numbers[self._fixed]),
        }


class GridProduct:
    """−2 Σ_k weight_k P_kᵀ T P_k between two sides, or on the only one, for all owned dofs."""

    def __init__(
        self,
        convolution: Convolution,
        sides: list[Spreading],
        dofs: list[Array],
        weights: list[float],
    ) -> None:
        """`dofs` are those of each side's hats. Collective."""
        self._convolution, self._sides, self._dofs = convolution, sides, dofs
        self._weights, self._box = weights, sides[0].box.joined(sides[-1].box)
        self._on_box = BoxConvolution(convolution, self._box)

    @property
    def nbytes(self) -> int:
        """The bytes that this rank holds."""
        return self._convolution.nbytes + sum(side.nbytes for side in self._sides)

    def __matmul__(self, x: Array) -> Array:
        result = np.zeros(len(x))
        for side, dofs, other in zip(self._sides, self._dofs, (-1, 0), strict=False):
            for k, weight in enumerate(self._weights):
                field = self._convolved(other, x[self._dofs[other]], k)
                result[dofs] -= 2 * weight * side.gather(field[side.box.within(self._box)], k)
        return result

    def save(self, out: Writer, vertices: Array) -> Record:
        """`vertices` are the file's numbers for this rank's dofs. Collective."""
        sides = zip(self._sides, self._dofs, strict=True)
        return {
            "kind": "grid between sides",
            "weights": self._weights,
            "convolution": self._convolution.save(out),
            "sides": [side.save(out, vertices[dofs]) for side, dofs in sides],
        }

    def _convolved(self, side: int, values: Array, term: int) -> Array:
        spreading = self._sides[side]
        grid = spreading.spread(values, term)
        if spreading.box != self._box:
            grid, part = np.zeros(self._box.shape), grid
            grid[spreading.box.within(self._box)] = part
        return self._on_box(grid)
