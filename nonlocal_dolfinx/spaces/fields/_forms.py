"""A load given as a UFL linear form."""

import numpy as np
import ufl
from dolfinx import fem, la
from ufl import classes
from ufl.algorithms import expand_derivatives, extract_arguments, extract_coefficients
from ufl.corealg.traversal import unique_pre_traversal

from ...support.base import Array, keyword, warn
from .. import CutSpace, given_space, same_space

FACET_DEGREE = 25
_ROUGH = (
    classes.Conditional
    | classes.Abs
    | classes.MinValue
    | classes.MaxValue
    | classes.MathFunction
    | classes.BesselFunction
    | classes.Atan2
    | classes.Division
    | classes.Power
)


class LinearForm:
    """A form in v, split into ∫ (density v + flux · ∇v) dx and the rest, for DOLFINx.

    Attributes:
        density: The factor of v, a UFL expression that is integrated as any other load.
        flux: The factor of each derivative of v, likewise.
        needs_check: Whether an integral over facets may be too rough for a fixed rule.
    """

    def __init__(self, form: ufl.Form, V: fem.FunctionSpace, *, free_exterior: bool) -> None:
        """Check the form, and split it. Collective."""
        form = ufl.Form(
            [part for part in form.integrals() if not isinstance(part.integrand(), classes.Zero)]
        )
        arguments = form.arguments()
        if len(arguments) != 1 and not form.empty():
            raise TypeError(
                f"f is a form of rank {len(arguments)}, but a load must be a linear form, such as "
                "x[0] * v * ufl.dx with v = ufl.TestFunction(V)."
                + " Give a bilinear form as `local`."
                * (len(arguments) == 2)
            )
        if not all(same_space(v.ufl_function_space(), given_space(V)) for v in arguments):
            raise ValueError("The test function of f must come from V.")
        if form.integrals_by_type("exterior_facet") and not free_exterior:
            warn(
                "f has an integral over ds, but u is fixed on the boundary of the mesh, so the "
                "test functions vanish there. Give values as g, or a flux with "
                f"{keyword('exterior', 'free')}."
            )
        factors, others = [ufl.as_ufl(0)] * (1 + V.mesh.geometry.dim), []
        for integral in form.integrals():
            integrand = expand_derivatives(integral.integrand())
            if _is_ours(integral, integrand):
                for k, factor in enumerate(factors_of(integrand, arguments, len(factors))):
                    factors[k] += on_its_cells(factor, integral, V)
            else:
                others.append(integral)
        self.density, *self.flux = factors
        self._others, self._compiled, self._V = others, dict[int, fem.Form](), V
        self._owned = V.dofmap.index_map.size_local
        self.needs_check = any(map(_needs_check, others))

    def assembled(self, degree: int = FACET_DEGREE) -> Array:
        """The integrals that DOLFINx assembles, for the owned dofs. Collective.

        A rule of this `degree` serves those on facets that may be no polynomials.
        """
        if not self._others:
            return np.zeros(self._owned)
        if degree not in self._compiled:
            metadata = {"quadrature_degree": degree}
            parts = [
                part.reconstruct(metadata=metadata) if _needs_check(part) else part
                for part in self._others
            ]
            self._compiled[degree] = fem.form(on_space(ufl.Form(parts), self._V))
        vector = fem.assemble_vector(self._compiled[degree])
        vector.scatter_reverse(la.InsertMode.add)
        return np.array(vector.array)


def on_space(form: ufl.Form, V: fem.FunctionSpace) -> ufl.Form:
    """A user's form, with the test and trial functions of the space of u."""
    if not isinstance(V, CutSpace):
        return form
    return ufl.replace(form, {v: ufl.Argument(V, v.number()) for v in form.arguments()})


def without_cell_rules(form: ufl.Form) -> ufl.Form:
    """The form without the rules that its author chose for integrals over cells."""
    return ufl.Form(
        [
            part.reconstruct(metadata={}) if has_known_cells(part) else part
            for part in form.integrals()
        ]
    )


def _needs_check(integral: ufl.Integral) -> bool:
    return is_rough_on_facets(integral) and not integral.metadata()


def is_rough_on_facets(integral: ufl.Integral) -> bool:
    """Whether an integral is over edges or faces, and its integrand may be no polynomial."""
    return (
        integral.integral_type() in ("interior_facet", "exterior_facet")
        and integral.ufl_domain().ufl_cell() != ufl.interval
        and any(isinstance(node, _ROUGH) for node in unique_pre_traversal(integral.integrand()))
    )


def has_known_cells(integral: ufl.Integral) -> bool:
    """Whether an integral is over all cells, or over some that are tagged."""
    return integral.integral_type() == "cell" and (
        integral.subdomain_id() == "everywhere" or hasattr(integral.subdomain_data(), "values")
    )


def _is_ours(integral: ufl.Integral, integrand: ufl.core.expr.Expr) -> bool:
    """Whether an integral is over cells, and has no quadrature rule of its own."""
    if integral.metadata() or not has_known_cells(integral):
        return False
    return not any(f.ufl_element().is_quadrature for f in extract_coefficients(integrand))


def factors_of(
    integrand: ufl.core.expr.Expr, arguments: tuple[ufl.Argument, ...], size: int
) -> list[ufl.core.expr.Expr]:
    """The factors of ∂_i v in a linear integrand, or of ∂_i v ∂_j u in a bilinear one, row by row.

    ∂_0 stands for the value itself, so `size` is one more than the dimension.
    """
    factors, units = [integrand], np.eye(size).tolist()
    for v in arguments:
        factors = [_with_values(factor, v, unit) for factor in factors for unit in units]
    return factors


def _with_values(
    integrand: ufl.core.expr.Expr, v: ufl.Argument, values: list[float]
) -> ufl.core.expr.Expr:
    """`integrand` with `values` in place of v and ∇v. A hat's higher derivatives are zero."""
    derivatives = {
        node: ufl.as_vector(values[1:]) if node.ufl_operands[0] == v else ufl.zero(node.ufl_shape)
        for node in unique_pre_traversal(integrand)
        if isinstance(node, classes.Grad) and v in extract_arguments(node)
    }
    return ufl.replace(integrand, {v: ufl.as_ufl(values[0]), **derivatives})


def on_its_cells(
    density: ufl.core.expr.Expr, integral: ufl.Integral, V: fem.FunctionSpace
) -> ufl.core.expr.Expr:
    """`density` on the cells of the integral's measure, and zero elsewhere."""
    if integral.subdomain_id() == "everywhere" or isinstance(density, classes.Zero):
        return density
    tags, inside = integral.subdomain_data(), fem.Function(fem.functionspace(V.mesh, ("DG", 0)))
    cells = tags.indices[np.isin(tags.values, integral.subdomain_id())]
    inside.x.array[inside.function_space.dofmap.list[cells, 0]] = 1
    return ufl.conditional(ufl.gt(inside, 0), density, 0.0)
