"""The six kernel families and the checks on their parameters."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ..base import Array, non_negative, positive, real

type Sigma = float | str | Callable[[Array, Array], Array | float]


@dataclass(frozen=True, repr=False)
class Kernel:
    """γ = σ · profile(r) / r^β for r = |x − y| ≤ horizon. Made by the functions of `kernels`."""

    family: str
    horizon: float
    sigma: Sigma
    s: float | None = None
    width: float | None = None
    decay: float | None = None
    singularity: float | None = None
    profile: Callable[[Array], Array | float] | None = None
    breaks: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "horizon", positive("horizon", self.horizon, infinite=True))
        object.__setattr__(self, "sigma", self._checked_sigma())

    def __repr__(self) -> str:
        given = {name: value for name, value in vars(self).items() if value is not None}
        family = given.pop("family")
        return f"{family}({', '.join(f'{name}={value!r}' for name, value in given.items())})"

    def _checked_sigma(self) -> Sigma:
        if callable(self.sigma):
            return self.sigma
        if not isinstance(self.sigma, str):
            return positive("sigma", self.sigma)
        if self.sigma not in ("fractional", "laplacian"):
            raise ValueError(
                "sigma must be a positive number, a function, 'fractional' or 'laplacian', not "
                f"{self.sigma!r}."
            )
        if self.sigma == "fractional" and self.s is None:
            raise ValueError(
                f"sigma='fractional' needs an order s, which a {self.family} kernel lacks. "
                "Give a number or 'laplacian'."
            )
        undamped = self.s is not None and not self.decay
        if self.sigma == "laplacian" and undamped and math.isinf(self.horizon):
            raise ValueError(
                "sigma='laplacian' needs a finite second moment, which this kernel lacks at an "
                "infinite horizon. Give a finite horizon, or sigma='fractional'."
            )
        return self.sigma


def fractional(s: float, horizon: float = math.inf, sigma: Sigma = "fractional") -> Kernel:
    """σ / r^(n+2s). The defaults give the integral fractional Laplacian (−Δ)^s."""
    return Kernel("fractional", horizon, sigma, s=_fractional_order(s))


def constant(horizon: float, sigma: Sigma = "laplacian") -> Kernel:
    """σ on the ball. The default scaling makes −L tend to −Δ as the horizon shrinks."""
    return Kernel("constant", _finite_horizon("constant", horizon), sigma)


def peridynamic(horizon: float, sigma: Sigma = "laplacian") -> Kernel:
    """σ / r on the ball. The default scaling makes −L tend to −Δ as the horizon shrinks."""
    return Kernel("peridynamic", _finite_horizon("peridynamic", horizon), sigma, singularity=1.0)


def gaussian(width: float, horizon: float = math.inf, sigma: Sigma = "laplacian") -> Kernel:
    """σ exp(−r² / (2 width²)). The default scaling makes −L tend to −Δ as the width shrinks."""
    return Kernel("gaussian", horizon, sigma, width=positive("width", width))


def tempered(
    s: float, decay: float, horizon: float = math.inf, sigma: Sigma = "fractional"
) -> Kernel:
    """σ exp(−decay · r) / r^(n+2s)."""
    return Kernel(
        "tempered", horizon, sigma, s=_fractional_order(s), decay=non_negative("decay", decay)
    )


def radial(
    profile: Callable[[Array], Array | float],
    horizon: float,
    singularity: float = 0,
    sigma: Sigma = 1,
    *,
    breaks: Iterable[float] = (),
) -> Kernel:
    """σ profile(r) / r^singularity.

    Args:
        profile: A bounded, non-negative NumPy function of the distance. It may jump.
        horizon: The radius of the ball; infinite only if the kernel's tail is integrable.
        singularity: Less than n + 2 in n dimensions.
        sigma: A positive number, "laplacian", or a symmetric function of two (3, m) arrays.
        breaks: Distances at which the profile jumps or peaks. They are found without this, unless
            a ring is thinner than 1e-4 of its radius; give its two edges or its middle.
    """
    if not callable(profile):
        raise TypeError(f"profile must be a function of the distance r, not {profile!r}.")
    power = real("singularity", singularity)
    if not -math.inf < power < 5:
        raise ValueError(f"singularity must be finite and below n + 2, not {power}.")
    if isinstance(breaks, str) or not isinstance(breaks, Iterable):
        raise TypeError(f"breaks must be a list of distances, such as [0.2, 0.21], not {breaks!r}.")
    radii = tuple(sorted(positive("each of breaks", radius) for radius in breaks))
    return Kernel(
        "radial", horizon, sigma, singularity=power, profile=profile, breaks=radii or None
    )


def _fractional_order(s: float) -> float:
    order = real("s", s)
    if not 0 < order < 1:
        raise ValueError(f"s must lie strictly between 0 and 1, not {order}.")
    return order


def _finite_horizon(family: str, horizon: float) -> float:
    if horizon == math.inf:
        raise ValueError(
            f"The {family} kernel is not integrable at an infinite horizon. Give a finite horizon."
        )
    return horizon
