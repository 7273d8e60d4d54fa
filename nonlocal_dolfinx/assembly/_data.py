"""Data given as numbers, NumPy functions, `fem.Function`s or UFL expressions."""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la

from .._parallel import collectively
from .._types import Array
from ..quadrature._geometry import cell_gradients
from ..quadrature._rules import simplex_rule
from ._space import dof_points, owned_cells, same_space

type Data = float | Callable[..., Any] | fem.Function | ufl.core.expr.Expr

_DEGREE = (0, 11, 6, 5)  # of the rule for integrals of data, by dimension
_CHUNK = 50_000  # cells at a time


class Field:
    """One datum on a space. It is read anew at each use, so a `fem.Function` may change.

    All methods are collective.
    """

    def __init__(
        self, name: str, value: Data, V: fem.FunctionSpace, *, may_be: float | None = None
    ) -> None:
        """`may_be` is an infinite value that is allowed, as −∞ is for an obstacle."""
        self.name, self.value, self._V, self._may_be = name, value, V, may_be
        self._compiled: dict[bytes, fem.Expression] = {}
        if isinstance(value, ufl.core.expr.Expr):
            if value.ufl_shape != ():
                raise ValueError(f"{name} must be scalar, but has the shape {value.ufl_shape}.")
            if any(domain != V.mesh.ufl_domain() for domain in ufl.domain.extract_domains(value)):
                raise ValueError(
                    f"{name} lives on another mesh. Interpolate it onto this one first."
                )
        elif not callable(value) and not isinstance(value, numbers.Real):
            raise TypeError(
                f"{name} must be a number, a function of a (3, m) array, a fem.Function or a UFL "
                f"expression, not {type(value).__name__}."
            )

    def check(self, cells: Array) -> None:
        """Look at one point in each of `cells`, to report bad data before a long assembly."""
        shares = np.sqrt(np.arange(2.0, self._V.mesh.topology.dim + 3))
        self._integrate(cells, (shares / shares.sum())[None], np.zeros((1, len(shares))))

    def at_dofs(self, dofs: Array, cells: Array, *, checked: bool = True) -> Array:
        """The values at local `dofs`; where they jump, the mean of those in the owned `cells`."""
        V, value = self._V, self.value
        if self._is_nodal:
            values = value.x.array[dofs]  # type: ignore[union-attr]
        elif self._needs_compiler:
            corners = np.eye(V.mesh.topology.dim + 1)
            sums = summed(V, cells, self._expression(corners).eval(V.mesh, cells))
            with np.errstate(invalid="ignore"):
                values = sums[dofs] / summed(V, cells, np.ones((len(cells), len(corners))))[dofs]
        with collectively(V.mesh.comm):
            points = dof_points(V)[dofs]
            if not (self._is_nodal or self._needs_compiler):
                values = self._at_points(points)
            if checked:
                self._require_finite(values, lambda: points)
        return values

    def load(self, cells: Array) -> Array:
        """∫ value · φ_i over the owned `cells`, for all local dofs."""
        points, weights = simplex_rule(
            self._V.mesh.topology.dim, _DEGREE[self._V.mesh.topology.dim]
        )
        return self._integrate(cells, points, weights[:, None] * points)

    def dual_load(self, cells: Array) -> Array:
        """∫ value · ξ_i for the basis ξ that is biorthogonal to the hats."""
        dim = self._V.mesh.topology.dim
        points, weights = simplex_rule(dim, 2 * _DEGREE[dim])
        return self._integrate(
            cells, points, weights[:, None] * ((dim + 2) * points - 1), finite=True
        )

    @property
    def _is_nodal(self) -> bool:
        return isinstance(self.value, fem.Function) and same_space(
            self.value.function_space, self._V
        )

    @property
    def _needs_compiler(self) -> bool:
        symbolic = isinstance(self.value, ufl.core.expr.Expr)
        return symbolic and not (
            self._is_nodal or isinstance(self.value, fem.Constant | ufl.classes.ConstantValue)
        )

    def _integrate(
        self, cells: Array, points: Array, weights: Array, *, finite: bool = False
    ) -> Array:
        """Apply a rule with barycentric `points` and one column of `weights` for each corner."""
        V, coordinates = self._V, dof_points(self._V)
        expression = self._expression(points) if self._needs_compiler else None
        shares = np.empty((len(cells), weights.shape[1]))
        with collectively(V.mesh.comm):
            for first in range(0, len(cells), _CHUNK):
                chunk = cells[first : first + _CHUNK]
                dofs = V.dofmap.list[chunk]

                def places(dofs: Array = dofs) -> Array:
                    return (points @ coordinates[dofs]).reshape(-1, 3)

                if expression is not None:
                    values = expression.eval(V.mesh, chunk)
                elif self._is_nodal:
                    values = self.value.x.array[dofs] @ points.T  # type: ignore[union-attr]
                else:
                    values = self._at_points(places()).reshape(len(chunk), -1)
                self._require_finite(values.ravel(), places, strictly=finite)
                with np.errstate(invalid="ignore"):
                    shares[first : first + _CHUNK] = cell_gradients(coordinates, dofs)[0][
                        :, None
                    ] * (values @ weights)
        return summed(V, cells, shares)

    def _expression(self, barycentric: Array) -> fem.Expression:
        key = barycentric.tobytes()
        if key not in self._compiled:
            points = np.ascontiguousarray(barycentric[:, 1:])
            self._compiled[key] = fem.Expression(self.value, points, comm=self._V.mesh.comm)
        return self._compiled[key]

    def _at_points(self, points: Array) -> Array:
        value: Any = self.value
        if isinstance(value, ufl.core.expr.Expr) or not callable(value) or not len(points):
            return np.full(len(points), float(value) if len(points) else 0.0)
        with np.errstate(all="ignore"):
            values = np.asarray(value(np.ascontiguousarray(points.T)))
        if (
            values.shape not in ((), (len(points),), (1, len(points)))
            or values.dtype.kind not in "fiub"
        ):
            raise ValueError(
                f"{self.name} must map a (3, m) array to m real numbers, but for m = {len(points)} "
                f"it gave {values.dtype} of shape {values.shape}."
            )
        return np.broadcast_to(values.ravel(), len(points)).astype(float)

    def _require_finite(
        self, values: Array, places: Callable[[], Array], *, strictly: bool = False
    ) -> None:
        bad = ~np.isfinite(values) & (strictly or values != self._may_be)
        if bad.any():
            where = places()[bad][0, : self._V.mesh.topology.dim]
            raise ValueError(
                f"{self.name} is {'NaN' if np.isnan(values[bad][0]) else values[bad][0]} at "
                f"{where.tolist()}. Give finite values."
            )


def summed(V: fem.FunctionSpace, cells: Array, shares: Array) -> Array:
    """For each local dof, the sum over all ranks of the shares (cells, corners) at it."""
    vector = la.vector(V.dofmap.index_map)
    vector.array[:] = np.bincount(V.dofmap.list[cells].ravel(), shares.ravel(), len(vector.array))
    vector.scatter_reverse(la.InsertMode.add)
    vector.scatter_forward()
    return vector.array.copy()


def all_cells(V: fem.FunctionSpace) -> Array:
    """The indices of the owned cells."""
    return np.arange(len(owned_cells(V)), dtype=np.int32)
