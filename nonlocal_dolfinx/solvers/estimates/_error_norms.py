"""The norms of the error against an exact function, by quasi-Monte Carlo quadrature.

The energy of the error e is 2 ∬ (e(x) − e(y))² w γ dy dx with w = e(x)² / (e(x)² + e(y)²), as
w(x, y) + w(y, x) = 1. So x need lie only where e is not zero, and mostly where it is large. Unlike
interpolation on a finer mesh, this sees all scales of a boundary layer, and needs no matrix.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from dolfinx import fem

from ...assembly.terms import terms_of
from ...kernels import Directional, Kernel, summands_of
from ...kernels.laws import RadialLaw, stretch_of, without_metric
from ...matrices.directional import LineLaw, SpaceLaw
from ...quadrature.cells import Coefficient
from ...spaces import FreeDofs, Setting
from ...support.base import Array
from ._error import ErrorFunction

_PILOTS = 8  # pilot points in each cell, sampled first to find where the error lies
_CLOSEST = 1e-4  # in cell sizes: below this distance the error is taken to be linear
_FURTHEST = 1e3  # in mesh diameters: beyond this distance σ is taken to be constant
_RADII_IN_OCTAVE = 8
_LOOSEST = 1e-2  # the `tol` of a directional kernel's law, which only guides the points


class _Piece(NamedTuple):
    """A kernel of one family.

    Attributes:
        law: Its radial part, on the mesh that `stretch` maps.
        acts: For each two region indices, whether the kernel acts between those regions.
        directional: The kernel, if its even part is not radial. `law` then has about its mass.
    """

    law: RadialLaw
    stretch: Array
    acts: Array
    directional: SpaceLaw | None


def error_norms(
    u: fem.Function, exact: Callable[[Array], Array], kernel: Kernel, dofs: FreeDofs, count: int
) -> tuple[float, float]:
    """The energy norm and the L² norm of `exact` − u, from `count` points. Collective.

    `exact` maps points (m, 3) to values, and `count` is a power of two.
    """
    error = ErrorFunction(u, exact, dofs)
    pieces = list(_pieces(kernel, dofs.setting, error))
    chances, unit = _chances(error, pieces)
    uniform = _sobol(count, 2 * error.dim + 2)
    parts = _drawn(chances, uniform[:, 0])
    x = error.in_parts(parts, uniform[:, 2 : 2 + error.dim])
    weights, here = x.volumes / chances[parts] / count, x.errors / unit
    directions, energy = _directions(uniform[:, 2 + error.dim :]), 0.0
    for piece in pieces:
        distances, masses = _distances(piece.law, error.lengths[parts], uniform[:, 1])
        y = x.points + (distances[:, None] * directions) @ np.linalg.inv(piece.stretch)
        there, labels, _ = error.at(y)
        live = (here != 0) & piece.acts[x.labels, labels]
        first, second = here[live], there[live] / unit
        squares = ((first - second) * first / np.hypot(first, second)) ** 2
        energy += (
            2 * (weights * masses)[live] @ (squares * _factors(piece, x.points[live], y[live]))
        )
    return unit * math.sqrt(energy), unit * math.sqrt((weights * error.in_domain[parts]) @ here**2)


def _pieces(kernel: Kernel, setting: Setting, error: ErrorFunction) -> Iterator[_Piece]:
    dim, finest = error.dim, float(error.lengths.min())
    for summand in summands_of(kernel):
        stretch = stretch_of(summand, dim)
        stretch = np.eye(3) if stretch is None else stretch
        sizes, directional = (finest, error.diameter * float(np.linalg.norm(stretch, 2))), None
        if not isinstance(summand, Directional):
            plain = without_metric(summand, dim, *sizes)
        elif dim == 1:
            plain = LineLaw(summand, *sizes).radial
        else:
            law = SpaceLaw(summand, dim, *sizes, _LOOSEST)
            plain, directional = law.radial, None if law.is_radial else law
            plain = dataclasses.replace(plain, horizon=min(plain.horizon, summand.horizon))
        for term in terms_of(plain, setting):
            outside = np.arange(len(term.first) + 1) == len(term.first)
            second = outside if term.second is None else np.append(term.second, False)
            acts = np.outer(np.append(term.first, False), second)
            yield _Piece(RadialLaw(term.kernel, dim, *sizes), stretch, acts | acts.T, directional)


def _chances(error: ErrorFunction, pieces: list[_Piece]) -> tuple[Array, float]:
    """The probability of sampling each cell or boundary layer, and about the largest error."""
    parts = np.arange(len(error.lengths))
    pilots = [
        error.in_parts(parts, np.tile(point, (len(parts), 1)))
        for point in _sobol(_PILOTS, error.dim)
    ]
    errors, volumes = np.array([(one.errors, one.volumes) for one in pilots]).transpose(1, 0, 2)
    unit = float(np.abs(errors).max()) or 1.0
    errors, in_cell = errors / unit, parts < error.cell_count
    squares = (volumes * errors**2).mean(axis=0)
    stiffness = sum(piece.law.symbol(1 / error.lengths) for piece in pieces)
    energies = stiffness * volumes.mean(axis=0) * errors.var(axis=0)
    # A thin sliver has much more energy than the pilots tell.
    in_layers = min(0.3, 10 * energies[~in_cell].sum() / (energies.sum() or 1.0))
    guides = [
        (0.5, energies),
        (0.2, squares),
        (0.1, np.sqrt(energies)),
        (0.1, volumes.mean(axis=0) * in_cell),  # for what the pilots have missed
        (in_layers, np.sqrt(energies) * ~in_cell),
    ]
    chances = np.sum([share * guide / (guide.sum() or 1.0) for share, guide in guides], axis=0)
    return chances / chances.sum(), unit


def _distances(law: RadialLaw, lengths: Array, uniform: Array) -> tuple[Array, Array]:
    """A sampled distance |y − x| for each point, and its weight: γ's mass over its probability."""
    distances, weights = np.empty(len(lengths)), np.empty(len(lengths))
    octaves = np.round(np.log2(lengths))
    for octave in np.unique(octaves):
        length, chosen = 2.0**octave, octaves == octave
        radii, masses = _radial_rule(law, _CLOSEST * length)
        smooth = masses * np.minimum(radii / length, 1) ** 2
        # At a boundary layer or a jump, short distances count for more.
        rough = np.sqrt(radii) * (radii <= max(length, radii[0])) * (masses > 0)
        chances = 3 * smooth / smooth.sum() + rough / (rough.sum() or 1.0)
        drawn = _drawn(chances, uniform[chosen])
        distances[chosen] = radii[drawn]
        weights[chosen] = masses[drawn] / chances[drawn] * chances.sum()
    return distances, weights


