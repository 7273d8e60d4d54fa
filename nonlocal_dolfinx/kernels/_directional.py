"""A kernel that depends on the direction of a jump as well as on its length."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from dolfinx import fem

from ..support.base import Array
from ._families import Kernel, checked_singularity


@dataclass(frozen=True, repr=False)
class Directional(Kernel):
    """A kernel from `directional`, whose profile takes the jumps z themselves."""


def directional(
    profile: Callable[[Array], Array | float],
    horizon: float = math.inf,
    singularity: float = 0,
    sigma: float | fem.Constant = 1,
) -> Kernel:
    """γ = σ profile(z) / |z|^singularity for the jump z = y − x. It need not be even.

    Then −Lu(x) = 2 ∫ (u(x) − u(x + z)) γ(z) dz as a principal value, so jumps of the density ν need
    γ = ν / 2. Unless γ is even, the matrix is not symmetric.

    Args:
        profile: A bounded, non-negative NumPy function of a (3, m) array of jumps. It may jump.
        horizon: The radius of the ball; infinite only if the kernel's tail is integrable.
        singularity: Less than 3 in 1D; from 2 on, both sides of the profile must meet at z = 0.
            At most 0 in 2D and 3D, where γ must be bounded.
        sigma: A positive number, or a `fem.Constant`.

    Example:
        >>> V = fem.functionspace(nl.meshes.interval(200, -1, 1).mesh, ("Lagrange", 1))
        >>> forward = nl.kernels.directional(lambda z: z[0] > 0, horizon=0.5)
        >>> u = nl.LinearProblem(V, forward, f=-0.25, g=lambda x: x[0]).solve().u
        >>> print(f"{u.x.array.max():.3f}")  # u = x, as −Lx = −2 ∫ z γ(z) dz = −0.25
        1.000
    """
    power = checked_singularity(singularity, profile, "a (3, m) array of jumps")
    if isinstance(sigma, str) or (callable(sigma) and not isinstance(sigma, fem.Constant)):
        raise TypeError(
            f"A directional kernel takes only a positive number as sigma, not {sigma!r}."
        )
    return Directional("directional", horizon, sigma, singularity=power, profile=profile)
