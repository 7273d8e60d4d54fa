"""Values beyond the mesh, without a collar or with a thin one."""

import math

import nonlocal_dolfinx as nl

import numpy as np
import pytest
import scipy.integrate
import scipy.special
import ufl
from dolfinx import fem

from helpers import grid, interpolate, line, materials, p1, rates, regions_of, space

K, M = nl.kernels, nl.meshes
MESHES = {1: lambda h: M.interval(round(2 / h), -1, 1), 2: M.disk, 3: M.ball}


def plane(x):
    return 1 + x[0] - x[1]


def error(V, kernel, g, f=0.0, exact=None, **options):
    u = nl.LinearProblem(V, kernel, f, g=g, **options).solve().u
    return np.abs(u.x.array - (exact or g)(V.tabulate_dof_coordinates().T)).max()


@pytest.mark.slow_except(0)
@pytest.mark.parametrize("dim", MESHES)
@pytest.mark.parametrize("g", [1.0, lambda x: 1 + 0 * x[0]])
def test_one_outside_gives_one_inside(dim, g):
    assert error(p1(MESHES[dim](0.4)), K.fractional(0.3), g, exact=lambda x: 1) < 1e-9


@pytest.mark.slow_except(1)
@pytest.mark.parametrize(
    ("dim", "s", "sizes", "last"),
    [
        (1, 0.1, (0.1, 0.025), 6e-5),
        (1, 0.75, (0.1, 0.025), 3e-5),
        (2, 0.25, (0.2, 0.07), 4e-4),
        (2, 0.75, (0.2, 0.07), 2e-4),
        (3, 0.5, (0.4, 0.2), 5e-3),
    ],
)
def test_a_harmonic_function_converges(dim, s, sizes, last):
    def g(x):
        return np.maximum(x[0] + 1.5, 0) ** s

    errors = [
        error(p1(MESHES[dim](h)), K.fractional(s), g, tol=1e-4 * (1 + 9 * (dim == 3)))
        for h in sizes
    ]
    assert errors[-1] < last
    assert rates(sizes, errors) > 1.4


@pytest.mark.slow_except(0)
@pytest.mark.parametrize("dim", [1, 2])
def test_a_far_patch_gives_what_the_poisson_kernel_does(dim):
    """u(0) = (sin πs) Γ(n/2) π^(−1−n/2) ∫ g(y) (|y|² − 1)^−s |y|^−n dy, for the unit ball."""
    s, V = 0.4, p1(M.interval(400, -1, 1, grading=2) if dim == 1 else M.disk(0.12, grading=2))
    exact = (
        scipy.integrate.quad(lambda r: (r * r - 1) ** -s / r, 2, 2.3)[0]
        * math.sin(math.pi * s)
        / math.pi
    )

    def g(x):
        r = np.linalg.norm(x, axis=0)
        return np.where(r < 0.98, np.nan, (r > 2) & (r < 2.3) & (x[0] > 0))

    u = nl.LinearProblem(V, K.fractional(s), 0.0, g=g).solve().u
    x = V.tabulate_dof_coordinates()[:, :dim]
    near = np.argsort(np.linalg.norm(x, axis=1))[: dim + 1]
    at_zero = np.linalg.solve(np.column_stack([np.ones(dim + 1), x[near]]), u.x.array[near])[0]
    assert at_zero == pytest.approx(exact, rel=(1e-4, 3e-3)[dim - 1])


