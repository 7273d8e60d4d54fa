"""Local terms that need u to be continuous, and to take its exterior values on the boundary."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from ufl import classes
from ufl.algorithms import expand_derivatives, extract_arguments
from ufl.algorithms.analysis import extract_type

from ...assembly.terms import without_jumps_at
from ...spaces import Setting, is_discontinuous, use_p1
from ...spaces.fields import CellFactors, VectorData, check_local, components
from ...support.base import Array, advice, argument, comm_of

_MAY_VANISH = (
    classes.Coefficient,
    classes.Conditional,
    classes.MinValue,
    classes.MaxValue,
    classes.Abs,
)


def with_local_terms(
    V: fem.FunctionSpace, setting: Setting, arguments: Mapping[str, Any]
) -> Setting:
    """The setting without the jumps that a problem's `arguments` rule out. Collective."""
    if setting.jumps.anywhere and (smooth := _smooth_cells(V, setting, arguments)) is not None:
        return setting._replace(jumps=without_jumps_at(V, setting.jumps, smooth))
    return setting


def _smooth_cells(
    V: fem.FunctionSpace, setting: Setting, arguments: Mapping[str, Any]
) -> Array | None:
    """The owned cells at whose vertices u must not jump, if there are any. Collective.

    They are those with a derivative of u or v. Integrals over inner facets need one value there.
    An integral over a fixed boundary has no effect, as long as u is pinned there. A DG space cannot
    be made continuous, and refuses such terms.
    """
    local, f, everywhere = arguments.get("local"), arguments.get("f"), np.ones_like(setting.inside)
    if local is not None:
        check_local(local, V)
    parts, loads = (form.integrals() if isinstance(form, ufl.Form) else () for form in (local, f))
    if is_discontinuous(V):
        _refuse_in_dg(setting, arguments.get("drift") is not None, parts, loads)
        return None
    on_facets = any(_is_on_jumps(part, setting) for part in (*parts, *loads))
    if on_facets or _drifts(arguments.get("drift"), V) or any(map(_differentiates, loads)):
        return everywhere
    with_derivatives = [part for part in parts if _differentiates(part)]
    if not with_derivatives:
        return None
    if not all(map(_may_be_confined, with_derivatives)):
        return everywhere
    cells = CellFactors(ufl.Form(with_derivatives), V).integrals().any(axis=(1, 2))
    return cells if comm_of(V.mesh).allreduce(bool(cells.any()), MPI.LOR) else everywhere


def _drifts(drift: VectorData | None, V: fem.FunctionSpace) -> bool:
    """Whether a drift is given, other than as plain zeros."""
    parts = [] if drift is None else components("drift", drift, V.mesh.topology.dim)
    return not all(isinstance(part, Real) and part == 0 for part in parts)


def _is_on_jumps(integral: ufl.Integral, setting: Setting) -> bool:
    """Whether an integral is over facets or points at which u might jump."""
    kind = integral.integral_type()
    return kind != "cell" and not (kind == "exterior_facet" and setting.free_exterior)


def _differentiates(integral: ufl.Integral) -> bool:
    gradients = extract_type(expand_derivatives(integral.integrand()), classes.Grad)
    return any(map(extract_arguments, gradients))


def _may_be_confined(integral: ufl.Integral) -> bool:
    """Whether an integral may act on only some cells. A constant might later move it to others."""
    integrand = integral.integrand()
    constants = extract_type(integrand, classes.Constant)
    if integral.integral_type() != "cell" or not all(np.any(one.value) for one in constants):
        return False
    varies = any(extract_type(integrand, kind) for kind in _MAY_VANISH) and not constants
    return varies or integral.subdomain_id() != "everywhere"


def _refuse_in_dg(
    setting: Setting, has_drift: bool, parts: Sequence[ufl.Integral], loads: Sequence[ufl.Integral]
) -> None:
    """Refuse the terms that need continuity, unless `local` is the form of a DG method."""
    if has_drift:
        raise ValueError(
            f"{argument('drift')} needs a continuous u, but the space is DG. {use_p1()}."
        )
    if any(part.integral_type() == "interior_facet" for part in parts):
        return
    cure = advice(
        f"{use_p1()}, or give local the integrals over dS of a DG method.", f"{use_p1()}."
    )
    for name, integrals in (("local", parts), ("f", loads)):
        if any(map(_differentiates, integrals)):
            raise ValueError(
                f"{argument(name)} has a derivative, which misses the jumps of a DG space. {cure}"
            )
        on_boundary = any(part.integral_type() == "exterior_facet" for part in integrals)
        if on_boundary and not setting.free_exterior:
            raise ValueError(
                f"{name} has an integral over ds, but the exterior is fixed, and a DG space has no "
                "values on the boundary. Leave that integral out."
            )
