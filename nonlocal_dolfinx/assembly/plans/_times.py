"""Estimates of the memory and the time of each format.

A time is that of the assembly and of some eighty products, on one thread. Only the ratios of times
matter. `benchmarks/formats.py` prints these estimates beside measured times. P is the matrix
of the integrals of hat functions against a grid's B-splines, and "the sphere" is |x − y| = δ.
"""

import math

import numpy as np

from ...matrices.grid import RuleLadder
from ...quadrature import COARSE_RATIO
from ...support.base import Array
from ..terms import Job

# Seconds for each row at tol = 1e-4, by dimension: for facets that touch; for each entry, if the
# kernel tapers off and if it jumps; and for the hierarchical format at 100,000 rows, with no band.
_TOUCHING = {1: 1e-6, 2: 8e-6, 3: 0.05e-3}
_TAPERED_ENTRY = {1: 0.15e-6, 2: 0.4e-6, 3: 6e-6}
_CUT_ENTRY = {1: 0.15e-6, 2: 0.4e-6, 3: 12e-6}
_HIERARCHICAL = {1: 90e-6, 2: 400e-6, 3: 9e-3}
_GROWTH = {1: 0.0, 2: 0.2, 3: 0.15}  # `_HIERARCHICAL` grows like this power of the number of rows
_PER_DIGIT = {1: 1.05, 2: 1.15, 3: 1.3}  # the factor on all these for each digit of `tol`
_HAT_RULES = {1: 100e-6, 2: 20e-6, 3: 0.0}  # seconds to make one hat's Gauss rules, if needed
_BAND_ENTRY = {1: 0.1e-6, 2: 0.33e-6, 3: 10e-6}
_DENSE_ENTRY = 50e-9
# For each vertex on the boundary of a region: for itself, and for each vertex within its horizon.
_RIM_TOUCHING = {1: 0.0, 2: 60e-6, 3: 4e-3}
_RIM_ENTRY = {1: 2e-6, 2: 1.5e-6, 3: 20e-6}
# The same for each row and each entry with a smooth σ, on top of those for σ = 1.
_SMOOTH_TOUCHING = {1: 5e-6, 2: 100e-6, 3: 15e-3}
_SMOOTH_ENTRY = {1: 0.3e-6, 2: 8e-6, 3: 150e-6}
# Both grow like a power of (change of σ across a star) / `tol`, once that exceeds `_SMOOTH_FROM`.
_SMOOTH_FROM, _SMOOTH_GROWTH = {1: math.inf, 2: 750.0, 3: 100.0}, {1: 0.0, 2: 1.2, 3: 0.75}
_BY_CELLS = 25.0  # the hierarchical format takes this many times longer with a function σ
# Seconds for P: per entry, per quadrature point, and per spline that such a point meets.
_SPREAD_ENTRY, _POINT, _POINT_SPLINE = 100e-9, 40e-9, 0.6e-9
# Seconds in a matrix-vector product: per convolution, per grid point, and per entry of P.
_PRODUCT, _PRODUCT_POINT, _PRODUCT_ENTRY = 0.3e-3, 25e-9, 1e-9
_CELLS = {1: 1, 2: 2, 3: 6}  # for each vertex
_BAND_WIDTH = {1: 24, 2: 6, 3: 4}  # of the near blocks on each side of the sphere, in star radii
# The bytes of a hierarchical row, by dimension, without the band of near blocks that the sphere
# cuts. `benchmarks/obstacle.py` prints the sizes from which these are rounded.
HIERARCHICAL_BYTES = {1: 700, 2: 3_500, 3: 20_000}


def sparse_row_bytes(job: Job, horizon: float) -> float:
    """The bytes of all entries within a horizon, over the number of rows."""
    return 12.0 * job.sample.within(horizon) * job.workload.rows / job.sample.size


def hierarchical_row_bytes(job: Job, horizon: float) -> float:
    """The bytes of a hierarchical row: a fixed size, and the near blocks that the sphere cuts."""
    dim = job.mesh.dim
    size = HIERARCHICAL_BYTES[dim] + 3.0 * job.sample.near_sphere(horizon, _BAND_WIDTH[dim])
    return size * job.workload.rows / job.sample.size


