"""The integral of σ γ along rays, from a point of the boundary out to the horizon.

Seen from x, the outside of a mesh is a sum of cones beyond its boundary facets, each with the sign
of its solid angle. On a ray, σ is interpolated at fixed distances from x. The weight of each is
then a function of the distance r at which the ray crosses the facet, and is tabulated.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from ... import budget
from ...base import Array
from ...compiled import tabulate
from ...radial import Panels, RadialLaw
from ._pair_sums import weigh
from ._smoothness import NotSmooth, Smoothness

_COUNTS = (2, 3, 4, 5, 6, 8, 11, 15, 20, 28, 40, 56, 80)  # of the distances, as they are tried
_RAYS = 400


class OutwardRays:
    """A rule for ∫ σ(x, x + ρ ω) γ(ρ) ρ^(n−1) dρ / rⁿ from r on.

    Attributes:
        change: The most that σ changes along a ray, over itself; but at most one.
    """

    def __init__(self, smoothness: Smoothness, law: RadialLaw, tol: float) -> None:
        """Take the fewest distances that agree with the next two rules on some random rays."""
        self._sigma, self._horizon = smoothness.sigma, law.horizon
        x, radii = smoothness.sites.draw(np.random.default_rng(0), _RAYS)
        directions, reach = smoothness.directions(_RAYS), min(law.horizon, law.diameter)
        starts = np.minimum(radii, reach / 2) * (
            reach / np.minimum(radii, reach / 2)
        ) ** np.linspace(0, 1, _RAYS)
        rules: list[tuple[Array, list[Callable[[Array], Array]], Array]] = []
        for count in _COUNTS:
            distances, weights = _rule(law, count)
            values = np.array(
                [self._sigma(x.T.copy(), (x + rho * directions).T.copy()) for rho in distances]
            )
            rules.append(
                (
                    distances,
                    weights,
                    sum(w(starts) * row for w, row in zip(weights, values, strict=True)),
                )
            )
            size = values.min(axis=0) * law.symbol(1 / starts) / (2 * law.sphere)
            errors = [np.abs(rule[2] - rules[-1][2]) / size for rule in rules[-3:-1]]
            if len(errors) == 2 and np.max(errors) <= budget.OUTWARD_RAYS * tol:
                break
        else:
            raise NotSmooth("it varies too fast outside the mesh, or does not settle far from it")
        self.change = min(1.0, float((np.ptp(values, axis=0) / values.min(axis=0)).max()))
        self._distances, weights, _ = rules[-3]
        functions = [lambda r, weight=weight: weight(r) / r**law.dim for weight in weights]
        self._table = tabulate(
            functions,
            1e-5 * min(law.finest, reach),
            1.01 * reach,
            reach,
            terms=4 if tol > 1e-7 else 6,
        )

    def weights(self, listed: Array, normals: Array) -> Array:
        """The listed weights times the integral, with σ and without it.

        `normals` (3, points) are those of the outside at the points y, of unit length.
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
    """Chebyshev points in ρ / (ρ + the mesh's diameter), and the weight of each as a function."""
    end = 1.0 if math.isinf(law.horizon) else law.horizon / (law.horizon + law.diameter)
    nodes = chebyshev.chebpts1(count)
    shares = end * (1 + nodes) / 2
    distances, last = law.diameter * shares / (1 - shares), law.panels.edges[-1]
    panels = Panels(np.append(law.panels.edges, distances[distances < last]))
    t = 2 * panels.r / (panels.r + law.diameter) / end - 1
    lagrange = chebyshev.chebvander(t, count - 1) @ np.linalg.inv(
        chebyshev.chebvander(nodes, count - 1)
    )
    density = law(panels.r) * panels.r ** (law.dim - 1)
    tail = float(law.mass_beyond(last)) / (2 * law.sphere)
    return distances, [
        panels.function(tail * factor[-1, -1] - panels.integral(density * factor, last))
        for factor in np.moveaxis(lagrange, 2, 0)
    ]
