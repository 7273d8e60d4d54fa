"""The parts of a mesh that nothing holds, on each of which a constant has no energy."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from ..base import Array, all_gathered, components
from ..spaces import LocalMesh
from ._job import Link


def floating_parts(mesh: LocalMesh, links: Sequence[Link]) -> tuple[Array, int]:
    """For each owned dof, the number of its part from zero on, or −1; and how many parts float.

    Cells that share a vertex are of one part. So are those whose vertices a link joins. A part is
    held if it has a fixed dof. Collective.
    """
    if not mesh.setting.free_exterior:
        return np.full(mesh.owned, -1), 0
    bodies, count = _bodies(mesh)
    part = np.arange(count) if count == 1 else _linked(mesh, bodies, count, links)
    held = mesh.comm.allreduce(np.bincount(part[bodies[mesh.fixed]], minlength=part.max() + 1)) > 0
    return np.where(held, -1, np.cumsum(~held) - 1)[part[bodies[: mesh.owned]]], int((~held).sum())


def _bodies(mesh: LocalMesh) -> tuple[Array, int]:
    """For each vertex the number of its connected piece of the mesh, and how many there are."""
    local = components(
        len(mesh.points), np.repeat(mesh.cells[:, 0], mesh.dim), mesh.cells[:, 1:].ravel()
    )
    names, changed = mesh.numbers.astype(float), True
    while changed:  # a piece takes the largest of its dofs as its name, a rank further each time
        largest = np.zeros(len(mesh.points))
        np.maximum.at(largest, local, names)
        before, names = names, mesh.largest(largest[local])
        changed = mesh.comm.allreduce(bool((names != before).any()), MPI.LOR)
    listed = np.unique(all_gathered(mesh.comm, np.unique(names)))
    return np.searchsorted(listed, names), len(listed)


def _linked(mesh: LocalMesh, bodies: Array, count: int, links: Sequence[Link]) -> Array:
    """For each body, the number of its part."""
    pairs, first_dof = [np.empty((2, 0), dtype=np.int64)], mesh.first_dof[mesh.comm.rank]
    for link in links:
        rims = [mesh.rim(mesh.cells[cells]) for cells in (link.first, link.second)]
        own = [
            rim.dofs[(first_dof <= rim.dofs) & (rim.dofs < first_dof + mesh.owned)] for rim in rims
        ]
        ours, theirs = (all_gathered(mesh.comm, bodies[dofs - first_dof]) for dofs in own)
        for body in np.unique(ours).tolist():
            tree = KDTree(rims[0].points[ours == body])
            near = tree.query(rims[1].points, distance_upper_bound=link.horizon)[
                0
            ] < link.horizon * (1 - 1e-9)
            pairs.append(np.array(np.broadcast_arrays(body, np.unique(theirs[near]))))
    return components(count, *np.hstack(pairs))
