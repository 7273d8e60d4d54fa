"""Obstacles as bounds on the dofs."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from dolfinx import fem

from ...assembly.discretisation import Discretisation
from ...assembly.preconditioner import System, weighted_mass
from ...results.measures import touching_dofs
from ...spaces import FreeDofs, Setting, dof_points, for_user
from ...spaces.fields import Field, read_field
from ...spaces.loads import dual_bounds
from ...support.base import Array, argument, collectively, warn
from ..algebraic import Outcome, rounding_of

# On a grid, a plateau of u feels false forces. They move it by up to this × `tol` × u's range.
_LEAK, _MOST_LEAK = 10.0, 1e-2


class Obstacles:
    """A lower obstacle and perhaps an upper one."""

    def __init__(
        self, V: fem.FunctionSpace, arguments: Mapping[str, Any], setting: Setting
    ) -> None:
        """Take "obstacle", "constraint" and perhaps "upper" from the `arguments` of a problem."""
        if (constraint := arguments["constraint"]) not in ("nodal", "dual"):
            raise ValueError(
                f"{argument('constraint')} must be 'nodal' or 'dual', not {constraint!r}."
            )
        self._dual = constraint == "dual"
        self.fields = [read_field("obstacle", arguments["obstacle"], V, setting, may_be=-np.inf)]
        if (upper := arguments.get("upper")) is not None:
            self.fields.append(read_field("upper", upper, V, setting, may_be=np.inf))
        self._warned = False
        self._tightened: Callable[[Field, float, Array, FreeDofs], Array] | None = None

    def tighten(self, tightened: Callable[[Field, float, Array, FreeDofs], Array]) -> None:
        """From now on, use `tightened(obstacle, sign, bound, dofs)` in place of each bound."""
        self._tightened = tightened

    def bounds(self, system: System, exterior: Array) -> tuple[Array, Array]:
        """Read the obstacles anew: the lower and upper bounds on this rank's rows."""
        dofs, self._exterior = system.dofs, exterior
        bounds = [self._bound(field, system.discretisation) for field in self.fields]
        self._on_fixed = [
            field.at_dofs(dofs.fixed, dofs.interior_cells, checked=False) for field in self.fields
        ]
        lower, upper = self._bounds = (
            bounds[0],
            bounds[1] if bounds[1:] else np.full(len(dofs.own), np.inf),
        )
        with collectively(dofs.comm):
            if (lower > upper).any():
                where = dof_points(dofs.space)[
                    dofs.own[np.argmax(lower - upper)], : dofs.space.mesh.topology.dim
                ]
                raise ValueError(
                    f"{argument('obstacle')} lies above upper at {where.tolist()}, "
                    "so no u fits between them."
                )
        self._warn_of_jumps(system, exterior)
        if self._tightened is not None:
            lower = np.minimum(self._tightened(self.fields[0], 1.0, lower, dofs), upper)
            for field in self.fields[1:]:
                upper = np.maximum(self._tightened(field, -1.0, upper, dofs), lower)
        return lower, upper

    def at_dofs(self, system: System, exterior: Array) -> list[Array]:
        """Read the obstacles anew at all local dofs.

        At the fixed ones they are no stricter than u.
        """
        bounds = zip(
            self.bounds(system, exterior), self._on_fixed, (np.fmin, np.fmax), strict=False
        )
        return [
            system.dofs.function("bound", free, weaker(fixed, exterior)).x.array
            for free, fixed, weaker in bounds
        ]

    def report(
        self, matrix: Discretisation, load_of_f: Array, outcome: Outcome, *, in_time: bool = False
    ) -> dict[str, Any]:
        """The attributes of an obstacle problem's solution `x`, for the bounds read last."""
        dofs, force = matrix.dofs, outcome.force
        read = zip(self.fields, self._bounds, self._on_fixed, strict=False)
        bounds = {field.name: dofs.function(field.name, free, fixed) for field, free, fixed in read}
        pressure = np.abs(force) / (matrix.symbol.floor * weighted_mass(matrix))
        pressure[-np.sign(force) * load_of_f > np.abs(force) / 2] = np.inf
        contact = touching_dofs(
            dofs.function("u", outcome.x, self._exterior),
            dofs.function("pressure", pressure),
            [*bounds.values()],
            dofs.own,
            leak=min(_LEAK * matrix.tol, _MOST_LEAK) * matrix.spreads_rounding,
            in_time=in_time,
        )
        return {
            "multiplier": dofs.for_user("multiplier", force / dofs.lumped_mass),
            "contact": dofs.for_user("contact", contact[dofs.own]),
            **{
                name: for_user(bound, dofs.setting.inside, dofs.held)
                for name, bound in bounds.items()
            },
        }

    def _bound(self, field: Field, discretisation: Discretisation) -> Array:
        dofs = discretisation.dofs
        if self._dual and not isinstance(field.value, float | int):
            return dual_bounds(field, dofs, discretisation.tol)
        return field.at_dofs(dofs.own, dofs.interior_cells)

    def _warn_of_jumps(self, system: System, exterior: Array) -> None:
        """Warn, once, if an obstacle excludes the exterior value on the boundary of Ω.

        An excess that is tiny beside g or the obstacle is taken for rounding. The obstacle's size
        is its height or the least peak of its magnitude, whichever is larger.
        """
        on_boundary = system.dofs.on_boundary
        for values, bound, sign in zip(self._on_fixed, self._bounds, (1, -1), strict=False):
            excess = system.largest(np.maximum(sign * (values - exterior)[on_boundary], 0))
            if self._warned or excess <= 1e-7 * system.largest(exterior):
                continue
            # The largest magnitude would not do: ψ = −1e12 in one place would hide any excess.
            height = system.largest(np.maximum(sign * bound, 0))
            depth = min(system.least_peak(np.abs(bound)), system.largest(bound))
            if excess > 1e-7 * max(height, depth):
                self._warned = True
                warn(
                    f"The {'obstacle lies above' if sign > 0 else 'upper obstacle lies below'} the "
                    f"exterior value on the boundary, by up to {excess:.3g}. u must jump there, "
                    "and may not converge as the mesh is refined. Change the obstacle near the "
                    "boundary, or g."
                )


def largest_force(system: System, load: Array, obstacle: Array) -> Array:
    """(A ψ − b)⁺: no row of the multiplier can exceed it, by Lewy and Stampacchia."""
    force = system @ obstacle - load
    return np.where(force > rounding_of(system, obstacle), force, 0.0)
