"""A local term of the equation, given as a UFL bilinear form."""

from functools import cached_property

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, la
from petsc4py import PETSc
from ufl.algorithms import expand_derivatives

from ...support.base import Array, argument
from .. import FreeDofs, all_cells, given_space, same_space
from ._forms import factors_of, on_space


class LocalForm:
    """A UFL bilinear form to be added to a(u, v).

    Attributes:
        has_interior_facets, has_exterior_facets: Whether it has an integral over them.
    """

    def __init__(self, form: ufl.Form, V: fem.FunctionSpace) -> None:
        check_local(form, given_space(V))
        self._V, self._form, self._factors = V, fem.form(on_space(form, V)), CellFactors(form, V)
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
        means = self._factors.integrals() / dofs.volumes[:, None, None]
        # By parts, −u b · ∇v is the same drift as v b · ∇u.
        return means[:, 0, 1:] - means[:, 1:, 0], (means + means.transpose(0, 2, 1))[:, 1:, 1:] / 2

    def differentiates(self) -> Array:
        """In which owned cells it has a derivative of u or v at present."""
        return self._factors.integrals().any(axis=(1, 2))


class CellFactors:
    """The factors of the products of (v, ∇v) and (u, ∇u) in a bilinear form, except u v."""

    def __init__(self, form: ufl.Form, V: fem.FunctionSpace) -> None:
        self._given, self._V, self._size = form, V, V.mesh.topology.dim + 1

    def integrals(self) -> Array:
        """Their integrals (cells, n + 1, n + 1) over the owned cells."""
        size, cells = self._size, all_cells(self._V)
        if (form := self._form) is None:
            return np.zeros((len(cells), size, size))
        integrals = fem.assemble_vector(form).array.reshape(-1, size, size)
        return integrals[self._by_cell.dofmap.list[cells, 0]]

    @cached_property
    def _form(self) -> fem.Form | None:
        size, integrals = self._size, []
        self._by_cell = fem.functionspace(self._V.mesh, ("DG", 0, (size, size)))
        entries = ufl.TestFunction(self._by_cell)
        for integral in expand_derivatives(self._given).integrals_by_type("cell"):
            factors = factors_of(integral.integrand(), self._given.arguments(), size)
            total = sum(factors[k] * entries[divmod(k, size)] for k in range(1, size**2))
            if not isinstance(total, ufl.classes.Zero):
                integrals.append(integral.reconstruct(total))
        return fem.form(ufl.Form(integrals)) if integrals else None


def check_local(form: ufl.Form, V: fem.FunctionSpace) -> None:
    """Refuse anything but a bilinear form on the user's space."""
    if not isinstance(form, ufl.Form) or len(form.arguments()) != 2:
        raise TypeError(
            "local must be a UFL bilinear form, such as u * v * ufl.dx with "
            "u, v = ufl.TrialFunction(V), ufl.TestFunction(V)."
        )
    if not all(same_space(argument.ufl_function_space(), V) for argument in form.arguments()):
        raise ValueError("The test and trial functions of local must come from V.")
