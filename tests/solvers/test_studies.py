"""Convergence studies against an exact function, on meshes with a collar. Runs on two ranks too."""

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.assembly import discretisation_of
from nonlocal_dolfinx.solvers._studies import _refined
from nonlocal_dolfinx.spaces import dof_points

import numpy as np
import pytest

from support import p1


def test_errors_in_two_dimensions():
    def cubic(x):
        return x[0] ** 3 - 3 * x[0] * x[1] ** 2

    def solve(h):
        domain = nl.meshes.rectangle(h, collar=0.25)
        kernel = nl.kernels.fractional(0.5, 0.2)
        return nl.LinearProblem(p1(domain), kernel, 0.0, g=cubic, interior=domain.interior).solve()

    study = nl.convergence_study(solve, [1 / 4, 1 / 8], cubic)
    np.testing.assert_allclose(study.energy, [8.6e-2, 3.3e-2], rtol=0.02)


@pytest.mark.parametrize(
    "make",
    [
        lambda: nl.meshes.interval(10, collar=0.3),
        lambda: nl.meshes.rectangle(0.25, collar=0.25),
        lambda: nl.meshes.box(0.5, collar=0.5),
    ],
)
def test_refining_keeps_the_interior(make):
    domain = make()
    V, dim = p1(domain), domain.mesh.topology.dim
    coarse = nl.assemble_operator(V, nl.kernels.fractional(0.5), interior=domain.interior, tol=1e-2)
    dofs = discretisation_of(_refined(coarse, 1 if dim == 3 else 2)).dofs
    centres = dof_points(dofs.space)[dofs.space.dofmap.list, :dim].mean(axis=1)
    inside = (np.abs(centres - 0.5) < 0.5).all(axis=1)
    assert dofs.comm.allreduce(int(inside[dofs.collar_cells].sum())) == 0
    assert dofs.comm.allreduce(int((~inside[dofs.interior_cells]).sum())) == 0
