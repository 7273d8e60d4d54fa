"""The energy of a whole function, with its values at the fixed dofs."""

import math

import numpy as np
from dolfinx import fem

from ..spaces import Setting
from ..support.base import Array, extremes
from ._build import build
from ._operator import NonlocalOperator, discretisation_of
from .discretisation import Discretisation


def whole_energy_norm(
    operator: NonlocalOperator, u: fem.Function, *, varies_outside: bool
) -> float | None:
    """√a(u, u), or None if the outside of the mesh counts and u is no constant there. Collective.

    Unless u `varies_outside`, it is taken to go on there as on the collar or the boundary.
    """
    matrix = discretisation_of(operator)
    dofs, setting = matrix.dofs, matrix.dofs.setting

    has_collar = any(dofs.comm.allgather(len(dofs.collar_cells)))
    alone = setting.free_exterior or (matrix.coupling.is_insulated and not has_collar)
    low, high = extremes(dofs.comm, u.x.array[dofs.fixed if alone else dofs.fixed[dofs.beyond]])
    if not alone and (varies_outside or low < high):
        return None
    level = low if low <= high else extremes(dofs.comm, u.x.array)[0]
    values = u.x.array - level  # a constant has no energy
    energy = _in_rows(matrix, values)
    if any(extremes(dofs.comm, np.append(values[dofs.fixed], 0.0))):
        # The rows of the fixed dofs are those of the operator that fixes the others.
        others = fem.dirichletbc(0.0, np.flatnonzero(dofs.rows >= 0).astype(np.int32), dofs.space)
        swapped = Setting(alone, (others,), setting.regions)
        shared = dofs.space, operator.kernel, "auto", operator.tol, setting.inside | alone, swapped
        energy += _in_rows(build(*shared, quiet=True, keep_entries=False).discretisation, values)
    return math.sqrt(max(energy, 0.0))


def _in_rows(matrix: Discretisation, values: Array) -> float:
    """a(u, v) for the v that is u on the matrix's free dofs, and zero on its fixed ones."""
    free, fixed = values[matrix.dofs.own], values[matrix.dofs.fixed]
    rows = matrix @ free + matrix.action_of_fixed(fixed, "u")
    return float(matrix.comm.allreduce(free @ rows))
