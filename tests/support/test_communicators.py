"""An exception that frees a mesh leaves mpi4py usable."""

import pytest

from helpers import run

SCRIPT = """
import itertools
import nonlocal_dolfinx as nl
import dolfinx.mesh
from mpi4py import MPI
from helpers import p1

def solve(mesh):
    return nl.LinearProblem(p1(mesh), nl.kernels.fractional(0.5), f=1.0).solve()

def adapted():
    def until_interrupted(domain):
        if next(calls) == 3:
            raise KeyboardInterrupt
        return solve(domain)

    calls = itertools.count()
    return nl.adapt(until_interrupted, nl.meshes.interval(8), dofs=200)

def on_meshes_of_dolfinx():
    def with_a_value(solution):
        return solution.u, solution.at(0.5)

    yield with_a_value(solve(dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 8)))
    raise KeyboardInterrupt

def with_collectives_of_the_user():
    for cells in (4, 8):
        domain = nl.meshes.interval(cells)
        domain.mesh.comm.allreduce(1)
        yield domain
    raise KeyboardInterrupt

try:
    list({}())
except KeyboardInterrupt:
    print(len(solve(nl.meshes.interval(8)).u.x.array))
"""


@pytest.mark.slow_except(1)
@pytest.mark.parametrize(
    "steps", ["adapted", "on_meshes_of_dolfinx", "with_collectives_of_the_user"]
)
def test_the_next_call_after_an_error_does_not_hang(steps):
    result = run("-c", SCRIPT.format(steps), timeout=20)
    assert (result.stdout, result.stderr) == ("9\n", "")
