"""Tetrahedra."""

import itertools
from math import gamma, inf, pi

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.assembly import discretisation_of
from nonlocal_dolfinx.spaces import cell_nodes

import numpy as np
import pytest

import oracles
import oracles_3d
from helpers import (
    DATA,
    as_array,
    free_points,
    matrix_of,
    operator_error,
    p1,
    power_kernel,
    rates,
    reference_cases,
    space,
)

K = nl.kernels


def arrays(domain):
    return domain.mesh.geometry.x.copy(), cell_nodes(domain.mesh.geometry).copy()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "case"), reference_cases("cylinder_slivers"))
def test_a_gmsh_mesh_with_slivers_against_the_definition(name, case):
    data = np.load(DATA / f"{name}.npz")
    V, kernel = space(data["vertices"], data["cells"]), power_kernel(*data["beta_delta"][case])
    formats = np.roll(["dense", "sparse", "hierarchical"], case).tolist()
    for format, tol in zip(itertools.cycle(formats), (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)):
        matrix = matrix_of(V, kernel, data["vertices"][data["free"]], format=format, tol=tol)
        assert operator_error(matrix, data["matrices"][case]) <= tol, (format, tol)


@pytest.mark.slow
def test_the_oracles_agree():
    """Pairs of cells with a Fourier series, and rays through a box spline's autocorrelation."""
    points, cells = arrays(nl.meshes.box(1, upper=(2, 2, 2)))
    cases = [(4.6, inf), (0.0, 1.3)]
    matrices = oracles_3d.exact_matrices(points, cells, cases, 1e-7, 40)[1]
    entries = [oracles_3d.kuhn_entry((0, 0, 0), np.eye(3), *case, 24) for case in cases]
    np.testing.assert_allclose(matrices.ravel(), entries, rtol=2e-7)


@pytest.mark.slow_except(3)
@pytest.mark.parametrize(
    ("lattice", "beta", "delta", "tol"),
    [
        (np.eye(3), 4.0, inf, 1e-6),
        (np.eye(3), 0.0, 1.3, 1e-5),
        (np.array([[1, 0.2, 0], [-0.4, 1, 0], [0.3, 0.1, 0.3]]), 4.6, 1.5, 1e-4),
        (np.array([[1, 0.2, 0], [-0.4, 1, 0], [0.3, 0.1, 0.3]]), 3.2, inf, 1e-2),
    ],
)
def test_a_grid_against_the_definition(lattice, beta, delta, tol, stored):
    points, cells = arrays(nl.meshes.box(1, upper=(3, 3, 2)))
    sites = np.array(list(itertools.product((1, 2), (1, 2), (1,))))
    shifts = [(0, 0, 0), (0, 1, 0), (1, -1, 0), (1, 0, 0), (1, 1, 0)]
    values = stored(lambda: [oracles_3d.kuhn_entry(z, lattice, beta, delta, 20) for z in shifts])
    entries = dict(zip(shifts, values, strict=True))
    exact = np.array([[entries[max(tuple(a - b), tuple(b - a))] for a in sites] for b in sites])
    matrix = matrix_of(
        space(points @ lattice, cells), power_kernel(beta, delta), sites @ lattice, tol=tol
    )
    assert operator_error(matrix, exact) <= tol


