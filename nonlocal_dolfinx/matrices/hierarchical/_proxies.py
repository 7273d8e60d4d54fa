"""Proxies: points around a cluster that represent all distant points when its basis is built."""

import math
from functools import cache, lru_cache

import numpy as np

from ...support import budget
from ...support.base import Array
from ._partition import Clustering


def proxy_points(clustering: Clustering, cluster: int, count: int) -> Array:
    """Proxies from the least distance of a far block out to the distance where γ gets rough.

    The first `count` are densest near the cluster, where the kernel varies most. A kernel that
    varies faster than a power of r, or that grows with the distance, gets more proxies, at evenly
    spread distances.
    """
    integrator, boxes = clustering.integrator, clustering.boxes
    dim, law = integrator.geometry.dim, integrator.law
    gap = clustering.clearance[cluster]
    limit = integrator.smooth_radius
    lengths = math.ceil(limit / law.feature) + budget.GROWTH_LENGTHS * law.grows
    growth = max(1.0, math.log(integrator.tol, 1e-4)) ** budget.EVEN_PROXY_GROWTH[dim]
    even = math.ceil(lengths * budget.EVEN_PROXIES[dim] * growth)
    direction, depth, uniform = (
        part[: count + even] for part in _pattern(dim, (count + even).bit_length())
    )

    half = (boxes.high[cluster] - boxes.low[cluster]) / 2
    outside = direction * (half + gap)
    foot = np.clip(outside, -half, half)
    normal = outside - foot
    normal /= np.linalg.norm(normal, axis=1)[:, None]
    # Keep every proxy within `limit` of the opposite corner of the box.
    corner = np.abs(foot) + half
    along = np.einsum("ij,ij->i", corner, np.abs(normal))
    furthest = np.sqrt(along**2 + limit**2 - np.einsum("ij,ij->i", corner, corner)) - along
    distance = gap * (furthest / gap) ** depth
    distance[count:] = gap + (furthest[count:] - gap) * uniform[count:]
    return boxes.low[cluster] + half + foot + distance[:, None] * normal


@lru_cache(maxsize=64)
def low_discrepancy(count: int, dim: int) -> Array:
    """Points of the additive recurrence with the generalised golden ratio, in the unit cube."""
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (dim + 1))
    return (0.5 + np.arange(count)[:, None] * ratio ** -np.arange(1.0, dim + 1)) % 1


@cache
def _pattern(dim: int, log_count: int) -> tuple[Array, Array, Array]:
    """Directions on the surface of a cube, and two depths in [0, 1] for each.

    Depth 0 is the nearest distance for a proxy, and 1 the farthest. The first array of depths is
    denser near 0, and has some at 0 or 1 exactly. The second array is uniform.
    """
    sample = low_discrepancy(2**log_count, max(dim, 2))
    direction = np.zeros((len(sample), 3))
    if dim == 1:
        direction[:, 0] = np.where(sample[:, 1] < 0.5, -1.0, 1.0)
    else:
        height = 2 * sample[:, 2] - 1 if dim == 3 else np.zeros(len(sample))
        angle, ring = 2 * np.pi * sample[:, 1], np.sqrt(1 - height**2)
        direction = np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])
        direction /= np.abs(direction).max(axis=1)[:, None]
    parts = budget.PROXY_DEPTHS
    depth = np.clip((sample[:, 0] - parts["nearest"]) / parts["between"], 0, 1) ** parts["power"]
    return direction, depth, sample[:, 0]
