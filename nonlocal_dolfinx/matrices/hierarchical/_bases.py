"""Nested bases for far blocks, by interpolating the kernel at a few points of each cluster.

γ is sampled between points of the cluster and proxies, which are points around it that represent
all distant points. A cross approximation of those samples picks the interpolation points, and the
interpolant is then reduced to its principal components. A parent picks its points from among its
children's points, which makes the bases nested.
"""

import math

import numpy as np
from scipy.linalg.lapack import dtrtri

from ...support import budget
from ...support.base import Array, Stopwatch, Team, collectively
from ._cross import Cross, cross_approximation
from ._partition import Basis, Clustering, batches
from ._proxies import proxy_points


def build_bases(
    clustering: Clustering, needed: Array, owner: Array, team: Team, stopwatch: Stopwatch
) -> dict[int, Basis]:
    """The bases of the `needed` clusters. Each is built by its owner, and all ranks get it.

    The transfer matrix of a leaf stays with its owner.
    """
    bases: dict[int, Basis] = {}

    def build(clusters: Array) -> dict[int, Basis]:
        return {c: _basis(clustering, c, bases) for c in clusters.tolist()}

    for height, generation in enumerate(clustering.tree.generations):
        own = generation[needed[generation] & (owner[generation] == team.comm.rank)]
        runs = batches(own, np.full(len(own), 10_000), 640_000, team.threads)
        built: dict[int, Basis] = {}
        with collectively(team.comm):
            for part in stopwatch.counted(team.map(build, runs), len(runs)):
                built.update(part)
        if team.comm.size > 1:
            shared = built
            if height == 0:
                shared = {c: b._replace(transfer=b.transfer[:0]) for c, b in built.items()}
            for part in team.comm.allgather(shared):
                bases.update(part)
        bases.update(built)
    return bases


def coupling(clustering: Clustering, rows: Basis, columns: list[Basis]) -> list[Array]:
    """The far blocks of one cluster with several others, in their bases."""
    points = np.concatenate([basis.points for basis in columns])
    half_done = -2 * rows.from_values @ clustering.integrator.kernel_matrix(rows.points, points)
    ends = np.cumsum([len(basis.points) for basis in columns]).tolist()
    return [
        half_done[:, end - len(basis.points) : end] @ basis.from_values.T
        for end, basis in zip(ends, columns, strict=True)
    ]


def truncation_levels(clustering: Clustering, blocks: Array) -> Array:
    """The Frobenius norm that far blocks may lose, if the row sums are restored.

    The error then acts on differences u(x) − u(y) alone. It need only be small beside the energy of
    Fourier modes whose wavelength is the block's distance, not beside the least eigenvalue.
    """
    integrator = clustering.integrator
    distance = np.mean(clustering.boxes.distances(*blocks.T), axis=0)
    gain = np.maximum(1, integrator.law.symbol(1 / distance) / integrator.law.floor)
    level = budget.TRUNCATION[integrator.geometry.dim] * gain * integrator.allowed_error(distance)
    return level * np.sqrt(clustering.mass[blocks]).prod(axis=1)


def _basis(clustering: Clustering, cluster: int, bases: dict[int, Basis]) -> Basis:
    """The basis of a cluster; a parent's is built from the `bases` of its children."""
    children = clustering.tree.children[cluster]
    if children[0] < 0:
        return clustering.leaf_basis(cluster)
    first, second = bases[children[0]], bases[children[1]]
    points = np.concatenate([first.points, second.points])
    weights = np.concatenate([first.weights, second.weights])
    oversampling = budget.OVERSAMPLING[clustering.integrator.geometry.dim]
    count = math.ceil(oversampling * (4 + len(points) / 2))
    cross, _, _ = interpolate(clustering, cluster, points, weights, count)
    values, split = cross.left / weights[:, None], len(first.points)
    transfer = np.vstack([first.from_values @ values[:split], second.from_values @ values[split:]])
    return orthonormal(clustering, cluster, cross, points, weights, transfer)


