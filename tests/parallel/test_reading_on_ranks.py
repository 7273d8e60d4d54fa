"""Mesh files under mpirun: the pieces that DOLFINx writes, split cells, and errors."""

import pytest

from helpers import run

SCRIPT = """
import warnings
from mpi4py import MPI
import nonlocal_dolfinx as nl
import dolfinx.io, dolfinx.mesh, numpy as np, pytest, ufl
from dolfinx import fem

warnings.simplefilter("error", UserWarning)
comm = MPI.COMM_WORLD
mesh = dolfinx.mesh.create_unit_cube(comm, 4, 3, 3, dolfinx.mesh.CellType.hexahedron)
material = fem.Function(fem.functionspace(mesh, ("DG", 0)), name="material")
material.interpolate(lambda x: 1 + (x[0] > 0.25))
with dolfinx.io.VTKFile(comm, "a.pvd", "w") as file:
    file.write_function([fem.Function(fem.functionspace(mesh, ("P", 1))), material])
comm.barrier()

domain = nl.read_mesh("a.pvd")
dx = ufl.Measure("dx", domain.mesh, subdomain_data=domain.cell_tags)
for measure, size in (dx(1), 0.25), (dx(2), 0.75), (ufl.ds(domain.mesh), 6):
    assert comm.allreduce(fem.assemble_scalar(fem.form(1 * measure))) == pytest.approx(size)
if comm.rank == 1:
    print(domain)
with pytest.raises(ValueError, match="only one rank's piece"):
    nl.read_mesh("a_p1_000000.vtu")
with pytest.raises(ValueError, match="unit"):
    nl.read_mesh("a.pvd", unit="m")
"""


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_the_pieces_of_all_ranks_make_one_mesh(tmp_path, ranks):
    printed = run("-c", SCRIPT, ranks=ranks, cwd=tmp_path, timeout=120).stdout
    assert printed.strip() == "<Domain of 216 tetrahedra, 80 vertices, groups '1', '2'>"
