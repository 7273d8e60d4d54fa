"""The action of values on the collar, and the check that the collar is wide enough.

The collar is the part of the mesh outside Ω, where the values of u are given.
"""

import itertools
import math

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from ..base import Array, single_threaded_blas
from ..geometry import radii
from ..spaces import LocalMesh
from ._job import Assembled, CollarBlock, Job


class Collar:
    """The block of the matrix between free and fixed dofs, assembled when first needed."""

    def __init__(self, job: Job, assembled: Assembled) -> None:
        self._horizon, self._cut_off = job.reach, job.reach < job.law.kernel.horizon
        # Without a collar or `bcs` nothing can be asked later, and the mesh need not be kept.
        mesh = job.mesh
        self._comm, self._make = (
            mesh.comm,
            assembled.collar_block if mesh.has_collar or mesh.setting.bcs else None,
        )
        self._block: CollarBlock | None = None
        # Values there say that u is not zero beyond the mesh either.
        self._outer = np.flatnonzero(mesh.beyond[: mesh.owned])
        self._mesh, self._wide = (
            mesh if mesh.has_collar else None,
            mesh.setting.free_exterior or job.reach == 0,
        )

    def action(self, values: Array) -> Array:
        """a(g, φ_i) in this rank's rows, for the owned `values` of a g that is 0 on free dofs."""
        if self._block is None:
            assert self._make is not None
            with single_threaded_blas():
                self._block, self._make = self._make(), None
        return self._block(values)

    def require_width(self, values: Array, name: str) -> None:
        """Refuse owned `values` that need u beyond the mesh. `name` is that of g. Collective."""
        if not self._wide and self._comm.allreduce(bool(values[self._outer].any()), MPI.LOR):
            width = 0.0 if self._mesh is None else collar_width(self._mesh, self._horizon)
            if width < self._horizon * (1 - 1e-9):
                raise ValueError(self._too_thin(name, width))
            self._mesh, self._wide = None, True

    def _too_thin(self, name: str, width: float) -> str:
        if math.isinf(self._horizon):
            return (
                f"{name} is not zero outside Ω, so it must be meshed as far as the kernel reaches, "
                f"but the horizon is infinite. Give a finite horizon and a collar that wide."
            )
        # A kernel that dies away is cut off a little further out on a larger mesh.
        advised = f"{1.5 * self._horizon:.2g}" if self._cut_off else ""
        found = (
            f"the collar is only {width:.6g} wide" if width else "there is no collar all around Ω"
        )
        return (
            f"{name} is not zero outside Ω, which needs a collar of width {self._horizon:.6g}, but "
            f"{found}. Mesh one, with collar={advised} in nl.meshes, and pass "
            'interior=domain.interior. If nothing lies outside the mesh, pass exterior="free".'
        )


def collar_width(mesh: LocalMesh, enough: float) -> float:
    """The distance from Ω to the mesh's boundary, or `enough` if that is less. Collective."""
    rims = mesh.rim(mesh.cells[mesh.interior]), mesh.boundary
    inner, outer = (rim.points[rim.facets] for rim in rims)
    trees = [KDTree(corners.mean(axis=1)) for corners in (inner, outer)]
    width = min(enough, float(trees[1].query(trees[0].data)[0].min()))
    pairs = trees[0].sparse_distance_matrix(
        trees[1], width + radii(inner).max() + radii(outer).max(), output_type="ndarray"
    )
    for chunk in np.array_split(pairs, 1 + len(pairs) // 100_000):
        width = min(width, _least_distance(inner[chunk["i"]], outer[chunk["j"]]))
    return width


def _least_distance(first: Array, second: Array) -> float:
    """The least distance within pairs of simplices that do not cross.

    It is attained between two faces with at most n − 1 dimensions together, at the point where
    their affine hulls are closest.
    """
    corners, least = first.shape[1], math.inf
    faces = [
        list(face)
        for size in range(1, corners + 1)
        for face in itertools.combinations(range(corners), size)
    ]
    for a, b in itertools.product(faces, faces):
        if len(a) + len(b) > corners + 1:
            continue
        gap = second[:, b[0]] - first[:, a[0]]
        edges = np.concatenate(
            [first[:, a[1:]] - first[:, a[:1]], second[:, b[:1]] - second[:, b[1:]]], axis=1
        )
        gram = edges @ edges.swapaxes(1, 2)
        gram *= 1 + 1e-13 * np.eye(edges.shape[1])  # parallel edges would make it singular
        steps = np.linalg.solve(gram, edges @ gap[..., None])[..., 0]
        inside = (steps >= 0).all(axis=1)
        for part in np.split(steps, [len(a) - 1], axis=1):
            inside &= part.sum(axis=1) <= 1
        rest = gap - np.einsum("pe,pek->pk", steps, edges)
        least = min(least, float(np.linalg.norm(rest[inside], axis=1).min(initial=math.inf)))
    return least
