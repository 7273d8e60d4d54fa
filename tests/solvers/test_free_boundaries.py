"""Every solver with a free exterior, and with regions."""

import nonlocal_dolfinx as nl

import numpy as np
import pytest
import scipy.linalg
import ufl
from dolfinx import fem

from helpers import bump, grid, interpolate, line, materials, p1, regions_of, rings, space

K = nl.kernels


def integral(u):
    return fem.assemble_scalar(fem.form(u * ufl.dx))


def legendre(x):
    """An eigenfunction of γ = 1 / r over (−1, 1) alone, with the eigenvalue 6."""
    return (3 * x[0] ** 2 - 1) / 2


@pytest.fixture(scope="module")
def V():
    return p1(nl.meshes.interval(400, -1, 1, grading=2))


@pytest.fixture(scope="module")
def harmonic(V):
    return nl.assemble_operator(V, K.peridynamic(2, sigma=1), exterior="free", tol=1e-7)


def test_regional_eigenvalues(V, harmonic):
    values, modes = nl.eigenpairs(V, harmonic, 5)
    assert values == pytest.approx([0, 4, 6, 22 / 3, 25 / 3], abs=1e-6)
    assert np.abs(modes[0].x.array) == pytest.approx(0.5**0.5)
    values = nl.eigenpairs(V, K.fractional(0.5), 4, exterior="free", tol=1e-7)[0]
    assert values == pytest.approx([0, 0.936100, 2.250916, 3.673948], abs=3e-6)


@pytest.mark.slow
def test_neumann_eigenvalues():
    outer = 1 + np.geomspace(1e-4, 1e7, 150)
    V = space(*line(np.r_[-outer[::-1], np.sin(np.linspace(-1, 1, 301) * np.pi / 2), outer]))
    kernel = materials(K.fractional(0.5), K.fractional(0.5), None)
    regions = regions_of(V, lambda x: np.abs(x[0]) < 1)
    values = nl.eigenpairs(V, kernel, 3, regions=regions, exterior="free")[0]
    assert values == pytest.approx([0, 1.660198, 3.309917], abs=1e-5)


def check_neumann_eigenvalues(V, kernel, in_body, count):
    """Compare with LAPACK, on DOLFINx's mass matrix of the body."""
    options = {"regions": regions_of(V, in_body), "exterior": "free", "jumps": False}
    operator = nl.assemble_operator(V, materials(kernel, kernel, None), **options)
    body = fem.Function(fem.functionspace(V.mesh, ("DG", 0)))
    body.interpolate(in_body)
    form = fem.form(body * ufl.TrialFunction(V) * ufl.TestFunction(V) * ufl.dx)
    mass = fem.assemble_matrix(form).to_dense()[np.ix_(operator.free_dofs, operator.free_dofs)]
    expected = 1 / scipy.linalg.eigvalsh(mass, operator.to_numpy() + mass)[::-1][:count] - 1
    assert nl.eigenpairs(V, operator, count)[0] == pytest.approx(expected, rel=1e-9, abs=1e-9)


@pytest.mark.slow_except(0, 2)
@pytest.mark.parametrize("s", [0.1, 0.5, 0.9])
@pytest.mark.parametrize(("inner", "outer", "count"), [(21, 20, 10), (201, 80, 10), (201, 80, 30)])
def test_many_eigenvalues_with_a_wide_neumann_collar(s, inner, outer, count):
    collar = 1 + np.geomspace(1e-3, 1e7, outer)
    V = space(*line(np.r_[-collar[::-1], np.linspace(-1, 1, inner), collar]))
    check_neumann_eigenvalues(V, K.fractional(s), lambda x: np.abs(x[0]) < 1, count)


@pytest.mark.slow
def test_crowded_eigenvalues_with_a_neumann_collar():
    V = space(*rings(12))
    check_neumann_eigenvalues(V, K.constant(0.6), lambda x: np.hypot(x[0], x[1]) < 0.5, 25)


@pytest.mark.parametrize("options", [None, {"ksp_type": "preonly", "pc_type": "lu"}])
def test_the_solution_has_mean_zero(V, harmonic, options):
    u = nl.LinearProblem(V, harmonic, legendre, petsc_options=options).solve().u
    assert abs(integral(u)) < 1e-14
    assert u.x.array == pytest.approx(interpolate(V, legendre).x.array / 6, abs=1e-5)


