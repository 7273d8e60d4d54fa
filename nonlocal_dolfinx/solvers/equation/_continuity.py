"""Local terms that need u to be continuous, and to take its exterior values on the boundary."""

from collections.abc import Mapping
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

    They are those with a derivative of u or v. An integral over a fixed boundary has no effect, as
    long as u is pinned there. A DG space cannot be made continuous, and refuses such terms.
    """
    local, f, everywhere = arguments.get("local"), arguments.get("f"), np.ones_like(setting.inside)
    if local is not None:
        check_local(local, V)
    parts = () if local is None else local.integrals()
    with_derivatives = [part for part in parts if _differentiates(part)]
    if is_discontinuous(V):
        _refuse_in_dg(arguments.get("drift") is not None, bool(with_derivatives), parts)
        return None
    forms = [form for form in (local, f) if isinstance(form, ufl.Form)]
    on_boundary = any(form.integrals_by_type("exterior_facet") for form in forms)
    if _drifts(arguments.get("drift"), V) or (on_boundary and not setting.free_exterior):
        return everywhere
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


def _refuse_in_dg(has_drift: bool, has_derivatives: bool, parts: tuple[ufl.Integral, ...]) -> None:
    cure = use_p1()
    if has_drift:
        raise ValueError(f"{argument('drift')} needs a continuous u, but the space is DG. {cure}.")
    if has_derivatives and not any(part.integral_type() == "interior_facet" for part in parts):
        raise ValueError(
            f"{argument('local')} has a derivative, which does not join the cells of a DG space. "
            + advice(f"{cure}, or add the integrals over dS of a DG method.", f"{cure}.")
        )
