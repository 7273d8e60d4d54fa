"""What "auto" takes, and that it still has entries for the programs that want them."""

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.assembly import discretisation_of
from nonlocal_dolfinx.cli import main

import numpy as np
import pytest
import scipy.sparse
from petsc4py import PETSc

from helpers import grid, operator_error, p1, rings, space

K = nl.kernels
LU = {"ksp_type": "preonly", "pc_type": "lu"}
WIDE = K.fractional(0.5, 0.003)  # 36 cells, on the mesh below


@pytest.fixture(scope="module")
def V():
    return p1(nl.meshes.interval(12_000))


@pytest.fixture(scope="module")
def sparse(V):
    return nl.assemble_operator(V, WIDE, format="sparse")


@pytest.mark.slow
def test_the_split_is_taken_only_where_it_saves_time():
    def taken(space, kernel):
        return nl.assemble_operator(space, kernel).format

    V = space(*rings(34))
    assert taken(V, K.fractional(0.5)) == taken(V, K.constant(0.5)) == "split"
    assert taken(V, K.fractional(0.5, 0.05)) == "sparse"
    assert taken(space(*rings(10)), K.fractional(0.5)) == "dense"
    points, cells = grid(np.linspace(0, 1, 46), np.linspace(0, 1, 46))
    islands = space(np.vstack([points, points + 1e4]), np.vstack([cells, cells + len(points)]))
    assert taken(islands, K.fractional(0.5)) == "hierarchical"


@pytest.mark.slow
@pytest.mark.parametrize("ask", ["to_scipy", "mat", "lu", "format"])
def test_entries_come_when_they_are_asked_for(V, sparse, ask):
    operator = nl.assemble_operator(V, WIDE)
    rows = operator.free_dofs.copy()
    assert operator.format == "split"
    assert "split" in repr(operator)
    if ask == "lu":
        assert nl.LinearProblem(V, operator, 1.0, petsc_options=LU).solve().linear_iterations == 1
    if ask == "format":
        assert nl.LinearProblem(V, operator, 1.0, format="sparse").operator.format == "sparse"
    matrix = operator.mat.getValuesCSR()[2] if ask == "mat" else operator.to_scipy().data
    assert (operator.format, operator.nbytes) == ("sparse", sparse.nbytes)
    np.testing.assert_array_equal(operator.free_dofs, rows)
    np.testing.assert_array_equal(matrix, sparse.to_scipy().data)


@pytest.mark.slow
def test_a_problem_solves_with_the_entries_that_came_later(V):
    problem = nl.LinearProblem(V, WIDE, 1.0)
    first = problem.solve().u.x.array.max()
    assert problem.operator.format == "split"
    problem.operator.mat.scale(2)
    assert problem.solve().u.x.array.max() == pytest.approx(first / 2, rel=1e-4)


@pytest.mark.slow
def test_a_direct_solver_gets_entries_at_once(V):
    solution = nl.LinearProblem(V, WIDE, 1.0, petsc_options=LU).solve()
    assert solution.operator.format == "sparse"
    assert "grid" not in solution.timings


@pytest.mark.slow
def test_dense_entries_come_in_the_same_rows(monkeypatch):
    monkeypatch.setattr("nonlocal_dolfinx.assembly.plans._choice._SAVED_SECONDS", 0.0)
    V = space(*rings(22))
    operator = nl.assemble_operator(V, K.fractional(0.5))
    x = np.random.default_rng(0).normal(size=len(operator.free_dofs))
    rows, before = operator.free_dofs.copy(), discretisation_of(operator) @ x
    assert operator.format == "split"
    assert operator.mat.getType() == PETSc.Mat.Type.SEQDENSE
    np.testing.assert_array_equal(operator.free_dofs, rows)
    assert np.linalg.norm(operator.to_numpy() @ x - before) < 1e-4 * np.linalg.norm(before)


def test_late_entries_are_those_of_the_mesh_and_profile_as_they_were():
    V, height = p1(nl.meshes.interval(12_000)), 1.0
    kernel = K.radial(lambda r: height * (1 + r), 0.003, 2.0)
    operator, exact = (nl.assemble_operator(V, kernel, format=f) for f in ("auto", "sparse"))
    assert operator.format == "split"
    height = 2.0
    V.mesh.geometry.x[:] *= 3
    ours, theirs = (one.mat.getValuesCSR()[2] for one in (operator, exact))
    np.testing.assert_allclose(ours, theirs, atol=1e-8 * theirs.max())


@pytest.mark.slow
def test_a_matrix_that_never_had_entries_stays_split(V):
    operator = nl.assemble_operator(V, K.fractional(0.5))
    nl.LinearProblem(V, operator, 1.0, format="hierarchical")
    assert not scipy.sparse.issparse(operator.to_scipy())
    assert (operator.mat.getType(), operator.format) == ("python", "split")


def test_a_problem_file_still_writes_a_sparse_matrix(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.toml").write_text(
        'version = 1\n[mesh]\nshape = "interval"\nn = 12000\n'
        '[kernel]\ntype = "fractional"\ns = 0.5\nhorizon = 0.003\n'
        '[problem]\nf = 1\n[output]\nmatrix = "a.npz"\n'
    )
    assert main(["solve", "p.toml"]) == 0
    matrix = scipy.sparse.load_npz("a.npz")
    assert np.diff(matrix.indptr).max() in (75, 77)


def test_late_entries_fall_back_on_pairs_of_cells(monkeypatch):
    """They may meet a roughness of σ that the split has not."""
    V, kernel = p1(nl.meshes.interval(200)), K.constant(0.2, lambda x, y: 2 + x[0] * y[0])
    exact = nl.assemble_operator(V, kernel, format="hierarchical", tol=1e-6).to_numpy()
    monkeypatch.setattr(
        "nonlocal_dolfinx.assembly._build.choose_format",
        lambda job, format, **_: ("split", "sparse") if format == "auto" else (format, None),
    )
    operator = nl.assemble_operator(V, kernel)
    monkeypatch.setattr("nonlocal_dolfinx.quadrature.smooth._reweighting._ATTEMPTS", {1: 0})
    assert operator_error(operator.to_scipy().toarray(), exact) < 1e-4
