"""a(g, φ_i) for data that go on beyond the mesh.

Point sources give it roughly, since they cannot follow a blow-up at the boundary. But the matrix
knows the truth for constant and for linear functions. So each row is corrected by its error for the
linear function that matches g at the nearest part of the boundary. That leaves an error like that
of interpolating g.
"""

import warnings
from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse

from ...spaces import LocalMesh
from ...support import budget
from ...support.base import Array, collectively, single_threaded_blas
from ...support.geometry import cell_gradients
from ._boundary import Boundary
from ._outside import Outside, Values

_CLOSE = 3.0  # cells from the boundary, within which any kernel gets the linear correction


class ExteriorLoad:
    """For the terms of a kernel whose collar is too thin. All methods are collective."""

    def __init__(self, outsides: Sequence[Outside], rows: Array, of_linear: Array | None) -> None:
        """`rows` are this rank's free dofs.

        `of_linear` is the part of a(x, φ_i) that the sources do not know of, for each coordinate;
        None if it cannot be found.
        """
        self._mesh = mesh = outsides[0].mesh.original or outsides[0].mesh
        self._rows, self._of_linear, self._tol = rows, of_linear, outsides[0].tol
        with single_threaded_blas():
            self._boundary = boundary = Boundary(mesh)
            self._sources = [
                part for outside in outsides for part in outside.sources(boundary, rows)
            ]
        distances, self._facets = boundary.nearest(mesh.points[rows])
        # The rows that get the linear correction. Far ones need it only for a jump of γ.
        is_dear = any(part.by_rays for part in self._sources) or (
            any(outside.within_mesh for outside in outsides)
            and not any(part.jumps for part in self._sources)
        )
        self._close = (distances < _CLOSE * boundary.sizes[self._facets]) | (not is_dear)
        self._neighbours = _neighbours(mesh)
        reach = min(
            (law.horizon for outside in outsides for _, law, _ in outside.materials), default=np.inf
        )
        self._beside = self._points_beside(np.minimum(boundary.sizes, reach) / 3)
        self._errors: Array | None = None
        self._warned = False

    def __call__(self, values: Array, g: Values, inner: Callable[[Array], Array]) -> Array:
        """This rank's rows.

        Args:
            values: Those of u at this rank's dofs. They are zero at the free ones.
            g: The data outside.
            inner: a(u, φ_i) for such `values`, free ones too, without what the sources stand for.
        """
        mesh, on_boundary = self._mesh, self._boundary.gathered(values)
        # A constant has no energy, and a large one would take the digits of the rest.
        level = float(np.clip(0.0, on_boundary.min(), on_boundary.max()))
        with single_threaded_blas():
            with collectively(mesh.comm):
                found = [(part, part.amounts(on_boundary, g, level)) for part in self._sources]
                on_boundary, beside = on_boundary - level, g(self._beside.T) - level
            self._warn_if_rough(max((amounts.error for _, amounts in found), default=0.0))
            rows = inner(values - level)
            if not any(
                map(np.any, (on_boundary, beside, *(amounts.weighted for _, amounts in found)))
            ):
                return rows
            with collectively(mesh.comm):
                changed = [part.prepare(amounts.growth) for part, amounts in found]
            if any(changed) or self._errors is None:
                self._errors = self._measured(inner)
        errors = self._errors
        rows += sum(part @ amounts.weighted for part, amounts in found)
        rows -= errors[0] * self._nearby(on_boundary)
        return rows - (errors[1:] * self._slopes(on_boundary, beside).T).sum(axis=0)

    def take_limits(self, values: Array, g: Values) -> None:
        """Where g jumps at the boundary, put its limit from outside into `values` at the dofs."""
        boundary, own = self._boundary, self._boundary.own
        with collectively(self._mesh.comm):
            points, steps = self._mesh.points[own], 1e-7 * boundary.steps_out()[boundary.own_places]
            near, further = (g((points + k * steps).T) for k in (1, 2))
        jumps = np.abs(near - values[own]) > 100 * np.abs(further - near) + 1e-9 * np.abs(near)
        values[own[jumps]] = near[jumps]

    def _measured(self, inner: Callable[[Array], Array]) -> Array:
        """The errors (1 + n, rows) for g = 1, and for each coordinate less its `_nearby` value."""
        mesh, errors = self._mesh, np.zeros((1 + self._mesh.dim, len(self._rows)))
        errors[0] = inner(np.ones(mesh.owned)) + sum(part.of_one() for part in self._sources)
        if self._of_linear is not None:
            middle = (mesh.low + mesh.high) / 2
            for axis in range(mesh.dim):
                errors[1 + axis] = inner(mesh.points[: mesh.owned, axis] - middle[axis])
                errors[1 + axis] -= errors[0] * self._nearby(
                    self._boundary.points[:, axis] - middle[axis]
                )
            errors[1:] -= self._of_linear[: mesh.dim]
            for part in self._sources:
                errors[1:] += part.of_linear(middle, self._close)[: mesh.dim]
            errors[1:] *= self._close
        return errors

    def _nearby(self, on_boundary: Array) -> Array:
        """For each row, a mean over its neighbours on the boundary, or over the nearest facet."""
        total, weight = (
            self._mesh.ghosts.join(self._neighbours @ part, np.add)[self._rows]
            for part in (on_boundary, np.ones(len(on_boundary)))
        )
        on_facet = on_boundary[self._boundary.facets[self._facets]].mean(axis=1)
        return np.divide(total, weight, out=on_facet, where=weight > 0)

    def _slopes(self, on_boundary: Array, beside: Array) -> Array:
        """For each row, the gradient along its nearest facet and from the points beside that."""
        boundary, on_facets = self._boundary, on_boundary[self._boundary.facets]
        starts, ends = np.split(self._beside, 2)
        edges = np.hstack(
            [boundary.corners[:, 1:] - boundary.corners[:, :1], (ends - starts)[:, None]]
        )
        rises = np.column_stack(
            [on_facets[:, 1:] - on_facets[:, :1], np.diff(beside.reshape(2, -1), axis=0).T]
        )
        return np.linalg.solve(edges[..., : self._mesh.dim], rises[..., None])[self._facets, :, 0]

    def _points_beside(self, heights: Array) -> Array:
        """Outside each facet at half a height, and then at all of it, unless the mesh is there."""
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
            warnings.warn(
                f"g varies so quickly outside the mesh that its load is only accurate to about "
                f"{error:.0e}. Give a smoother g there, or a shorter horizon.",
                stacklevel=6,
            )


def _neighbours(mesh: LocalMesh) -> scipy.sparse.csr_array:
    """Positive weights, from this rank's cells, between its dofs and the boundary's vertices.

    They are nearly those of the Laplacian, which is what a blow-up acts like between neighbours.
    """
    dofs = mesh.boundary.dofs
    on_boundary = np.isin(mesh.numbers, dofs)
    cells = mesh.cells[on_boundary[mesh.cells].any(axis=1)]
    volumes, gradients = cell_gradients(mesh.points, cells)
    pulls = -np.einsum("c,cik,cjk->cij", volumes, gradients, gradients)
    weights = pulls.clip(0) + 0.02 * pulls.max(axis=(1, 2), keepdims=True, initial=0.0)
    i, j = np.broadcast_arrays(cells[:, :, None], cells[:, None])
    kept = on_boundary[j]
    places = i[kept], np.searchsorted(dofs, mesh.numbers[j[kept]])
    return scipy.sparse.csr_array((weights[kept], places), (len(mesh.points), len(dofs)))
