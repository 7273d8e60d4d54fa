"""The coefficients of a bilinear form, at any points of their cells."""

import numpy as np
import ufl
from dolfinx import fem
from ufl import classes
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.algorithms.analysis import extract_type

from ...support.base import Array
from ._field import Field, Reader
from ._forms import FACET_DEGREE, factors_of, has_known_cells, is_rough_on_facets, on_its_cells
from ._interpolated import Interpolated
from ._symbolic import Formula


class Coefficients:
    """A form's integrals over cells, as ∫ Σ c_ij ∂_i v ∂_j u with ∂_0 for the value. Collective.

    So c_00 is the reaction, the rest of that row and column are drifts, and the remaining block is
    the diffusion. An `Interpolated` function counts as the datum that it came from.

    Attributes:
        by_cell: Whether the reader needs reference coordinates.
        index: For each i and j, the component of the reader that is c_ij.
        size: The range of i and of j.
    """

    def __init__(self, form: ufl.Form, V: fem.FunctionSpace) -> None:
        self._form, self._V, self.size = form, V, V.mesh.geometry.dim + 1
        factors = [ufl.as_ufl(0)] * self.size**2
        for integral in filter(has_known_cells, form.integrals()):
            integrand = expand_derivatives(integral.integrand())
            for k, factor in enumerate(factors_of(integrand, form.arguments(), self.size)):
                factors[k] += on_its_cells(factor, integral, V)
        originals = {
            function: Field(function.name, function.datum, V).reader()
            for function in extract_coefficients(form)
            if isinstance(function, Interpolated)
        }
        # Equal factors, as those of an isotropic diffusion, are read once.
        formulas = [Formula(factor, V.mesh, originals) for factor in factors]
        distinct = {formula.scalar: formula for formula in formulas}
        places = {scalar: k for k, scalar in enumerate(distinct)}
        self.index = np.reshape([places[formula.scalar] for formula in formulas], 2 * [self.size])
        self._formulas = list(distinct.values())
        self.by_cell = any(formula.by_cell for formula in formulas)

    def reader(self) -> Reader:
        """A `Reader` of the distinct coefficients, which are its components."""
        readers = [formula.reader() for formula in self._formulas]
        return lambda cells, places: np.array([read(cells, places) for read in readers])

    def replaced(self, cells: Array, values: Array) -> ufl.Form:
        """The form with linear coefficients in `cells`, by `values` (cells, corners, i, j)."""
        mesh, (v, u) = self._V.mesh, self._form.arguments()
        kept = fem.Function(fem.functionspace(mesh, ("DG", 0)))
        kept.x.array[:] = 1
        kept.x.array[kept.function_space.dofmap.list[cells, 0]] = 0
        new = fem.Function(fem.functionspace(mesh, ("DG", 1, (self.size, self.size))))
        new.x.array.reshape(-1, self.size, self.size)[new.function_space.dofmap.list[cells]] = (
            values
        )
        test, trial = (ufl.as_vector([w, *ufl.grad(w)]) for w in (v, u))
        integrals = [
            part.reconstruct(kept * part.integrand()) if has_known_cells(part) else part
            for part in self._form.integrals()
        ]
        return ufl.Form(integrals) + ufl.dot(test, new * trial) * ufl.dx


def may_vary_in_cells(form: ufl.Form) -> bool:
    """Whether the coefficients of a form may be other than constant on each cell."""
    return bool(extract_type(form, classes.SpatialCoordinate)) or any(
        callable(function.datum)
        if isinstance(function, Interpolated)
        else function.ufl_element().embedded_superdegree
        for function in extract_coefficients(form)
    )


def with_fine_facet_rules(form: ufl.Form) -> ufl.Form:
    """The form with a rule of high degree for what may be no polynomial on a facet."""
    rule = {"quadrature_degree": FACET_DEGREE}
    return ufl.Form(
        [
            part.reconstruct(metadata=rule) if is_rough_on_facets(part) else part
            for part in form.integrals()
        ]
    )
