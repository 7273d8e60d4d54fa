"""Values on and beyond the boundary, for a piecewise kernel."""

import nonlocal_dolfinx as nl

import numpy as np
import pytest
from dolfinx import fem
from layers import tensor_grid

from helpers import interpolate, p1, space

K = nl.kernels
STIFF = K.fractional(0.75, sigma=1)


def wave(x):
    return np.sin(x[0] + 0.3) + x[1] * (1 + x[0]) / 2


def smooth(x, y):
    return 2 + np.sin(x[0] + y[0] + x[1] + y[1])


def halves(dim, n, collar, kernels, **options):
    """The operator on the unit box, whose collar stands for the outside if it has any cells."""
    V = space(*tensor_grid(dim * [np.arange(-collar, n + collar + 1) / n]))
    x = V.tabulate_dof_coordinates()[V.dofmap.list].mean(axis=1)
    inside, left = (np.abs(x[:, :dim] - 0.5) < 0.5).all(axis=1), x[:, 0] < 0.5
    regions = {"a": np.flatnonzero(inside & left), "b": np.flatnonzero(inside & ~left)}
    outer = "c" if collar else "outside"
    names = ("a", "a"), ("a", "b"), ("b", "b"), ("a", outer), ("b", outer)
    pairs = dict(zip(names, kernels, strict=True))
    if collar:
        regions["c"], pairs["c", "c"] = np.flatnonzero(~inside), None
    kernel = K.piecewise(pairs) + options.pop("added") if "added" in options else K.piecewise(pairs)
    return nl.assemble_operator(
        V, kernel, regions=regions, interior=np.flatnonzero(inside), **options
    )


def off_a_collar(dim, n, kernels, **options):
    operators = (halves(dim, n, collar, kernels, **options) for collar in (0, n // 4))
    points = tensor_grid(dim * [np.arange(n + 1) / n])[0].T
    first, second = (
        nl.LinearProblem(operator.function_space, operator, 0.0, g=wave).solve().at(points)
        for operator in operators
    )
    return np.abs(first - second).max()


ORDERS = [K.fractional(s, 0.25, 1) for s in (0.25, 0.5, 0.75)]
FACTORS = [K.constant(0.25, sigma) for sigma in (1, 5, 3)]
VARYING = [K.fractional(0.75, 0.25, smooth), ORDERS[1], K.fractional(0.3, 0.25, smooth)]


@pytest.mark.slow_except(1, 4)
@pytest.mark.parametrize(
    "kernels",
    [
        [*ORDERS, ORDERS[0], ORDERS[2]],
        [*ORDERS, ORDERS[2], None],
        [*FACTORS, FACTORS[2], FACTORS[0]],
        [*VARYING, VARYING[0], VARYING[2]],
    ],
)
@pytest.mark.parametrize(("dim", "n", "constant"), [(1, 128, 0.25), (2, 32, 0.5)])
def test_a_function_is_as_good_as_a_collar(dim, n, constant, kernels):
    jumps = "auto" if all(kernels) else False  # u jumps at None towards a collar
    assert off_a_collar(dim, n, kernels, jumps=jumps) < constant / n**2


@pytest.mark.parametrize("format", ["split", "hierarchical"])
def test_the_same_in_a_sum(format):
    kernels, added = [*ORDERS, ORDERS[2], None], K.fractional(0.8, 0.25)
    assert off_a_collar(1, 128, kernels, added=added, format=format) < 0.25 / 128**2


@pytest.mark.slow
def test_the_same_in_three_dimensions():
    assert off_a_collar(3, 4, [*FACTORS, FACTORS[2], FACTORS[0]], tol=1e-2) < 0.25 / 4**2


@pytest.mark.parametrize("dim", [1, 2])
def test_boundary_values_act_where_nothing_reaches_outside(dim, tmp_path):
    operator = halves(dim, 8, 0, [STIFF, STIFF, STIFF, None, None])
    V = operator.function_space
    g = interpolate(V, wave)
    fixed = np.setdiff1d(np.arange(len(g.x.array)), operator.free_dofs).astype(np.int32)
    free = nl.assemble_operator(V, STIFF, exterior="free", bcs=[fem.dirichletbc(g, fixed)])
    right = nl.LinearProblem(V, free, 0.0).solve().u.x.array
    operator.save(tmp_path / "a.h5")
    for ours in (operator, nl.load(tmp_path / "a.h5", V=V)):
        for given in (wave, g):
            assert nl.LinearProblem(V, ours, 0.0, g=given).solve().u.x.array == pytest.approx(right)
        assert ours.action(g).x.array == pytest.approx(free.action(g).x.array, abs=1e-9)


def test_a_loaded_operator_takes_a_function_too(tmp_path):
    operator = halves(1, 32, 0, [*ORDERS, ORDERS[2], ORDERS[0]])
    operator.save(tmp_path / "a.h5")
    loaded = nl.load(tmp_path / "a.h5")
    first, second = (
        nl.LinearProblem(one.function_space, one, 0.0, g=wave).solve().at([0.1, 0.5, 0.9])
        for one in (operator, loaded)
    )
    assert second == pytest.approx(first)


def test_an_infinite_horizon():
    """With kernels that differ by next to nothing, a linear function is reproduced."""
    V = p1(nl.meshes.disk(0.15))
    left = V.tabulate_dof_coordinates()[V.dofmap.list, 0].mean(axis=1) < 0
    regions = {"a": np.flatnonzero(left), "b": np.flatnonzero(~left)}
    other = K.fractional(0.75, sigma=1 + 1e-9)
    kernel = K.piecewise({("a", "a"): STIFF, ("a", "b"): other, ("b", "b"): other})
    u = nl.LinearProblem(V, kernel, 0.0, g=lambda x: x[0] - x[1], regions=regions).solve().u
    assert u.x.array == pytest.approx(V.tabulate_dof_coordinates() @ [1, -1, 0], abs=1e-3)
