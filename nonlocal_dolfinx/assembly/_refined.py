"""Assembling an operator again on a refinement of its mesh."""

from collections.abc import Sequence

from dolfinx import fem

from ..spaces import Setting
from ..support.base import Array, team_of
from ._operator import NonlocalOperator, dofs_of
from .plans import HIERARCHICAL_BYTES
from .terms import jumps_for, without_jumps_at

_BYTES_PER_CELL = 400  # of a refined mesh, with the copies that an assembly makes of it


def operator_on_refined(
    operator: NonlocalOperator,
    V: fem.FunctionSpace,
    parents: Array,
    tol: float,
    bcs: Sequence[fem.DirichletBC] = (),
    format: str = "auto",
) -> NonlocalOperator:
    """An operator on a refined mesh, whose owned cells lie in these `parents`. Collective.

    Within Ω it lets u jump wherever it nearly would, so that a comparison shows a forbidden jump.
    """
    coarse = dofs_of(operator).setting
    regions = coarse.regions and coarse.regions.on_children(parents)
    setting = Setting(coarse.free_exterior, tuple(bcs), regions, coarse.inside[parents])
    jumps = jumps_for(V, operator.kernel, setting, coarse.jumps.asked, format, at_joints=True)
    if coarse.jumps.smooth is not None:
        jumps = without_jumps_at(V, jumps, coarse.jumps.smooth[parents])
    setting = setting._replace(jumps=jumps)
    refined = NonlocalOperator(V, operator.kernel, setting, format, tol, entries=False)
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
