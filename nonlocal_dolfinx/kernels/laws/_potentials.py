"""The potential H of the facet formula A = J W Jᵀ + mass · M + stiffness · K.

H solves Δ²H = −2γ, which leaves four constants free. Two do not change J W Jᵀ; the other two change
the multiples of the mass matrix M and the stiffness matrix K. Each entry takes the constants that
make H small at its own distances, so that little is lost in the fourth difference. All four
integrations are numerical, so exponents at which powers turn into logarithms need no care.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...support import budget
from ...support.base import Array
from ._law import RadialLaw
from ._panels import Panels, geometric_edges

type Profile = Callable[[Array], Array]


class Potential(NamedTuple):
    """One choice of H.

    Attributes:
        means: Item c is the integrand for two facets that share c vertices: H itself for c = 0,
            and else its mean along the rays of the cones that `separate` makes.
        singular_size: For the same c, the size of the part of H that polynomials do not capture.
        size: For the same c, the size of all of H.
        primitives: In 3D, with Φ[f] = ∫ f r dr from 0: Φ of the means for c = 2, 1 and 0, and then
            Φ[Φ[H]]. They take integrals over a flat polygon to its edges.
        mass: The multiple of M that goes with this H.
        stiffness: The multiple of K that goes with this H.
        panels: The panels on which H was integrated.
        g: The values of G = −ΔH at their nodes.
        slope: The values of r H′.
        g_at_zero: G(0) in 1D, which is finite if a jump has finite energy.
    """

    means: list[Profile]
    singular_size: list[Profile]
    size: list[Profile]
    primitives: list[Profile]
    mass: float
    stiffness: float
    panels: Panels
    g: Array
    slope: Array
    g_at_zero: float

    def derivative_means(self, law: RadialLaw, *, jumps: bool) -> list[Profile]:
        """Like `means`, for H₁ = H′ / r and then for G, each times t², where t runs along a ray.

        The factors t come from differences of continuous functions. With `jumps` there follow H₁
        and G times t, and G alone.
        """
        r, blow_up = self.panels.r, law.power - 2
        first = self.slope / r**2
        listed = [(first, 2), (self.g, 2), (first, 1), (self.g, 1), (self.g, 0)]
        return [
            partial(_over_power, self.panels.function(mean), power)
            for values, power in listed[: None if jumps else 2]
            for mean in _ray_means(self.panels, values * r**power, law.dim, power - blow_up)
        ]


def inner_potential(law: RadialLaw, coarsest: float, extent: float) -> Potential:
    """H for distances that cross no break, on a mesh whose largest star has the radius `coarsest`.

    Near zero the four integrals behave like r^(n−β), r^(2−β), r^(n+2−β) and r^(4−β). Each starts
    where that keeps it small over the lengths of the mesh. The third starts at zero, so that no
    multiple of K is needed. H is found up to the distance `extent`.
    """
    panels = _panels(law, extent, law.horizon)
    large = min(4 * coarsest, law.horizon, extent)
    small = min(law.finest, large)

    def start(exponent: float) -> float:
        """A growing power is smallest if integrated from below, a falling power from above."""
        return panels.nearest_edge(small if exponent > 0 else large)

    beta = law.power
    return _integrate(law, panels, start(law.dim - beta), start(2 - beta), 0.0, start(4 - beta))


def break_potential(law: RadialLaw, radius: float, extent: float) -> Potential:
    """H that vanishes to fourth order at `radius`; at the horizon it is zero from there on."""
    return _integrate(law, _panels(law, extent, radius), radius, radius, radius, radius)


def _panels(law: RadialLaw, extent: float, focus: float) -> Panels:
    """The law's panels up to `extent`, refined towards `focus`."""
    edges = [law.panels.edges, np.array([extent])]
    if law.horizon < extent:
        edges.append(np.maximum(geometric_edges(law.horizon, extent), law.horizon))
    if focus < extent:
        edges.append(focus * (1 - 0.5 ** np.arange(3, 12)))
    joined = np.concatenate(edges)
    return Panels(joined[joined <= extent])


def _integrate(
    law: RadialLaw, panels: Panels, slope_g: float, zero_g: float, slope_h: float, zero_h: float
) -> Potential:
    """Integrate ΔG = 2γ and −ΔH = G, given the distances at which G′, G, H′ and H vanish.

    The part of H that polynomials do not capture is estimated by three terms. One is from γ itself.
    The others are from the fundamental solutions of Δ² and Δ, which H contains as far as `mass` and
    `stiffness` differ from the moments of γ at r.
    """
    r, n, low = panels.r, law.dim, panels.edges[0]
    area = r ** (n - 1)
    inside = panels.centres[:, None] < law.horizon
    gamma = np.where(inside, law(r), 0.0)
    rise = panels.integral(2 * gamma * area, slope_g) / area
    g = panels.integral(rise, zero_g)
    at_zero = g[0, 0] - low * rise[0, 0] / (2 - law.power) if law.power < 2 else math.inf
    flux = panels.integral(g * area, slope_h)
    if slope_h == 0:
        flux += g[0, 0] * low**n / (n + 2 - law.power)
    h = -panels.integral(flux / area, zero_h)

    mass = float(law.mass_beyond(slope_g)) if slope_g < law.horizon else 0.0
    stiffness = float(law.stiffness_within(slope_h)) if slope_h else 0.0
    size = (
        budget.SINGULAR_PART * np.where(inside, law.envelope(r), 0.0) * r**4
        + budget.SINGULAR_PART * np.abs(law.mass_beyond(r) - mass) * r ** (4 - n) / law.sphere
        + np.abs(law.stiffness_within(r) - stiffness) * r ** (2 - n) / law.sphere
    )
    means = _ray_means(panels, h, n)
    primitives = [panels.integral(r * mean, 0.0) for mean in means[2::-1] if n == 3]
    primitives += [panels.integral(r * last, 0.0) for last in primitives[-1:]]

    def profiles(listed: list[Array]) -> list[Profile]:
        return [panels.function(values) for values in listed]

    return Potential(
        profiles(means),
        profiles(_ray_means(panels, size, n)),
        profiles(_ray_means(panels, size + np.abs(h), n)),
        profiles(primitives),
        mass,
        stiffness,
        panels,
        g,
        -r * flux / area,
        at_zero,
    )


def _over_power(function: Profile, power: int, r: Array) -> Array:
    return function(r) / r**power


def _ray_means(panels: Panels, values: Array, dim: int, exponent: float = math.inf) -> list[Array]:
    """`values`, and then their means along rays for 1, 2, … shared vertices.

    The mean of f over a cone of dimension d, at the distance r of its base, is
    d r^−d ∫ f(ρ) ρ^(d−1) dρ from 0 to r. A pair of facets has 2n − 2 dimensions, and each shared
    vertex takes one away. In 1D, facets that touch are the same point, so the mean is f(0).

    Below the panels f is r to this `exponent`, which matters if it is barely integrable.
    """
    means = [values]
    if dim == 1:
        means.append(np.full_like(values, values[0, 0]))
    else:
        for cone in range(2 * dim - 2, dim - 2, -1):
            head = means[-1][0, 0] * panels.edges[0] ** cone / (cone + exponent)
            total = head + panels.integral(means[-1] * panels.r ** (cone - 1), 0.0)
            means.append(cone * total / panels.r**cone)
    return means
