"""An insulated body solves whatever the heap holds, which GAMG reads if its CG breaks down."""

from mpi4py import MPI

from estimated_cases import CASES, square

from helpers import p1

for _ in range(20):
    assert CASES["insulated"](p1(square(2, 8, MPI.COMM_WORLD))).solve().residual < 1e-10
