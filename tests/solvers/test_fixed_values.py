"""Fixed values that cannot hold u are refused, and those that can are taken."""

import nonlocal_dolfinx as nl

import numpy as np
import pytest
import ufl
from dolfinx import fem

from helpers import p1, regions_of

K, M = nl.kernels, nl.meshes


def held(V, where):
    bcs = [fem.dirichletbc(0.0, fem.locate_dofs_geometrical(V, where), V)]
    return {"exterior": "free", "bcs": bcs}


def left(x):
    return x[0] < 1e-9


def corner(x):
    return x[0] + x[1] < 1e-9


def rim(x):
    return np.abs(x[:2] - 0.5).max(axis=0) > 0.5 - 1e-9


@pytest.mark.parametrize(
    ("domain", "kernel", "where"),
    [
        (lambda: M.interval(50), K.constant(0.1), left),
        (lambda: M.interval(50), K.fractional(0.5, 0.1), left),
        (lambda: M.interval(50), K.gaussian(0.02) + K.peridynamic(0.1), left),
        (lambda: M.rectangle(0.25), K.fractional(0.3), rim),
        (lambda: M.rectangle(0.25), K.fractional(0.9), corner),
    ],
)
def test_values_without_capacity_are_refused(domain, kernel, where):
    V = p1(domain())
    options = held(V, where)
    operator = nl.assemble_operator(V, kernel, **options)
    for solve in (
        lambda: nl.LinearProblem(V, operator, 1.0).solve(),
        lambda: nl.ObstacleProblem(V, operator, 1.0, -1.0).solve(),
        lambda: next(nl.evolve(V, operator, 1.0, [0, 1])),
        lambda: nl.eigenpairs(V, operator, 1),
    ):
        with pytest.raises(ValueError, match=r"do not hold u.*a layer of cells"):
            solve()


def test_a_robin_term_and_an_insulated_boundary_are_refused_too():
    V, kernel = p1(M.interval(50)), K.constant(0.1)
    robin = ufl.TrialFunction(V) * ufl.TestFunction(V) * ufl.ds
    with pytest.raises(ValueError, match="over ds in local does not hold u"):
        nl.LinearProblem(V, kernel, 1.0, exterior="free", local=robin).solve()
    insulated = K.piecewise({("a", "a"): kernel, ("a", "outside"): None})
    with pytest.raises(ValueError, match="None towards the outside"):
        nl.LinearProblem(V, insulated, 1.0, regions={"a": np.arange(50)}).solve()


@pytest.mark.parametrize("domain", [lambda: M.interval(50), lambda: M.rectangle(0.25)])
@pytest.mark.parametrize("kernel", [K.constant(0.3), K.fractional(0.3)])
def test_a_partly_insulated_boundary_is_refused(domain, kernel, tmp_path):
    V = p1(domain())
    regions = regions_of(V, lambda x: x[0] > 0.5)
    pairs = {("a", "a"): kernel, ("a", "b"): kernel, ("b", "b"): kernel, ("a", "outside"): None}
    operator = nl.assemble_operator(V, K.piecewise(pairs), regions=regions, tol=1e-2)
    operator.save(tmp_path / "a.h5")
    for one in (operator, nl.load(tmp_path / "a.h5", V=V)):
        with pytest.raises(ValueError, match=r"boundary near \[(1\.0|0\.[5-9]).*None towards"):
            nl.LinearProblem(V, one, 1.0).solve()
    # Another term of a sum ties that part to the outside.
    both = K.piecewise(pairs) + K.constant(0.3)
    assert nl.LinearProblem(V, both, 1.0, regions=regions, tol=1e-2).solve().u.x.array.max() > 0


def test_a_layer_holds():
    def far_end(n):
        V = p1(M.interval(n))
        options = held(V, lambda x: x[0] < 0.1 + 1e-9)
        return nl.LinearProblem(V, K.constant(0.1), 1.0, **options).solve().at(1.0)

    assert far_end(200) == pytest.approx(far_end(400), rel=0.01)


def test_the_local_limit_and_a_local_diffusion_hold():
    """−u″ = 1 with u(0) = 0 and u′(1) = 0."""
    V = p1(M.interval(20))
    solution = nl.LinearProblem(V, K.constant(0.02), 1.0, **held(V, left)).solve()
    assert solution.at(1.0) == pytest.approx(0.5, abs=0.02)
    assert solution.estimate().total > 0  # whose cells are no longer twice the horizon
    diffusion = ufl.TrialFunction(V).dx(0) * ufl.TestFunction(V).dx(0) * ufl.dx
    problem = nl.LinearProblem(V, K.constant(0.3, 1e-6), 1.0, local=diffusion, **held(V, left))
    assert problem.solve().at(1.0) == pytest.approx(0.5, abs=1e-6)


def test_one_vertex_may_fix_the_constant():
    V, kernel = p1(M.interval(50)), K.constant(0.1)
    pinned, free = (
        nl.LinearProblem(V, kernel, lambda x: x[0] - 0.5, **options).solve().u.x.array
        for options in (held(V, left), {"exterior": "free"})
    )
    assert np.ptp(pinned - free) < 1e-8


@pytest.mark.parametrize("terms", ["outflow", "faint inflow", "along", "diffusion along", "faint"])
def test_local_terms_that_do_not_act_across_do_not_hold(terms):
    V = p1(M.rectangle(0.25))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    options = {
        "outflow": {"drift": [-1, 0]},
        "faint inflow": {"drift": [1e-9, 0]},
        "along": {"drift": [0, 1]},
        "diffusion along": {"local": u.dx(1) * v.dx(1) * ufl.dx},
        "faint": {"local": 1e-12 * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx},
    }[terms]
    with pytest.raises(ValueError, match="do not hold u"):
        nl.LinearProblem(V, K.constant(0.4), 1.0, **options, **held(V, left)).solve()


def test_an_inflow_holds():
    """u′ = 1 with u(0) = 0, beside a faint kernel; and a drift that starts from zero."""
    V, kernel = p1(M.interval(50)), K.constant(0.1, 1e-6)
    solution = nl.LinearProblem(V, kernel, 1.0, drift=[1], **held(V, left)).solve()
    assert solution.at(0.5) == pytest.approx(0.5, abs=1e-4)
    *_, last = nl.evolve(V, kernel, 0.0, [0, 0.1], f=1.0, drift=[lambda x, t: t], **held(V, left))
    assert last.at(0.5) == pytest.approx(0.1, abs=1e-4)


def test_a_jagged_layer_holds():
    V = p1(M.disk(0.05))
    options = held(V, lambda x: x[0] > 0.85)
    solution = nl.LinearProblem(V, K.constant(0.1), 1.0, tol=1e-2, **options).solve()
    assert solution.u.x.array.min() > -0.1


def test_a_load_in_a_region_that_bcs_fix_is_refused():
    V = p1(M.interval(50))
    options = held(V, lambda x: x[0] < 0.2 + 1e-9) | {
        "regions": regions_of(V, lambda x: x[0] < 0.2)
    }
    with pytest.raises(ValueError, match="f has no effect in the region 'a'"):
        nl.LinearProblem(V, K.constant(0.1), {"a": 1.0}, **options)
