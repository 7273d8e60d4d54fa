"""Data given as numbers, NumPy functions, `fem.Function`s, UFL expressions or forms."""

import numbers
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ...support.base import Array, argument, collectively, comm_of
from .. import (
    Setting,
    corner_points,
    dof_points,
    given_space,
    owned_cells,
    same_space,
    summed,
    values_on,
)
from ._forms import LinearForm
from ._limits import OneSidedLimits
from ._symbolic import Formula, live_arrays

type Datum = float | Callable[..., Any] | fem.Function | ufl.core.expr.Expr | ufl.Form
type Data = Datum | Mapping[str, Datum]
# From local cells (n,) and places (rows, m, n) in them to values (m, n). The first three rows are
# coordinates; any others are the reference coordinates in the cell.
type Reader = Callable[[Array, Array], Array]

_CHUNK = 20_000  # cells that are read at a time


class Field:
    """One datum on a space. It is read anew at each use, so a `fem.Function` may change.

    All methods are collective.

    Attributes:
        form: The linear form, if the load "f" was given as one. `value` is then the factor of v.
        flux: The factors of ∂v/∂x_k in that form, by k, unless they are zero.
    """

    def __init__(
        self,
        name: str,
        value: Datum,
        V: fem.FunctionSpace,
        *,
        may_be: float | None = None,
        setting: Setting | None = None,
    ) -> None:
        """Check the datum's type. `may_be` is an infinite value that is allowed, such as −∞.

        `V` is the space of u. The `setting` tells where u may jump, and if the exterior is free.
        """
        self._setting = setting = setting or Setting()
        self.form: LinearForm | None = None
        self.flux: dict[int, Field] = {}
        if isinstance(value, ufl.Form) and name == "f":
            self.form = LinearForm(value, V, free_exterior=setting.free_exterior)
            value = self.form.density
            for axis, factor in enumerate(self.form.flux):
                if not isinstance(factor, ufl.classes.Zero):
                    self.flux[axis] = Field("The factor of grad v in f", factor, V)
        elif isinstance(value, ufl.form.BaseForm) and not isinstance(value, ufl.core.expr.Expr):
            raise TypeError(
                f"{name} is a {type(value).__name__}, which has no values at points. Give an "
                "expression without a test function and dx; only f may be a ufl.Form."
            )
        self.name, self.value, self._V, self.may_be = name, value, V, may_be
        if isinstance(value, ufl.core.expr.Expr):
            if value.ufl_shape != ():
                raise ValueError(f"{name} must be scalar, but has the shape {value.ufl_shape}.")
            if ufl.algorithms.extract_arguments(value):
                raise TypeError(
                    f"{name} contains a test or trial function. Leave it out"
                    + (", or multiply by ufl.dx to make a linear form." if name == "f" else ".")
                )
            if any(domain != V.mesh.ufl_domain() for domain in ufl.domain.extract_domains(value)):
                raise ValueError(
                    f"{name} lives on another mesh. Interpolate it onto this one first."
                )
        elif not callable(value) and not isinstance(value, numbers.Real):
            raise TypeError(
                f"{name} must be a number, a function of a (3, m) array, a fem.Function, a UFL "
                f"expression or a dictionary of these by region, not {type(value).__name__}."
            )

    def check(self, cells: Array) -> None:
        """Look at one point in each of `cells`, to report bad data before a long assembly."""
        values, points = self.sample(cells)
        with collectively(comm_of(self._V.mesh)):
            self._require_finite(values, points)

    def sample(self, cells: Array) -> tuple[Array, Array]:
        """The value at one point in each of `cells`, and those points."""
        V = self._V
        shares = np.sqrt(np.arange(2.0, V.mesh.topology.dim + 3))
        shares /= shares.sum()
        points = shares @ corner_points(V, cells)
        places = np.vstack([points.T, np.outer(shares[1:], np.ones(len(cells)))])[:, None]
        read = self.nodal_values() if self.is_nodal else self.reader()
        with collectively(comm_of(V.mesh)):
            values = (
                read(cells, places)[0] if callable(read) else read[owned_cells(V)[cells]] @ shares
            )
        return values, points

    def in_cells(self, cells: Array, shares: Array) -> Array:
        """The values (m, cells) at the barycentric coordinates `shares` (m, corners) of `cells`."""
        V, read = self._V, self.reader()
        values = np.empty((len(shares), len(cells)))
        with collectively(comm_of(V.mesh)):
            for first in range(0, len(cells), _CHUNK):
                part = slice(first, first + _CHUNK)
                x = np.einsum("mi,cik->kmc", shares, corner_points(V, cells[part]))
                reference = np.repeat(shares.T[1:, :, None], x.shape[2], axis=2)
                values[:, part] = read(cells[part], np.concatenate([x, reference]))
                self._require_finite(values[:, part], x.transpose(1, 2, 0))
        return values

    def at_dofs(self, dofs: Array, cells: Array, *, checked: bool = True) -> Array:
        """The values at local `dofs`; where they jump, the mean of those in the owned `cells`."""
        V, limits = self._V, None
        if self.is_nodal:
            values = self.nodal_values()[dofs]
        elif self._is_symbolic:
            by_corner = self._at_corners.eval(V.mesh, cells)
            sums = summed(V, cells, by_corner)
            with np.errstate(invalid="ignore"):
                values = sums[dofs] / summed(V, cells, np.ones(by_corner.shape))[dofs]
        elif self._setting.jumps.anywhere and not self.is_constant:
            limits = self._limits
        with collectively(comm_of(V.mesh)):
            points = dof_points(V)[dofs]
            if not (self.is_nodal or self._is_symbolic):
                values = self._at_points(points.T)
            if limits:
                limits.take(values, dofs, self._at_points)
            if checked:
                self._require_finite(values, points)
        return values

    def nodal_values(self) -> Array:
        """The values at all local dofs, of a datum that `is_nodal`."""
        values = values_on(self._V, self.value)
        assert values is not None
        return values

    def reader(self) -> Reader:
        """A `Reader` of the datum's present values. Calling that reader is not collective."""
        if isinstance(self.value, ufl.core.expr.Expr):
            return self._formula.reader()
        return lambda cells, places: self._at_points(places[:3].reshape(3, -1)).reshape(
            places.shape[1:]
        )

    def inputs(self) -> Array | None:
        """A copy of all local numbers that its values depend on; None if those are unknown."""
        if not isinstance(self.value, ufl.core.expr.Expr):
            return None  # a Python function may close over anything
        return np.concatenate([[], *(array.ravel() for array in live_arrays(self.value))])

    def beyond_mesh(self) -> Callable[[Array], Array] | float | None:
        """The datum outside the mesh: a number, a checked function of points (3, m), or None."""
        if self.is_constant:
            return float(self.value)  # type: ignore[arg-type]
        if isinstance(self.value, fem.Function) or self.by_cell:
            return None
        read = self.reader()

        def at(points: Array) -> Array:
            values = read(np.zeros(points.shape[1], dtype=np.int32), points[:, None])[0]
            if not np.isfinite(values).all():
                cure = (
                    "It is read wherever the kernel reaches. Give one that does not overflow or "
                    "grow too fast there, or a shorter horizon."
                )
                self._require_finite(values, points.T, cure)
            return values

        return at

    @property
    def by_cell(self) -> bool:
        """Whether the datum's reader needs reference coordinates."""
        return isinstance(self.value, ufl.core.expr.Expr) and self._formula.by_cell

    @property
    def degree(self) -> float:
        """The datum's degree if it is known to be a polynomial on each cell, and otherwise ∞."""
        if isinstance(self.value, ufl.core.expr.Expr):
            return self._formula.degree
        return np.inf if callable(self.value) else 0

    @property
    def is_constant(self) -> bool:
        """Whether the datum is one number."""
        return isinstance(self.value, numbers.Real | fem.Constant | ufl.classes.ConstantValue)

    @property
    def is_nodal(self) -> bool:
        """Whether the datum is a function in the user's space itself."""
        return isinstance(self.value, fem.Function) and same_space(
            self.value.function_space, given_space(self._V)
        )

    @property
    def _is_symbolic(self) -> bool:
        return isinstance(self.value, ufl.core.expr.Expr) and not (
            self.is_nodal or self.is_constant
        )

    @cached_property
    def _limits(self) -> OneSidedLimits:
        return OneSidedLimits(self._V, self._setting)

    @cached_property
    def _formula(self) -> Formula:
        return Formula(self.value, self._V.mesh)

    @cached_property
    def _at_corners(self) -> fem.Expression:
        corners = np.eye(self._V.mesh.topology.dim + 1)[:, 1:].copy()
        return fem.Expression(self.value, corners, comm=self._V.mesh.comm)

    def _at_points(self, points: Array) -> Array:
        """The values of a constant or a NumPy function at `points` (3, m)."""
        value, m = self.value, points.shape[1]
        if self.is_constant or not m:
            return np.full(m, float(value) if m else 0.0)  # type: ignore[arg-type]
        with np.errstate(all="ignore"):
            values = np.asarray(value(np.array(points, order="C")))  # type: ignore[operator]
        if values.shape not in ((), (m,), (1, m)) or values.dtype.kind not in "fiub":
            raise ValueError(
                f"{argument(self.name)} must map a (3, m) array to m real numbers, but for m = {m} "
                f"it gave {values.dtype} of shape {values.shape}."
            )
        return np.broadcast_to(values.ravel(), m).astype(float)

    def _require_finite(
        self, values: Array, points: Array, cure: str = "Give finite values."
    ) -> None:
        bad = ~np.isfinite(values) & (values != self.may_be)
        if bad.any():
            where = points[bad][0, : self._V.mesh.topology.dim]
            value = "NaN" if np.isnan(values[bad][0]) else values[bad][0]
            raise ValueError(f"{argument(self.name)} is {value} at {where.tolist()}. {cure}")
