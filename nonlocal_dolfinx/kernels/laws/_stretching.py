"""Turning a kernel with a metric into a radial kernel on a stretched mesh."""

import dataclasses

import numpy as np

from ...support.base import Array, argument
from .. import Kernel, Piecewise, pieces_of, piecewise
from ._law import RadialLaw
from ._profiles import order_of


def stretch_of(kernel: Kernel, dim: int) -> Array | None:
    """The 3 × 3 map of determinant one that makes the kernel's balls round; None if they are."""
    first, *others = (_split(piece, dim)[1] for piece in pieces_of(kernel))
    if not all(np.allclose(first, other, rtol=1e-12, atol=1e-14) for other in others):
        raise ValueError(
            "The kernels of a piecewise kernel must have balls of one shape. Give all of them the "
            "same metric, or multiples of it."
        )
    return None if np.allclose(first, np.eye(3), rtol=0, atol=1e-14) else first


def without_metric(kernel: Kernel, dim: int, finest: float, diameter: float) -> Kernel:
    """The radial kernel that equals `kernel` once points are mapped by `stretch_of`.

    That map keeps volumes, so the matrix on the stretched mesh needs no factor.
    """
    if isinstance(kernel, Piecewise):
        plain = {
            id(piece): without_metric(piece, dim, finest, diameter) for piece in pieces_of(kernel)
        }
        return piecewise({pair: piece and plain[id(piece)] for pair, piece in kernel.pairs})
    if kernel.metric is None:
        return kernel
    (scale, stretch), sigma, profile = _split(kernel, dim), kernel.sigma, kernel.profile
    factor, back = scale ** -(dim + order_of(kernel, dim)), np.linalg.inv(stretch)
    return dataclasses.replace(
        kernel,
        metric=None,
        horizon=kernel.horizon / scale,
        sigma=(lambda x, y: factor * sigma(back @ x, back @ y))
        if callable(sigma)
        else factor * RadialLaw(kernel, dim, scale * finest, scale * diameter).factor,
        width=kernel.width and kernel.width / scale,
        decay=kernel.decay and kernel.decay * scale,
        profile=profile and (lambda r: profile(scale * r)),
        breaks=kernel.breaks and tuple(radius / scale for radius in kernel.breaks),
    )


def _split(kernel: Kernel, dim: int) -> tuple[float, Array]:
    """The metric as a number times a 3 × 3 matrix of determinant one."""
    stretch = np.eye(3)
    if kernel.metric is None:
        return 1.0, stretch
    if (size := len(kernel.metric)) != dim:
        raise ValueError(
            f"{argument('metric')} is {size} × {size}, but the mesh is in {dim}D. Give it "
            f"{dim} × {dim}."
        )
    scale = float(np.exp(np.log(np.linalg.eigvalsh(kernel.metric)).mean()))
    stretch[:dim, :dim] = np.array(kernel.metric) / scale
    return scale, stretch
