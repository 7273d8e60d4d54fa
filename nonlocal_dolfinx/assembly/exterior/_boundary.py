"""The boundary of the mesh: which side of it a point lies on, and how far from it."""

import itertools

from mpi4py import MPI

import dolfinx.geometry
import numpy as np
from scipy.spatial import KDTree

from ...spaces import LocalMesh
from ...support.base import Array, all_gathered
from ...support.geometry import cell_gradients, radii

_CANDIDATES = 6  # facets, among which the closest to a point is sought


class Boundary:
    """The boundary facets of a mesh. Every rank has all of them, and must query the same points.

    Attributes:
        facets: The facets' vertices, as indices into the boundary's `points`.
        corners: (facets, n, 3).
        sizes: For each facet, the length of the longest edge of the mesh that meets it.
        normals: The facets' outward unit normals.
        own: This rank's dofs of P1 on the boundary, in the order of its vertices.
        own_places: The index of each of those dofs among the boundary's vertices.
    """

    def __init__(self, mesh: LocalMesh) -> None:
        """Gather the boundary of `mesh` from all ranks. Collective."""
        self._mesh = mesh = mesh.glued
        dofs, points, facets = mesh.boundary
        # The order settles ties between facets, so it must not depend on the ranks.
        order = np.lexsort(points.T)
        facets = np.sort(np.argsort(order)[facets], axis=1)
        self.facets = order[facets[np.lexsort(facets.T)]]
        self.own = np.flatnonzero(np.isin(mesh.numbers[: mesh.owned], dofs))
        self.own_places = np.searchsorted(dofs, mesh.numbers[self.own])
        self.points, self.corners = points, points[self.facets]
        self.centres, self._radii = self.corners.mean(axis=1), radii(self.corners)
        self.sizes = self.gathered(mesh.star_radius)[self.facets].max(axis=1)
        self._tree = KDTree(self.centres)
        self._gradients = cell_gradients(mesh.points, mesh.cells)[1]
        self._cells = dolfinx.geometry.bb_tree(mesh.space.mesh, mesh.dim, padding=0.0)
        self.normals = self._outward_normals()

    def gathered(self, by_dof: Array) -> Array:
        """The values at all the boundary's vertices, from each rank's values by dof. Collective."""
        return all_gathered(self._mesh.comm, by_dof[self.own])

    def steps_out(self) -> Array:
        """For each vertex, a step out of the mesh that is about as long as its cells."""
        steps, count = np.zeros_like(self.points), self.facets.shape[1]
        np.add.at(steps, self.facets, (self.normals * self.sizes[:, None])[:, None] / count)
        return steps

    def nearest(self, points: Array) -> tuple[Array, Array]:
        """About a lower bound on each point's distance, and a facet at about that distance."""
        distances, facets = self._candidates(points)
        bounds = distances - self._radii[facets]
        best = np.arange(len(points)), bounds.argmin(axis=1)
        return bounds[best].clip(0), facets[best]

    def closest(self, points: Array) -> tuple[Array, Array]:
        """For points near the boundary, the closest point on it, and its facet."""
        feet, least = np.empty_like(points), np.full(len(points), np.inf)
        found, count = np.zeros(len(points), dtype=np.int64), self.facets.shape[1]
        faces = [
            face for size in range(count) for face in itertools.combinations(range(count), size + 1)
        ]
        for facets, face in itertools.product(self._candidates(points)[1].T, faces):
            corners = self.corners[:, face][facets]
            edges, gap = corners[:, 1:] - corners[:, :1], points - corners[:, 0]
            steps = np.linalg.solve(edges @ edges.swapaxes(1, 2), edges @ gap[..., None])[..., 0]
            rest = gap - np.einsum("pe,pek->pk", steps, edges)
            squares = np.einsum("pk,pk->p", rest, rest)
            better = (steps >= 0).all(axis=1) & (steps.sum(axis=1) <= 1) & (squares < least)
            feet[better] = (points - rest)[better]
            least[better] = squares[better]
            found[better] = facets[better]
        return feet, found

    def encloses(self, points: Array) -> Array:
        """Whether each point lies in the mesh. Collective."""
        mesh, inside = self._mesh, np.zeros(len(points), dtype=np.int8)
        if len(mesh.cells) and len(points):
            real = np.ascontiguousarray(points @ np.linalg.inv(mesh.stretch))
            links = dolfinx.geometry.compute_collisions_points(self._cells, real)
            point, cell = np.repeat(np.arange(len(points)), np.diff(links.offsets)), links.array
            point, cell = point[cell < len(mesh.cells)], cell[cell < len(mesh.cells)]
            offsets = (points[point] - mesh.points[mesh.cells[cell, 0]])[:, : mesh.dim]
            hats = np.einsum("pvk,pk->pv", self._gradients[cell], offsets) + np.eye(mesh.dim + 1)[0]
            inside[point[hats.min(axis=1, initial=1.0) >= -1e-12]] = 1
        mesh.comm.Allreduce(MPI.IN_PLACE, inside, MPI.MAX)
        return inside > 0

    def _candidates(self, points: Array) -> tuple[Array, Array]:
        count = min(_CANDIDATES, len(self.centres))
        return self._tree.query(points, list(range(1, count + 1)))

    def _outward_normals(self) -> Array:
        """The unit normals: opposite to the gradient of the hat function of each facet's apex."""
        mesh, normals = self._mesh, np.zeros((len(self.facets), 3))
        numbers = mesh.numbers[mesh.cells]
        on_boundary = np.isin(numbers, mesh.boundary.dofs)
        facets = np.sort(mesh.boundary.dofs[self.facets]).tolist()
        place = {tuple(facet): k for k, facet in enumerate(facets)}
        others_on_boundary = on_boundary.sum(axis=1, keepdims=True) - on_boundary
        for cell, corner in np.argwhere(others_on_boundary == mesh.dim).tolist():
            facet = tuple(sorted(np.delete(numbers[cell], corner).tolist()))
            if facet in place:
                normals[place[facet], : mesh.dim] = -self._gradients[cell, corner]
        mesh.comm.Allreduce(MPI.IN_PLACE, normals)
        return normals / np.linalg.norm(normals, axis=1, keepdims=True)
