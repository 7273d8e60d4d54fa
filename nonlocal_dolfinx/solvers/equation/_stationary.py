"""The base class of the stationary problems, and the record from which one can be posed again."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ...assembly import IntegralOperator, NonlocalOperator
from ...kernels import Kernel
from ...spaces import (
    Setting,
    at_any_corner,
    from_corners,
    is_discontinuous,
    on_mesh_boundary,
    owned_cells,
    without_jumps,
)
from ...spaces.fields import InterpolatedBC, Snapshot, Transfer
from ...support.base import Array, Stopwatch
from ...support.petsc import reads_entries
from ..algebraic import Outcome
from ._arguments import SharedOptions, operator_for, setting_for, solver_options
from ._problem import Equation, Problem


class StationaryProblem(Problem):
    """A problem without time. Making one checks its arguments and assembles its operator."""

    def __init__(
        self,
        kind: type,
        V: fem.FunctionSpace,
        kernel: Kernel | NonlocalOperator,
        arguments: dict[str, Any],
        options: SharedOptions,
    ) -> None:
        """Check and assemble. `kind` is the public class, and `arguments` has its own keywords."""
        self._petsc_options = solver_options(options, kind.__name__)
        setting = setting_for(V, kernel, options, arguments)
        self._equation = equation = Equation(V, arguments, setting)
        data = [equation.f, *equation.terms.fields, *equation.obstacle_fields]
        entries = reads_entries(self._petsc_options)
        self.operator = operator_for(V, kernel, options, setting, data, entries=entries)
        equation.attach(self.operator, options)
        self._given = kind, arguments | {"drift": equation.terms.drift}, options.get("integral")

    def _report(self, outcome: Outcome, exterior: Array, stopwatch: Stopwatch) -> dict[str, Any]:
        """The attributes that every stationary solution has."""
        attributes = self._equation.report(outcome, exterior, stopwatch)
        return attributes | {"_problem": SolvedProblem(*self._given, self._equation)}


class SolvedProblem:
    """The data of a problem at the time of one solve, for posing it again on a finer mesh.

    A solution keeps this record and not the problem, so that the solvers can be freed.

    Attributes:
        outside: `Equation.outside` at that time.
    """

    def __init__(
        self,
        kind: type,
        arguments: dict[str, Any],
        integral: IntegralOperator | None,
        equation: Equation,
    ) -> None:
        """Record the present values of the data. Collective."""
        self.kind, self.integral, self.setting = kind, integral, equation.setting
        self._arguments = {name: _each(name, value, _copied) for name, value in arguments.items()}
        drift = {f"drift[{k}]": part for k, part in enumerate(self._arguments["drift"] or [])}
        self._snapshot = Snapshot(self._arguments | drift, equation.dofs, equation.setting)
        # The snapshot cannot see a change of g beyond the mesh, but the action of g shows it.
        action = equation.action_of_g
        self._beyond = None if action is None else (equation.discretisation, equation.g, action)
        self.outside = equation.outside()

    @property
    def has_interior_facets(self) -> bool:
        """Whether a form among the data has an integral over interior facets."""
        forms = [value for value in self._arguments.values() if isinstance(value, ufl.Form)]
        return any(form.integrals_by_type("interior_facet") for form in forms)

    def require_same_data(self, u: fem.Function) -> None:
        """Refuse a Python function that has changed since the solve for `u`. Collective."""
        if name := self._snapshot.changed():
            raise changed(name)
        if self._beyond is not None:
            matrix, g, before = self._beyond
            exterior = matrix.dofs.values_of(u)[matrix.dofs.fixed]
            with self._snapshot.restored():
                now = matrix.action_of_fixed(exterior, "g", g.beyond_mesh())
            change, size = matrix.comm.allreduce(np.abs([now - before, before]).sum(axis=1))
            if not change <= matrix.tol * size:
                raise changed("g")

    def moved_arguments(self, move: Transfer) -> dict[str, Any]:
        """The problem's `arguments` on the fine mesh. Collective."""
        with self._snapshot.restored():
            return {name: _each(name, value, move) for name, value in self._arguments.items()}

    def moved_bcs(self, move: Transfer, u: fem.Function) -> list[fem.DirichletBC]:
        """The problem's `bcs` on the fine mesh, with the values of its solution `u`. Collective.

        They list only dofs. A new vertex is fixed if one of them has both ends of its edge, unless
        the edge is a chord between two vertices of the boundary, outside any fixed layer.
        """
        if not self.setting.bcs:
            return []
        values, moved = move.carried(without_jumps(u), move.space), list[fem.DirichletBC]()
        cells, chords = owned_cells(u.function_space), np.zeros(len(values.x.array), dtype=bool)
        if not is_discontinuous(move.space):
            chords[: len(move.ends)] = on_mesh_boundary(u.function_space)[move.ends].all(axis=1)
            chords &= ~on_mesh_boundary(move.space)
            layer = self.setting.layer(u.function_space)[:, None]
            in_layer = move.in_children(np.broadcast_to(1.0 * layer, cells.shape)) > 0
            chords &= ~at_any_corner(move.space, in_layer)
        for bc in self.setting.bcs:
            held = Setting(bcs=(bc,)).listed(u.function_space)[cells]
            held = from_corners(move.space, move.in_children(1.0 * held), "held").x.array == 1
            dofs = np.flatnonzero(
                (held & ~chords)[: move.space.dofmap.index_map.size_local]
            ).astype(np.int32)
            moved.append(
                InterpolatedBC(bc.name, bc.datum, move.space, dofs)
                if isinstance(bc, InterpolatedBC)
                else fem.dirichletbc(values, dofs)
            )
        return moved


def _each(name: str, value: Any, change: Callable[[str, Any], Any]) -> Any:
    """Apply `change` to an argument, or to each component if it is a vector."""
    if isinstance(value, list):
        return [change(name, part) for part in value]
    return change(name, value)


def _copied(name: str, value: Any) -> Any:
    return dict(value) if isinstance(value, dict) else value


def changed(name: str) -> ValueError:
    """The exception to raise if a user's function has changed its values since the solve."""
    return ValueError(
        f"{name} gives other values now than in the solve, so the error cannot be estimated. "
        "Call estimate() before changing what the function depends on."
    )