def sparse_seconds(job: Job, horizon: float) -> float:
    """The time to compute all entries within `horizon`. γ is tapered if the job's is longer."""
    dim = job.mesh.dim
    entry = (_TAPERED_ENTRY if horizon < job.horizon else _CUT_ENTRY)[dim]
    rules = _HAT_RULES[dim] * float(np.mean(COARSE_RATIO * job.sample.radii < horizon))
    touching = _TOUCHING[dim] + rules
    if job.workload.weighted:
        effort = max(1.0, job.workload.change / job.tol / _SMOOTH_FROM[dim]) ** _SMOOTH_GROWTH[dim]
        touching += effort * _SMOOTH_TOUCHING[dim]
        entry += effort * _SMOOTH_ENTRY[dim]
    return _all_rows(job, horizon) * (touching + entry * job.sample.within(horizon)) + _rim_seconds(
        job, horizon
    )


def hierarchical_seconds(job: Job, horizon: float) -> float:
    """The time of the hierarchical format; for a short `horizon`, about that of the sparse one."""
    dim, sample = job.mesh.dim, job.sample
    band = _BAND_ENTRY[dim] * sample.near_sphere(horizon, _BAND_WIDTH[dim])
    row = _HIERARCHICAL[dim] * min(sample.size / 1e5, 1.0) ** _GROWTH[dim] + band
    if job.workload.weighted:
        return _BY_CELLS * _all_rows(job, horizon) * row
    return min(
        _all_rows(job, horizon) * row + _rim_seconds(job, horizon),
        1.3 * sparse_seconds(job, horizon),
    )


def dense_seconds(job: Job) -> float:
    """The time of a dense matrix: from low-rank blocks, or entry by entry if there are regions."""
    quadrature = sparse_seconds if job.terms != [job] else hierarchical_seconds
    return (
        sum(quadrature(term, term.horizon) for term in job.terms)
        + _DENSE_ENTRY * job.sample.size**2
    )


def spreading_entries(job: Job, steps: Array, orders: Array) -> Array:
    """About the entries of P for each hat, on grids of these steps and orders."""
    dim, sample = job.mesh.dim, job.sample
    widths = 1.6 * np.sort(sample.radii)[5::10] / steps[..., None] + orders[..., None]
    by_stars = np.mean(widths ** (dim - 1) * (widths + 1.5), axis=-1)
    # A few huge cells may have escaped the sample.
    return np.maximum(by_stars, 2**dim * job.mesh.volume / steps**dim / sample.size)


def spreading_seconds(job: Job, steps: Array, orders: Array) -> Array:
    """The time of the products with P, and of the diagonal."""
    return job.workload.spread * _SPREAD_ENTRY * spreading_entries(job, steps, orders)


def product_seconds(job: Job, step: float, order: int, points: float) -> float:
    """The time of one product with the long part, on grids with this total of `points`."""
    load, entries = job.workload, float(spreading_entries(job, np.array(step), np.array(order)))
    return (
        load.transforms * (_PRODUCT + _PRODUCT_POINT * points)
        + _PRODUCT_ENTRY * load.spread * entries
    )


def integrating_seconds(job: Job, step: float, order: int, rules: RuleLadder) -> float:
    """The time to compute P."""
    dim, sample = job.mesh.dim, job.sample
    points = _CELLS[dim] * job.workload.spread * rules.points_for(0.9 * sample.radii / step).mean()
    return float(max(points, job.mesh.volume / step**dim) * (_POINT + _POINT_SPLINE * order**dim))


def _all_rows(job: Job, horizon: float) -> float:
    """The number of rows with entries (near the interface, between regions), scaled for `tol`."""
    load = job.workload
    layers = 1 + horizon / float(np.median(job.sample.radii))
    return _digits(job) * (min(load.rows, load.rim * layers) / 3 if load.crossing else load.rows)


def _rim_seconds(job: Job, horizon: float) -> float:
    dim, load = job.mesh.dim, job.workload
    return (
        _digits(job)
        * load.rim
        * (_RIM_TOUCHING[dim] + _RIM_ENTRY[dim] * job.sample.within(horizon))
    )


def _digits(job: Job) -> float:
    return float(_PER_DIGIT[job.mesh.dim] ** math.log10(1e-4 / job.tol))
