"""The parts of a mesh that nothing holds, on each of which a constant has no energy."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...support import budget
from ...support.base import Array, components
from ._job import Job


class Parts(NamedTuple):
    """The floating parts.

    Attributes:
        of_dof: For each owned dof the number of its part from zero on, or −1.
        number: How many there are.
        lost_joint: Whether a kernel joins one to another part, but too weakly to count.
        least_eigenvalue: About that of the functions that are constant on each group of bodies.
        hanging: For each group that only a joint holds, its owned dofs and the joint's energy.
    """

    of_dof: Array
    number: int
    lost_joint: bool = False
    least_eigenvalue: float = np.inf
    hanging: tuple[tuple[Array, float], ...] = ()


def floating_parts(job: Job, action: Callable[[Array], Array], diagonal: Array) -> Parts:
    """Those that the matrix makes of the job's groups of bodies. Collective.

    `action` gives this rank's rows for values at its owned dofs, and `diagonal` is the matrix's.
    """
    mesh, dofs = job.mesh, job.dofs
    if not mesh.setting.free_exterior:
        return Parts(np.full(mesh.owned, -1), 0)
    count = job.groups.count if job.groups else 1
    group = job.groups.of_vertex[: mesh.owned] if job.groups else np.zeros(mesh.owned, dtype=int)

    def totals(values: Array) -> Array:
        return mesh.comm.allreduce(np.bincount(group[dofs.own], values, count).astype(float))

    is_held = mesh.comm.allreduce(np.bincount(group[dofs.fixed], minlength=count)) > 0
    joints = np.zeros((count, count))
    if count > 1:
        joints = -np.array([totals(action(1.0 * (group == k))) for k in range(count)])
        joints = np.maximum(joints, joints.T) * (1 - np.eye(count))
    unit = max(mesh.comm.allgather(diagonal.max(initial=0.0))) or 1.0  # squares might overflow
    noise = np.finfo(float).eps * unit * np.sqrt(totals((diagonal / unit) ** 2)) * ~is_held
    joined = joints > budget.JOINT_ABOVE_ROUNDING * np.maximum.outer(noise, noise)
    part = components(count, *np.nonzero(joined))
    held = np.bincount(part, is_held) > 0
    lost = (
        ((joints > 0) | (job.groups.lost if job.groups else False))
        & (part[:, None] != part)
        & ~held[part]
    )
    hanging = joined.any(axis=1) & ~is_held
    strongest = (joints * joined).max(axis=1)
    eigenvalues = strongest[hanging] / totals(dofs.lumped_mass)[hanging]
    return Parts(
        np.where(held, -1, np.cumsum(~held) - 1)[part[group]],
        int((~held).sum()),
        bool(lost.any()),
        float(eigenvalues.min(initial=np.inf)),
        tuple((np.flatnonzero(group == k), strongest[k]) for k in np.flatnonzero(hanging)),
    )
