"""Values at points, contact sets and pictures are the same on any number of ranks."""

import pytest

from helpers import run

SCRIPT = """
from mpi4py import MPI
import nonlocal_dolfinx as nl
import dolfinx.mesh, numpy as np, pytest
from helpers import line, rings, space, p1

comm = MPI.COMM_WORLD
box = [(-1, -1, -1), (1, 1, 1)]
for dim, make in (
    (1, lambda comm: space(*line(np.linspace(-1, 1, 40)), comm)),
    (2, lambda comm: space(*rings(8), comm)),
    (3, lambda comm: p1(dolfinx.mesh.create_box(comm, box, (4, 4, 4)))),
):
    shared, alone = (
        nl.ObstacleProblem(
            make(ranks), nl.kernels.constant(0.6), lambda x: 9 * x[0] + x[1] + 0.3 * x[2], 0.0,
            upper=0.2, tol=1e-2, format="dense",
        ).solve()
        for ranks in (comm, MPI.COMM_SELF)
    )
    if comm.rank == comm.size - 1:  # neither needs the other ranks
        assert shared.contact_measure == pytest.approx(alone.contact_measure, rel=1e-6)
        assert len(alone.free_boundary()) >= 2
        for first, second in zip(shared.free_boundary(), alone.free_boundary(), strict=True):
            np.testing.assert_allclose(first, second, atol=1e-6)
    assert len(set(comm.allgather(shared.contact_measure))) == 1
    x = np.random.default_rng(0).normal(size=(dim, 50))
    x /= np.maximum(np.linalg.norm(x, axis=0), 1)
    for points in (x, x[:, : 5 * comm.rank], x[:, 0]):
        np.testing.assert_allclose(shared.at(points), alone.at(points), atol=1e-7)
    for points, cause in ((x + 5 * comm.rank, "outside"), (x.T if comm.rank else x, "transpose")):
        with pytest.raises(ValueError, match=cause):
            shared.at(points)
    assert (shared.plot("u.png", dpi=30) is None) == (comm.rank > 0)
    with pytest.raises(ValueError, match="dpi"):
        nl.plot(shared.u, "u.png", dpi=-1)
    for _ in range(2):
        nl.write("a.bp", shared.contact)

# A tail that is too small to resolve is no contact, on whichever ranks it goes on.
V, hat = space(*line(np.linspace(-1, 1, 101))), lambda x: np.maximum(0.1 - abs(x[0] + 0.8), 0)
for c in (0, -293):
    start, times = lambda x: c + hat(x), np.linspace(0, 1e-3, 6)
    steps = nl.evolve(V, nl.kernels.constant(0.05), start, times, obstacle=c, g=c)
    assert [step.contact_measure for step in steps] == 5 * [0]
"""


@pytest.mark.parametrize("ranks", [pytest.param(2, marks=pytest.mark.slow), 3])
def test_several_ranks_agree_with_one(ranks, tmp_path):
    run("-c", SCRIPT, ranks=ranks, cwd=tmp_path)
    assert (tmp_path / "u.png").stat().st_size
