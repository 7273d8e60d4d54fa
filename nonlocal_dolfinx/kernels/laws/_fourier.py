"""Fourier transforms of radial functions that are given on panels, at any wavenumber.

In n dimensions the transform is ∫ f(r) Λ(k r) dS(r) dr, where dS is the area of the sphere and Λ
the mean of a plane wave over it: cos x, J₀(x) or sin x / x.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
import scipy.fft
import scipy.special
from numpy.polynomial import legendre
from scipy.interpolate import make_interp_spline

from ...support.base import Array
from ._law import RadialLaw
from ._panels import NODES, PANEL_DEGREE, Panels

_FAST = 18.0  # radians over half a panel, from which a wave is integrated exactly
_POINTS, _WEIGHTS = legendre.leggauss(32)
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(NODES, PANEL_DEGREE))
_TO_POINTS = legendre.legvander(_POINTS, PANEL_DEGREE) @ _TO_LEGENDRE
_HEAD = 1e-3  # radians: closer to the origin than this, a wave counts as constant
_SAMPLING = 0.4  # radians at the rim of the support, between the wavenumbers of a table
_SPLINE_DEGREE = 11
_FEW_RADIANS = 30  # over a shell: its transform has no narrow peaks below that wavenumber
_MOST_DOUBLINGS = 17  # of a shell's samples, enough for the most panels that a profile may have
_BATCH = 5_000  # pairs of a wavenumber and a panel
_SPHERE = {1: 2.0, 2: 2 * math.pi, 3: 4 * math.pi}
_MEAN_WAVE = {1: np.cos, 2: scipy.special.j0, 3: lambda x: np.sinc(x / math.pi)}
# Λ(x) is the real part of e^ix times these, which do not oscillate.
_AMPLITUDE: dict[int, Callable[[Array], Array]] = {
    1: np.ones_like,
    2: lambda x: scipy.special.hankel1e(0, x),
    3: lambda x: -1j / x,
}


def transforms(panels: Panels, dim: int, functions: Array, wavenumbers: Array) -> Array:
    """The transforms (functions, wavenumbers) of `functions` (functions, panels, nodes)."""
    head = int(np.searchsorted(panels.edges[1:], _HEAD / max(wavenumbers.max(), 1e-300)))
    result = np.empty((len(functions), len(wavenumbers)))
    result[:] = np.tensordot(functions[:, :head], _weights(panels, dim, np.zeros(1))[0, :head])[
        :, None
    ]
    rest, values = Panels(panels.edges[head:]), functions[:, head:].reshape(len(functions), -1)
    count = 1 + _BATCH // len(panels.widths)
    for first in range(0, len(wavenumbers) if values.size else 0, count):
        weights = _weights(rest, dim, wavenumbers[first : first + count])
        result[:, first : first + count] += values @ weights.reshape(len(weights), -1).T
    return result


def tabulated_transform(
    panels: Panels, dim: int, values: Array, highest: float
) -> Callable[[Array], Array]:
    """The transform of one function, quick to evaluate up to the wavenumber `highest`.

    The energy of long waves depends only on the small difference F(0) − F(k) of the transform F. So
    that difference is divided by k² and interpolated, which keeps its relative accuracy.
    """
    step = _SAMPLING / panels.edges[-1]
    places = np.arange(math.ceil(highest / step) + 3 * _SPLINE_DEGREE) + 0.5
    sampled = transforms(panels, dim, values[None], step * np.append(0.0, places))[0]
    mass, quotients = sampled[0], (sampled[0] - sampled[1:]) / places**2
    mirrored = slice(3 * _SPLINE_DEGREE - 1, None, -1)
    spline = make_interp_spline(
        np.append(-places[mirrored], places),
        np.append(quotients[mirrored], quotients),
        k=_SPLINE_DEGREE,
    )
    # The spline's polynomials about the whole numbers, which are far quicker to evaluate.
    centres = np.arange(len(places) - _SPLINE_DEGREE)
    terms = [spline(centres, k) / math.factorial(k) for k in range(_SPLINE_DEGREE, -1, -1)]

    def transform(wavenumbers: Array) -> Array:
        x = wavenumbers / step
        nearest = (x + 0.5).astype(np.intp)
        offset, found = x - nearest, np.zeros(x.shape)
        for term in terms:
            found *= offset
            found += term.take(nearest)
        return mass - x * x * found

    return transform


def narrow_peaks(law: RadialLaw, end: float, wavenumbers: Array) -> Array:
    """Wavenumbers between those given at which the transform of γ, cut at `end`, may peak.

    A profile that repeats itself many times has peaks that are only 1 / radius wide. Plain FFTs of
    overlapping shells of γ show where they are, though not exactly how high.
    """
    found: dict[int, tuple[float, float, float]] = {}  # by interval: height, wavenumber, width
    radius = end
    while radius * wavenumbers[-1] > _FEW_RADIANS:
        length = min(end, 10 * radius)
        count = 2 ** int(np.clip(math.log2(length * wavenumbers[-1]), 10, _MOST_DOUBLINGS))
        r = (np.arange(count) + 0.5) * length / count
        shell = law(r) * r ** ((law.dim - 1) / 2) * np.exp(-2 * np.log(r / radius) ** 2)
        sizes = np.abs(scipy.fft.rfft(shell, 4 * count))
        step, width = math.pi / (2 * length), 1.5 / min(end, 2 * radius)
        cuts = np.unique(np.minimum(wavenumbers / step, len(sizes)).astype(int))
        for first, stop in itertools.pairwise(cuts.tolist()):
            place = first + int(sizes[first:stop].argmax())
            if sizes[place] > max(1.5 * sizes[first:stop].mean(), 1e-12 * sizes[0]):
                interval = int(np.searchsorted(wavenumbers, place * step))
                peak = sizes[place] * length / count, place * step, width
                found[interval] = max(peak, found.get(interval, peak))
        radius /= 3
    return np.array([k + side * width for _, k, width in found.values() for side in (-1, 0, 1)])


def _weights(panels: Panels, dim: int, wavenumbers: Array) -> Array:
    """The quadrature weights (wavenumbers, panels, nodes) of the Fourier transform.

    A slow wave takes a Gauss rule. A fast wave takes Filon's method: all but e^ikr is interpolated,
    and Legendre's polynomial P_l against e^iωt gives 2 i^l j_l(ω), a spherical Bessel function.
    """
    half = panels.widths / 2
    radians = np.outer(wavenumbers, half)
    weights = np.empty((*radians.shape, PANEL_DEGREE + 1))

    wave, panel = np.nonzero(radians < _FAST)
    r = panels.centres[:, None] + half[:, None] * _POINTS
    means = _MEAN_WAVE[dim](wavenumbers[wave, None] * r[panel])
    weights[wave, panel] = (means * (_WEIGHTS * r ** (dim - 1))[panel]) @ _TO_POINTS

    wave, panel = np.nonzero(radians >= _FAST)
    k, omega, r = wavenumbers[wave, None], radians[wave, panel], panels.r[panel]
    bessel = [np.sin(omega) / omega]
    bessel.append((bessel[0] - np.cos(omega)) / omega)
    for degree in range(1, PANEL_DEGREE):
        bessel.append((2 * degree + 1) / omega * bessel[-1] - bessel[-2])
    waves = np.transpose(bessel) @ (2 * 1j ** np.arange(PANEL_DEGREE + 1)[:, None] * _TO_LEGENDRE)
    waves *= np.exp(1j * k * panels.centres[panel, None]) * _AMPLITUDE[dim](k * r)
    weights[wave, panel] = waves.real * r ** (dim - 1)
    return weights * (_SPHERE[dim] * half[:, None])
