"""The floating parts of a mesh: those without fixed values, where a constant has no energy."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from ...spaces import FreeDofs
from ...support import budget
from ...support.base import Array, components
from ..terms import Job


class Floating:
    """Parts of the mesh on each of which a constant has no energy. All methods are collective.

    Attributes:
        part: The part of each of this rank's rows from zero on, or −1. By default none floats.
        count: The number of parts.
        whole: Whether all dofs are one such part.
        lost_joint: Whether a kernel joins one part to another, but too weakly to count.
        least_eigenvalue: About the least for functions that are constant on each group of bodies.
        hanging: For each group that only a joint holds, its owned dofs and the joint's energy.
    """

    lost_joint = False
    least_eigenvalue = np.inf
    hanging: tuple[tuple[Array, float], ...] = ()

    def __init__(self, dofs: FreeDofs, part: Array | None = None, count: int = 0) -> None:
        self._dofs, self.count = dofs, count
        self.part = np.full(len(dofs.own), -1) if part is None else part
        alone = bool((self.part == 0).all()) and not len(dofs.fixed)
        self.whole = count == 1 and dofs.comm.allreduce(alone, MPI.LAND)

    def totals(self, values: Array) -> Array:
        """For each part, the sum of `values` over its rows."""
        return self._dofs.comm.allreduce(
            np.bincount(self.part + 1, values, self.count + 1)[1:].astype(float)
        )

    def constants(self, by_part: Array) -> Array:
        """The rows of the function with these values on the parts, which is zero elsewhere."""
        return np.append(by_part, 0.0)[self.part]

    def without_means(
        self, x: Array, along: Array | float = 1.0, *, mass: Array | None = None
    ) -> Array:
        """x less the multiple of `along` that leaves it a mean of zero on each part.

        The mean is weighted by `mass`, which is the lumped mass by default.
        """
        if not self.count:
            return x
        mass = self._dofs.lumped_mass if mass is None else mass
        return x - along * self.constants(self.totals(mass * x) / self.totals(mass * along))


def floating_parts(job: Job, action: Callable[[Array], Array], diagonal: Array) -> Floating:
    """The floating parts that the matrix makes of the job's groups of bodies. Collective.

    `action` gives this rank's rows for values at its owned dofs, and `diagonal` is the matrix's.
    """
    mesh, dofs = job.mesh, job.dofs
    insulated = mesh.setting.free_exterior
    # Where u may jump, a region that no kernel joins to the outside floats too.
    if not insulated and (job.has_one_kernel or not mesh.has_jumps):
        return Floating(dofs)
    of_cell, count = (job.groups.of_cell, job.groups.count) if job.groups else mesh.bodies
    group = np.zeros(mesh.owned, dtype=int)
    if count > 1:
        group = mesh.largest_around(of_cell)[: mesh.owned].astype(int)

    def totals(values: Array) -> Array:
        return mesh.comm.allreduce(np.bincount(group[dofs.own], values, count).astype(float))

    is_held = mesh.comm.allreduce(np.bincount(group[dofs.fixed], minlength=count)) > 0
    if not insulated:
        outward = totals(action(np.ones(mesh.owned)))
        is_held |= outward > budget.JOINT_ABOVE_ROUNDING * np.finfo(float).eps * totals(diagonal)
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
    numbers = np.where(held, -1, np.cumsum(~held) - 1)
    floating = Floating(dofs, numbers[part[group[dofs.own]]], int((~held).sum()))
    floating.lost_joint = bool(lost.any())
    floating.least_eigenvalue = float(eigenvalues.min(initial=np.inf))
    floating.hanging = tuple(
        (np.flatnonzero(group == k), strongest[k]) for k in np.flatnonzero(hanging)
    )
    return floating
