"""`tol` holds for parts that are joined only by a kernel's tail, by a neck or by a soft layer."""

import nonlocal_dolfinx as nl

import numpy as np
import pytest
import scipy.integrate
import ufl
from dolfinx import fem

from case import Case
from helpers import grid, interpolate, line, p1, space
from sweep import error_over_tol, planned_as_if_large, reference

K = nl.kernels


def two_boxes(dim, gap, cells=8):
    """Unit boxes side by side, and the function that is one on the second."""
    axis = np.linspace(0, 1, cells + 1)
    points, simplices = line(axis) if dim == 1 else grid(axis, axis)
    shifted = points + (1 + gap) * np.eye(dim)[0]
    V = space(np.vstack([points, shifted]), np.vstack([simplices, simplices + len(points)]))
    return V, interpolate(V, lambda x: 1.0 * (x[0] > 1 + gap / 2))


def energy_of_step(gamma, dim, gap, horizon=np.inf):
    """2 ∫ γ(z) |A ∩ (B − z)| dz."""
    rules = {"epsabs": 0, "epsrel": 1e-9}

    def across(x):
        if dim == 1:
            return gamma(x)
        top = min(1, np.sqrt(horizon**2 - x**2))
        return (
            2 * scipy.integrate.quad(lambda y: gamma(np.hypot(x, y)) * (1 - y), 0, top, **rules)[0]
        )

    end = min(horizon, gap + 2)
    along = scipy.integrate.quad(lambda x: across(x) * (1 - abs(x - 1 - gap)), gap, end, **rules)
    return 2 * along[0]


@pytest.mark.slow_except(0, 4, 8, 15, 16)
@pytest.mark.parametrize("format", ["auto", "split", "hierarchical"])
@pytest.mark.parametrize("family", ["gaussian", "tempered", "constant", "function"])
@pytest.mark.parametrize("dim", [1, 2])
def test_the_energy_of_a_step_between_two_bodies(dim, family, format):
    kernel, gamma = {
        "gaussian": (K.gaussian(0.09, sigma=1), lambda r: np.exp(-((r / 0.09) ** 2) / 2)),
        "tempered": (K.tempered(0.5, 25, sigma=1), lambda r: np.exp(-25 * r) / r ** (dim + 1)),
        "constant": (K.constant(0.502, sigma=1), lambda r: 1.0),
        "function": (
            K.gaussian(0.1, sigma=lambda x, y: 1 + 0 * x[0]),
            lambda r: np.exp(-((r / 0.1) ** 2) / 2),
        ),
    }[family]
    V, step = two_boxes(dim, 0.5)
    if (family, format) == ("function", "hierarchical"):
        with pytest.raises(ValueError, match="joined only by the far tail"):
            nl.assemble_operator(V, kernel, exterior="free", format=format)
        return
    with planned_as_if_large():
        operator = nl.assemble_operator(V, kernel, exterior="free", format=format)
    right = energy_of_step(gamma, dim, 0.5, kernel.horizon)
    assert operator.energy_norm(step) ** 2 == pytest.approx(right, rel=1e-4, abs=0)
    # The bodies are so much stiffer than the joint that each moves as a whole.
    solution = nl.LinearProblem(V, operator, 2 * step - 1).solve()
    assert np.ptp(solution.u.x.array) * right == pytest.approx(1, rel=2e-3)


def test_a_joint_below_rounding_counts_as_none():
    V, step = two_boxes(2, 0.5)
    with pytest.warns(UserWarning, match="Rounding hides the far tail"):
        operator = nl.assemble_operator(V, K.gaussian(0.06), exterior="free")
    with pytest.raises(ValueError, match="floats free"):
        nl.LinearProblem(V, operator, 2 * step - 1)
    assert nl.eigenpairs(V, K.gaussian(0.03), 2, exterior="free")[0].tolist() == [0, 0]


FOLDED = grid(
    np.linspace(0, 4, 61),
    np.linspace(0, 0.4, 9),
    keep=lambda x, y: (abs(y - 0.2) > 0.1) | (x < 0.1),
)


