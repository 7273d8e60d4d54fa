"""Estimates for data that vary within cells, against solves on meshes that resolve them."""

import functools
from unittest import mock

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.solvers import _error_history
from nonlocal_dolfinx.spaces import all_cells
from nonlocal_dolfinx.spaces.fields import Coefficients, Interpolated

import numpy as np
import pytest
import ufl
from dolfinx import fem
from estimated_cases import HALF, K, distance, in_space, parts, square, tags

from helpers import p1

slow = pytest.mark.slow
CELLS = {1: (8, 2048), 2: (4, 96), 3: (2, 24)}  # along an axis: of the mesh, and of the reference


@functools.cache
def operator(dim, cells):
    V = p1(square(dim, cells))
    return V, nl.assemble_operator(V, HALF, format="toeplitz", tol=1e-4 if dim < 3 else 1e-3)


def effectivity(dim, form, degree=None):
    """For the integrand `form(V)`, with a rule of this `degree`, or of that which UFL chooses."""

    def problem(cells, dx):
        V, matrix = operator(dim, cells)
        return nl.LinearProblem(V, matrix, 1.0, local=form(V) * dx)

    solution = problem(CELLS[dim][0], ufl.dx(degree=degree) if degree else ufl.dx).solve()
    return solution.estimate().total / distance(solution, problem(CELLS[dim][1], ufl.dx))


def wave(V, waves, axis=0):
    """With so many `waves` in each cell of the first mesh."""
    frequency = fem.Constant(V.mesh, np.pi * CELLS[V.mesh.topology.dim][0] * waves)
    return ufl.sin(frequency * parts(V)[2][axis])


def diffusion(V, factor):
    u, v, _ = parts(V)
    return ufl.dot(factor * ufl.grad(u), ufl.grad(v))


TERMS = {
    "diffusion": lambda V, u, v, w: diffusion(V, 1 + 0.9 * w),
    "reaction": lambda V, u, v, w: 1e3 * (1 + 0.9 * w) * u * v,
    "drift": lambda V, u, v, w: diffusion(V, 1) + 8 * w * u.dx(0) * v,
    "flux": lambda V, u, v, w: diffusion(V, 1) + 3 * w * u * v.dx(0),
}


@pytest.mark.parametrize("waves", [0.5, 1, 2, 4, 16, np.e])
@pytest.mark.parametrize("degree", [None, pytest.param(20, marks=slow)])
@pytest.mark.parametrize(
    "term", [name if name == "diffusion" else pytest.param(name, marks=slow) for name in TERMS]
)
def test_waves_on_a_line(term, degree, waves):
    assert 0.6 < effectivity(1, lambda V: TERMS[term](V, *parts(V)[:2], wave(V, waves)), degree) < 2


@pytest.mark.slow_except(1)
@pytest.mark.parametrize("waves", [1, 4, 16])
def test_waves_in_the_keyword_drift(waves):
    def problem(cells):
        V, matrix = operator(1, cells)
        drift = [lambda x: 8 * np.sin(8 * np.pi * waves * x[0])]
        return nl.LinearProblem(V, matrix, 1.0, local=diffusion(V, 1) * ufl.dx, drift=drift)

    solution = problem(8).solve()
    assert 0.6 < solution.estimate().total / distance(solution, problem(2048)) < 2


def test_a_reaction_that_both_meshes_take_for_its_mean():
    assert 0.7 < effectivity(1, lambda V: TERMS["reaction"](V, *parts(V)[:2], wave(V, 1))) < 1.5


@pytest.mark.slow_except(0)
@pytest.mark.parametrize("inside", [1e-3, 1e-7, 1e4])
@pytest.mark.parametrize("start", [420 / 1024, -1.0], ids=["layer", "jump"])
def test_a_layer_or_a_jump_inside_a_cell(start, inside):
    def form(V):
        x, (a, b) = parts(V)[2][0], (fem.Constant(V.mesh, c) for c in (start, inside))
        return diffusion(V, ufl.conditional(ufl.And(x > a, x < 422 / 1024), b, 1))

    assert 0.7 < effectivity(1, form) < 2


@slow
@pytest.mark.parametrize(
    ("dim", "factor"),
    [
        (2, lambda a, b: 1 + 0.9 * a),
        (2, lambda a, b: 1 + 0.9 * a * b),
        (2, lambda a, b: ufl.as_matrix([[1, 0.9 * a], [0.9 * a, 1]])),
        (2, lambda a, b: ufl.as_matrix([[1, 0], [0, 1 + 0.9 * a]])),
        (3, lambda a, b: 1 + 0.9 * a),
    ],
    ids=["layers", "lumps", "tensor", "along the layers", "layers in 3D"],
)
def test_waves_in_more_dimensions(dim, factor):
    assert 0.7 < effectivity(dim, lambda V: diffusion(V, factor(wave(V, 2), wave(V, 2, 1)))) < 1.7


@slow
@pytest.mark.parametrize("kind", ["degree 12", "formula", "tagged"])
def test_other_ways_to_give_a_coefficient(kind):
    def values(x):
        return 1 + 0.9 * np.sin(16 * np.pi * x[0])

    def problem(cells):
        V, matrix = operator(1, cells)
        if kind == "tagged":
            dx = ufl.dx(subdomain_data=tags(V, 1, lambda x: x[0] < 1e-9))
            local = diffusion(V, 1) * dx + diffusion(V, 0.9 * wave(V, 2)) * dx(7)
        elif kind == "formula":  # as in a problem file
            local = diffusion(V, Interpolated("diffusion", values, V, all_cells(V))) * ufl.dx
        else:
            local = diffusion(V, in_space(V, ("Lagrange", 12), values)) * ufl.dx
        return nl.LinearProblem(V, matrix, 1.0, local=local)

    solution = problem(8).solve()
    assert 0.7 < solution.estimate().total / distance(solution, problem(2048)) < 1.5


