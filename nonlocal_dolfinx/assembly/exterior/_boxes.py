"""Boxes that fill the outside of the mesh, and a Gauss rule on each."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ...spaces import LocalMesh
from ...support import budget
from ...support.base import Array
from ._boundary import Boundary
from ._kernel import ExteriorKernel


class ExteriorBoxes(NamedTuple):
    """Cubes that grow with their distance from the mesh.

    Attributes:
        centres: (boxes, 3).
        sides: The length of each box's side.
        distances: The approximate distance of each centre from the mesh.
        cell_sizes: The size of the cell nearest to each box.
        cut: Whether the boundary may pass through each box.
        shells: About log₂ of each box's distance from the mesh's middle, in radii of the mesh.
    """

    centres: Array
    sides: Array
    distances: Array
    cell_sizes: Array
    cut: Array
    shells: Array


def corners_of_cube(dim: int) -> Array:
    """The corners of the cube [−1, 1]ⁿ, as (2ⁿ, 3)."""
    return np.pad(list(itertools.product((-1.0, 1.0), repeat=dim)), ((0, 0), (0, 3 - dim)))


def tensor_rule(nodes: Array, weights: Array, dim: int) -> tuple[Array, Array]:
    """The tensor product of a rule: points (m, 3), and the weights (m, n) along each axis."""
    places = np.indices(dim * [len(nodes)]).reshape(dim, -1).T
    return np.pad(nodes[places], ((0, 0), (0, 3 - dim))), weights[places]


def fill_outside(mesh: LocalMesh, boundary: Boundary, kernel: ExteriorKernel) -> ExteriorBoxes:
    """Fill the outside with cubes, halved until they resolve γ or match the cells. Collective."""
    dim = mesh.dim
    middle, radius = (mesh.low + mesh.high) / 2, 0.5137 * mesh.diameter
    shells = budget.EXTERIOR_SHELLS[dim]
    if math.isfinite(kernel.end):
        shells = math.ceil(math.log2(2 + kernel.end / radius))
    centres, side, found = middle[None], 2 * radius * 2.0**shells, []
    while len(centres):
        centres = (centres[:, None] + corners_of_cube(dim) * side / 4).reshape(-1, 3)
        side /= 2
        distances, facets = boundary.nearest(centres)
        cell_sizes, gaps = boundary.sizes[facets], distances - side * math.sqrt(dim) / 2
        kept = gaps < kernel.end + np.minimum(side, cell_sizes)
        kept[gaps > 0] &= ~boundary.encloses(centres[gaps > 0])
        largest = np.minimum(distances / budget.EXTERIOR_DISTANCE[dim], kernel.largest_box(gaps))
        least = np.minimum(
            budget.EXTERIOR_CELLS[dim] * cell_sizes, budget.EXTERIOR_COARSEST[dim] * radius
        )
        fine = side <= np.maximum(largest, least)
        shell = np.ceil(np.log2(np.abs(centres - middle).max(axis=1) / radius))
        parts = centres, np.full(len(centres), side), distances, cell_sizes, gaps <= 0, shell
        found.append([part[kept & fine] for part in parts])
        centres = centres[kept & ~fine]
    return ExteriorBoxes(*map(np.concatenate, zip(*found, strict=True)))


def gauss_points(boxes: ExteriorBoxes, boundary: Boundary, dim: int) -> tuple[Array, Array]:
    """The Gauss points (boxes, m, 3) of the boxes, and their weights. Collective.

    Each point represents a brick of its box, whose volume is its weight. If the boundary cuts the
    brick, the point keeps the fraction of its weight that lies outside, and moves to about the
    middle of that part. It avoids the slivers between a curved boundary and its chords.
    """
    nodes, weights = legendre.leggauss(budget.EXTERIOR_POINTS[dim])
    (places, widths), half = tensor_rule(nodes, weights, dim), boxes.sides[:, None, None] / 2
    points, volumes = boxes.centres[:, None] + half * places, (half * widths).prod(axis=2)
    bricks = tensor_rule(np.cumsum(weights) - weights / 2 - 1, weights, dim)[0]
    middles = (boxes.centres[:, None] + half * bricks)[boxes.cut].reshape(-1, 3)
    widths = (half * widths)[boxes.cut].reshape(-1, dim)
    inside, moved = boundary.encloses(middles), points[boxes.cut].reshape(-1, 3)
    shares = 1.0 - inside
    near = np.flatnonzero(boundary.nearest(middles)[0] < np.linalg.norm(widths, axis=1))
    feet, facets = boundary.closest(middles[near])
    heights = np.linalg.norm(middles[near] - feet, axis=1) * np.where(inside[near], -1, 1)
    normals = boundary.normals[facets]
    depths = np.linalg.norm(widths[near] * normals[:, :dim], axis=1)
    shares[near] = np.clip(0.5 + heights / depths, 0, 1)
    partly = shares[near] < 1
    moved[near[partly]] = (feet + normals * (shares[near].clip(0.4) * depths / 2)[:, None])[partly]
    # Beside a corner or across a narrow gap a point may still lie inside, where g is not given.
    still_inside = near[(shares[near] > 0) & boundary.encloses(moved[near])]
    moved[still_inside] = feet[np.searchsorted(near, still_inside)]
    points[boxes.cut] = moved.reshape(-1, *places.shape)
    volumes[boxes.cut] *= shares.reshape(-1, len(places))
    return points, volumes