def far_inverse_tol(clustering: Clustering, cluster: int) -> float:
    """γ over the error allowed in it, at the typical distance of the cluster's far blocks.

    Its logarithm is the number of digits that the basis must give. It is at least 1 / `tol`.
    """
    integrator = clustering.integrator
    distance = np.array([budget.TYPICAL_GAP * clustering.clearance[cluster]])
    ratio = float((integrator.law(distance) / integrator.allowed_error(distance))[0])
    return min(max(ratio, 1 / integrator.tol), 1e15)


def first_sample_count(clustering: Clustering, inverse_tol: float) -> int:
    """A first guess of how many points and proxies a leaf needs."""
    dim = clustering.integrator.geometry.dim
    oversampled = budget.OVERSAMPLING[dim] * budget.RANK_PER_DIGIT[dim]
    return math.ceil(oversampled * math.log10(inverse_tol) ** (1 + dim / 4))


def leaf_degree(clustering: Clustering, cluster: int, inverse_tol: float) -> int:
    """The degree of a cell rule that integrates a hat function times γ(·, y), for far y."""
    integrator = clustering.integrator
    star_radius = integrator.geometry.star_radius[clustering.tree.span(cluster)].max()
    scale, model = min(clustering.clearance[cluster], integrator.law.feature), budget.LEAF_RULE_RATE
    rate = min(model["most"], model["slope"] * star_radius / scale)
    degree = 1 + math.ceil(math.log(inverse_tol) / -math.log(rate))
    return max(degree, budget.LEAF_RULE_DEGREE[integrator.geometry.dim])


def interpolate(
    clustering: Clustering, cluster: int, points: Array, weights: Array, count: int
) -> tuple[Cross, Array, Array]:
    """The cross approximation of γ between `points` and about `count` proxies.

    Rows are multiplied by `weights`, and columns by one over the error allowed at their proxy, so
    that one tolerance serves all entries.

    Returns the cross approximation, the proxies, and the factors of their columns.
    """
    integrator = clustering.integrator
    around = proxy_points(clustering, cluster, count)
    proxies = np.vstack([around, clustering.extra_proxies(cluster, points)])
    scale = clustering.far_scale(cluster, proxies)
    matrix = clustering.far_samples(points, proxies)
    matrix = matrix * np.resize(scale, matrix.shape[1])
    matrix *= weights[:, None]
    tolerance = budget.INTERPOLATION[integrator.geometry.dim]
    return cross_approximation(matrix, tolerance), proxies, scale


def orthonormal(
    clustering: Clustering,
    cluster: int,
    cross: Cross,
    points: Array,
    weights: Array,
    transfer: Array,
) -> Basis:
    """The basis that consists of the principal components of the interpolant `cross`.

    Column a of `transfer` is function a of `cross.left`, in coordinates whose Euclidean norm is the
    norm in which a `Basis` is orthonormal. These functions are made orthonormal, and rotated so
    that they are ordered by their contribution to the samples. The last functions are dropped as
    far as `budget.PROJECTION` allows.
    """
    orthogonal, triangle = np.linalg.qr(transfer)
    response = triangle @ cross.right
    rotation = np.linalg.eigh(response @ response.T)[1][:, ::-1]
    squares = np.square(rotation.T @ response).mean(axis=1) / clustering.mass[cluster]
    tail = np.cumsum(squares[::-1])[::-1]
    share = budget.PROJECTION[clustering.integrator.geometry.dim]
    rotation = rotation[:, : max(1, np.count_nonzero(tail > share**2))]
    inverse = dtrtri(np.tril(cross.left[cross.rows]), lower=1)[0] * weights[cross.rows]
    return Basis(
        points[cross.rows],
        weights[cross.rows],
        rotation.T @ triangle @ inverse,
        orthogonal @ rotation,
    )
