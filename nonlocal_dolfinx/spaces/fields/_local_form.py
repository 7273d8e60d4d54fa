"""A local term of the equation, given as a UFL bilinear form."""

from functools import cached_property

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, la
from petsc4py import PETSc
from ufl.algorithms import expand_derivatives

from ...support.base import Array, argument
from .. import FreeDofs, all_cells, same_space
from ._forms import factors_of


class LocalForm:
    """A UFL bilinear form to be added to a(u, v).

    Attributes:
        has_interior_facets, has_exterior_facets: Whether it has an integral over them.
    """

    def __init__(self, form: ufl.Form, V: fem.FunctionSpace) -> None:
        if not isinstance(form, ufl.Form) or len(form.arguments()) != 2:
            raise TypeError(
                "local must be a UFL bilinear form, such as u * v * ufl.dx with "
                "u, v = ufl.TrialFunction(V), ufl.TestFunction(V)."
            )
        if not all(same_space(argument.ufl_function_space(), V) for argument in form.arguments()):
            raise ValueError("The test and trial functions of local must come from V.")
        self._given, self._V, self._form = form, V, fem.form(form)
        self.has_interior_facets = bool(form.integrals_by_type("interior_facet"))
        self.has_exterior_facets = bool(form.integrals_by_type("exterior_facet"))

    def assemble(self, dofs: FreeDofs, fixed_values: fem.Function) -> tuple[PETSc.Mat, Array]:
        """The matrix on the free dofs, and the form's action on `fixed_values` in the same rows.

        `fixed_values` must be zero at the free dofs.
        """
        whole = fem.assemble_matrix(self._form)
        whole.scatter_reverse()
        owned, column_map = whole.index_map(0).size_local, whole.index_map(1)
        entries = whole.to_scipy(ghosted=True)[:owned].tocoo()
        if dofs.comm.allreduce(not np.isfinite(entries.data).all(), MPI.LOR):
            raise ValueError(
                f"{argument('local')} has NaN or infinite coefficients. Give finite values."
            )
        ghosted = la.vector(column_map)

        def by_column(values: Array) -> Array:
            """The matrix may have more ghost columns than the space has ghosts."""
            ghosted.array[:owned] = values[:owned]
            ghosted.scatter_forward()
            return ghosted.array.copy()

        columns = by_column(dofs.rows)[entries.col]
        matrix = dofs.matrix(dofs.rows[entries.row], columns, entries.data)
        return matrix, (entries @ by_column(fixed_values.x.array)).reshape(-1)[dofs.own]

    def coefficients(self, dofs: FreeDofs) -> tuple[Array, Array]:
        """The means of its drift (cells, n) and its diffusion (cells, n, n) in the owned cells."""
        size, cells = self._V.mesh.topology.dim + 1, all_cells(self._V)
        means = np.zeros((len(cells), size, size))
        if (form := self._factors) is not None:
            integrals = fem.assemble_vector(form).array.reshape(-1, size, size)
            means = integrals[self._by_cell.dofmap.list[cells, 0]] / dofs.volumes[:, None, None]
        # By parts, −u b · ∇v is the same drift as v b · ∇u.
        return means[:, 0, 1:] - means[:, 1:, 0], (means + means.transpose(0, 2, 1))[:, 1:, 1:] / 2

    @cached_property
    def _factors(self) -> fem.Form | None:
        """The integral over each cell of the factor of each product of (v, ∇v) and (u, ∇u)."""
        size, integrals = self._V.mesh.topology.dim + 1, []
        self._by_cell = fem.functionspace(self._V.mesh, ("DG", 0, (size, size)))
        entries = ufl.TestFunction(self._by_cell)
        for integral in expand_derivatives(self._given).integrals_by_type("cell"):
            factors = factors_of(integral.integrand(), self._given.arguments(), size)
            # Factor 0 is the reaction, which is not needed.
            total = sum(factors[k] * entries[divmod(k, size)] for k in range(1, size**2))
            if not isinstance(total, ufl.classes.Zero):
                integrals.append(integral.reconstruct(total))
        return fem.form(ufl.Form(integrals)) if integrals else None
