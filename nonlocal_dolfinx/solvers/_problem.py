"""What all problems share: the data, the local terms and the right-hand side."""

import math
from typing import Any

import ufl
from dolfinx import fem
from petsc4py import PETSc

from ..assembly import NonlocalOperator, discretisation_of
from ..base import Array, Stopwatch
from ..fields import Data, Field, LocalForm
from ..loads import load_vector
from ..petsc import collect_garbage, multiply
from ..spaces import check_space
from ..systems import System, drift_of
from ._krylov import Outcome


class Equation:
    """−Lu + local terms = f in Ω, and u = g outside, on the free dofs."""

    def __init__(
        self, V: fem.FunctionSpace, f: Data, g: Data | None, local: ufl.Form | None
    ) -> None:
        check_space(V)
        self.f, self.g = Field("f", f, V), Field("g", 0.0 if g is None else g, V)
        self._local = None if local is None else LocalForm(local, V)

    def attach(self, operator: NonlocalOperator) -> None:
        """Take the operator, and assemble the local terms."""
        self.operator, self.discretisation = operator, discretisation_of(operator)
        self.dofs, self.system = self.discretisation.dofs, System(self.discretisation)
        self.dofs.require_unmoved_mesh()
        self._mass_factor = 0.0
        self._terms: PETSc.Mat | None = None
        self.discretisation.action_of_fixed(self.exterior(), "g")  # refuses a thin collar at once
        if self._local is not None:
            self._terms = self._local.assemble(self.dofs, self.dofs.function("g", 0.0))[0]
            self._set_local(0.0)

    def exterior(self) -> Array:
        """g at this rank's fixed dofs."""
        has_collar = self.dofs.comm.allreduce(len(self.dofs.collar_cells)) > 0
        cells = self.dofs.collar_cells if has_collar else self.dofs.interior_cells
        return self.g.at_dofs(self.dofs.fixed, cells)

    def prepare(self, stopwatch: Stopwatch, mass_factor: float = 0.0) -> tuple[Array, Array]:
        """Read the data anew, and add a multiple of the mass matrix to the system.

        Returns:
            The right-hand side, and g at the fixed dofs.
        """
        dofs = self.dofs
        dofs.require_unmoved_mesh()
        collect_garbage(dofs.comm)
        with stopwatch.phase("right-hand side"):
            exterior = self.exterior()
            load = load_vector(self.f, dofs, self.discretisation.tol)
            load = load - self.discretisation.action_of_fixed(exterior, "g")
            changed = not math.isclose(mass_factor, self._mass_factor, rel_tol=1e-13)
            if self._local is not None:
                terms, action = self._local.assemble(dofs, dofs.function("g", 0.0, exterior))
                load -= action
                changed |= not terms.equal(self._terms)
                self._terms = terms
            if changed:  # else the preconditioner is kept
                self._set_local(mass_factor)
        return load, exterior

    def local_times(self, x: Array) -> Array | float:
        """The product with the local terms as they were read last, without the mass term."""
        return 0.0 if self._terms is None else multiply(self._terms, x)

    def _set_local(self, mass_factor: float) -> None:
        self._mass_factor = mass_factor
        if self._terms is None:
            local = self.dofs.mass.copy()
            local.scale(mass_factor)
        else:
            local = self._terms.copy()
            if mass_factor:
                local.axpy(mass_factor, self.dofs.mass)
        self.system.set_local(local, None if self._terms is None else drift_of(self._terms))

    def report(self, outcome: Outcome, exterior: Array, stopwatch: Stopwatch) -> dict[str, Any]:
        """The attributes that every solution has."""
        return {
            "u": self.dofs.function("u", outcome.x, exterior),
            "operator": self.operator,
            "iterations": outcome.iterations,
            "linear_iterations": outcome.linear_iterations,
            "residual": outcome.residual,
            "timings": self.operator.timings | stopwatch.seconds,
        }
