"""Bad regions and insulated boundaries get clear errors. This also runs on three ranks."""

import nonlocal_dolfinx as nl

import numpy as np
import pytest
from dolfinx import fem

from helpers import grid, materials, p1, regions_of, rings, space

K = nl.kernels
HALF = K.fractional(0.5, 0.3)
BOTH = materials(HALF, HALF, K.constant(0.3))


@pytest.fixture(scope="module")
def V():
    return space(*rings(4))


@pytest.fixture(scope="module")
def halves(V):
    return regions_of(V, lambda x: x[0] < 0)


def test_regions_must_hold_each_cell_once(V, halves):
    right = regions_of(V, lambda x: x[0] < 0.5)["b"]
    with pytest.raises(ValueError, match="'b' and 'c' overlap"):
        nl.assemble_operator(V, HALF, regions=halves | {"c": right})
    with pytest.raises(ValueError, match="left out of regions"):
        nl.assemble_operator(V, BOTH, regions=halves | {"b": right})


@pytest.mark.parametrize(
    ("kernel", "options", "cause"),
    [
        (K.piecewise({("a", "c"): HALF}), {}, "names 'c', but the regions are 'a', 'b'"),
        (K.piecewise({("a", "a"): HALF, ("b", "b"): HALF}), {}, r"missing the pair \('a', 'b'\)"),
        (materials(HALF, None, None), {}, "'b' floats free"),
        (BOTH, {"regions": None}, "needs to know its regions"),
        (BOTH, {"format": "toeplitz"}, "toeplitz"),
        (HALF, {"exterior": "neumann"}, '"fixed" or "free"'),
        (
            materials(HALF, HALF, K.constant(0.3, lambda x, y: 1.0 + (x[1] + y[1] > 0.1))),
            {},
            "sigma must be smooth",
        ),
    ],
)
def test_bad_operators(V, halves, kernel, options, cause):
    with pytest.raises(ValueError, match=cause):
        nl.assemble_operator(V, kernel, **{"regions": halves} | options)


@pytest.mark.parametrize(
    ("pairs", "error", "cause"),
    [
        ({"a": HALF}, TypeError, "pair of names"),
        ({("a", "a"): 0.5}, TypeError, "needs a kernel"),
        ({("a", "b"): HALF, ("b", "a"): None}, ValueError, "both orders"),
        ({("a", "a"): None}, ValueError, "at least one"),
    ],
)
def test_bad_pairs(pairs, error, cause):
    with pytest.raises(error, match=cause):
        K.piecewise(pairs)


def test_data_for_an_unknown_region(V, halves):
    with pytest.raises(ValueError, match="f names 'c', but the regions are 'a', 'b'"):
        nl.LinearProblem(V, HALF, {"c": 1.0}, regions=halves)


def test_a_load_that_does_not_balance():
    V = p1(nl.meshes.interval(30, 0, 2))
    with pytest.raises(ValueError, match=r"integrates to 3\. Subtract 1\.5 from f"):
        nl.LinearProblem(V, HALF, 1.5, exterior="free").solve()
    with pytest.raises(ValueError, match="drives u up"):
        nl.ObstacleProblem(V, HALF, 1.5, 0.0, exterior="free").solve()


def test_a_part_that_floats_free():
    V = space(
        *grid(np.linspace(0, 3, 13), np.linspace(0, 1, 4), keep=lambda x, y: abs(x - 1.5) > 0.5)
    )
    bc = fem.dirichletbc(1.0, fem.locate_dofs_geometrical(V, lambda x: x[0] < 1e-9), V)
    with pytest.raises(ValueError, match=r"at .[23].* floats free"):
        nl.LinearProblem(V, HALF, 0.0, exterior="free", bcs=[bc]).solve()
    u = nl.LinearProblem(V, K.fractional(0.5, 1.5), 0.0, exterior="free", bcs=[bc]).solve().u
    assert u.x.array == pytest.approx(1.0)
