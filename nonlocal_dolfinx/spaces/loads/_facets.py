"""The integrals of a linear form that DOLFINx assembles, with rules that suffice on the facets."""

import numpy as np

from ...support.base import Array
from .. import FreeDofs, dof_points
from ..fields import LinearForm
from ._sampling import stars_of

# By the mesh's dimension: the degrees of rules that check each other, first for a smooth integrand.
_RULE_PAIRS = {2: [(25, 18), (8001, 5001)], 3: [(25, 18), (121, 91)]}


def with_other_integrals(load: Array, form: LinearForm, dofs: FreeDofs, tol: float) -> Array:
    """`load` plus the integrals of `form`, to `tol`, for this rank's rows. Collective."""
    if not form.needs_check:
        return load + form.assembled()[dofs.own]
    for degrees in _RULE_PAIRS[dofs.space.mesh.topology.dim]:
        finer, coarser = map(form.assembled, degrees)
        whole, change = load + finer[dofs.own], (finer - coarser)[dofs.own]
        error, size = dofs.comm.allreduce(np.array([change @ change, whole @ whole])) ** 0.5
        if not error > tol * size > 0:
            return whole
    place = stars_of(dofs).worst(np.abs(change), dof_points(dofs.space)[dofs.own])[1]
    raise ValueError(
        f"The integral over dS or ds in f cannot be computed to tol={tol:g}: two rules differ by "
        f"{error / size:.1g} of the load, and most near {place}. Let its integrand jump only at "
        "the ends of facets, or choose a rule yourself, as with ds(degree=30)."
    )
