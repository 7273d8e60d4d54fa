"""The integral of σ γ along rays, from a point of the boundary out to the horizon.

Seen from x, the outside of a mesh is a sum of cones beyond its boundary facets, each with the sign
of its solid angle. On a ray, σ is interpolated at fixed distances from x. The weight of each such
node is then a function of the distance r at which the ray crosses the facet, and is tabulated.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ...kernels.laws import Panels, RadialLaw
from ...support import budget
from ...support.base import Array
from ...support.compiled import tabulate
from ._pair_sums import weigh
from ._smoothness import NotSmooth, Smoothness

_COUNTS = (2, 3, 4, 5, 6, 8, 11, 15, 20, 28, 40, 56, 80)  # the numbers of nodes that are tried
_RAYS = 400
_CHECKS = 128  # points on each ray, between those of a rule
_NEAREST = 1e-2  # the least start of a ray, over the radius of its star
_FURTHEST = 1e4  # the largest distance that is checked, over the mesh's diameter


class _Trial(NamedTuple):
    """A trial rule, σ at its nodes (nodes, rays), and each ray's integral over the symbol."""

    distances: Array
    weights: list[Callable[[Array], Array]]
    values: Array
    integrals: Array


class _TrialRays:
    """Random rays from points of the mesh, whose integrals begin at all scales of distance."""

    def __init__(self, smoothness: Smoothness, law: RadialLaw) -> None:
        self._sigma, self._law, self._random = smoothness.sigma, law, np.random.default_rng(0)
        self._x, radii = smoothness.sites.draw(self._random, _RAYS)
        self._directions, cutoff = smoothness.directions(_RAYS), min(law.horizon, law.diameter)
        radii = np.minimum(radii, cutoff / 2)
        self._starts = _NEAREST * radii * (cutoff / (_NEAREST * radii)) ** np.linspace(0, 1, _RAYS)
        # A short ray starts in a thin layer at the boundary, where both hat functions are small.
        self._importance = np.minimum(1, self._starts / radii) ** 3 * 2 * law.sphere
        self._importance /= law.symbol(1 / np.maximum(self._starts, radii))

    def integrated(self, count: int) -> _Trial:
        """Integrate along all rays by the rule with `count` nodes."""
        distances, weights = _rule(self._law, count)
        values = self._along(distances[:, None])
        total = sum(weight(self._starts) * row for weight, row in zip(weights, values, strict=True))
        return _Trial(distances, weights, values, total * self._importance)

    def sampled_error(self, trial: _Trial) -> float:
        """The largest error of a trial's integrals, from samples of σ's interpolation error.

        This is needed because rules that agree may all miss a narrow feature.
        """
        law, count = self._law, len(trial.distances)
        span = np.log(min(law.horizon, _FURTHEST * law.diameter) / self._starts)
        strata = np.arange(_CHECKS)[:, None] + self._random.random(_RAYS)
        rho = self._starts * np.exp(span * strata / _CHECKS)
        terms = chebyshev.chebfit(chebyshev.chebpts1(count), trial.values, count - 1)
        left = self._along(rho) - chebyshev.chebval(_mapped(law, rho), terms, tensor=False)
        errors = span * (left * law(rho.ravel()).reshape(rho.shape) * rho**law.dim).mean(axis=0)
        return float((np.abs(errors) * self._importance / trial.values.min(axis=0)).max())

    def _along(self, rho: Array) -> Array:
        """σ at the distances (points, rays) or (points, 1)."""
        y = self._x.T[:, None] + rho * self._directions.T[:, None]
        x = np.broadcast_to(self._x.T[:, None], y.shape)
        return self._sigma(x.reshape(3, -1), y.reshape(3, -1)).reshape(len(rho), _RAYS)


class OutwardRays:
    """A rule for ∫ σ(x, x + ρ ω) γ(ρ) ρ^(n−1) dρ / rⁿ from r on.

    Attributes:
        change: The largest relative change of σ along a ray, but at most one.
    """

    def __init__(self, smoothness: Smoothness, law: RadialLaw, tol: float) -> None:
        """Choose the fewest nodes that meet `tol` on a random sample of rays."""
        self._sigma, self._horizon = smoothness.sigma, law.horizon
        rays, cutoff = _TrialRays(smoothness, law), min(law.horizon, law.diameter)
        allowed = budget.OUTWARD_RAYS * tol
        rules: list[_Trial] = []
        for count in _COUNTS:
            rules.append(rays.integrated(count))
            errors = [np.abs(rule.integrals - rules[-1].integrals) for rule in rules[-3:-1]]
            agree = len(errors) == 2 and np.max(errors / rules[-1].values.min(axis=0)) <= allowed
            if agree and rays.sampled_error(rules[-1]) <= allowed:
                break
        else:
            raise NotSmooth.since(
                "it is rough on some rays out of the mesh, or does not settle far away"
            )
        values, self._distances = rules[-1].values, rules[-3].distances
        self.change = min(1.0, float((np.ptp(values, axis=0) / values.min(axis=0)).max()))
        functions = [lambda r, w=weight: w(r) / r**law.dim for weight in rules[-3].weights]
        self._table = tabulate(
            functions,
            1e-5 * min(law.finest, cutoff),
            1.01 * cutoff,
            cutoff,
            terms=4 if tol > 1e-7 else 6,
        )

    def weights(self, listed: Array, normals: Array) -> Array:
        """Each `listed` weight times the integral along its ray: a row with σ and a row without.

        `normals` (3, points) are the unit normals of the outside at the points y.
        """
        count = normals.shape[1]
        x, z = listed[:3, :count], listed[3:6, :count] - listed[:3, :count]
        directions = z / np.maximum(np.sqrt(np.einsum("km,km->m", z, z)), 1e-300)
        weights, share = np.zeros((2, count)), np.empty((1, count))
        for row, distance in enumerate(self._distances.tolist()):
            weigh(self._table, row, min(self._horizon, 1e150), listed, share)
            weights[0] += share[0] * self._sigma(x, x + distance * directions)
            weights[1] += share[0]
        return -np.einsum("km,km->m", normals, z) * weights


def _rule(law: RadialLaw, count: int) -> tuple[Array, list[Callable[[Array], Array]]]:
    """Chebyshev nodes in ρ / (ρ + the mesh's diameter), and their weights as functions of r."""
    nodes = chebyshev.chebpts1(count)
    shares = _last_share(law) * (1 + nodes) / 2
    distances, last = law.diameter * shares / (1 - shares), law.panels.edges[-1]
    panels = Panels(np.append(law.panels.edges, distances[distances < last]))
    t = _mapped(law, panels.r)
    to_coefficients = np.linalg.inv(chebyshev.chebvander(nodes, count - 1))
    lagrange = chebyshev.chebvander(t, count - 1) @ to_coefficients
    density = law(panels.r) * panels.r ** (law.dim - 1)
    tail = float(law.mass_beyond(last)) / (2 * law.sphere)
    return distances, [
        panels.function(tail * factor[-1, -1] - panels.integral(density * factor, last))
        for factor in np.moveaxis(lagrange, 2, 0)
    ]


def _mapped(law: RadialLaw, rho: Array) -> Array:
    """Map the distance ρ to the interpolation variable, which runs from −1 to 1 along a ray."""
    return 2 * rho / (rho + law.diameter) / _last_share(law) - 1


def _last_share(law: RadialLaw) -> float:
    return 1.0 if math.isinf(law.horizon) else law.horizon / (law.horizon + law.diameter)