@pytest.mark.slow_except(1)
@pytest.mark.parametrize(
    "kernel",
    [
        K.constant(0.3),
        K.constant(0.02),
        K.fractional(0.6, 0.3, "laplacian"),
        K.radial(lambda r: 1 + 300 * (np.abs(r - 0.2) < 0.002), 0.3, sigma="laplacian"),
        K.constant(0.3, metric=[[1.5, 0.3], [0.3, 1.2]]) + K.peridynamic(0.1),
        K.directional(lambda z: 100 * (z[0] + z[1] > 0), 0.3),
    ],
    ids=lambda kernel: kernel.family,
)
def test_a_collar_gives_the_same_to_twice_the_error_of_interpolation(kernel):
    def g(x):
        return np.sin(2 * x[0] + x[1])

    solutions = []
    for collar in (0, 0.1, 0.3):
        domain = M.rectangle(0.05, collar=collar)
        u = nl.LinearProblem(p1(domain), kernel, 1.0, g=g, interior=domain.interior).solve().u
        x = u.function_space.tabulate_dof_coordinates().round(9)
        inside = np.flatnonzero((np.abs(x[:, :2] - 0.5) <= 0.5).all(axis=1))
        solutions.append(u.x.array[inside[np.lexsort(x[inside].T)]])
    assert np.abs(np.array(solutions) - solutions[-1]).max() < 2 * (9 * 0.05**2 / 8)


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-6, 1e5])
def test_a_plane_is_kept_around_a_hole(scale):
    axis = np.linspace(0, 1, 13)
    points, cells = grid(axis**1.5, axis, keep=lambda x, y: np.hypot(x - 0.4, y - 0.5) > 0.2)
    for kernel in (K.fractional(0.8), K.gaussian(0.3 * scale), K.constant(40 * scale)):
        assert error(space(scale * (points + 7), cells), kernel, lambda x: plane(x / scale)) < 1e-5


def test_the_chords_of_a_round_collar_need_no_more(tmp_path):
    (tmp_path / "round.geo").write_text(
        'SetFactory("OpenCASCADE");\nDisk(1) = {0, 0, 0, 1};\nDisk(2) = {0, 0, 0, 1.25};\n'
        'BooleanFragments{ Surface{1, 2}; Delete; }{}\nPhysical Surface("omega") = {1};\n'
        'Physical Surface("collar") = {2};\n'
    )
    domain = nl.read_mesh(tmp_path / "round.geo", h=0.15)
    assert error(p1(domain), K.constant(0.25), plane, interior=domain.interior) < 1e-8


@pytest.mark.slow_except(0)
@pytest.mark.parametrize("width", [1e-2, 1e-5])
def test_a_slit(width):
    xs, ys = np.linspace(-1, 1, 21), np.sort([*np.linspace(-1, 1, 21), width])
    V = space(*grid(xs, ys, keep=lambda x, y: ~((x > 0) & (y > 0) & (y < width))))
    assert error(V, K.constant(0.4), lambda x: x[0] * (x[0] + x[1]), -2.0, tol=1e-2) < 0.1**2


def test_jumps_of_nearly_one_length():
    """The peak is far narrower than a cell, and acts as a shift by 0.3."""
    kernel = K.directional(
        lambda z: np.exp(-(((z[0] - 0.3) / 0.001) ** 2)), sigma=500 / math.pi**0.5
    )
    assert (
        error(p1(M.interval(50, -1, 1)), kernel, lambda x: x[0] ** 2, lambda x: -0.6 * x[0] - 0.09)
        < 0.04**2
    )


@pytest.mark.slow
def test_a_jump_at_the_boundary_counts_from_outside():
    """The chance to leave (−1, 1) to the right is I((1 + x)/2; s, s)."""
    V, s = p1(M.interval(200, -1, 1, grading=2)), 0.9

    def chance(x):
        return scipy.special.betainc(s, s, (1 + x[0]) / 2)

    assert error(V, K.fractional(s), lambda x: x[0] > 1, exact=chance) < 2e-4
    assert (
        error(
            p1(M.disk(0.2)),
            K.fractional(0.75),
            lambda x: np.hypot(x[0], x[1]) > 1,
            exact=lambda x: 1,
        )
        < 1e-3
    )


@pytest.mark.slow_except(0)
@pytest.mark.parametrize(("s", "horizon"), [(0.2, 0.3), (0.8, 0.3)])
def test_a_sigma_that_varies_keeps_the_order(s, horizon):
    """For σ = 3 + x₁ + y₁, −L x₁ = −2 with the Laplacian's scaling."""
    V, scaling = p1(M.rectangle(0.1)), (2 - 2 * s) / (math.pi * horizon ** (2 - 2 * s))
    kernel = K.fractional(s, horizon, lambda x, y: scaling * (3 + x[0] + y[0]))
    assert error(V, kernel, lambda x: x[0], -2.0, tol=1e-3) < 3e-4


