"""Elliptic balls against stretched meshes, and sums against their terms."""

import dataclasses
import math

import nonlocal_dolfinx as nl

import numpy as np
import pytest

from helpers import (
    as_array,
    free_points,
    materials,
    matrix_of,
    operator_error,
    p1,
    regions_of,
    rings,
    space,
)

K = nl.kernels
METRIC = np.array([[2.0, 0.6, 0.1], [0.6, 0.9, 0.0], [0.1, 0.0, 1.3]])


def arrays(dim):
    V = (
        p1(nl.meshes.interval(30) if dim == 1 else nl.meshes.box(1 / 3))
        if dim != 2
        else space(*rings(5))
    )
    return V.tabulate_dof_coordinates()[:, :dim], V.dofmap.list


@pytest.mark.slow_except(0, 4)
@pytest.mark.parametrize(
    ("dim", "kernel", "options"),
    [
        (1, K.tempered(0.3, 2.0), {"format": "toeplitz"}),
        (2, K.fractional(0.75), {"format": "hierarchical"}),
        (2, K.gaussian(0.3), {"format": "split"}),
        (
            2,
            K.radial(lambda r: 1 + (r < 0.3), 0.6, 1, "laplacian", breaks=[0.3]),
            {"format": "sparse"},
        ),
        (2, K.peridynamic(0.5, lambda x, y: 2 + np.sin(x[0] + y[0])), {"tol": 1e-3}),
        (3, K.fractional(0.4, 0.8), {"tol": 1e-3}),
    ],
)
def test_a_metric_gives_the_matrix_of_the_stretched_mesh(dim, kernel, options):
    (points, cells), M, tol = arrays(dim), METRIC[:dim, :dim], options.get("tol", 1e-4)
    sigma, stretch = kernel.sigma, np.eye(3)
    stretch[:dim, :dim] = M
    if callable(sigma):
        kernel_here = K.peridynamic(0.5, lambda x, y: sigma(stretch @ x, stretch @ y), metric=M)
    else:
        kernel_here = dataclasses.replace(kernel, metric=K.constant(1, metric=M).metric)
    operator = nl.assemble_operator(space(points, cells), kernel_here, **options)
    exact = matrix_of(space(points @ M, cells), kernel, free_points(operator) @ M, tol=tol / 20)
    assert operator_error(as_array(operator), exact / np.linalg.det(M) ** 2) < tol


@pytest.mark.slow
def test_a_metric_with_regions_and_a_free_exterior():
    (points, cells), M, values = rings(5), METRIC[:2, :2], []
    for V, metric in ((space(points, cells), M), (space(points @ M, cells), None)):
        kernel = materials(*(K.fractional(s, 0.7, 1, metric=metric) for s in (0.2, 0.5, 0.7)))
        inner = V.mesh.topology.original_cell_index % 3 == 0
        regions = {"a": np.flatnonzero(inner), "b": np.flatnonzero(~inner)}
        values.append(nl.eigenpairs(V, kernel, 3, regions=regions, exterior="free", tol=1e-3)[0])
    np.testing.assert_allclose(values[0] * np.linalg.det(M), values[1], rtol=1e-3)


@pytest.mark.slow
def test_anisotropic_diffusion_on_an_ellipse():
    """For f = 1, u is det M times that of the disk, and its energy ∫ u is that of the disk."""
    mesh = nl.meshes.disk(0.15, grading=2).mesh
    mesh.geometry.x[:, 1] /= 8
    solution = nl.LinearProblem(p1(mesh), K.fractional(0.5, metric=np.diag([1, 8])), 1.0).solve()
    assert solution.operator.energy_norm(solution.u) ** 2 == pytest.approx(4 / 3, rel=0.01)
    assert solution.linear_iterations < 40


@pytest.mark.parametrize(
    ("metric", "message"),
    [
        ([[1, 2], [0, 1]], "symmetric"),
        ([[1, 2], [2, 1]], "positive definite"),
        ([1, 2], "n × n"),
        ([[1, 0], [0, math.nan]], "finite"),
        (np.eye(3), "mesh is in 2D"),
    ],
)
def test_bad_metrics(metric, message):
    with pytest.raises(ValueError, match=message):
        nl.assemble_operator(space(*rings(2)), K.constant(0.3, metric=metric))


@pytest.mark.slow_except(0)
@pytest.mark.parametrize("format", ["auto", "dense", "sparse", "split"])
def test_a_sum_has_the_sum_of_the_matrices(format):
    V = space(*rings(5))
    terms = [
        K.fractional(0.7, 0.2),
        K.gaussian(0.3, metric=METRIC[:2, :2]),
        K.directional(lambda z: np.exp(z[0]), 0.5),
    ][: 2 if format == "auto" else 3]
    operator = nl.assemble_operator(V, sum(terms), format=format)  # which the first term pins
    exact = sum(matrix_of(V, term, free_points(operator), tol=1e-6) for term in terms)
    assert np.abs(operator.to_numpy() - exact).max() < 1e-4 * exact.max()
    assert operator.format == format or operator.mat.getType() in ("seqdense", "seqaij")
    assert 0 < operator.measure_error() < 1e-4


def test_a_sum_with_materials_and_a_free_exterior():
    """a(x, x) on (−1, 1) is 5.2 for the materials, and 8/3 for γ = 1."""
    V = p1(nl.meshes.interval(40, -1, 1))
    kernel = materials(*(K.fractional(s, sigma=1) for s in (0.25, 0.5, 0.75))) + K.constant(2, 1)
    operator = nl.assemble_operator(
        V, kernel, regions=regions_of(V, lambda x: x[0] < 0), exterior="free"
    )
    x = free_points(operator)[:, 0]
    assert x @ operator.to_numpy() @ x == pytest.approx(5.2 + 8 / 3, rel=1e-4)
    assert nl.eigenpairs(V, operator, 2)[0][0] == 0


@pytest.mark.slow
def test_the_preconditioner_follows_all_terms():
    V, kernel = p1(nl.meshes.interval(3000)), K.fractional(0.95, 0.01, 1e-3) + K.constant(0.3, 1000)
    assert nl.LinearProblem(V, kernel, 1.0, format="hierarchical").solve().linear_iterations < 45
