"""The two factors of γ(r) = σ profile(r) / r^β, read from a kernel's parameters."""

import numpy as np

from ...support.base import Array, argument, quoted
from .. import Kernel


def order_of(kernel: Kernel, dim: int) -> float:
    """β − n, computed without forming β because n + 2s would round a tiny s away."""
    return 2 * kernel.s if kernel.s is not None else (kernel.singularity or 0.0) - dim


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
