"""Assembling an operator again on a refinement of its mesh."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem

from ..support.base import Array, team_of
from ._operator import NonlocalOperator, dofs_of, operator_for_solver
from .plans import HIERARCHICAL_BYTES

_BYTES_PER_CELL = 400  # of a refined mesh, with the copies that an assembly makes of it


def operator_on_refined(
    operator: NonlocalOperator,
    V: fem.FunctionSpace,
    parents: Array,
    tol: float,
    bcs: Sequence[fem.DirichletBC] = (),
    format: str = "auto",
) -> NonlocalOperator:
    """An operator on a refined mesh, whose owned cells lie in these `parents`. Collective."""
    dofs = dofs_of(operator)
    regions = dofs.setting.regions
    options = {
        "format": format,
        "tol": tol,
        "interior": np.flatnonzero(np.isin(parents, dofs.interior_cells)),
        "exterior": "free" if dofs.setting.free_exterior else "fixed",
        "regions": regions and regions.on_children(parents),
        "bcs": bcs,
    }
    refined = operator_for_solver(V, operator.kernel, options, entries=False)
    refined._takes_any_bcs = True  # its cells need not stay far larger than the horizon
    return refined


def require_room_to_refine(operator: NonlocalOperator) -> None:
    """Refuse to halve all cells for an estimate, if mesh and matrix cannot fit. Collective."""
    mesh = operator.function_space.mesh
    dim, team = mesh.topology.dim, team_of(mesh.comm)
    cells, growth = mesh.topology.index_map(dim).size_global, 2.0**dim
    # A row of the finer matrix is no shorter than one of this, unless it is compressed.
    matrix = min(operator.nbytes, HIERARCHICAL_BYTES[dim] * dofs_of(operator).size)
    team.require_memory(
        growth * (_BYTES_PER_CELL * cells + matrix / team.comm.size),
        f"For an estimate, the mesh of {cells:,} cells grows to at least {growth * cells:.3g}, and",
        "Use a coarser mesh, or more memory.",
    )
