"""The two factors of γ(r) = σ profile(r) / r^β, read from a kernel's parameters."""

import math

import numpy as np

from ...support.base import Array, argument, quoted
from .. import Directional, Kernel


def order_of(kernel: Kernel, dim: int) -> float:
    """β − n, computed without forming β because n + 2s would round a tiny s away."""
    return 2 * kernel.s if kernel.s is not None else (kernel.singularity or 0.0) - dim


def slope_of(kernel: Kernel, r: float) -> float:
    """The exponent p for which the profile behaves like r^p near `r`."""
    near, far = profile_of(kernel, np.array([r / 2, r]))
    return math.log2(far / near) if min(near, far) > 0 else 0.0


def shortest_distance(kernel: Kernel, length: float) -> float:
    """A distance below which γ is a power of r, on a mesh whose cells have this `length`."""
    return 1e-15 * min(length, kernel.horizon, kernel.width or math.inf)


def order_at_zero(kernel: Kernel, dim: int, length: float) -> float:
    """β − n for the true blow-up r^−β of a kernel of one family, whose profile may vanish at 0.

    It is negative if γ is integrable, and below 1 if a jump has finite energy.
    """
    radial = not isinstance(kernel, Directional)
    slope = slope_of(kernel, shortest_distance(kernel, length)) if radial else 0.0
    return round(order_of(kernel, dim) - slope, 9)


def profile_of(kernel: Kernel, r: Array) -> Array:
    """The profile at the distances `r`."""
    if kernel.width is not None:
        return np.exp(-0.5 * (r / kernel.width) ** 2)
    if kernel.profile is None:
        return np.exp(-(kernel.decay or 0.0) * r)
    with np.errstate(all="ignore"):
        values = np.asarray(kernel.profile(r.flatten()))
    if values.shape not in ((), (r.size,)) or values.dtype.kind not in "fiub":
        raise ValueError(
            f"{argument('profile')} must map an array of distances to a real array of the same "
            f"shape, but gave {values.dtype} of shape {values.shape} for shape {(r.size,)}."
        )
    values = np.broadcast_to(values.astype(float), r.size).reshape(r.shape)
    # Profiles that vanish at the horizon come out a rounding error below zero there.
    bad = ~np.isfinite(values) | (values < -1e-13 * np.abs(values).max())
    if bad.any():
        raise ValueError(
            f"{argument('profile')} must be finite and non-negative, but profile({r[bad][0]:.6g}) "
            f"= {values[bad][0]:.6g}. Give a blow-up at r = 0 as {quoted('singularity')}."
        )
    return np.maximum(values, 0.0)
