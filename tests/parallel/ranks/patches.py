"""The split and sparse formats on any number of ranks, none of which may see the whole mesh."""

import sys

from mpi4py import MPI

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.assembly.plans import _choice
from nonlocal_dolfinx.assembly.terms import _job
from nonlocal_dolfinx.matrices.grid._periodic import PeriodicGrid
from nonlocal_dolfinx.spaces import Patch, gather_mesh

import numpy as np
import scipy.sparse
from dolfinx import mesh

from helpers import bump, line, p1, rings, space, values_at
from sweep import planned_as_if_large

comm, K, results = MPI.COMM_WORLD, nl.kernels, {}
patch_sizes, slab_shares = [], []
make_patch, on_slab = Patch.__init__, PeriodicGrid._on_slab


def refuse(mesh):
    raise AssertionError("The whole mesh was gathered.")


def measured_patch(patch, mesh, margin):
    make_patch(patch, mesh, margin)
    patch_sizes.append(len(patch.geometry.points) / mesh.first_dof[-1])


def measured_slab(grid, slab):
    slab_shares.append((len(slab) - 1) / grid._extent[0])
    return on_slab(grid, slab)


def solve(name, V, points, kernel, format, **options):
    with planned_as_if_large():
        solution = nl.ObstacleProblem(V, kernel, -1.0, bump, format=format, **options).solve()
    results[name] = values_at(solution.u, points)
    results[f"{name} energy"] = solution.operator.energy_norm(solution.u)
    assert ("grid" in solution.timings) == (format == "split")


_job.gather_mesh, Patch.__init__, PeriodicGrid._on_slab = refuse, measured_patch, measured_slab

disk = rings(30)
V = space(*disk)
solve("disk", V, disk[0], K.fractional(0.5), "split")
solve("disk, sparse", V, disk[0], K.fractional(0.5, 0.05), "sparse")
assert max(patch_sizes) < 1 / comm.size + 0.25, patch_sizes

inner = np.linalg.norm(V.tabulate_dof_coordinates()[V.dofmap.list], axis=2).max(axis=1) < 0.71
for format in ("split", "sparse"):
    options = {"interior": np.flatnonzero(inner), "g": lambda x: x[0] / 4, "tol": 1e-3}
    solve(f"collar, {format}", V, disk[0], K.peridynamic(0.25), format, **options)

graded = line(np.sinh(np.linspace(-2, 2, 2000)) / 3)
solve("line", space(*graded), graded[0], K.fractional(0.7), "split")

# This mesh has no ghost cells, and Ω leaves some ranks without a free dof.
V = p1(
    mesh.create_box(
        comm, [[-1, -0.3, -0.3], [3, 0.3, 0.3]], [20, 3, 3], ghost_mode=mesh.GhostMode.none
    )
)
points = np.indices((21, 4, 4)).reshape(3, -1).T * 0.2 - (1, 0.3, 0.3)
left = np.flatnonzero(V.tabulate_dof_coordinates()[V.dofmap.list, 0].max(axis=1) < 0.7)
solve("box", V, points, K.fractional(0.5), "split", interior=left, tol=1e-2)

tiny = line([-1, -0.1, 0.2, 1])
solve("tiny", space(*tiny), tiny[0], K.fractional(0.5), "split")
assert max(slab_shares) <= 1 / comm.size, max(slab_shares)

# Programs compare the matrices of different formats row by row.
_job.gather_mesh, V = gather_mesh, space(*rings(6))
rows = [
    nl.assemble_operator(V, K.fractional(0.5), format=name).free_dofs
    for name in ("dense", "sparse", "hierarchical", "split")
]
assert (np.array(rows) == rows[0]).all()

# A problem takes the split if that saves enough; `assemble_operator` keeps the entries.
V, kernel = p1(nl.meshes.interval(12_000)), K.fractional(0.5, 0.003)
assert nl.LinearProblem(V, kernel, 1.0).operator.mat.norm() > 0
_choice._SAVED_ON_RANKS = 0.5
operator = nl.LinearProblem(V, kernel, 1.0).operator
assert operator.format == "split"
assert scipy.sparse.issparse(operator.to_scipy())
results["late entries"] = operator.to_scipy().diagonal().sum()
operator = nl.assemble_operator(V, kernel)
if comm.rank == 0:
    assert operator.mat.getType().endswith("aij")
    np.savez(sys.argv[1], **results)
