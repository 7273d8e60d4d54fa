"""Carrying data that live on a mesh over to its refinement."""

from collections.abc import Mapping
from typing import Any

import dolfinx.mesh
import numpy as np
import ufl
from dolfinx import fem, la
from ufl import classes
from ufl.algorithms.analysis import extract_type

from ...support.base import Array
from .. import Refinement, new_function, same_space
from ._interpolated import Interpolated


class Transfer:
    """Makes the same functions, expressions and forms on the fine mesh. Collective throughout.

    Attributes:
        space: The fine P1 space.
        ends: For each of its owned dofs, the two local coarse dofs that it lies between.
    """

    def __init__(self, refinement: Refinement, V: fem.FunctionSpace) -> None:
        self._refinement, self._coarse, self._mesh = refinement, V, refinement.fine
        self.space = fem.functionspace(refinement.fine, V.ufl_element())
        self.ends = refinement.dof_ends(V, self.space)
        self._terminals: dict[Any, Any] = {}
        self._tags: dict[int, dolfinx.mesh.MeshTags] = {}

    def __call__(self, name: str, datum: Any) -> Any:
        """`datum` on the fine mesh. What does not live on a mesh stays as it is."""
        if isinstance(datum, Mapping):
            return {region: self(name, part) for region, part in datum.items()}
        if isinstance(datum, ufl.Form):
            return ufl.Form([self._integral(name, integral) for integral in datum.integrals()])
        return self._expression(name, datum) if isinstance(datum, classes.Expr) else datum

    def nodal(self, values: Array) -> fem.Function:
        """The P1 function that has `values` at the local coarse dofs."""
        result = new_function(self.space, "u")
        result.x.array[: len(self.ends)] = (values[self.ends] / 2).sum(axis=1)
        result.x.scatter_forward()
        return result

    def restricted(self, values: Array) -> Array:
        """The values at the local coarse dofs, from `values` at the local fine ones."""
        old = np.flatnonzero(self.ends[:, 0] == self.ends[:, 1])
        # The two meshes may give a vertex to different ranks.
        coarse = new_function(self._coarse, "u").x
        coarse.array[self.ends[old, 0]] = values[old]
        coarse.scatter_reverse(la.InsertMode.add)
        coarse.scatter_forward()
        return coarse.array

    def _integral(self, name: str, integral: ufl.Integral) -> ufl.Integral:
        tags = integral.subdomain_data()
        if tags is not None and id(tags) not in self._tags:
            if not hasattr(tags, "values"):
                raise ValueError(
                    f"{name} lists the entities of a measure itself, and those cannot be carried "
                    "to a finer mesh. Give its subdomain_data as dolfinx.mesh.meshtags."
                )
            self._tags[id(tags)] = self._marks(tags)
        return ufl.Integral(
            self._expression(name, integral.integrand()),
            integral.integral_type(),
            self._mesh.ufl_domain(),
            integral.subdomain_id(),
            integral.metadata(),
            self._tags.get(id(tags)),
        )

    def _marks(self, tags: dolfinx.mesh.MeshTags) -> dolfinx.mesh.MeshTags:
        entities, parents = self._refinement.entity_parents(tags.dim)
        marked = np.isin(parents, tags.indices)
        values = tags.values[np.searchsorted(tags.indices, parents[marked])]
        return dolfinx.mesh.meshtags(self._mesh, tags.dim, entities[marked], values)

    def _expression(self, name: str, expression: classes.Expr) -> classes.Expr:
        # Moving a function is collective, so all ranks must take them in one order.
        for function in ufl.algorithms.extract_coefficients(expression):
            if function not in self._terminals:
                self._terminals[function] = self._function(name, function)
        domain = self._mesh.ufl_domain()
        for constant in extract_type(expression, classes.Constant):
            self._terminals.setdefault(constant, fem.Constant(self._mesh, constant.value.copy()))
        for argument in extract_type(expression, classes.Argument):
            self._terminals[argument] = ufl.Argument(self.space, argument.number())
        for quantity in extract_type(expression, classes.GeometricQuantity):
            self._terminals[quantity] = type(quantity)(domain)
        return ufl.replace(expression, self._terminals)

    def _function(self, name: str, function: fem.Function) -> fem.Function:
        if isinstance(function, Interpolated):
            checked = np.flatnonzero(np.isin(self._refinement.parents, function.checked))
            return Interpolated(function.name, function.datum, self.space, checked)
        if same_space(function.function_space, self._coarse):
            return self.nodal(function.x.array)
        if function.ufl_element().is_quadrature:
            raise ValueError(
                f"{name} holds a function of a quadrature element, which has no values on a finer "
                'mesh. Use a function of a "DG" space.'
            )
        result = fem.Function(fem.functionspace(self._mesh, function.ufl_element()))
        self._interpolate(function, result)
        result.x.scatter_forward()
        return result

    def _interpolate(self, coarse: fem.Function, fine: fem.Function) -> None:
        """Interpolate in each cell's parent, so that a function that jumps is read on its side."""
        if coarse.ufl_element().is_mixed:
            for part in range(coarse.function_space.num_sub_spaces):
                self._interpolate(coarse.sub(part), fine.sub(part))
            return
        parents = self._refinement.parents
        cells = np.repeat(parents, len(fine.function_space.element.interpolation_points))
        fine.interpolate(
            lambda x: (
                coarse.eval(x.T, cells).reshape(len(cells), coarse.function_space.value_size).T
            ),
            np.arange(len(parents), dtype=np.int32),
        )
