"""UFL expressions at any points of their cells.

A compiled `fem.Expression` knows only the points that it was compiled for. So it is used for the
parts that are polynomials on each cell, and NumPy does the arithmetic on top of those.
"""

import operator
from collections.abc import Callable, Mapping
from typing import Any

import basix
import numpy as np
import scipy.special
import ufl
from dolfinx import fem, mesh
from ufl import classes
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives, expand_indices
from ufl.algorithms.analysis import extract_coefficients, extract_constants
from ufl.algorithms.transformer import strip_variables

from ...support.base import Array

_MOST_VALUES = 4_000_000  # of all nodes at a time
_PLAIN = classes.SpatialCoordinate | classes.ScalarValue | classes.Zero | fem.Constant
_OPERATIONS: dict[type, Callable[..., Any]] = {
    classes.Sum: operator.add,
    classes.Product: operator.mul,
    classes.Division: np.divide,
    classes.Power: np.power,
    classes.Abs: np.abs,
    classes.Conj: np.conj,
    classes.Real: np.real,
    classes.Imag: np.imag,
    classes.Sqrt: np.sqrt,
    classes.Exp: np.exp,
    classes.Ln: np.log,
    classes.Cos: np.cos,
    classes.Sin: np.sin,
    classes.Tan: np.tan,
    classes.Cosh: np.cosh,
    classes.Sinh: np.sinh,
    classes.Tanh: np.tanh,
    classes.Acos: np.arccos,
    classes.Asin: np.arcsin,
    classes.Atan: np.arctan,
    classes.Atan2: np.arctan2,
    classes.Erf: scipy.special.erf,
    classes.BesselJ: scipy.special.jv,
    classes.BesselY: scipy.special.yv,
    classes.BesselI: scipy.special.iv,
    classes.BesselK: scipy.special.kv,
    classes.MinValue: np.fmin,
    classes.MaxValue: np.fmax,
    classes.Conditional: np.where,
    classes.EQ: np.equal,
    classes.NE: np.not_equal,
    classes.LT: np.less,
    classes.LE: np.less_equal,
    classes.GT: np.greater,
    classes.GE: np.greater_equal,
    classes.AndCondition: np.logical_and,
    classes.OrCondition: np.logical_or,
    classes.NotCondition: np.logical_not,
}


class Formula:
    """A scalar UFL expression. Making one is collective.

    Attributes:
        scalar: The expression, with its derivatives and its sums over indices written out.
        degree: Its degree if it is a polynomial on each cell, and otherwise ∞.
        by_cell: Whether it needs more of a point than its coordinates.
    """

    def __init__(
        self,
        expression: ufl.core.expr.Expr,
        domain: mesh.Mesh,
        readers: Mapping[fem.Function, Callable[[Array, Array], Array]] | None = None,
    ) -> None:
        """Expand the expression. The `readers` stand in for some of its functions."""
        self._readers = readers or {}
        self.scalar = expand_indices(strip_variables(expand_derivatives(expression)))
        self._nodes: list[Any] = []  # each after its operands
        self._operands: list[list[int]] = []
        self._fields: dict[int, _CellPolynomial] = {}
        numbers: dict[Any, int] = {}
        degrees: list[float] = []

        def visit(node: Any) -> int:
            if node not in numbers:
                operands = [visit(part) for part in node.ufl_operands if type(node) in _OPERATIONS]
                numbers[node] = number = len(self._nodes)
                self._nodes.append(node)
                self._operands.append(operands)
                is_read = node in self._readers
                if not (operands or is_read or isinstance(_terminal(node)[0], _PLAIN)):
                    self._fields[number] = _CellPolynomial(node, domain)
                degrees.append(np.inf if is_read else _degree(node, [degrees[k] for k in operands]))
            return numbers[node]

        visit(self.scalar)
        self.degree, self.by_cell = degrees[-1], bool(self._fields)

    def reader(self) -> Callable[[Array, Array], Array]:
        """A `Reader` for the present values of its functions."""
        tables = {number: field.table() for number, field in self._fields.items()}

        def read(cells: Array, places: Array) -> Array:
            values = np.empty(places.shape[1:])
            length = 1 + _MOST_VALUES // (len(self._nodes) * len(values))
            for first in range(0, len(cells), length):
                span = slice(first, first + length)
                values[:, span] = self._evaluated(tables, cells[span], places[..., span])
            return values

        return read

    def _evaluated(self, tables: dict[int, Array], cells: Array, places: Array) -> Array:
        values: list[Any] = []
        with np.errstate(all="ignore"):
            for number, node in enumerate(self._nodes):
                if operands := self._operands[number]:
                    values.append(_OPERATIONS[type(node)](*(values[k] for k in operands)))
                elif number in tables:
                    values.append(self._fields[number].at(tables[number][cells], places[3:]))
                elif node in self._readers:
                    values.append(self._readers[node](cells, places))
                else:
                    values.append(_plain_value(node, places))
        return values[-1]