@pytest.mark.slow
def test_kernels_that_depend_on_the_place():
    gaps = []
    for n in (50, 200):
        values = []
        for collar in (0, 0.3):
            domain = M.interval(n, collar=collar)
            V = p1(domain)
            kernel = K.fractional(0.4, 0.3, lambda x, y: 2 + np.sin(3 * (x[0] + y[0])))
            kernel += materials(*(K.constant(0.2, sigma) for sigma in (10, 30, 30)))
            options = {
                "regions": regions_of(V, lambda x: (x[0] > 0.4) & (x[0] < 0.6)),
                "interior": domain.interior,
            }
            u = nl.LinearProblem(V, kernel, 0.0, g=lambda x: np.sin(x[0]), **options).solve().u
            x = V.tabulate_dof_coordinates()[:, 0]
            values.append(np.interp(np.linspace(0, 1, 51), np.sort(x), u.x.array[np.argsort(x)]))
        gaps.append(np.abs(values[0] - values[1]).max())
    assert gaps[1] < min(3e-4, gaps[0] / 3)


@pytest.mark.slow
def test_a_wave_that_dies_away_in_time():
    V, times = p1(M.interval(200, -1, 1)), np.linspace(0, 0.5, 21)
    rate, x, time = 3**1.2, ufl.SpatialCoordinate(V.mesh)[0], fem.Constant(V.mesh, 0.0)

    def wave(x, t):
        return np.cos(3 * x[0]) * np.exp(-rate * t)

    for g in (wave, ufl.cos(3 * x) * ufl.exp(-rate * time)):
        *_, last = nl.evolve(V, K.fractional(0.6), wave, times[:6], g=g, time=time)
        np.testing.assert_allclose(
            last.u.x.array, wave(V.tabulate_dof_coordinates().T, last.time), atol=2e-4
        )


def test_growth_just_below_the_decay_of_the_kernel():
    """−L e^x = −2 Γ(−Y) ((M − 1)^Y + (M + 1)^Y − 2 M^Y) e^x."""
    V, decay = p1(M.interval(200, -1, 1)), 1.3
    rate = -2 * math.gamma(-0.6) * ((decay - 1) ** 0.6 + (decay + 1) ** 0.6 - 2 * decay**0.6)
    operator = nl.assemble_operator(V, K.tempered(0.3, decay, sigma=1))
    assert (
        error(V, operator, lambda x: np.tanh(x[0]), exact=lambda x: 0) < 1
    )  # a tame g comes first
    assert error(V, operator, lambda x: np.exp(x[0]), lambda x: rate * np.exp(x[0])) < 2e-4


@pytest.mark.slow_except(0, 2)
@pytest.mark.parametrize(
    ("profile", "rate"),
    [
        (lambda z: np.exp(-np.where(z[0] > 0, 10, -0.1) * z[0]), 2 * (10.1 - 1 / 9 - 1 / 1.1)),
        (lambda z: (z[0] < 0) / (1 + np.abs(z[0])) ** 2, 2 * math.e * scipy.special.exp1(1)),
        (
            lambda z: np.exp(-(((z[0] - 0.3) / 0.01) ** 2)),
            -0.02 * math.pi**0.5 * math.expm1(0.300025),
        ),
    ],
)
def test_growth_counts_only_where_the_jumps_go(profile, rate):
    """−L e^x = 2 ∫ (1 − e^z) γ(z) dz e^x."""
    V, kernel = p1(M.interval(400, -1, 1)), K.directional(profile)
    assert error(V, kernel, lambda x: np.exp(x[0]), lambda x: rate * np.exp(x[0])) < 3e-4


@pytest.mark.slow_except(2, 3)
@pytest.mark.parametrize(
    ("kernel", "g"),
    [
        (K.fractional(0.5), lambda x: x[0]),
        (K.fractional(0.2), lambda x: np.abs(x[0]) ** 0.41),
        (K.fractional(0.9), lambda x: np.exp(x[0])),
        (K.tempered(0.5, 1.0), lambda x: np.exp(1.1 * x[0])),
    ],
)
@pytest.mark.parametrize("dim", [1, 2])
def test_data_that_grow_too_fast(kernel, g, dim):
    with pytest.raises(ValueError, match=r"grows? too fast"):
        nl.LinearProblem(p1(MESHES[dim](0.4)), kernel, 0.0, g=g)


def test_a_function_on_the_mesh_still_needs_a_collar():
    V = space(*line(np.linspace(0, 1, 9)))
    with pytest.raises(ValueError, match="Python function"):
        nl.LinearProblem(V, K.fractional(0.5), 0.0, g=interpolate(V, plane))
