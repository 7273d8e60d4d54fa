"""Save what is not saved yet, compare each file with the first results, and save it again."""

from pathlib import Path

from mpi4py import MPI

import nonlocal_dolfinx as nl

import numpy as np
import pytest

from helpers import bump, p1
from saved_cases import CASES, assembled, assert_alike, behaviour

comm = MPI.COMM_WORLD
is_first = comm.bcast(not Path("solution.h5").exists())
for name in CASES:
    if is_first:
        operator = assembled(name)
        values, steps = behaviour(operator, name)
        if comm.rank == 0:
            np.savez(f"{name}.npz", values=values, steps=steps)
        operator.save(f"{name}.h5")
    operator, first = nl.load(f"{name}.h5"), np.load(f"{name}.npz")
    assert_alike(behaviour(operator, name), (first["values"], first["steps"]))
    operator.save(f"{name}.h5")

V = p1(nl.meshes.rectangle(0.125, (-1, -1), (1, 1)))
direct = nl.ObstacleProblem(V, nl.kernels.fractional(0.5), 0.0, bump).solve()
if is_first:
    direct.save("solution.h5")
loaded, alone = nl.load("solution.h5", V=V), nl.load("solution.h5", comm=MPI.COMM_SELF)
np.testing.assert_allclose(loaded.u.x.array, direct.u.x.array, atol=1e-8)  # ghosts too
assert np.array_equal(loaded.contact.x.array, direct.contact.x.array)
for solution in (loaded, alone, nl.load("solution.h5")):
    assert solution.at([0.3, 0.4]) == pytest.approx(direct.at([0.3, 0.4]), abs=1e-8)
    assert solution.operator.energy_norm(solution.u) == pytest.approx(
        direct.operator.energy_norm(direct.u), rel=1e-7
    )

if comm.rank == 0:
    content = bytearray(Path("split in 2D.h5").read_bytes())
    content[len(content) // 2] ^= 1
    Path("damaged.h5").write_bytes(content)
comm.Barrier()
with pytest.raises(ValueError, match=r"damaged\.h5 is damaged"):
    nl.load("damaged.h5")
print("done")
