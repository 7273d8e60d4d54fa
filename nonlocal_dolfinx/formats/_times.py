"""About how long each format takes on one thread, for its assembly and some sixty products.

Only the ratios matter. `benchmarks/formats.py` prints them beside measured times.
"""

from typing import Any

import numpy as np

from ..base import Array
from ._job import Job

_STAR = {1: 3e-6, 2: 15e-6, 3: 1e-3}
_ENTRY = {1: 0.2e-6, 2: 0.35e-6, 3: 6e-6}
_HIER = {1: 30e-6, 2: 350e-6, 3: 9e-3}
_CELLS = {1: 1, 2: 2, 3: 6}


def sparse_seconds(job: Job[Any], horizon: float) -> float:
    dim = job.mesh.dim
    return job.census.size * (_STAR[dim] + _ENTRY[dim] * job.census.within(horizon))


def hierarchical_seconds(job: Job[Any], horizon: float) -> float:
    dim = job.mesh.dim
    return job.census.size * (_HIER[dim] + _ENTRY[dim] * job.census.near_sphere(horizon, 4))


def spreading_entries(job: Job[Any], steps: Array, orders: Array) -> Array:
    dim, census = job.mesh.dim, job.census
    radii = np.sort(census.radii)[5::10]
    by_stars = np.mean(
        (1.7 * radii / steps[..., None] + orders[..., None] + 1.5 / dim) ** dim, axis=-1
    )
    return np.maximum(by_stars, 2**dim * job.mesh.volume / steps**dim / census.size)


def spreading_seconds(job: Job[Any], steps: Array, orders: Array) -> Array:
    dim = job.mesh.dim
    points = _CELLS[dim] * spreading_entries(job, 2.2 * steps, np.array(2))
    return job.census.size * (
        80e-9 * spreading_entries(job, steps, orders) + points * (40e-9 + 0.6e-9 * orders**dim)
    )


def dense_seconds(job: Job[Any]) -> float:
    return hierarchical_seconds(job, job.horizon) + 60e-9 * job.census.size**2
