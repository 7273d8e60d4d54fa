"""Operators that together have every kind of part that a saved file can hold."""

import contextlib
from unittest import mock

from mpi4py import MPI

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.assembly.plans import _split

import numpy as np
from dolfinx import fem

from helpers import grid, interpolate, line, materials, p1, regions_of, space, values_at

K = nl.kernels


def sigma(x, y):
    return 2 + np.sin(x[0]) * np.sin(y[0])


def forward(z):
    return np.exp(-50 * ((z[0] - 0.1) ** 2 + z[1] ** 2))


def _line(count, comm):
    return space(*line(np.linspace(0, 1, count + 1) ** 1.2), comm)


def _square(count, comm):
    return space(*grid(*2 * [np.linspace(0, 1, count + 1)], jitter=0.2), comm)


def _collar(V, width):
    """The cells further than `width` from the boundary of the unit square or interval."""
    dim = V.mesh.topology.dim
    centres = V.tabulate_dof_coordinates()[V.dofmap.list, :dim].mean(axis=1)
    return {"interior": np.flatnonzero(np.abs(centres - 0.5).max(axis=1) < 0.5 - width)}


def _halves(V):
    return {"regions": regions_of(V, lambda x: x[0] < 0.5)}


def _left_end(V):
    dofs = fem.locate_dofs_geometrical(V, lambda x: x[0] < 0.01)
    return {"exterior": "free", "bcs": [fem.dirichletbc(interpolate(V, lambda x: 1 + x[1]), dofs)]}


def _wide(V):
    return _collar(V, 0.3)


TWO = materials(K.fractional(0.3, sigma=1), K.fractional(0.5, sigma=2), K.fractional(0.7, sigma=3))
BELLS = materials(*(K.gaussian(width) for width in (0.2, 0.3, 0.25)))
NEUMANN = K.piecewise(
    {("a", "a"): K.constant(0.2), ("a", "collar"): K.constant(0.2), ("collar", "collar"): None}
)
JUMPS = K.directional(lambda z: 1 + 30 * (z[0] > 0), 0.2, singularity=1.2)
# By name: the mesh and its size, the kernel, the format, and the other keywords.
CASES = {
    "dense": (_line, 40, K.fractional(0.6, 0.2), "dense", _wide),
    "sparse": (_square, 10, K.fractional(0.4, 0.2), "sparse", _wide),
    "hierarchical": (_line, 300, K.fractional(0.5), "hierarchical", lambda V: _collar(V, 0.1)),
    "toeplitz": (
        lambda n, comm: p1(nl.meshes.rectangle(1 / n, comm=comm)),
        8,
        K.fractional(0.5),
        "toeplitz",
        None,
    ),
    "split": (_line, 200, K.fractional(0.7, 0.25), "split", _wide),
    "regions": (_line, 120, BELLS, "split", lambda V: _halves(V) | _left_end(V)),
    "odd": (_line, 150, JUMPS, "hierarchical", _wide),
    "leaning": (_square, 8, K.directional(forward, 0.2) + K.constant(0.2), "split", _wide),
    "split in 2D": (_square, 24, K.fractional(0.5), "split", None),
    "hierarchical in 2D": (
        _square,
        40,
        K.fractional(0.5),
        "hierarchical",
        lambda V: _collar(V, 0.1),
    ),
    "compressed regions": (_line, 300, TWO, "hierarchical", _halves),
    "insulated": (_square, 8, K.fractional(0.5, 0.4), "sparse", lambda V: {"exterior": "free"}),
    "neumann": (
        _line,
        60,
        NEUMANN,
        "dense",
        lambda V: {
            "exterior": "free",
            "regions": dict(
                zip(("a", "collar"), regions_of(V, lambda x: x[0] < 0.6).values(), strict=True)
            ),
        },
    ),
    "smooth sigma": (_line, 200, K.fractional(0.5, 0.4, sigma=sigma), "split", None),
    "cells": (_line, 200, K.fractional(0.5, 0.2, sigma=sigma), "hierarchical", _wide),
    "metric": (
        _square,
        12,
        K.fractional(0.5, 0.2, metric=[[2, 0.3], [0.3, 1]]) + K.constant(0.1),
        "sparse",
        _wide,
    ),
    "ball": (
        lambda n, comm: p1(nl.meshes.box(1 / n, comm=comm)),
        6,
        K.gaussian(0.3),
        "split",
        None,
    ),
    "one dof": (_line, 2, K.fractional(0.5), "dense", None),
}
VERSION_1 = list(CASES)[:8]


@contextlib.contextmanager
def with_grids():
    """Let the split format take grids on meshes so small that they do not pay."""
    changes = {"_SLOWER": 1e9, "_WORTH_A_PLAN": 0.0, "hierarchical_seconds": lambda *_: np.inf}
    with mock.patch.multiple(_split, **changes):
        yield


def assembled(name, comm=MPI.COMM_WORLD):
    mesh, size, kernel, format, keywords = CASES[name]
    V = mesh(size, comm)
    with with_grids():
        return nl.assemble_operator(V, kernel, format=format, **(keywords(V) if keywords else {}))


def wave(x):
    return np.cos(7 * x[0]) + x[1] - 2 * x[2] ** 2


def behaviour(operator, name, *, g=None):
    """A product, its transpose and a solution, by vertex in an order that no rank count changes."""
    V, comm = operator.function_space, operator.function_space.mesh.comm
    owned = V.tabulate_dof_coordinates()[: V.dofmap.index_map.size_local]
    points = np.unique(np.concatenate(comm.allgather(owned)).round(12), axis=0)
    x, y = operator.mat.createVecs()
    x.array[:] = interpolate(V, wave).x.array[operator.free_dofs]
    products = [fem.Function(V), fem.Function(V)]
    for function, product in zip(
        products, (operator.mat.mult, operator.mat.multTranspose), strict=True
    ):
        product(x, y)
        function.x.array[operator.free_dofs] = y.array
    if g is None and CASES[name][4] is _wide:
        g = wave
    floats = name in ("insulated", "neumann")
    reaction = nl.evolve(V, operator, wave, [0, 0.1]) if floats else None
    solution = next(reaction) if floats else nl.LinearProblem(V, operator, 1.0, g=g).solve()
    values = [values_at(function, points) for function in (*products, solution.u)]
    return np.array(values), solution.linear_iterations


def assert_alike(found, expected, products=1e-12):
    (values, steps), (exact, expected_steps) = found, expected
    for ours, theirs, slack in zip(values, exact, (products, products, 1e-7), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=slack * np.abs(theirs).max())
    assert steps <= 1.3 * expected_steps + 3