@slow
def test_a_coefficient_on_the_boundary_that_the_default_rule_misjudges():
    def problem(cells, ds):
        u, v, x = parts(V := p1(square(2, cells)))
        robin = ufl.conditional(ufl.sin(8 * np.pi * x[1] + 8 * np.pi * x[0]) > 0.9, 1, 0)
        local = diffusion(V, 10) * ufl.dx + (0.01 + robin) * u * v * ds
        return nl.LinearProblem(V, K.constant(0.3), 1.0, local=local, exterior="free", tol=1e-2)

    solution = problem(4, ufl.ds).solve()
    assert 0.5 < solution.estimate().total / distance(solution, problem(32, ufl.ds(degree=40))) < 2


def test_the_relative_error_is_over_the_true_energy():
    V, matrix = operator(1, 8)
    local = diffusion(V, 1 + 0.9 * wave(V, 4)) * ufl.dx(degree=40)
    solution = nl.LinearProblem(V, matrix, 1.0, local=local).solve()
    estimate, energy = solution.estimate(), fem.assemble_scalar(fem.form(solution.u * ufl.dx))
    assert estimate.relative == pytest.approx(estimate.total / energy**0.5, rel=0.01)


def test_a_form_that_the_mesh_resolves_is_left_as_it_is():
    V, matrix = operator(1, 100)
    local = diffusion(V, 1 + 0.9 * wave(V, 0.02)) * ufl.dx
    with mock.patch.object(Coefficients, "replaced", side_effect=AssertionError):
        nl.LinearProblem(V, matrix, 1.0, local=local).solve().estimate()


def ripple(x, waves=16):
    return 1 + 0.9 * np.sin(waves * np.pi * x[0])


@pytest.mark.slow_except(0)
@pytest.mark.parametrize(
    "kernel",
    [
        K.fractional(0.9, 0.1, lambda x, y: ripple((x + y) / 2)),
        K.fractional(0.5, 0.1, lambda x, y: ripple(x) * ripple(y)),
        K.constant(0.3, lambda x, y: ripple(x, 35) * ripple(y, 35)),
        K.fractional(0.9, 0.1, lambda x, y: 1 + 0.9 * np.cos(50 * (x[0] - y[0]))),
        K.constant(0.1) + K.fractional(0.9, 0.1, lambda x, y: 9 * (ripple(x) + ripple(y))),
    ],
    ids=["midpoint", "product", "bounded", "distance", "sum"],
)
def test_waves_of_sigma(kernel):
    def problem(cells):
        return nl.LinearProblem(p1(square(1, cells)), kernel, 1.0, tol=1e-3)

    solution = problem(8).solve()
    assert 0.7 < solution.estimate().total / distance(solution, problem(256)) < 1.6


@pytest.mark.parametrize(("dim", "radius"), [(1, 2e-3), pytest.param(2, 0.02, marks=slow)])
def test_a_source_far_narrower_than_the_cells(dim, radius):
    def problem(cells):
        V = p1(square(dim, cells))
        f = lambda x: np.linalg.norm(x[:dim] - 0.41, axis=0) < radius  # noqa: E731
        return nl.LinearProblem(V, K.fractional(0.2), f, format="toeplitz")

    solution = problem(4).solve()
    assert (
        0.8 < solution.estimate().total / distance(solution, problem({1: 4096, 2: 200}[dim])) < 1.4
    )


@slow
@pytest.mark.parametrize("kind", ["own rule", "flux"])
def test_waves_in_a_linear_form(kind):
    def problem(cells):
        V, matrix = operator(1, cells)
        v = parts(V)[1]
        if kind == "flux":
            return nl.LinearProblem(V, matrix, wave(V, 4) * v.dx(0) * ufl.dx)
        return nl.LinearProblem(V, matrix, wave(V, 4) * v * ufl.dx(degree=30))

    solution = problem(8).solve()
    assert 0.7 < solution.estimate().total / distance(solution, problem(2048)) < 1.7


def test_a_needle_of_the_obstacle_between_all_vertices():
    def problem(cells):
        V, needle = p1(square(1, cells)), lambda x: 1.0 * (abs(x[0] - 0.41) < 1e-3)
        return nl.ObstacleProblem(V, K.fractional(0.9), 0.0, needle, format="toeplitz")

    solution = problem(8).solve()
    assert 0.7 < solution.estimate().total / distance(solution, problem(2048)) < 1.7


def test_adapt_refines_where_a_diffusion_is_not_resolved():
    """The kernel is so weak that −(a u′)′ = 1, and the flux a u′ is a constant less x."""

    def solve(domain):
        x = parts(V := p1(domain))[2][0]
        a = 1 + ufl.conditional(x > 0.5, 0.9 * ufl.sin(256 * np.pi * x), 0)
        local = diffusion(V, a) * ufl.dx(degree=20)
        return nl.LinearProblem(V, K.constant(0.01, 1e-3), 1.0, local=local).solve()

    with mock.patch.multiple(_error_history, _STALLED=4, _FEWEST=1):
        *_, last = nl.adapt(solve, nl.meshes.interval(8), error=0.03)
    x = (np.arange(100_000) + 0.5) / 100_000
    a = 1 + (x > 0.5) * 0.9 * np.sin(256 * np.pi * x)
    energy = np.mean((x - np.mean(x / a) / np.mean(1 / a)) ** 2 / a)
    error = np.sqrt(energy - fem.assemble_scalar(fem.form(last.u * ufl.dx)))
    assert 0.8 < last.estimate().total / error < 1.7
    assert np.mean(last.u.function_space.mesh.geometry.x[:, 0] > 0.5) > 0.9
