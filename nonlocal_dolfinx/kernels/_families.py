"""The six radial families, sums of kernels, and the checks on their parameters."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from dolfinx import fem
from numpy.typing import ArrayLike

from ..support.base import Array, argument, keyword, non_negative, positive, real, refuse_ufl
from ._metric import Metric, checked_metric

type Sigma = float | str | fem.Constant | Callable[[Array, Array], Array | float]

_OF_TWO_POINTS = (
    "a number, a scalar fem.Constant, or a Python function of two (3, m) arrays of points. For "
    "materials, use kernels.piecewise"
)


@dataclass(frozen=True, repr=False)
class Kernel:
    """γ = σ · profile(r) / r^β for r = |x − y| ≤ horizon. Made by the functions of `kernels`.

    Attributes:
        family: The name of the function that made it.
        horizon: The radius of the ball.
        sigma: σ, as it was given.
        s: The fractional order, if β = n + 2s.
        width: The width, if the profile is a Gaussian.
        decay: The rate, if the profile is an exponential.
        singularity: β, if it does not depend on n.
        profile: The user's profile, if there is one.
        breaks: Distances at which that profile is not smooth.
        metric: The rows of M, if r = |M (x − y)|.

    Example:
        >>> nl.kernels.fractional(0.75, horizon=0.2)
        fractional(horizon=0.2, sigma='fractional', s=0.75)
        >>> nl.kernels.constant(0.1, sigma=2) + nl.kernels.gaussian(0.5, sigma=1)
        constant(horizon=0.1, sigma=2.0) + gaussian(horizon=inf, sigma=1.0, width=0.5)
    """

    family: str
    horizon: float
    sigma: Sigma
    s: float | None = None
    width: float | None = None
    decay: float | None = None
    singularity: float | None = None
    profile: Callable[[Array], Array | float] | None = None
    breaks: tuple[float, ...] | None = None
    metric: Metric | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "horizon", positive("horizon", self.horizon, infinite=True))
        object.__setattr__(self, "sigma", self._checked_sigma())
        if sum(shape is not None for shape in (self.width, self.decay, self.profile)) > 1:
            raise ValueError("width, decay and profile each give the whole profile. Give only one.")

    def __repr__(self) -> str:
        given = {name: value for name, value in vars(self).items() if value is not None}
        family = given.pop("family")
        return f"{family}({', '.join(f'{name}={value!r}' for name, value in given.items())})"

    def __add__(self, other: "Kernel") -> "Kernel":
        if not isinstance(other, Kernel):
            return NotImplemented
        terms = (*summands_of(self), *summands_of(other))
        return Sum("sum", max(self.horizon, other.horizon), 1.0, terms=terms)

    def __radd__(self, other: int) -> "Kernel":
        return self if isinstance(other, int) and other == 0 else NotImplemented  # as `sum` begins

    def _checked_sigma(self) -> Sigma:
        if isinstance(self.sigma, fem.Constant) and self.sigma.ufl_shape == ():
            positive("sigma", float(self.sigma))
            return self.sigma
        if callable(self.sigma):
            refuse_ufl("sigma", self.sigma, _OF_TWO_POINTS)
            return self.sigma
        if not isinstance(self.sigma, str):
            return positive("sigma", self.sigma)
        if self.sigma not in ("fractional", "laplacian"):
            raise ValueError(
                f"{argument('sigma')} must be a positive number, a function, 'fractional' or "
                f"'laplacian', not {self.sigma!r}."
            )
        if self.sigma == "fractional" and self.s is None:
            raise ValueError(
                f"{keyword('sigma', 'fractional')} needs an order s, which a {self.family} kernel "
                "lacks. Give a number or 'laplacian'."
            )
        undamped = self.s is not None and not (self.decay or self.profile or self.width)
        if self.sigma == "laplacian" and undamped and math.isinf(self.horizon):
            raise ValueError(
                f"{keyword('sigma', 'laplacian')} needs a finite second moment, which this kernel "
                "lacks at an infinite horizon. Give a finite horizon, or "
                f"{keyword('sigma', 'fractional')}."
            )
        return self.sigma


@dataclass(frozen=True, repr=False)
class Sum(Kernel):
    """A sum of kernels. Its horizon is the largest of theirs."""

    terms: tuple[Kernel, ...] = ()

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))


def summands_of(kernel: Kernel) -> tuple[Kernel, ...]:
    """The terms of a sum, or else the kernel alone."""
    return kernel.terms if isinstance(kernel, Sum) else (kernel,)


def fractional(
    s: float,
    horizon: float = math.inf,
    sigma: Sigma = "fractional",
    *,
    metric: ArrayLike | None = None,
) -> Kernel:
    """γ = σ / r^(n+2s). The defaults give the integral fractional Laplacian, −L = (−Δ)^s.

    Args:
        s: The order, strictly between 0 and 1.
        horizon: The radius of the ball, which may be infinite.
        sigma: A positive number, "fractional", "laplacian" or a function; see `nl.kernels`.
        metric: A symmetric positive definite n × n matrix M, for r = |M (x − y)|.

    Example:
        >>> V = fem.functionspace(nl.meshes.interval(200, -1, 1).mesh, ("Lagrange", 1))
        >>> values, _ = nl.eigenpairs(V, nl.kernels.fractional(0.5), 1)
        >>> print(f"{values[0]:.2f}")  # 1.158 on an ever finer mesh
        1.16
    """
    return Kernel(
        "fractional", horizon, sigma, s=_fractional_order(s), metric=checked_metric(metric)
    )


def constant(
    horizon: float, sigma: Sigma = "laplacian", *, metric: ArrayLike | None = None
) -> Kernel:
    """γ = σ on the ball. With the default σ, −L tends to −Δ as the horizon shrinks.

    Args:
        horizon: The radius of the ball, which must be finite.
        sigma: A positive number, "laplacian" or a function; see `nl.kernels`.
        metric: A symmetric positive definite n × n matrix M, for r = |M (x − y)|.

    Example:
        >>> V = fem.functionspace(nl.meshes.interval(200, -1, 1).mesh, ("Lagrange", 1))
        >>> values, _ = nl.eigenpairs(V, nl.kernels.constant(0.05), 1)
        >>> print(f"{values[0]:.2f}")  # near the Laplacian's π²/4 = 2.47
        2.39
    """
    return Kernel(
        "constant", _finite_horizon("constant", horizon), sigma, metric=checked_metric(metric)
    )


def peridynamic(
    horizon: float, sigma: Sigma = "laplacian", *, metric: ArrayLike | None = None
) -> Kernel:
    """γ = σ / r on the ball. With the default σ, −L tends to −Δ as the horizon shrinks.

    Args:
        horizon: The radius of the ball, which must be finite.
        sigma: A positive number, "laplacian" or a function; see `nl.kernels`.
        metric: A symmetric positive definite n × n matrix M, for r = |M (x − y)|.

    Example:
        >>> V = fem.functionspace(nl.meshes.interval(200, -1, 1).mesh, ("Lagrange", 1))
        >>> values, _ = nl.eigenpairs(V, nl.kernels.peridynamic(0.05), 1)
        >>> print(f"{values[0]:.2f}")  # near the Laplacian's π²/4 = 2.47
        2.42
    """
    return Kernel(
        "peridynamic",
        _finite_horizon("peridynamic", horizon),
        sigma,
        singularity=1.0,
        metric=checked_metric(metric),
    )


def gaussian(
    width: float,
    horizon: float = math.inf,
    sigma: Sigma = "laplacian",
    *,
    metric: ArrayLike | None = None,
) -> Kernel:
    """γ = σ exp(−r² / (2 width²)). With the default σ, −L tends to −Δ as the width shrinks.

    Args:
        width: The standard deviation along each axis.
        horizon: The radius of the ball, which may be infinite.
        sigma: A positive number, "laplacian" or a function; see `nl.kernels`.
        metric: A symmetric positive definite n × n matrix M, for r = |M (x − y)|.

    Example:
        >>> V = fem.functionspace(nl.meshes.interval(200, -1, 1).mesh, ("Lagrange", 1))
        >>> values, _ = nl.eigenpairs(V, nl.kernels.gaussian(0.02), 1)
        >>> print(f"{values[0]:.2f}")  # near the Laplacian's π²/4 = 2.47
        2.41
    """
    return Kernel(
        "gaussian", horizon, sigma, width=positive("width", width), metric=checked_metric(metric)
    )


def tempered(
    s: float,
    decay: float,
    horizon: float = math.inf,
    sigma: Sigma = "fractional",
    *,
    metric: ArrayLike | None = None,
) -> Kernel:
    """γ = σ exp(−decay · r) / r^(n+2s): a fractional kernel whose long jumps are rare.

    Args:
        s: The order, strictly between 0 and 1.
        decay: One over the length on which the tail dies away; 0 gives the fractional kernel.
        horizon: The radius of the ball, which may be infinite.
        sigma: A positive number, "fractional", "laplacian" or a function; see `nl.kernels`.
        metric: A symmetric positive definite n × n matrix M, for r = |M (x − y)|.

    Example:
        >>> V = fem.functionspace(nl.meshes.interval(200, -1, 1).mesh, ("Lagrange", 1))
        >>> values, _ = nl.eigenpairs(V, nl.kernels.tempered(0.5, decay=1.0), 1)
        >>> print(f"{values[0]:.2f}")  # less than the 1.16 without decay
        0.47
    """
    return Kernel(
        "tempered",
        horizon,
        sigma,
        s=_fractional_order(s),
        decay=non_negative("decay", decay),
        metric=checked_metric(metric),
    )


def radial(
    profile: Callable[[Array], Array | float],
    horizon: float,
    singularity: float = 0,
    sigma: Sigma = 1,
    *,
    breaks: Iterable[float] = (),
    metric: ArrayLike | None = None,
) -> Kernel:
    """γ = σ profile(r) / r^singularity, for a profile of your own.

    Args:
        profile: A bounded, non-negative NumPy function of the distance. It may jump.
        horizon: The radius of the ball; infinite only if the kernel's tail is integrable.
        singularity: Less than n + 2 in n dimensions.
        sigma: A positive number, "laplacian" or a function; see `nl.kernels`.
        breaks: Distances at which the profile jumps or peaks. They are found without this, unless
            a ring is thinner than 1e-4 of its radius; give its two edges or its middle.
        metric: A symmetric positive definite n × n matrix M, for r = |M (x − y)|.

    Example:
        >>> V = fem.functionspace(nl.meshes.interval(200, -1, 1).mesh, ("Lagrange", 1))
        >>> cone = nl.kernels.radial(lambda r: 1 - r / 0.05, 0.05, sigma="laplacian")
        >>> print(f"{nl.eigenpairs(V, cone, 1)[0][0]:.2f}")  # near the Laplacian's π²/4 = 2.47
        2.41
    """
    power = checked_singularity(singularity, profile, "the distance r")
    if isinstance(breaks, str) or not isinstance(breaks, Iterable):
        raise TypeError(f"breaks must be a list of distances, such as [0.2, 0.21], not {breaks!r}.")
    radii = tuple(sorted(positive("each of breaks", radius) for radius in breaks))
    return Kernel(
        "radial",
        horizon,
        sigma,
        singularity=power,
        profile=profile,
        breaks=radii or None,
        metric=checked_metric(metric),
    )


def checked_singularity(singularity: float, profile: object, variable: str) -> float:
    """The exponent β that goes with a user's profile, which must be a function of `variable`."""
    refuse_ufl("profile", profile, f"a Python function of {variable}")
    if not callable(profile):
        raise TypeError(f"profile must be a function of {variable}, not {profile!r}.")
    power = real("singularity", singularity)
    if not -math.inf < power < 5:
        raise ValueError(f"{argument('singularity')} must be finite and below n + 2, not {power}.")
    return power


def _fractional_order(s: float) -> float:
    order = real("s", s)
    if not 0 < order < 1:
        raise ValueError(f"{argument('s')} must lie strictly between 0 and 1, not {order}.")
    return order


def _finite_horizon(family: str, horizon: float) -> float:
    if horizon == math.inf:
        raise ValueError(
            f"The {family} kernel is not integrable at an infinite horizon. Give a finite horizon."
        )
    return horizon
