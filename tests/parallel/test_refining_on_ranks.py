"""Refining a domain under mpirun gives the mesh and the groups that one rank gets."""

import pytest

from helpers import run

GEOMETRY = """SetFactory("OpenCASCADE");
Rectangle(1) = {-2, -2, 0, 4, 4}; Disk(2) = {0, 0, 0, 1};
BooleanFragments{Surface{1, 2}; Delete;}{}
Physical Surface("core", 1) = {2}; Physical Surface("collar", 2) = {3};
Physical Curve("circle", 3) = Boundary{Surface{2};};
"""
SCRIPT = """
import warnings
from mpi4py import MPI
import nonlocal_dolfinx as nl
from nonlocal_dolfinx.meshes import as_domain, refined
from nonlocal_dolfinx.meshes._gathering import gathered
import dolfinx.mesh, numpy as np, pytest

warnings.simplefilter("error", UserWarning)
world = MPI.COMM_WORLD


def refine(domain):
    for step in range(2):
        whole = gathered(domain)
        domain, ends = refined(domain, whole and whole[1][whole[0].cells[step::3, :2]])
        assert (ends is None) == (domain.mesh.comm.rank > 0)
    return domain, gathered(domain), ends


for make in (
    lambda comm: nl.meshes.interval(2, collar=1, comm=comm),
    lambda comm: as_domain(dolfinx.mesh.create_unit_cube(comm, 2, 2, 2)),
    lambda comm: nl.read_mesh("a.geo", h=0.3, comm=comm),
):
    domain, shared, ends = refine(make(world))
    if world.rank == 0:
        _, alone, own_ends = refine(make(MPI.COMM_SELF))
        np.testing.assert_equal((*shared[0][:4], ends), (*alone[0][:4], own_ends))

mesh = domain.mesh
cells = mesh.topology.index_map(2)
assert cells.size_local > 0.8 * cells.size_global / world.size
facets = domain.facet_tags.find(3)
corners = mesh.geometry.x[dolfinx.mesh.entities_to_geometry(mesh, 1, facets)]
assert np.linalg.norm(corners, axis=2) == pytest.approx(1, rel=1e-14)
owned = corners[facets < mesh.topology.index_map(1).size_local]
length = world.allreduce(np.linalg.norm(owned[:, 0] - owned[:, 1], axis=1).sum())
assert length == pytest.approx(2 * np.pi, rel=4e-3)
with pytest.raises(ValueError, match="no edges"):
    refined(domain, np.array([[0, 0]]))
print("done")
"""


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_the_mesh_does_not_depend_on_the_ranks(tmp_path, ranks):
    (tmp_path / "a.geo").write_text(GEOMETRY)
    assert run("-c", SCRIPT, ranks=ranks, cwd=tmp_path, timeout=120).stdout.count("done") == ranks