@pytest.mark.parametrize(
    ("h", "kernel"),
    [
        (0.2, K.fractional(0.9)),  # has stars so close that their rules' points nearly meet
        (0.35, K.peridynamic(0.7)),
        (0.35, K.gaussian(0.25)),
        (0.35, K.tempered(0.3, 2.0)),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_slivers_against_higher_order_rules(h, kernel):
    V = space(*oracles_3d.unoptimised_mesh("ball", h))
    exact = matrix_of(V, kernel, tol=2e-5)
    for format, tol in (("hierarchical", 1e-2), ("sparse", 1e-3)):
        assert operator_error(matrix_of(V, kernel, tol=tol, format=format), exact) <= tol


@pytest.mark.slow
def test_flat_cells_whose_errors_add_up():
    points, cells = arrays(nl.meshes.box(1, upper=(4, 4, 8)))
    V, kernel = space(points * [1, 1, 0.2], cells), K.fractional(0.5)
    operator = nl.assemble_operator(V, kernel, format="dense", tol=1e-3)
    exact = matrix_of(V, kernel, free_points(operator), format="toeplitz", tol=1e-4)
    assert operator_error(as_array(operator), exact) <= 1e-3


@pytest.mark.slow
def test_far_blocks_on_a_gmsh_mesh(tmp_path):
    script = 'SetFactory("OpenCASCADE"); Cylinder(1) = {0,0,0, 45,0,0, 0.5};'
    (tmp_path / "rod.geo").write_text(script)
    with pytest.warns(UserWarning, match="less volume"):
        V, kernel = p1(nl.read_mesh(tmp_path / "rod.geo", h=0.3)), K.fractional(0.2)
    compressed = nl.assemble_operator(V, kernel, format="hierarchical", tol=1e-3)
    size = compressed.mat.size[0]
    (part,) = discretisation_of(compressed).matrix.parts
    assert part.matrix.near_entries < 0.45 * size**2
    exact = matrix_of(V, kernel, format="sparse", tol=1e-4)
    assert operator_error(as_array(compressed), exact) <= 1e-3


@pytest.mark.slow
def test_far_blocks_against_the_stencil():
    V, kernel = p1(nl.meshes.box(1, upper=(80, 3, 3))), K.fractional(0.5)
    compressed = nl.assemble_operator(V, kernel, format="hierarchical", tol=1e-3)
    assert (
        operator_error(
            as_array(compressed), matrix_of(V, kernel, free_points(compressed), format="toeplitz")
        )
        <= 1e-3
    )


def test_a_horizon_past_the_diameter_takes_away_a_mass_matrix():
    points, cells = arrays(nl.meshes.ball(0.6))
    V, free, s, delta = space(points, cells), oracles.jumps(points, cells)[1], 0.5, 2.1
    whole, cut = (matrix_of(V, K.fractional(s, horizon), points[free]) for horizon in (inf, delta))
    factor = oracles.fractional_constant(3, s) * pi**1.5 / (gamma(1.5) * s * delta ** (2 * s))
    assert (
        operator_error(cut + factor * oracles.mass_matrix(points, cells)[np.ix_(free, free)], whole)
        < 2e-4
    )


def test_the_linear_patch_test():
    domain = nl.meshes.ball(0.7, collar=0.4)
    V = p1(domain)
    u = (
        nl.LinearProblem(
            V, K.constant(0.4), 0.0, g=lambda x: x[0] - 2 * x[2], interior=domain.interior
        )
        .solve()
        .u
    )
    np.testing.assert_allclose(u.x.array, V.tabulate_dof_coordinates() @ [1, 0, -2], atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("s", "highest"), [(0.3, 0.55), (0.5, 0.6), (0.8, 0.8)])
def test_exact_solutions_on_the_ball(s, highest):
    integral, errors, sizes = oracles.ball_solution(3, s)[1], [], []
    for h in (0.28, 0.14):
        V = p1(nl.meshes.ball(h))
        operator = nl.assemble_operator(V, K.fractional(s), tol=3e-3)
        u = nl.LinearProblem(V, operator, 1.0).solve().u
        linear = np.sqrt(integral - operator.energy_norm(u) ** 2)
        solution = nl.ObstacleProblem(V, operator, *oracles.ball_obstacle(3, s)).solve()
        u.x.array[:] -= solution.u.x.array
        errors.append([linear, np.hypot(linear, operator.energy_norm(u))])
        sizes.append(len(V.dofmap.list) ** (-1 / 3))
    # The rate falls to ½ from above, the more slowly the larger s is.
    for column in np.transpose(errors):
        assert 0.47 < rates(sizes, column)[0] < highest
    radius, contact = np.linalg.norm(V.tabulate_dof_coordinates(), axis=1), solution.contact.x.array
    assert contact[radius < 0.5 - h].all()
    assert not contact[radius > 0.5 + h].any()


@pytest.mark.parametrize(
    "sigma",
    [
        lambda x, y: 1.0 + (x[0] > 0.5) + (y[0] > 0.5),
        lambda x, y: 1 + np.exp(-1e3 * np.linalg.norm(x - y, axis=0)),
    ],
)
def test_a_rough_sigma_is_refused(sigma):
    with pytest.raises(ValueError, match=r"3D.*must be smooth"):
        nl.assemble_operator(p1(nl.meshes.box(0.5)), K.fractional(0.9, 0.3, sigma), exterior="free")