def _radial_rule(law: RadialLaw, closest: float) -> tuple[Array, Array]:
    """Radii and weights for ∫ γ(z) f(|z|) dz, with f like r² below `closest`.

    In each shell it is exact for f = 1 and f = r².
    """
    furthest = max(closest, min(law.horizon, _FURTHEST * law.diameter))
    count = 1 + math.ceil(_RADII_IN_OCTAVE * math.log2(furthest / closest))
    edges = np.geomspace(closest, furthest, count)
    within, beyond = law.dim * law.stiffness_within(edges), law.mass_beyond(edges) / 2
    moments, masses = np.maximum(np.diff(within), 0), -np.diff(beyond)
    squares = np.divide(moments, masses, out=np.zeros_like(moments), where=masses > 0)
    squares = np.clip(squares, edges[:-1] ** 2, edges[1:] ** 2)
    return (
        np.sqrt([closest**2, *squares, furthest**2]),
        np.array([within[0] / closest**2, *(moments / squares), max(beyond[-1], 0.0)]),
    )


def _factors(piece: _Piece, x: Array, y: Array) -> Array | float:
    """γ(x, y) over its radial part."""
    law = piece.law
    if piece.directional:
        z = (y - x).T
        even = (piece.directional(z) + piece.directional(-z)) / 2
        return even / np.maximum(law(np.linalg.norm(z, axis=0)), 1e-300)
    if callable(sigma := law.kernel.sigma):
        return Coefficient(sigma, law.dim)(piece.stretch @ x.T, piece.stretch @ y.T)
    return 1.0


def _drawn(chances: Array, uniform: Array) -> Array:
    """Indices with these relative `chances`."""
    sums = np.cumsum(chances)
    return np.searchsorted(sums, uniform * sums[-1], side="right")


def _directions(uniform: Array) -> Array:
    """Unit vectors (m, 3) in n dimensions, from points (m, n) of the unit cube."""
    dim, angles = uniform.shape[1], 2 * np.pi * uniform[:, 0]
    if dim == 1:
        return np.outer(np.where(uniform[:, 0] < 0.5, -1.0, 1.0), np.eye(3)[0])
    heights = 2 * uniform[:, 1] - 1 if dim == 3 else np.zeros(len(angles))
    widths = np.sqrt(1 - heights**2)
    return np.column_stack([widths * np.cos(angles), widths * np.sin(angles), heights])


def _sobol(count: int, dim: int) -> Array:
    """Sobol's points with a fixed digital shift, which keeps them off the faces of the cube."""
    from scipy.stats import qmc  # slow to import

    shift = (np.sqrt([2, 3, 5, 7, 11, 13, 17, 19][:dim]) % 1 * 2**30).astype(np.int64)
    digits = (qmc.Sobol(dim, scramble=False).random(count) * 2**30).astype(np.int64)
    return ((digits ^ shift) + 0.5) / 2**30
