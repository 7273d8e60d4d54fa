"""What a stationary problem was given, so that it can be posed again on a finer mesh."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from ...assembly import IntegralOperator
from ...assembly.discretisation import Discretisation
from ...spaces import Setting, on_mesh_boundary
from ...spaces.fields import Field, InterpolatedBC, Mover, Snapshot
from ...support.base import Array
from ._problem import Equation


class Statement(NamedTuple):
    """A problem without its matrices and solvers, which a solution should not keep alive.

    Attributes:
        kind: Its class.
        arguments: Those that are not shared by all problems, by name.
        integral: Its integral term.
    """

    kind: Callable[..., Any]
    arguments: dict[str, Any]
    integral: IntegralOperator | None

    @property
    def has_interior_facets(self) -> bool:
        """Whether a form has an integral over them."""
        forms = [value for value in self.arguments.values() if isinstance(value, ufl.Form)]
        return any(form.integrals_by_type("interior_facet") for form in forms)

    def as_solved(self, equation: Equation) -> "Solved":
        """With the present values of its data. Collective."""
        arguments = {name: _each(name, value, _copied) for name, value in self.arguments.items()}
        drift = {f"drift[{axis}]": part for axis, part in enumerate(arguments["drift"] or [])}
        snapshot = Snapshot(arguments | drift, equation.dofs, equation.setting)
        pull = equation.pull_of_g
        beyond = None if pull is None else _Beyond(equation.discretisation, equation.g, pull)
        return Solved(self._replace(arguments=arguments), equation.setting, snapshot, beyond)


class _Beyond(NamedTuple):
    """A g that is read beyond the mesh, and its action on the rows."""

    matrix: Discretisation
    g: Field
    pull: Array

    def is_same(self, u: fem.Function) -> bool:
        """Collective."""
        matrix = self.matrix
        now = matrix.action_of_fixed(u.x.array[matrix.dofs.fixed], "g", self.g.beyond_mesh())
        change, size = matrix.comm.allreduce(np.abs([now - self.pull, self.pull]).sum(axis=1))
        return bool(change <= matrix.tol * size)


class Solved(NamedTuple):
    """A statement at the time of one solve."""

    statement: Statement
    setting: Setting
    snapshot: Snapshot
    beyond: _Beyond | None

    def require_same_data(self, u: fem.Function) -> None:
        """Refuse a Python function that has changed since. Collective."""
        if name := self.snapshot.changed():
            raise changed(name)
        with self.snapshot.restored():
            if self.beyond is not None and not self.beyond.is_same(u):
                raise changed("g")

    def moved_arguments(self, move: Mover) -> dict[str, Any]:
        """Its `arguments` on the fine mesh. Collective."""
        with self.snapshot.restored():
            arguments = self.statement.arguments
            return {name: _each(name, value, move) for name, value in arguments.items()}

    def moved_bcs(self, move: Mover, u: fem.Function) -> list[fem.DirichletBC]:
        """Its `bcs` on the fine mesh, with the values of its solution `u`. Collective.

        They list only dofs. A new vertex is fixed if one of them has both ends of its edge, unless
        the edge is a chord between two vertices of the boundary.
        """
        if not self.setting.bcs:
            return []
        ends, values, moved = move.ends, move.nodal(u.x.array), list[fem.DirichletBC]()
        chords = on_mesh_boundary(u.function_space)[ends].all(axis=1)
        chords &= ~on_mesh_boundary(move.space)[: len(ends)]
        for bc in self.setting.bcs:
            held = np.isin(ends, bc.dof_indices()[0]).all(axis=1) & ~chords
            dofs = np.flatnonzero(held).astype(np.int32)
            moved.append(
                InterpolatedBC(bc.name, bc.datum, move.space, dofs)
                if isinstance(bc, InterpolatedBC)
                else fem.dirichletbc(values, dofs)
            )
        return moved


def _each(name: str, value: Any, change: Callable[[str, Any], Any]) -> Any:
    """The `change` of an argument, or of each component of a vector."""
    if isinstance(value, list):
        return [change(name, part) for part in value]
    return change(name, value)


def _copied(name: str, value: Any) -> Any:
    return dict(value) if isinstance(value, dict) else value


def changed(name: str) -> ValueError:
    """The error for a function that no longer gives what it did."""
    return ValueError(
        f"{name} gives other values now than in the solve, so the error cannot be estimated. "
        "Call estimate() before changing what the function depends on."
    )
