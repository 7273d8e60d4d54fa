"""`measure_error`, and what rounding does and does not forbid."""

from math import inf

import nonlocal_dolfinx as nl

import numpy as np
import pytest

import oracles
from helpers import (
    DATA,
    as_array,
    grid,
    line,
    matrix_of,
    operator_error,
    p1,
    power_kernel,
    space,
)

K = nl.kernels
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.slow_except(3)
@pytest.mark.parametrize(
    ("name", "case", "format", "tol"),
    [
        ("disk", 3, "dense", 1e-2),
        ("disk", 7, "sparse", 1e-3),
        ("lshape_graded", 1, "hierarchical", 1e-4),
        ("interval_graded", 1, "hierarchical", 1e-3),
        ("cylinder_slivers", 0, "dense", 1e-2),
    ],
)
def test_the_measure_is_the_error_against_a_reference_matrix(name, case, format, tol):
    data = np.load(DATA / f"{name}.npz")
    V, kernel = space(data["vertices"], data["cells"]), power_kernel(*data["beta_delta"][case])
    operator = nl.assemble_operator(V, kernel, format=format, tol=tol)
    matrix = as_array(operator, data["vertices"][data["free"]])
    error = operator_error(matrix, data["matrices"][case])
    assert operator.measure_error() == pytest.approx(error, rel=0.15)


@pytest.mark.slow_except(2, 3)
@pytest.mark.parametrize("sigma", [1e-30, lambda x, y: 2 + np.sin(x[0] + y[0])])
@pytest.mark.parametrize("size", [2, 3, 300, 2500])
def test_a_planted_error_is_found(size, sigma):
    domain = nl.meshes.interval(size, collar=0.1)
    kernel = K.fractional(0.7, 0.02, sigma)
    operator = nl.assemble_operator(p1(domain), kernel, format="sparse", interior=domain.interior)
    exact, row = operator.to_numpy(), (size - 1) // 2
    operator.mat[row, row] = exact[row, row] + 0.01 / np.linalg.inv(exact)[row, row]
    operator.mat.assemble()
    assert operator.measure_error() == pytest.approx(0.01, rel=0.03)


def test_the_toeplitz_format_is_measured():
    V, kernel = p1(nl.meshes.rectangle(0.05)), K.fractional(0.5)
    operator = nl.assemble_operator(V, kernel, format="toeplitz", tol=1e-2)
    points = V.tabulate_dof_coordinates()[operator.free_dofs, :2]
    error = operator_error(as_array(operator), matrix_of(V, kernel, points, tol=1e-7))
    assert operator.measure_error() == pytest.approx(error, rel=0.15)


EVEN = np.linspace(0, 1, 41)
LOPSIDED = {
    "geometric": [0, *np.geomspace(1e-13, 0.5, 30), *(1 - np.geomspace(0.4, 1e-13, 30)), 1],
    "slivers": np.sort([*EVEN, 0.3 + 1e-10, 0.55 + 1e-12]),
    "eighth power": EVEN**8,
}


@pytest.mark.slow_except(5)
@pytest.mark.parametrize("name", LOPSIDED)
@pytest.mark.parametrize(("beta", "delta"), [(0, 0.25), (1, 0.6), (1.5, inf), (2, 0.25)])
def test_tiny_cells_keep_tol_in_1d(name, beta, delta):
    mesh = line(LOPSIDED[name])
    free, exact = oracles.matrix_1d(*mesh, beta, delta)
    for format, tol in (("hierarchical", 1e-4), ("sparse", 1e-8)):
        kernel = power_kernel(beta, delta)
        matrix = matrix_of(space(*mesh), kernel, mesh[0][free], format=format, tol=tol)
        assert operator_error(matrix, exact) <= tol


@pytest.mark.slow
def test_a_solution_on_tiny_cells_is_right_at_every_vertex():
    graded, even = (
        nl.LinearProblem(p1(nl.meshes.interval(3000, grading=mu)), K.constant(0.25, 1.0), 1.0)
        .solve()
        .u
        for mu in (4, 2)
    )
    x, reference = (u.function_space.tabulate_dof_coordinates()[:, 0] for u in (graded, even))
    inside, order = np.abs(x - 0.5) < 0.5 - 1e-5, np.argsort(reference)
    expected = np.interp(x[inside], reference[order], even.x.array[order])
    np.testing.assert_allclose(graded.x.array[inside], expected, atol=0.02)
    assert 0 <= graded.x.array.min() < graded.x.array.max() < 16.01


@pytest.mark.slow_except(0, 2)
@pytest.mark.parametrize(
    ("mesh", "kernel", "tol", "cause"),
    [
        (line(LOPSIDED["slivers"]), power_kernel(2.9, 0.25), 1e-7, "condition number"),
        (line(np.linspace(0, 1, 60_001)), K.fractional(0.99, 1e-4), 1e-8, "condition number"),
        (grid(EVEN[::5], EVEN[::5] / 100), K.constant(0.95), 1e-7, "thin"),
        (grid(EVEN[::10], EVEN[::10] / 5000), K.constant(0.95), 1e-4, "thin"),
        (
            line(np.linspace(0, 1, 101)),
            K.constant(
                0.05, lambda x, y: 1 + 1e14 * (abs(x[0] - 0.5) < 0.2) * (abs(y[0] - 0.5) < 0.2)
            ),
            1e-4,
            "contrast",
        ),
    ],
)
def test_rounding_is_warned_of(mesh, kernel, tol, cause):
    with pytest.warns(UserWarning, match=f"Rounding .*{cause}"):
        nl.assemble_operator(space(*mesh), kernel, tol=tol)


@pytest.mark.slow_except(0)
@pytest.mark.parametrize(
    ("mesh", "kernel", "tol"),
    [
        (line(LOPSIDED["slivers"]), power_kernel(2.9, 0.25), 1e-3),
        (line(np.linspace(0, 1, 60_001)), K.fractional(0.99, 1e-4), 1e-5),
        (grid(EVEN[::5], EVEN[::5] / 100), K.constant(0.95), 1e-4),
    ],
)
def test_a_larger_tol_is_a_cure(mesh, kernel, tol):
    assert nl.assemble_operator(space(*mesh), kernel, tol=tol).measure_error() <= tol


@pytest.mark.parametrize("offset", [300, -1e5])
def test_a_constant_added_to_g_is_added_to_u(offset):
    domain = nl.meshes.interval(100, collar=0.2)
    V, options = p1(domain), {"g": lambda x: offset + x[0], "interior": domain.interior}
    u = nl.LinearProblem(V, K.fractional(0.8, 0.2), 0.0, **options).solve().u
    assert np.abs(u.x.array - offset - V.tabulate_dof_coordinates()[:, 0]).max() < 1e-5