def test_a_reaction_needs_no_balance(V, harmonic):
    reaction = 2 * ufl.TrialFunction(V) * ufl.TestFunction(V) * ufl.dx
    u = nl.LinearProblem(V, harmonic, lambda x: 1 + legendre(x), local=reaction).solve().u
    assert u.x.array == pytest.approx(0.5 + interpolate(V, legendre).x.array / 8, abs=1e-5)


def test_an_obstacle_bears_the_whole_load():
    V = space(*rings(8))
    operator = nl.assemble_operator(V, K.fractional(0.7), exterior="free")
    solution = nl.ObstacleProblem(V, operator, -1.0, bump).solve()
    assert integral(solution.multiplier) == pytest.approx(32 * np.sin(np.pi / 32))
    gap = nl.PenalizedProblem(V, operator, -1.0, bump, 0.01).solve().u.x.array - solution.u.x.array
    assert -1e-9 < gap.min() < gap.max() < 0.01 + 1e-9


def test_a_flux_through_the_boundary():
    """As the horizon shrinks, −Lu = 0 with the flux ±1 at the ends gives u = x."""
    V = p1(nl.meshes.interval(400, -1, 1))
    flux = ufl.SpatialCoordinate(V.mesh)[0] * ufl.TestFunction(V) * ufl.ds
    u = nl.LinearProblem(V, K.fractional(0.9, 0.002, "laplacian"), flux, exterior="free").solve().u
    assert u.x.array == pytest.approx(V.tabulate_dof_coordinates()[:, 0], abs=1e-3)


def test_two_materials_in_series():
    """As the horizon shrinks, the slopes are inversely as the conductivities."""
    V = p1(nl.meshes.interval(400, -1, 1))
    x = V.tabulate_dof_coordinates()[:, 0]
    bcs = [
        fem.dirichletbc(value, np.int32([dof]), V)
        for value, dof in ((2.0, x.argmin()), (7.0, x.argmax()))
    ]
    kernel = materials(*(K.fractional(0.9, 0.002, sigma) for sigma in (1, 1.6, 4)))
    regions = regions_of(V, lambda x: x[0] < 0)
    u = nl.LinearProblem(V, kernel, 0.0, exterior="free", bcs=bcs, regions=regions).solve().u
    assert u.x.array == pytest.approx(6 + np.where(x < 0, 4 * x, x), abs=2e-3)


def test_a_collar_stays_fixed():
    domain = nl.meshes.rectangle(1 / 10, collar=0.25)
    V = p1(domain)
    options = {"g": lambda x: x[0], "interior": domain.interior, "exterior": "free"}
    u = nl.LinearProblem(V, K.constant(0.2), 0.0, **options).solve().u
    assert u.x.array == pytest.approx(V.tabulate_dof_coordinates()[:, 0], abs=1e-4)


def test_data_by_region():
    V = p1(nl.meshes.interval(40, -1, 1))
    operator = nl.assemble_operator(V, K.fractional(0.5), regions=regions_of(V, lambda x: x[0] < 0))
    named = nl.ObstacleProblem(V, operator, {"b": lambda x: -9 * x[0]}, {"a": -0.1}).solve()
    plain = nl.ObstacleProblem(
        V,
        operator,
        lambda x: -9 * np.maximum(x[0], 0),
        lambda x: np.where(x[0] < 1e-9, -0.1, -np.inf),
    ).solve()
    assert named.u.x.array == pytest.approx(plain.u.x.array, abs=1e-8)
    assert named.u.x.array.min() < -0.5


@pytest.mark.slow_except(0)
@pytest.mark.parametrize("format", ["sparse", "hierarchical", "split"])
def test_an_insulated_body_keeps_its_heat(format):
    V = space(*rings(10))
    kernel = materials(K.fractional(0.3, 0.3), K.constant(0.2), K.fractional(0.8))
    options = {"regions": regions_of(V, lambda x: x[1] < 0), "exterior": "free", "format": format}
    start = interpolate(V, lambda x: x[0] < 0.3)
    for solution in nl.evolve(V, kernel, start, [0, 1e-3, 0.1, 10, 1e3, 1e5, 1e7], **options):
        assert integral(solution.u) == pytest.approx(integral(start), rel=1e-10)
    assert np.ptp(solution.u.x.array) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.5, 0.1])
