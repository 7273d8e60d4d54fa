"""Smooth steps that cut a kernel into a short part and a long part."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.special
from numpy.polynomial import Chebyshev

from ...support.base import Array
from ._law import RadialLaw
from ._panels import Panels

_DEGREE = 28  # in r², enough for a sharpness of 30


class Window(NamedTuple):
    """A function of the distance that rises from 0 at the origin to 1 at `radius`.

    Its slope is t^(power − 1) I₀(sharpness √(1 − t²)) at t = r / radius. The second factor is
    Kaiser's window, which is about the narrowest in frequency for its width. The window times
    r^−power is then smooth, and its Fourier transform falls to about e^−sharpness at the wavenumber
    sharpness / radius.
    """

    radius: float
    sharpness: float
    power: float

    def __call__(self, r: Array) -> Array:
        """The window at the distances `r`."""
        t = np.minimum(r / self.radius, 1.0)
        return np.where(t < 1, t**self.power * _mean_slope(self.sharpness, self.power)(t * t), 1.0)


def taper(r: Array, start: float, end: float, sharpness: float) -> Array:
    """A smooth step from 1 at the distance `start` down to 0 at `end`."""
    t = (2 * r - start - end) / (end - start)
    return (1 - np.sign(t) * Window(1.0, sharpness, 1.0)(np.abs(t))) / 2


@cache
def _mean_slope(sharpness: float, power: float) -> Chebyshev:
    """The window over t^power, as a polynomial in t². It is the series of I₀, integrated."""
    nodes, weights = scipy.special.roots_sh_jacobi(_DEGREE, power, power)

    def mean(squares: Array) -> Array:
        return scipy.special.i0(sharpness * np.sqrt(1 - np.outer(squares, nodes**2))) @ weights

    series = Chebyshev.interpolate(mean, _DEGREE, domain=(0, 1)).trim(1e-17 * math.exp(sharpness))
    return series / series(1.0)


class ShortLaw(RadialLaw):
    """The short part of a kernel: γ (1 − window).

    Its `symbol` and `floor` are the whole kernel's, since errors are relative to the whole energy.
    """

    def __init__(self, whole: RadialLaw, window: Window) -> None:
        vars(self).update(vars(whole))
        self._whole, self._window, self.horizon = whole, window, window.radius
        edges = whole.panels.edges
        self._resolve(Panels(np.append(edges[edges < window.radius], window.radius)))
        self._find_roughness()
        self.fades = all(zone.low >= window.radius for zone in whole.breaks)

    def __call__(self, r: Array) -> Array:
        """The short part at the distances `r`."""
        return self._whole(r) * np.maximum(1 - self._window(r), 0.0)

    def symbol(self, frequency: Array | float) -> Array:
        """The symbol of the whole kernel."""
        return self._whole.symbol(frequency)
