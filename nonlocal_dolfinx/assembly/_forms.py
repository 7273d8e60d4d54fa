"""A load given as a UFL linear form."""

import warnings

import numpy as np
import ufl
from dolfinx import fem, la
from ufl.algorithms import expand_derivatives, extract_arguments, extract_coefficients
from ufl.corealg.traversal import unique_pre_traversal

from .._types import Array
from ._space import same_space


class LinearForm:
    """A form in v, parted into ∫ density · v dx and the integrals that DOLFINx must assemble.

    Attributes:
        density: A UFL expression, to be integrated as any other load.
    """

    def __init__(self, form: ufl.Form, V: fem.FunctionSpace) -> None:
        """Collective."""
        form = ufl.Form(
            [
                part
                for part in form.integrals()
                if not isinstance(part.integrand(), ufl.classes.Zero)
            ]
        )
        arguments = form.arguments()
        if len(arguments) != 1 and not form.empty():
            raise TypeError(
                f"f is a form of rank {len(arguments)}, but a load must be a linear form, such as "
                "x[0] * v * ufl.dx with v = ufl.TestFunction(V)."
                + " Give a bilinear form as `local`."
                * (len(arguments) == 2)
            )
        if not all(same_space(v.ufl_function_space(), V) for v in arguments):
            raise ValueError("The test function of f must come from V.")
        if form.integrals_by_type("exterior_facet"):
            warnings.warn(
                "f has an integral over ds, but u is fixed on the boundary of the mesh, so the "
                "test functions vanish there. No flux can be prescribed; give values as g.",
                stacklevel=2,
            )
        self.density, others = ufl.as_ufl(0), []
        for integral in form.integrals():
            integrand = expand_derivatives(integral.integrand())
            if _has_density(integral, integrand):
                density = ufl.replace(integrand, {arguments[0]: ufl.as_ufl(1.0)})
                self.density += _restricted(density, integral, V)
            else:
                others.append(integral)
        self._others = fem.form(ufl.Form(others)) if others else None

    def assembled(self) -> Array | None:
        """The other integrals, if there are any, for the owned dofs. Collective."""
        if self._others is None:
            return None
        vector = fem.assemble_vector(self._others)
        vector.scatter_reverse(la.InsertMode.add)
        return np.array(vector.array)


def _has_density(integral: ufl.Integral, integrand: ufl.core.expr.Expr) -> bool:
    """Whether it is over cells, takes no derivative of v, and leaves its rule to us."""
    if integral.integral_type() != "cell" or integral.metadata():
        return False
    if integral.subdomain_id() != "everywhere" and not hasattr(integral.subdomain_data(), "values"):
        return False
    return not any(
        isinstance(node, ufl.classes.Grad) and extract_arguments(node)
        for node in unique_pre_traversal(integrand)
    ) and not any(f.ufl_element().is_quadrature for f in extract_coefficients(integrand))


def _restricted(
    density: ufl.core.expr.Expr, integral: ufl.Integral, V: fem.FunctionSpace
) -> ufl.core.expr.Expr:
    """`density` on the cells of the integral's measure, and zero elsewhere."""
    if integral.subdomain_id() == "everywhere":
        return density
    tags, inside = integral.subdomain_data(), fem.Function(fem.functionspace(V.mesh, ("DG", 0)))
    cells = tags.indices[np.isin(tags.values, integral.subdomain_id())]
    inside.x.array[inside.function_space.dofmap.list[cells, 0]] = 1
    return ufl.conditional(ufl.gt(inside, 0), density, 0.0)