def test_the_allen_cahn_front(share):
    """With c = 2 ∫γ = 1 and c_F = 1 − ξ, the front is clip(x / (ξ δ), −1, 1)."""
    V, delta = p1(nl.meshes.interval(400, -1, 1)), 0.2
    well = -(1 - share) * ufl.TrialFunction(V) * ufl.TestFunction(V) * ufl.dx
    *_, last = nl.evolve(
        V,
        K.constant(delta, 1 / (4 * delta)),
        lambda x: x[0] / 2,
        np.linspace(0, 120, 151),
        obstacle=-1.0,
        upper=1.0,
        local=well,
        order=1,
        exterior="free",
    )
    front = np.clip(V.tabulate_dof_coordinates()[:, 0] / (share * delta), -1, 1)
    assert last.u.x.array == pytest.approx(front, abs=1e-4)


@pytest.mark.parametrize("speed", [1, 30])
def test_a_drift_that_keeps_the_mass(speed):
    """For a short horizon, −u″ + (b u)′ = x with no flux at the ends has a closed form."""
    V, b = p1(nl.meshes.interval(2000, -1, 1)), speed
    drift = -b * ufl.TrialFunction(V) * ufl.TestFunction(V).dx(0) * ufl.dx
    kernel = K.fractional(0.9, 1e-4, "laplacian")
    operator = nl.assemble_operator(V, kernel, exterior="free")
    u = nl.LinearProblem(V, operator, lambda x: x[0], local=drift).solve().u
    x, mean = V.tabulate_dof_coordinates()[:, 0], 1 / b**3 - 1 / (3 * b)
    steady = 2 * b * np.exp(b * (x - 1)) / (1 - np.exp(-2 * b))
    exact = (x**2 - 1) / (2 * b) + x / b**2 + 1 / b**3 - mean * steady
    assert u.x.array == pytest.approx(exact, abs=1e-3 * np.abs(exact).max())
    with pytest.raises(ValueError, match="integrates to 2"):
        nl.LinearProblem(V, operator, 1.0, local=drift).solve()


def test_a_strong_drift_along_the_gradient():
    V = p1(nl.meshes.interval(100, -1, 1))
    with pytest.raises(ValueError, match="Subtract 1 from f"):
        nl.LinearProblem(V, K.constant(0.1), 1.0, drift=[30], exterior="free").solve()


def test_a_weak_link_between_bodies_is_warned_of():
    V = space(*grid(np.linspace(0, 3, 13), [0, 0.25], keep=lambda x, y: abs(x - 1.5) > 0.5))
    kernel = materials(K.constant(0.3), K.constant(5, 1e-14), K.constant(0.3))
    with pytest.warns(UserWarning, match="Rounding"):
        nl.assemble_operator(
            V, kernel, regions=regions_of(V, lambda x: x[0] < 1.5), exterior="free"
        )


def test_a_neumann_collar_that_reaches_beyond_the_horizon():
    V, kernel = space(*grid(*2 * [np.linspace(-0.25, 1.25, 13)])), K.constant(0.25)
    regions = regions_of(V, lambda x: np.abs(x[:2] - 0.5).max(axis=0) < 0.5)
    operator = nl.assemble_operator(
        V, materials(kernel, kernel, None), regions=regions, exterior="free"
    )
    assert operator.measure_error() < 1e-4
    (solution,) = nl.evolve(V, operator, {"a": 1.0}, [0, 1])
    assert solution.u.x.array == pytest.approx(1.0)
    with pytest.raises(ValueError, match="beyond the horizon"):
        next(nl.evolve(V, operator, 0.0, [0, 1], f={"b": 1.0}))


@pytest.mark.slow_except(0)
@pytest.mark.parametrize("domain", [lambda: nl.meshes.interval(20), lambda: nl.meshes.disk(0.2)])
def test_an_insulated_body_that_comes_to_rest_at_zero(domain):
    """The load presses it onto the flat part of the obstacle, and the rest follows freely."""
    f, obstacle = lambda x: -1.0 * (x[0] < 0.3), lambda x: np.minimum(0, 0.6 - x[0])
    problem = nl.ObstacleProblem(p1(domain()), K.fractional(0.5), f, obstacle, exterior="free")
    solution = problem.solve()
    assert not solution.u.x.array.any()
    assert np.vstack(solution.free_boundary())[:, 0] == pytest.approx(0.6, abs=0.15)