@pytest.mark.slow_except(0)
@pytest.mark.parametrize("kernel", ["gaussian(0.025)", "constant(0.2)", "fractional(0.25, 0.12)"])
def test_a_grid_does_not_leak_between_the_arms_of_a_folded_body(kernel):
    case = Case("a U", *FOLDED, kernel, "split", 1e-4, exterior="free")
    ratio, warned = error_over_tol(case, reference(case))
    assert ratio < 0.7
    assert not warned


def test_a_grid_does_not_leak_between_stiff_islands():
    points, cells = line(np.linspace(0, 1, 201))
    labels = 1 * (abs(abs(points[cells].mean(axis=1)[:, 0] - 0.5) - 0.2) < 0.15)
    soft, stiff = "gaussian(0.02, sigma=1)", "gaussian(0.02, sigma=1e4)"
    kernel = f"piecewise({{('0', '0'): {soft}, ('0', '1'): {soft}, ('1', '1'): {stiff}}})"
    case = Case("islands", points, cells, kernel, "split", 1e-4, labels=labels)
    ratio, warned = error_over_tol(case, reference(case))
    assert ratio < 0.7
    assert not warned


@pytest.mark.parametrize("format", ["auto", "split"])
def test_points_within_a_ring_have_no_partners(format):
    V, ring = p1(nl.meshes.interval(40, -1, 1)), K.radial(lambda r: 1.0 * (r > 1.5), 1.8)
    operator = nl.assemble_operator(V, ring, exterior="free", format=format)
    with pytest.raises(ValueError, match="floats free"):
        nl.LinearProblem(V, operator, lambda x: x[0])
    with pytest.raises(ValueError, match="floats free"):
        nl.ObstacleProblem(V, operator, -1.0, 0.0)
    reaction = ufl.TrialFunction(V) * ufl.TestFunction(V) * ufl.dx
    assert nl.LinearProblem(V, operator, 2.0, local=reaction).solve().at(0.0) == pytest.approx(2)


def test_a_ring_wider_than_the_mesh_is_refused():
    with pytest.raises(ValueError, match="Every point floats free"):
        nl.eigenpairs(
            p1(nl.meshes.interval(20)), K.radial(lambda r: 1.0 * (r > 2), 3), 2, exterior="free"
        )


def first_body_fixed(V):
    bcs = [fem.dirichletbc(0.0, fem.locate_dofs_geometrical(V, lambda x: x[0] < 1.1), V)]
    return {"exterior": "free", "bcs": bcs}


def test_a_body_beside_a_wholly_fixed_one_floats_free():
    V, _ = two_boxes(1, 1)
    with pytest.raises(ValueError, match="floats free"):
        nl.LinearProblem(V, K.constant(0.2), 0.0, **first_body_fixed(V))


def test_the_faint_tails_of_a_sum_add_up():
    V, _ = two_boxes(1, 0.7, 20)
    kernel = K.gaussian(0.1, sigma=1) + K.constant(3, sigma=1e-12)
    joint = energy_of_step(lambda r: np.exp(-50 * r**2) + 1e-12, 1, 0.7)
    solution = nl.LinearProblem(V, kernel, 1.0, **first_body_fixed(V)).solve()
    assert solution.u.x.array.max() * joint == pytest.approx(1, rel=1e-4)


def test_a_diffusion_whose_rounding_hides_a_joint_is_refused():
    V, _ = two_boxes(1, 0.5, 40)
    options, kappa = first_body_fixed(V), fem.Constant(V.mesh, 1e-2)
    local = kappa * ufl.TrialFunction(V).dx(0) * ufl.TestFunction(V).dx(0) * ufl.dx
    problem = nl.LinearProblem(V, K.gaussian(0.1, sigma=1), 1.0, local=local, **options)
    joint = energy_of_step(lambda r: np.exp(-50 * r**2), 1, 0.5)
    assert problem.solve().at(2.0) * joint == pytest.approx(1, rel=1e-4)
    kappa.value = 1e4
    with pytest.raises(ValueError, match="nearly floats free"):
        problem.solve()
    bridged = K.gaussian(0.1, sigma=1) + K.constant(3, sigma=1)
    solution = nl.LinearProblem(V, bridged, 1.0, local=local, **options).solve()
    assert solution.at(2.0) == pytest.approx(0.5, rel=1e-4)
