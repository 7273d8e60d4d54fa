"""The part of a matrix that convolutions on a background grid give.

P spreads basis functions onto the B-splines of the grid, and T convolves with a bounded kernel
there. So ∬ v(x) γ(x − y) u(y) dy dx has the matrix Pᵀ T P.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np

from ...matrices.grid import Box, BoxConvolution, Convolution, Spreading
from ...spaces import FreeDofs
from ...support.base import Array
from ...support.petsc import multiply
from ...support.storage import Record, Writer
from ._stored import sparse_bytes


class GridBasis(NamedTuple):
    """Some of this rank's basis functions, spread onto the grid.

    Attributes:
        spreading: The matrix P.
        indices: The basis function of each column of P.
        factor: Which of the `spreading`'s factors multiplies the basis functions.
    """

    spreading: Spreading
    indices: Array
    factor: int = 0

    @property
    def key(self) -> tuple[Spreading, int]:
        """The identity of the basis, for comparing two."""
        return self.spreading, self.factor

    def save(self, out: Writer, vertices: Array) -> Record:
        """Write P, for all factors. Collective."""
        return self.spreading.save(out, vertices[self.indices])


class GridProduct(NamedTuple):
    """The matrix weight · P_rowsᵀ T P_columns."""

    weight: float
    rows: GridBasis
    convolution: Convolution
    columns: GridBasis


class _Mass(NamedTuple):
    """`factor` times the mass matrix between the free dofs, or from the fixed ones to those."""

    factor: float
    dofs: FreeDofs
    from_fixed: bool

    def __matmul__(self, x: Array) -> Array:
        dofs = self.dofs
        if self.from_fixed:
            return self.factor * dofs.mass_times(dofs.function("g", 0.0, x[dofs.fixed]).x.array)
        return self.factor * multiply(dofs.mass, x[dofs.own])


class GridMatrix:
    """A sum of `GridProduct`s, and perhaps a mass matrix. All methods are collective.

    Attributes:
        products: The summands. Neighbours that share their rows or columns share that work too.
        box: The part of the grid that this rank's basis functions meet.
    """

    def __init__(
        self, products: Sequence[GridProduct], mass: _Mass | None = None, *, symmetric: bool
    ) -> None:
        self.products, self._mass, self._symmetric = products, mass, symmetric
        bases = [basis for product in products for basis in (product.rows, product.columns)]
        self._spreadings = list(dict.fromkeys(basis.spreading for basis in bases))
        self.box = reduce(Box.joined, (spreading.box for spreading in self._spreadings))
        convolutions = dict.fromkeys(product.convolution for product in products)
        self._on_box = {T: BoxConvolution(T, self.box) for T in convolutions}

    @property
    def nbytes(self) -> int:
        """The memory used on this rank, in bytes."""
        arrays = sum(P.nbytes for P in self._spreadings) + sum(T.nbytes for T in self._on_box)
        return arrays + (sparse_bytes(self._mass.dofs.mass) if self._mass else 0)

    @property
    def bytes_sent(self) -> int:
        """The bytes that this rank sends for the grids in one product."""
        return sum(self._on_box[product.convolution].bytes_sent for product in self.products)

    def __matmul__(self, x: Array) -> Array:
        result = np.zeros(len(x))
        fields = self.fields(x)
        for _, group in groupby(self.products, key=lambda product: product.rows.key):
            products = list(group)
            spreading, indices, factor = products[0].rows
            field = reduce(np.add, islice(fields, len(products)))
            result[indices] += spreading.gather(field[spreading.box.within(self.box)], factor)
        if self._mass:
            result[self._mass.dofs.own] += self._mass @ x
        return result

    def transposed(self, x: Array) -> Array:
        """The product with the transpose."""
        return (self if self._symmetric else self._transpose) @ x

    def fields(self, x: Array) -> Iterator[Array]:
        """For each product in turn, weight · T P_columns x on the `box`."""
        for _, group in groupby(self.products, key=lambda product: product.columns.key):
            products = list(group)
            grid = self._spread(products[0].columns, x)
            for product in products:
                field = self._on_box[product.convolution](grid)
                field *= product.weight
                yield field

    def save(self, out: Writer, vertices: Array) -> Record:
        """Write a matrix that `with_mass` or `between_sides` has made."""
        _, rows, convolution, columns = self.products[0]
        record: Record = {"convolution": convolution.save(out)}
        if self._mass is None:
            first = [
                product for product in self.products if product.rows.spreading is rows.spreading
            ]
            sides = [side.save(out, vertices) for side in (rows, columns)[: len(self._spreadings)]]
            weights = [-product.weight / 2 for product in first]
            return record | {"kind": "grid between sides", "weights": weights, "sides": sides}
        record |= {"kind": "grid", "mass_factor": self._mass.factor, "even": self._symmetric}
        record["rows"] = rows.save(out, vertices)
        if self._mass.from_fixed:
            record["columns"] = columns.save(out, vertices)
        return record

    def _spread(self, basis: GridBasis, x: Array) -> Array:
        values = basis.spreading.spread(x[basis.indices], basis.factor)
        if basis.spreading.box == self.box:
            return values
        grid = np.zeros(self.box.shape)
        grid[basis.spreading.box.within(self.box)] = values
        return grid

    @cached_property
    def _transpose(self) -> "GridMatrix":
        """Rows and columns change places, and γ(z) becomes γ(−z)."""
        mirrored = {T: T.mirrored() for T in self._on_box}
        products = [
            GridProduct(weight, columns, mirrored[T], rows)
            for weight, rows, T, columns in self.products
        ]
        return GridMatrix(products, self._mass, symmetric=False)


def with_mass(
    dofs: FreeDofs,
    factor: float,
    convolution: Convolution,
    free: GridBasis,
    fixed: GridBasis | None = None,
    *,
    is_even: bool = False,
) -> GridMatrix:
    """`factor` · M − 2 Pᵀ T P: the form of a bounded kernel on the whole mesh. Collective.

    The rows are the `free` dofs. So are the columns, unless the `fixed` ones are given.
    """
    product = GridProduct(-2.0, free, convolution, fixed or free)
    return GridMatrix([product], _Mass(factor, dofs, fixed is not None), symmetric=is_even)


def between_sides(
    convolution: Convolution, sides: Sequence[GridBasis], weights: Sequence[float]
) -> GridMatrix:
    """−2 Σ_k weight_k P_kᵀ T P_k between two regions, both ways, or within one. Collective.

    The k-th factor of each side is the k-th term of a separated σ.
    """
    products = [
        GridProduct(-2 * weight, rows._replace(factor=k), convolution, columns._replace(factor=k))
        for rows, columns in zip(sides, reversed(sides), strict=True)
        for k, weight in enumerate(weights)
    ]
    return GridMatrix(products, symmetric=True)
