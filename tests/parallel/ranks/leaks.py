"""Solve a hundred problems, and check that nothing piles up."""

import gc
import re
import sys
from pathlib import Path

from mpi4py import MPI

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.support.base import team_of
from nonlocal_dolfinx.support.petsc import collect_garbage

import psutil
from petsc4py import PETSc

from helpers import bump, p1

comm, log = MPI.COMM_WORLD, Path(sys.argv[1])
PETSc.Log.begin()


def solve(rounds):
    for k in range(rounds):
        V = p1(nl.meshes.interval(100, -1, 1))
        format = ("dense", "sparse", "hierarchical")[k % 3]
        problem = nl.ObstacleProblem(V, nl.kernels.fractional(0.5), 0.0, bump, format=format)
        problem.solve()
        nl.LinearProblem(V, problem.operator, 1.0).solve()


def live():
    """PETSc's objects, the next communicator's handle, and the megabytes in use."""
    gc.collect()
    collect_garbage(team_of(comm).comm)
    viewer = PETSc.Viewer().createASCII(str(log))
    PETSc.Log.view(viewer)
    viewer.destroy()
    comm.Barrier()
    rows = re.findall(r"^\s*([A-Za-z][\w ]*?)\s+(\d+)\s+(\d+)\s*$", log.read_text(), re.MULTILINE)
    objects = {name: int(made) - int(destroyed) for name, made, destroyed in rows}
    probes = [comm.Dup() for _ in range(20)]
    handle = max(probe.py2f() for probe in probes)
    for probe in probes:
        probe.Free()
    return objects, handle, psutil.Process().memory_info().rss / 1e6


solve(6)
before = live()
solve(50)
after = live()
assert "Matrix" in before[0]
assert after[0] == before[0], (before, after)
assert after[1] <= before[1] + 2, (before, after)
assert after[2] < before[2] + 15, (before, after)
