"""Carrying data that live on a mesh over to its refinement."""

from collections.abc import Mapping
from typing import Any

import dolfinx.mesh
import numpy as np
import ufl
from dolfinx import fem
from ufl import classes
from ufl.algorithms.analysis import extract_type

from ...support.base import Array
from .. import (
    CutSpace,
    Refinement,
    at_corners,
    broken_space,
    continuous_space,
    from_corners,
    same_space,
    with_jumps,
)
from ._interpolated import Interpolated


class Transfer:
    """Makes the same functions, expressions and forms on the fine mesh. Collective throughout.

    Attributes:
        space: The user's space on the fine mesh.
        vertices: P1 on the fine mesh.
        ends: For each owned dof of `vertices`, the two local coarse ones that it lies between.
    """

    def __init__(self, refinement: Refinement, V: fem.FunctionSpace) -> None:
        self._refinement, self._coarse, self._mesh = refinement, V, refinement.fine
        self.space = fem.functionspace(refinement.fine, V.ufl_element())
        self.vertices = continuous_space(self.space)
        self.ends = refinement.dof_ends(continuous_space(V), self.vertices)
        self._terminals: dict[Any, Any] = {}
        self._tags: dict[int, dolfinx.mesh.MeshTags] = {}

    def __call__(self, name: str, datum: Any) -> Any:
        """`datum` on the fine mesh. What does not live on a mesh stays as it is."""
        if isinstance(datum, Mapping):
            return {region: self(name, part) for region, part in datum.items()}
        if isinstance(datum, ufl.Form):
            return ufl.Form([self._integral(name, integral) for integral in datum.integrals()])
        return self._expression(name, datum) if isinstance(datum, classes.Expr) else datum

    def carried(self, function: fem.Function, space: fem.FunctionSpace) -> fem.Function:
        """A coarse function with its jumps, in a fine `space` that has them too."""
        return from_corners(space, self.in_children(at_corners(function)), "u")

    def in_children(self, by_corner: Array) -> Array:
        """The values at the fine cells' corners, of a function that is linear in coarse cells."""
        parents, ends = self._refinement.parents, self._refinement.corners
        return (by_corner[parents[:, None, None], ends] / 2).sum(axis=2)

    def in_parents(self, by_corner: Array) -> Array:
        """The values at the coarse cells' corners: the means of those of their children there."""
        parents, ends = self._refinement.parents, self._refinement.corners
        cell, corner = np.nonzero(ends[..., 0] == ends[..., 1])
        places = ends.shape[1] * parents[cell] + ends[cell, corner, 0]
        means = np.bincount(places, by_corner[cell, corner]) / np.bincount(places)
        return means.reshape(-1, ends.shape[1])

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
            return Interpolated(function.name, function.datum, self.vertices, checked)
        if same_space(function.function_space, self._coarse):
            sides = with_jumps(function).function_space
            return self.carried(
                function, broken_space(self.space) if isinstance(sides, CutSpace) else self.space
            )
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
