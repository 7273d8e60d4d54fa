"""The base class for directional kernels γ(z) of the jump z = y − x, resolved for a mesh."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ...kernels import Kernel
from ...support.base import Array, advice, argument, quoted

SAME = 1e-10  # a smaller difference between two kernels, over ∫ γ, counts as rounding


class DirectionalLaw(ABC):
    """γ(z) in `dim` dimensions.

    Attributes:
        radial: A radial kernel: γ itself if `is_radial`, and else a kernel of similar symbol.
        is_radial: Whether γ depends on |z| alone.
        is_even: Whether γ(−z) = γ(z).
    """

    radial: Kernel
    is_radial: bool
    is_even: bool

    def __init__(self, kernel: Kernel, dim: int) -> None:
        self.kernel, self.dim = kernel, dim
        self._probes = np.empty((3, 0)), np.empty(0)

    def profile(self, z: Array) -> Array:
        """The user's profile at jumps (3, m), checked."""
        assert self.kernel.profile is not None
        count = z.shape[1]
        with np.errstate(all="ignore"):
            values = np.asarray(self.kernel.profile(np.array(z, order="C")) if count else 0.0)
        if values.shape not in ((), (count,), (1, count)) or values.dtype.kind not in "fiub":
            raise ValueError(
                f"{argument('profile')} must map a (3, m) array of jumps to m real numbers, but "
                f"for m = {count} it gave {values.dtype} of shape {values.shape}. The first "
                "component is z[0]."
            )
        values = np.broadcast_to(values.astype(float).ravel(), count)
        bad = ~np.isfinite(values)
        bad |= values < -1e-13 * np.abs(values[~bad]).max(initial=0.0)
        if bad.any():
            raise ValueError(
                f"{argument('profile')} must be finite and non-negative, but is "
                f"{values[bad][0]:.6g} at z = {z[: self.dim, bad.argmax()].tolist()}. "
                f"{advice('Pass', 'Give')} a blow-up at z = 0 as {quoted('singularity')}. If a "
                "formula overflows far away, write it with `where` or `abs`, or give a horizon."
            )
        return np.maximum(values, 0.0)

    def __call__(self, z: Array) -> Array:
        """γ at jumps z (3, m). Beyond the horizon it is continued by its value at the horizon."""
        r = np.sqrt(np.einsum("km,km->m", z, z))
        inside = np.minimum(r, self.kernel.horizon * (1 - 4e-15))
        if (inside < r).any():
            z = z * np.divide(inside, r, out=np.ones_like(r), where=r > 0)
        values = float(self.kernel.sigma) * self.profile(z)  # type: ignore[arg-type]
        return values * inside**-self.kernel.singularity if self.kernel.singularity else values

    def require_unchanged(self) -> None:
        """Raise if the user's profile now gives other values than it did when it was sampled."""
        if not np.allclose(self(self._probes[0]), self._probes[1], rtol=1e-12, atol=0):
            raise ValueError(
                "The kernel's profile has changed since the operator was assembled. Assemble a new "
                "operator, or bind the profile's parameters, as in `lambda z, a=a: ...`."
            )

    def _remember(self, z: Array) -> None:
        self._probes = z, self(z)

    @abstractmethod
    def first_moment(self, weight: Callable[[Array], Array]) -> Array:
        """∫ z weight(|z|) γ(z) dz as a principal value, with three components."""

    @abstractmethod
    def moments_within(self, r: Array) -> Array:
        """About ∫ z γ(z) dz over the balls of the radii `r`, with the shape (dim, len(r))."""