def live_arrays(symbolic: ufl.core.expr.Expr | ufl.Form) -> list[Array]:
    """The values of the functions and constants in it, which their owner may change."""
    arrays = [function.x.array for function in extract_coefficients(symbolic)]
    return arrays + [constant.value for constant in extract_constants(symbolic)]


def _terminal(node: Any) -> tuple[Any, tuple[int, ...]]:
    """A node without its indices, and the indices."""
    if isinstance(node, classes.Indexed):
        return node.ufl_operands[0], tuple(map(int, node.ufl_operands[1]))
    return node, ()


def _plain_value(node: Any, places: Array) -> Any:
    terminal, index = _terminal(node)
    if isinstance(terminal, classes.SpatialCoordinate):
        return places[index]
    return np.float64(terminal.value[index] if isinstance(terminal, fem.Constant) else terminal)


def _degree(node: Any, operands: list[float]) -> float:
    """The polynomial degree of a node, from those of its operands."""
    if not operands:
        return estimate_total_polynomial_degree(node, default_degree=1)
    if isinstance(node, classes.Sum) or not any(operands):
        return max(operands)
    if isinstance(node, classes.Product):
        return sum(operands)
    if isinstance(node, classes.Division) and not operands[1]:
        return operands[0]
    if isinstance(node, classes.Conditional) and not operands[0]:
        return max(operands)
    if isinstance(node, classes.Power):
        exponent = node.ufl_operands[1]
        if isinstance(exponent, classes.IntValue) and int(exponent) > 0:
            return operands[0] * int(exponent)
    return np.inf


class _CellPolynomial:
    """A component of a finite element function or of its derivative, or a cell's measure."""

    def __init__(self, node: Any, domain: mesh.Mesh) -> None:
        self._mesh, self._degree = domain, int(_degree(node, []))
        self._element = basix.create_element(
            basix.ElementFamily.P,
            domain.basix_cell(),
            self._degree,
            basix.LagrangeVariant.gll_warped,
            discontinuous=True,
        )
        self._expression = fem.Expression(node, self._element.points, comm=domain.comm)

    def table(self) -> Array:
        """The present values (cells, nodes) at the Lagrange nodes of each owned cell."""
        topology = self._mesh.topology
        cells = np.arange(topology.index_map(topology.dim).size_local, dtype=np.int32)
        return self._expression.eval(self._mesh, cells)

    def at(self, nodal: Array, reference: Array) -> Array:
        """The values (m, n) at `reference` (dim, m, n), from the table's rows (n, nodes)."""
        if not self._degree:
            return nodal[:, 0]
        # Differences keep a constant exact, so that a comparison with it does not flicker.
        rises = nodal[:, 1:] - nodal[:, :1]
        if self._degree == 1:
            return nodal[:, 0] + np.einsum("kmn,nk->mn", reference, rises)
        points = np.ascontiguousarray(reference.reshape(len(reference), -1).T)
        basis = self._element.tabulate(0, points).reshape(*reference.shape[1:], -1)
        return nodal[:, 0] + np.einsum("mnk,nk->mn", basis[..., 1:], rises)
