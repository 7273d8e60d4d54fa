"""Nodal values that remember their source, so that a finer mesh can interpolate it again."""

import numpy as np
from dolfinx import fem

from ...support.base import Array
from .. import all_cells, dof_points
from ._field import Datum, Field


class Interpolated(fem.Function):
    """A P1 function with the values of a `datum` that does not live on the mesh. Collective.

    They must be finite on the owned cells `checked`. Elsewhere, zero replaces any that is not.
    """

    def __init__(self, name: str, datum: Datum, V: fem.FunctionSpace, checked: Array) -> None:
        super().__init__(V, name=name)
        self.datum = datum
        self.checked, field = checked, Field(name, datum, V)
        field.at_dofs(np.unique(V.dofmap.list[checked]), checked)
        values = field.at_dofs(np.arange(len(dof_points(V))), all_cells(V), checked=False)
        self.x.array[:] = np.where(np.isfinite(values), values, 0.0)


class InterpolatedBC(fem.DirichletBC):
    """Fixes local `dofs` at the values of such a `datum`. Collective."""

    def __init__(self, name: str, datum: Datum, V: fem.FunctionSpace, dofs: Array) -> None:
        self.name, self.datum, values = name, datum, fem.Function(V)
        values.x.array[dofs] = Field(name, datum, V).at_dofs(dofs, all_cells(V))
        super().__init__(fem.dirichletbc(values, dofs)._cpp_object)
