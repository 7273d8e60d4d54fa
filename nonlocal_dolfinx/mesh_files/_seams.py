"""Gluing the parts of a mesh, and refusing those that do not fit together."""

import numpy as np
from scipy.spatial import KDTree

from ..base import Array, components
from ..geometry import cell_facets, cell_gradients


def representatives(count: int, pairs: Array) -> Array:
    """For each of so many nodes, the one that stands for all that `pairs` put at its place."""
    place = components(count, *pairs.T)
    return np.unique(place, return_index=True)[1][place]


def refuse_overlaps(points: Array, cells: Array, subject: str) -> None:
    """No point just outside a boundary facet may lie in a cell, nor two cells on a facet's side."""
    facets, opposite = cell_facets(cells)
    uses = np.bincount(opposite.ravel())
    cell, corner = np.nonzero(uses[opposite] == 1)
    dim = cells.shape[1] - 1
    gradients = cell_gradients(points, cells)[1]
    inward = gradients[cell, corner]
    probes = points[facets[opposite[cell, corner]], :dim].mean(axis=1)
    probes -= 1e-4 * inward / np.square(inward).sum(axis=1)[:, None]
    centres = points[cells, :dim].mean(axis=1)
    near = KDTree(centres).query(probes, k=list(range(1, min(len(cells), 8 * dim) + 1)))[1]
    barycentric = 1 / (dim + 1) + np.einsum(
        "pcvk,pck->pcv", gradients[near], probes[:, None] - centres[near]
    )
    places = np.concatenate(
        [probes[(barycentric > -1e-9).all(axis=2).any(axis=1)], points[facets[uses > 2, 0], :dim]]
    )
    if len(places):
        raise ValueError(
            f"{subject} has parts that touch or overlap without matching nodes, as near "
            f"{np.round(places[0], 12).tolist()}, so u would be fixed along the seam. Glue them in "
            "gmsh with BooleanFragments or Coherence, and mesh again without hanging nodes."
        )
    # The unit normals of a facet's two cells cancel, unless one cell is folded over the other.
    gradients /= np.linalg.norm(gradients, axis=2, keepdims=True)
    sums = [np.bincount(opposite.ravel(), gradients[..., k].ravel()) for k in range(dim)]
    folds = facets[np.linalg.norm(sums, axis=0) > 1.5]
    if len(folds):
        raise ValueError(
            f"{subject} has cells that are folded over each other, as near "
            f"{np.round(points[folds[0], :dim].mean(axis=0), 12).tolist()}. Repair or remesh it."
        )
