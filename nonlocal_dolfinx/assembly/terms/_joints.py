"""Facets across which a function σ(x, y) is far weaker than on either side. u nearly jumps."""

import numpy as np
from dolfinx import fem

from ...kernels import Kernel
from ...quadrature.cells import Coefficient
from ...spaces import at_any_corner, corner_points, on_mesh_boundary, owned_cells
from ...support.base import Array, collectively, comm_of

_WEAKER = 3.0  # σ within a cell over σ across its facet, from which that facet is a weak joint
_STEP = 1e-3  # of the cell or the horizon: how far from a facet σ is sampled


def on_weak_joints(V: fem.FunctionSpace, kernels: list[tuple[Kernel, Array]]) -> Array:
    """Which local dofs of P1 lie on such facets, for kernels on masks of cells. Collective."""
    cells, dim = owned_cells(V), V.mesh.topology.dim
    weak, on_boundary = np.zeros(cells.shape, dtype=bool), on_mesh_boundary(V)[cells]
    with collectively(comm_of(V.mesh)):
        for (kernel, own), corner in ((pair, k) for pair in kernels for k in range(dim + 1)):
            facet = np.arange(dim + 1) != corner
            # In 2D and 3D, a joint without any inner vertex is too coarse to matter.
            chosen = np.flatnonzero(own & ~on_boundary[:, facet].all(axis=1))
            if callable(kernel.sigma) and len(chosen):
                corners, sigma = corner_points(V, chosen), Coefficient(kernel.sigma, dim)
                centres = corners[:, facet].mean(axis=1).T
                step = corners[:, corner].T - centres
                step *= _STEP * np.minimum(1, kernel.horizon / np.linalg.norm(step, axis=0))
                within, across = (
                    sigma.unchecked(centres + step, centres + k * step) for k in (3, -1)
                )
                weak[chosen[within > _WEAKER * across]] |= facet
    return at_any_corner(V, weak)
