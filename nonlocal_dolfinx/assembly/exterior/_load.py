"""The load a(g, φ_i) of data g that continue beyond the mesh, for the hat functions φ_i.

Quadrature points outside the mesh, called sources, give it only roughly, since they cannot resolve
the kernel's singularity at the boundary. But the matrix gives the exact value for constant and for
linear functions. So each row is corrected by its error for the linear function that matches g at
the nearest part of the boundary. That leaves an error like that of interpolating g.
"""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse

from ...spaces import LocalMesh
from ...support import budget
from ...support.base import Array, argument, collectively, single_threaded_blas, warn
from ...support.geometry import cell_gradients
from ._boundary import Boundary
from ._outside import Outside, Values

_CLOSE = 3.0  # cells from the boundary, within which any kernel gets the linear correction


class ExteriorLoad:
    """The load of g, for kernels that reach beyond the mesh's collar. Methods are collective."""

    def __init__(self, outsides: Sequence[Outside], rows: Array, of_linear: Array | None) -> None:
        """Place the sources. `rows` are this rank's free dofs.

        `of_linear` has, for each coordinate x, the part of a(x, φ_i) that the sources do not
        account for. It is None if that part cannot be computed.
        """
        self._mesh = mesh = outsides[0].mesh.original or outsides[0].mesh
        self._rows, self._of_linear, self._tol = rows, of_linear, outsides[0].tol
        with single_threaded_blas():
            self._boundary = boundary = Boundary(mesh)
            self._sources = [
                part for outside in outsides for part in outside.sources(boundary, rows)
            ]
        distances, self._facets = boundary.nearest(mesh.points[rows])
        # The rows that get the linear correction. Distant rows need it only if γ jumps, and
        # it is costly for a variable σ and for a piecewise kernel.
        by_rays = any(part.by_rays for part in self._sources)
        piecewise = any(outside.within_mesh for outside in outsides)
        jumps = any(part.has_jumps for part in self._sources)
        close_only = by_rays or (piecewise and not jumps)
        self._close = (distances < _CLOSE * boundary.sizes[self._facets]) | (not close_only)
        self._neighbours = _neighbours(mesh)
        horizons = [law.horizon for outside in outsides for _, law, _ in outside.materials]
        heights = np.minimum(boundary.sizes, min(horizons, default=np.inf)) / 3
        self._probes = self._probe_points(heights)
        self._errors: Array | None = None
        self._warned = False

    def __call__(self, values: Array, g: Values, inner: Callable[[Array], Array]) -> Array:
        """This rank's rows of the load.

        Args:
            values: The values of u at this rank's dofs, with zeros at the free ones.
            g: The data outside.
            inner: Maps any such values, free ones too, to a(u, φ_i) without the sources' part.
        """
        mesh, boundary = self._mesh, self._boundary
        if mesh.has_jumps:
            with collectively(mesh.comm):
                on_boundary = 2 * self._beside(g, 1) - self._beside(g, 2)
        else:
            on_boundary = boundary.gathered(values)
        # Subtract a constant. It has no energy, and a large one would cause cancellation.
        constant = float(np.clip(0.0, on_boundary.min(), on_boundary.max()))
        with single_threaded_blas():
            with collectively(mesh.comm):
                found = [
                    (part, part.source_data(on_boundary, g, constant)) for part in self._sources
                ]
                on_boundary, at_probes = on_boundary - constant, g(self._probes.T) - constant
            self._warn_if_rough(max((source_data.error for _, source_data in found), default=0.0))
            rows = inner(values - constant)
            data = on_boundary, at_probes, *(source_data.weighted for _, source_data in found)
            if not any(map(np.any, data)):
                return rows
            with collectively(mesh.comm):
                changed = [part.prepare(source_data.growth) for part, source_data in found]
            if any(changed) or self._errors is None:
                self._errors = self._linear_errors(inner)
        errors = self._errors
        rows += sum(part @ source_data.weighted for part, source_data in found)
        rows -= errors[0] * self._nearby(on_boundary)
        return rows - (errors[1:] * self._slopes(on_boundary, at_probes).T).sum(axis=0)

    def take_limits(self, values: Array, vertices: Array, g: Values) -> None:
        """Where g jumps at the boundary, put its limit from outside into `values` at `vertices`."""
        own = np.flatnonzero(np.isin(vertices, self._mesh.boundary.dofs))
        places = np.searchsorted(self._mesh.boundary.dofs, vertices[own])
        with collectively(self._mesh.comm):
            near, further = (self._beside(g, k)[places] for k in (1, 2))
        jumps = np.abs(near - values[own]) > 100 * np.abs(further - near) + 1e-9 * np.abs(near)
        values[own[jumps]] = near[jumps]

    def _beside(self, g: Values, steps: int) -> Array:
        """g just outside each vertex of the boundary, at some tiny `steps` from it."""
        return g((self._boundary.points + 1e-7 * steps * self._boundary.steps_out()).T)

    def _linear_errors(self, inner: Callable[[Array], Array]) -> Array:
        """The errors (1 + n, rows) for g = 1, and for each coordinate less its `_nearby` value."""
        mesh, errors = self._mesh, np.zeros((1 + self._mesh.dim, len(self._rows)))
        errors[0] = inner(np.ones(mesh.owned)) + sum(part.of_one() for part in self._sources)
        if self._of_linear is not None:
            middle = (mesh.low + mesh.high) / 2
            for axis in range(mesh.dim):
                errors[1 + axis] = inner(mesh.points[: mesh.owned, axis] - middle[axis])
                nearby = self._nearby(self._boundary.points[:, axis] - middle[axis])
                errors[1 + axis] -= errors[0] * nearby
            errors[1:] -= self._of_linear[: mesh.dim]
            for part in self._sources:
                errors[1:] += part.of_linear(middle, self._close)[: mesh.dim]
            errors[1:] *= self._close
        return errors

    def _nearby(self, on_boundary: Array) -> Array:
        """For each dof, the mean of `on_boundary` at its neighbours, or on the nearest facet."""
        total, weight = (
            self._mesh.ghosts.join(self._neighbours @ part, np.add)[self._rows]
            for part in (on_boundary, np.ones(len(on_boundary)))
        )
        on_facet = on_boundary[self._boundary.facets[self._facets]].mean(axis=1)
        return np.divide(total, weight, out=on_facet, where=weight > 0)

    def _slopes(self, on_boundary: Array, at_probes: Array) -> Array:
        """For each dof, g's gradient, from the nearest facet and two points outside that facet."""
        boundary, on_facets = self._boundary, on_boundary[self._boundary.facets]
        starts, ends = np.split(self._probes, 2)
        along = boundary.corners[:, 1:] - boundary.corners[:, :1]
        edges = np.hstack([along, (ends - starts)[:, None]])
        across = np.diff(at_probes.reshape(2, -1), axis=0).T
        rises = np.column_stack([on_facets[:, 1:] - on_facets[:, :1], across])
        return np.linalg.solve(edges[..., : self._mesh.dim], rises[..., None])[self._facets, :, 0]

    def _probe_points(self, heights: Array) -> Array:
        """Two points outside each facet, at half and all of `heights`, or less across a gap."""
        boundary = self._boundary
        for _ in range(10):
            steps = heights[:, None] * boundary.normals
            if not (blocked := boundary.encloses(boundary.centres + steps)).any():
                break
            heights = np.where(blocked, heights / 3, heights)
        return np.vstack([boundary.centres + steps / 2, boundary.centres + steps])

    def _warn_if_rough(self, error: float) -> None:
        if error > max(budget.EXTERIOR_WARNING, self._tol) and not self._warned:
            self._warned = True
            warn(
                f"{argument('g')} varies so quickly outside the mesh that its load is only "
                f"accurate to about {error:.0e}. Give a smoother g there, or a shorter horizon."
            )


def _neighbours(mesh: LocalMesh) -> scipy.sparse.csr_array:
    """The weights of `_nearby`, between this rank's dofs and neighbouring boundary vertices.

    They are positive, and nearly the entries of the Laplacian's matrix in size, since a singular
    kernel acts like the Laplacian between neighbours.
    """
    dofs = mesh.boundary.dofs
    on_boundary = mesh.on_boundary
    cells = mesh.cells[on_boundary[mesh.cells].any(axis=1)]
    volumes, gradients = cell_gradients(mesh.points, cells)
    couplings = -np.einsum("c,cik,cjk->cij", volumes, gradients, gradients)
    weights = couplings.clip(0) + 0.02 * couplings.max(axis=(1, 2), keepdims=True, initial=0.0)
    i, j = np.broadcast_arrays(cells[:, :, None], cells[:, None])
    kept = on_boundary[j] & (~on_boundary[i] | (i == j))
    weights[on_boundary[cells]] = 1.0  # a hat on the boundary takes its own vertex alone
    places = i[kept], np.searchsorted(dofs, mesh.vertices[j[kept]])
    return scipy.sparse.csr_array((weights[kept], places), (len(mesh.points), len(dofs)))
