"""Estimates and adapted meshes are the same on any number of ranks."""

from unittest import mock

from mpi4py import MPI

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.support.base import _parallel

import numpy as np
import pytest
import ufl
from estimated_cases import CASES, HALF, K, parts, square
from scipy.spatial import KDTree

from helpers import materials, p1, regions_of
from oracles import ball_obstacle

comm = MPI.COMM_WORLD


def by_centre(estimate):
    space = estimate.cells.function_space
    owned, ranks = space.dofmap.index_map.size_local, space.mesh.comm
    parts = space.tabulate_dof_coordinates(), estimate.cells.x.array
    return [np.concatenate(ranks.allgather(part[:owned])) for part in parts]


names = ["peridynamic", "beyond", "collar", "functions", "forms", "two_materials", "with_bcs"]
for dim, cells, cases in (
    (1, 4, ["collar", "beyond", "mixed_function", "penalty"]),
    (2, 8, [*names, "two_obstacles", "insulated"]),
):
    for case in cases:
        shared, alone = (
            CASES[case](p1(square(dim, cells, ranks))).solve().estimate()
            for ranks in (comm, MPI.COMM_SELF)
        )
        assert len(set(comm.allgather((shared.total, shared.relative)))) == 1
        assert shared.total == pytest.approx(alone.total, rel=5e-3), case
        (points, values), (own_points, own) = by_centre(shared), by_centre(alone)
        own = own[KDTree(own_points).query(points)[1]]
        np.testing.assert_allclose(values, own, atol=0.03 * own.max(), err_msg=case)

shared, alone = (
    nl.LinearProblem(p1(square(2, 7, ranks)), HALF, 1.0, format="toeplitz").solve().estimate()
    for ranks in (comm, MPI.COMM_SELF)
)
assert shared.total == pytest.approx(alone.total, rel=5e-3)


def rough(V):
    """Only in a corner, so that a rank may have no rough cell."""
    u, v, x = parts(V)
    wave = ufl.conditional(ufl.And(x[0] > 0.5, x[1] > 0.5), ufl.sin(50 * x[0]), 0)
    local = ((1 + 0.99 * wave) * ufl.dot(ufl.grad(u), ufl.grad(v)) + 99 * wave**2 * u * v) * ufl.dx
    kernel = K.fractional(0.5, 0.3, lambda x, y: 2 + np.sin(6 * (x[0] + y[0])))
    return nl.LinearProblem(
        V, kernel, lambda x: 1 + 900 * (abs(x[:2] - 0.3) < 0.02).all(axis=0), local=local, tol=1e-2
    )


shared, alone = (
    rough(p1(square(2, 4, ranks))).solve().estimate() for ranks in (comm, MPI.COMM_SELF)
)
assert shared.total == pytest.approx(alone.total, rel=0.02)


def weakly_joined(V, jumps):
    weak = materials(K.constant(0.5), K.constant(0.5, 1e-3), K.constant(0.5))
    regions = regions_of(V, lambda x: x[0] < -0.5)
    return nl.LinearProblem(V, weak, 1.0, regions=regions, jumps=jumps)


for jumps in (False, "auto"):
    shared, alone = (
        weakly_joined(p1(square(2, 4, ranks)), jumps).solve().estimate()
        for ranks in (comm, MPI.COMM_SELF)
    )
    assert shared.total == pytest.approx(alone.total, rel=0.02)


def solve(domain):
    return nl.ObstacleProblem(p1(domain), HALF, *ball_obstacle(2, 0.5)).solve()


shared, alone = (
    list(nl.adapt(solve, nl.meshes.disk(0.4, comm=ranks), error=0.2))
    for ranks in (comm, MPI.COMM_SELF)
)
np.testing.assert_allclose(
    *([(s.operator.mat.size[0], s.estimate().total) for s in run] for run in (shared, alone)),
    rtol=0.03,
)
assert len(shared[-1].operator.free_dofs) > 0.5 * shared[-1].operator.mat.size[0] / comm.size

# Memory runs out on one rank alone.
steps = nl.adapt(solve, nl.meshes.disk(0.4), error=1e-3)
next(steps)
limit = {"node": 1000 if comm.rank == 1 else 1e12}
with (
    mock.patch.object(_parallel, "memory_limits", return_value=limit),
    pytest.warns(UserWarning, match="stops short .* GB"),
):
    assert not list(steps)
