"""The energy of a whole function, with its values at the fixed dofs."""

import math

import numpy as np
from dolfinx import fem

from ..support.base import Array, extremes
from ._build import build
from ._operator import NonlocalOperator, discretisation_of
from .discretisation import Discretisation


def whole_energy_norm(operator: NonlocalOperator, u: fem.Function, g: float | None) -> float | None:
    """√a(u, u), or None if the outside of the mesh counts and u is no constant there. Collective.

    `g` is that constant, or None if the values outside vary.
    """
    matrix = discretisation_of(operator)
    dofs, setting = matrix.dofs, matrix.dofs.setting
    has_collar, values = any(dofs.comm.allgather(len(dofs.collar_cells))), dofs.values_of(u)
    alone = setting.free_exterior or (matrix.coupling.is_insulated and not has_collar)
    given = values[dofs.fixed if alone else dofs.fixed[dofs.beyond]]
    low, high = extremes(dofs.comm, given)
    if not alone and (g is None or low < high):
        return None
    level = low if low <= high else extremes(dofs.comm, values)[0] if alone else g
    values = values - level  # a constant has no energy
    energy = _in_rows(matrix, values)
    if any(extremes(dofs.comm, np.append(values[dofs.fixed], 0.0))):
        # The rows of the fixed dofs are those of the operator that fixes the others.
        swapped = setting._replace(free_exterior=alone, bcs=(), also_held=dofs.rows >= 0)
        shared = dofs.space, operator.kernel, "auto", operator.tol, setting.inside | alone, swapped
        energy += _in_rows(build(*shared, quiet=True, keep_entries=False).discretisation, values)
    return math.sqrt(max(energy, 0.0))


def _in_rows(matrix: Discretisation, values: Array) -> float:
    """a(u, v) for the v that is u on the matrix's free dofs, and zero on its fixed ones."""
    free, fixed = values[matrix.dofs.own], values[matrix.dofs.fixed]
    rows = matrix @ free + matrix.action_of_fixed(fixed, "u")
    return float(matrix.comm.allreduce(free @ rows))
