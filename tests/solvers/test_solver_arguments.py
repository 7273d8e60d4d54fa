"""PETSc options, and functions of time."""

import functools
import warnings

import nonlocal_dolfinx as nl

import numpy as np
import pytest
from petsc4py import PETSc

from helpers import bump, p1


@pytest.fixture(scope="module")
def line():
    V = p1(nl.meshes.interval(120, -1, 1))
    return V, nl.assemble_operator(V, nl.kernels.fractional(0.5))


def scaled(x, factor, t=0.0):
    return factor * t


class Ramp:
    def __call__(self, x, t=0.0):
        return 2 * t


@pytest.mark.parametrize(
    "f",
    [
        lambda x, t=0.0: 2 * t,
        lambda x, time=None: 2 * time,
        lambda x, *, t: 2 * t,
        lambda x, c=2, t=0.0: c * t,
        lambda x, c=2, t=0.0, /: c * t,
        lambda x, t, c=2: c * t,
        lambda t, x: 2 * t,
        functools.partial(scaled, factor=2),
        Ramp(),
        np.vectorize(lambda x, t=0.0: 2 * t, signature="(n,m),()->()"),
    ],
)
def test_functions_get_the_time(line, f):
    expected, got = (next(nl.evolve(*line, 0.0, [0, 1], f=f)) for f in (lambda x, t: 2 * t, f))
    assert expected.u.x.array.max() > 0.5
    np.testing.assert_allclose(got.u.x.array, expected.u.x.array)


@pytest.mark.parametrize("f", [lambda x, c=3.0: c, functools.partial(scaled, factor=1, t=3.0)])
def test_values_that_were_bound_stay(line, f):
    expected, got = (next(nl.evolve(*line, 0.0, [0, 1], f=f)) for f in (3.0, f))
    np.testing.assert_allclose(got.u.x.array, expected.u.x.array)


@pytest.mark.parametrize("more", [{}, {"pc_type": "lu"}])
def test_the_semismooth_method(line, more):
    before = line[1].to_numpy()
    problem = nl.ObstacleProblem(
        *line, -1.0, bump, petsc_options={"snes_type": "vinewtonssls", **more}
    )
    solution, expected = problem.solve(), nl.ObstacleProblem(*line, -1.0, bump).solve()
    np.testing.assert_allclose(solution.u.x.array, expected.u.x.array, atol=1e-9)
    assert np.array_equal(solution.contact.x.array, expected.contact.x.array)
    assert problem.solver.getType() == "vinewtonssls"
    assert problem.solver.its == solution.iterations  # no other method stood in
    assert np.array_equal(line[1].to_numpy(), before)


@pytest.mark.parametrize("solver", ["ksp", "snes"])
def test_asking_for_errors(line, solver):
    options = {f"{solver}_error_if_not_converged": True}
    assert nl.ObstacleProblem(*line, -1.0, bump, petsc_options=options).solve().residual < 1e-10
    with pytest.raises(nl.ConvergenceError, match="DIVERGED"):
        nl.ObstacleProblem(
            *line, -1.0, bump, petsc_options=options | {f"{solver}_max_it": 1}
        ).solve()


@pytest.mark.parametrize("on", [True, False])
def test_switches(line, on, capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    options = {"ksp_monitor": on, "ksp_converged_reason": on, "ksp_cg_single_reduction": on}
    nl.LinearProblem(*line, 1.0, petsc_options=options).solve()
    printed = capfd.readouterr().out
    assert ("KSP Residual norm" in printed) == ("CONVERGED_RTOL" in printed) == on
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["ksp_rtoll", "kps_rtol", "sub_pc_tpye", "eps_maxit"])
def test_misspelt_options(line, name):
    options = {"petsc_options": {name: 1}}
    with pytest.warns(UserWarning, match=name):
        nl.LinearProblem(*line, 1.0, **options).solve()
    with pytest.warns(UserWarning, match=name):
        nl.ObstacleProblem(*line, -1.0, bump, **options).solve()
    with pytest.warns(UserWarning, match=name):
        next(nl.evolve(*line, 1.0, [0, 1], **options))
    with pytest.warns(UserWarning, match=name):
        nl.eigenpairs(*line, 1, **options)


def test_misspelt_options_from_outside(line, monkeypatch):
    """They reach all solvers of a script, so each solver judges only those of its own kind."""
    monkeypatch.setattr("sys.argv", ["script.py", "-ksp_monitr"])
    PETSc.Options()["snes_rtoll"] = 1
    try:
        for problem, names in (
            (nl.LinearProblem(*line, 1.0), {"ksp_monitr."}),
            (nl.ObstacleProblem(*line, -1.0, bump), {"ksp_monitr.", "snes_rtoll."}),
        ):
            with pytest.warns(UserWarning, match="spelling") as caught:
                problem.solve()
            assert {str(w.message).split()[6] for w in caught} == names
    finally:
        del PETSc.Options()["snes_rtoll"]


@pytest.mark.parametrize(
    "more", [{}, {"ksp_type": "gmres", "ksp_gmres_restart": 30, "pc_type": "bjacobi"}]
)
def test_options_that_are_used_give_no_warning(line, more, monkeypatch):
    monkeypatch.setattr("nonlocal_dolfinx.support.petsc._options._ever_read", set())
    monkeypatch.setattr("sys.argv", ["script.py", "-snes_max_it", "99", "-eps_max_it", "999"])
    options = {"ksp_converged_reason": None, "ksp_rtol": 1e-9} | more
    options |= {"sub_pc_type": "lu"} if more else {}  # which is read only during the solve
    with warnings.catch_warnings(record=True, action="always") as caught:
        nl.LinearProblem(*line, 1.0, petsc_options=options).solve()
        nl.ObstacleProblem(*line, -1.0, bump, petsc_options=options).solve()
        nl.eigenpairs(*line, 1)
    assert not caught


@pytest.mark.skipif(not PETSc.Sys.hasExternalPackage("mumps"), reason="PETSc lacks MUMPS")
def test_mumps_serves_the_dense_format():
    V, kernel = p1(nl.meshes.interval(40, -1, 1)), nl.kernels.fractional(0.5)
    options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    direct = nl.LinearProblem(V, kernel, 1.0, format="dense", petsc_options=options).solve()
    assert direct.at(0.0) == pytest.approx(1, abs=0.01)  # u = √(1 − x²)
