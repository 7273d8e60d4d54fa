"""Splines, transforms and convolutions, against closed forms and plain sums."""

import math

from mpi4py import MPI

from nonlocal_dolfinx.kernels.laws import Panels, Window, tabulated_transform, transforms
from nonlocal_dolfinx.matrices.grid import (
    BoxConvolution,
    Convolution,
    RuleLadder,
    Splines,
    Spreading,
)
from nonlocal_dolfinx.matrices.grid._convolution import Level
from nonlocal_dolfinx.matrices.grid._periodic import Box
from nonlocal_dolfinx.matrices.grid._splines import coarser_range, restriction, spline_pieces
from nonlocal_dolfinx.support.base import team_of
from nonlocal_dolfinx.support.geometry import make_geometry, simplex_rule

import numpy as np
import pytest
import scipy.special
from scipy.interpolate import BSpline
from scipy.spatial.distance import cdist

from helpers import grid, line

TEAM = team_of(MPI.COMM_WORLD)


def spline(order, index, x):
    element = BSpline.basis_element(np.arange(order + 1) + index - order + 1, extrapolate=False)
    return np.nan_to_num(element(x))


@pytest.mark.parametrize("order", [2, 5, 14])
def test_the_pieces_are_those_of_scipy(order):
    t = np.linspace(0.01, 0.99, 7)
    ours = spline_pieces(order) @ t ** np.arange(order)[:, None]
    np.testing.assert_allclose(ours, [spline(order, j, t) for j in range(order)], atol=1e-14)


@pytest.mark.parametrize(("order", "ratio", "first"), [(2, 2, 0), (5, 4, 7), (8, 16, 33)])
def test_coarse_splines_are_sums_of_fine_ones(order, ratio, first):
    x = np.linspace(first + 0.01, first + 40, 301)
    fine = np.array([spline(order, first + k, x) for k in range(40 + order)])
    low, count = coarser_range(order, ratio, first, len(fine))
    coarse = np.array([spline(order, low + k, x / ratio) for k in range(count)])
    np.testing.assert_allclose(
        restriction(order, ratio, first, len(fine)) @ fine, coarse, atol=1e-13
    )
    np.testing.assert_allclose(coarse.sum(axis=0), 1)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_transform_of_a_ball(dim):
    def exact(k):
        return (2 * math.pi * 0.7 / k) ** (dim / 2) * scipy.special.jv(dim / 2, 0.7 * k)

    panels, k = Panels(np.geomspace(1e-15, 0.7, 100)), np.geomspace(1e-2, 1e5, 200)
    ones = np.ones_like(panels.r)
    np.testing.assert_allclose(transforms(panels, dim, ones[None], k)[0], exact(k), atol=1e-12)
    table = tabulated_transform(panels, dim, ones, 300.0)
    np.testing.assert_allclose(table(k[k < 300]), exact(k[k < 300]), atol=1e-9)
    # Long waves feel only the difference from k = 0, which is k² ∫ x₁².
    moment = table(np.zeros(1))[0] * 0.7**2 / (2 * (dim + 2))
    assert -np.diff(table(np.array([0, 1e-3])))[0] == pytest.approx(1e-6 * moment, rel=1e-6)


@pytest.mark.parametrize("sharpness", [2, 10, 24])
def test_a_window_rises_from_zero_to_one(sharpness):
    t = np.linspace(0, 1, 20001)
    slope = t**2 * scipy.special.i0(sharpness * np.sqrt(1 - t**2))
    rise = np.cumsum(slope[1:] + slope[:-1])
    np.testing.assert_allclose(Window(2.0, sharpness, 3.0)(2 * t[1:]), rise / rise[-1], atol=1e-7)


@pytest.mark.slow_except(0)
@pytest.mark.parametrize("dim", [1, 2])
def test_a_kernel_that_is_not_even_on_two_levels(dim):
    """A narrow and a wide Gaussian, both off centre, against sums over Gauss points."""
    axis = np.linspace(0, 1, 13 if dim == 2 else 40) ** 1.2
    points, cells = grid(axis, axis / 2, jitter=0.2) if dim == 2 else line(axis)
    geometry = make_geometry(np.pad(points, ((0, 0), (0, 3 - dim))), cells)
    terms = [(0.06, np.array([0.05, -0.02])[:dim]), (0.3, np.array([-0.2, 0.1])[:dim])]

    def level(width, shift, step):
        def symbol(k):
            exponent = sum(
                -((width * part) ** 2) / 2 - 1j * a * part for a, part in zip(shift, k, strict=True)
            )
            return (2 * math.pi * width**2) ** (dim / 2) * np.exp(exponent)

        return Level(step, 8 * width, symbol)

    splines = Splines(np.zeros(3), 0.012, 8)
    levels = [level(*terms[0], splines.step), level(*terms[1], 4 * splines.step)]
    convolution = Convolution(TEAM, 8, splines.extent(geometry.points.max(axis=0), dim), levels)
    rules = RuleLadder(dim, lambda degree: degree / 6).up_to(
        geometry.star_radius.max() / splines.step
    )
    spreading = Spreading(geometry, np.arange(len(points)), splines, rules, TEAM, single=False)
    on_box = BoxConvolution(convolution, spreading.box)
    ours = np.array([spreading.gather(on_box(spreading.spread(e))) for e in np.eye(len(points))]).T

    barycentric, weights = simplex_rule(dim, 8 if dim == 2 else 15)
    hats = np.zeros((len(cells), len(weights), len(points)))
    for cell, corners in enumerate(geometry.cells):
        hats[cell][:, corners] = geometry.volumes[cell] * weights[:, None] * barycentric
    x, hats = (barycentric @ points[geometry.cells]).reshape(-1, dim), hats.reshape(-1, len(points))
    gamma = sum(
        np.exp(-cdist(x - shift, x, "sqeuclidean") / (2 * width**2)) for width, shift in terms
    )
    exact = hats.T @ gamma @ hats
    assert np.abs(exact - exact.T).max() > 0.1 * exact.max()
    np.testing.assert_allclose(ours, exact, atol=1e-6 * exact.max())
    diagonal = spreading.diagonal(convolution.stencil(spreading.widest.tolist()))
    np.testing.assert_allclose(diagonal, exact.diagonal(), rtol=1e-6)


def test_boxes_join():
    assert Box((2, 5), (3, 1)).joined(Box((4, 0), (4, 2))) == Box((2, 0), (6, 6))
    assert Box((0, 0), (0, 0)).joined(Box((4, 1), (4, 2))) == Box((4, 1), (4, 2))
