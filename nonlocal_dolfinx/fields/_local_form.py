"""A local term of the equation, given as a UFL bilinear form."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, la
from petsc4py import PETSc

from ..base import Array
from ..spaces import FreeDofs, same_space


class LocalForm:
    """A UFL bilinear form to be added to a(u, v)."""

    def __init__(self, form: ufl.Form, V: fem.FunctionSpace) -> None:
        if not isinstance(form, ufl.Form) or len(form.arguments()) != 2:
            raise TypeError(
                "local must be a UFL bilinear form, such as u * v * ufl.dx with "
                "u, v = ufl.TrialFunction(V), ufl.TestFunction(V)."
            )
        if not all(same_space(argument.ufl_function_space(), V) for argument in form.arguments()):
            raise ValueError("The test and trial functions of local must come from V.")
        self._form = fem.form(form)

    def assemble(self, dofs: FreeDofs, fixed_values: fem.Function) -> tuple[PETSc.Mat, Array]:
        """The matrix on the free dofs, and the form's action on `fixed_values` in the same rows.

        `fixed_values` must be zero at the free dofs.
        """
        whole = fem.assemble_matrix(self._form)
        whole.scatter_reverse()
        owned, column_map = whole.index_map(0).size_local, whole.index_map(1)
        entries = whole.to_scipy(ghosted=True)[:owned].tocoo()
        if dofs.comm.allreduce(not np.isfinite(entries.data).all(), MPI.LOR):
            raise ValueError("local has NaN or infinite coefficients. Give finite values.")
        ghosted = la.vector(column_map)

        def by_column(values: Array) -> Array:
            """The matrix may have more ghost columns than the space has ghosts."""
            ghosted.array[:owned] = values[:owned]
            ghosted.scatter_forward()
            return ghosted.array.copy()

        columns = by_column(dofs.rows)[entries.col]
        matrix = dofs.matrix(dofs.rows[entries.row], columns, entries.data)
        return matrix, (entries @ by_column(fixed_values.x.array)).reshape(-1)[dofs.own]
