"""Groups are found where programs put them, and a message names the true cause of a loss."""

from mpi4py import MPI

import nonlocal_dolfinx as nl

import dolfinx
import meshio
import numpy as np
import pytest
from mesh_checks import gmsh_session, groups, mesh_bar, volume

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
HALVES = {"1": (0.5, 0.25), "2": (0.5, 0.75)}


def read(folder, name, text):
    (folder / name).write_text(text)
    return nl.read_mesh(folder / name)


@pytest.mark.slow_except(1, 2)
@pytest.mark.parametrize(
    ("version", "binary", "ghosts"),
    [
        (2.2, 0, 0),
        (2.2, 1, 1),
        (4.1, 0, 1),
        pytest.param(4.1, 1, 0, marks=pytest.mark.slow),
    ],
)
def test_a_piece_of_a_partitioned_mesh(tmp_path, version, binary, ghosts):
    with gmsh_session() as gmsh:
        mesh_bar(2, mixed=False)
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.option.setNumber("Mesh.Binary", binary)
        gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", ghosts)
        gmsh.model.mesh.partition(2)
        for split in (0, 1):
            gmsh.option.setNumber("Mesh.PartitionSplitMeshFiles", split)
            gmsh.write(str(tmp_path / "a.msh"))
    assert volume(nl.read_mesh(tmp_path / "a.msh")) == pytest.approx(2)
    for name in ("a_1.msh", "a_2.msh"):
        with pytest.raises(ValueError, match="only one piece"):
            nl.read_mesh(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "expected"), [("material", HALVES), ("u", {}), ("material_stiffness", {})]
)
def test_a_function_in_xdmf(tmp_path, name, expected):
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 2, 2)
    field = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)), name=name)
    with dolfinx.io.XDMFFile(mesh.comm, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(mesh)
        for step in (0, 5):
            field.interpolate(lambda x, step=step: 1.0 + step + (x[0] > 0.5))
            file.write_function(field, step)
    assert groups(nl.read_mesh(tmp_path / "a.xdmf")) == expected


def vtu(folder, **arrays):
    points = [(x, y, 0.0) for y in (0, 1) for x in (0, 0.5, 1)]
    cells = [("triangle", [[0, 1, 4], [0, 4, 3], [1, 2, 5], [1, 5, 4]])]
    data = {name: [values] for name, values in arrays.items()}
    meshio.write_points_cells(folder / "a.vtu", points, cells, cell_data=data)
    return nl.read_mesh(folder / "a.vtu")


@pytest.mark.parametrize("large", [np.uint32(3_000_000_001), np.int64(2**34), np.int64(-(2**34))])
def test_tags_that_dolfinx_cannot_hold(tmp_path, large):
    with pytest.warns(UserWarning, match=f"'{large}' has 2"):
        domain = vtu(tmp_path, mat=np.array([1, 1, large, large], large.dtype))
    assert groups(domain) == {"1": HALVES["1"], str(large): HALVES["2"]}
    assert sorted(domain.cell_tags.values) == [1, 1, 2, 2]


@pytest.mark.parametrize("name", ["ElementID", "element_label", "serial"])
def test_the_numbers_of_cells_are_not_their_groups(tmp_path, name):
    arrays = {name: np.arange(1, 5), "layer": np.array([1, 1, 2, 2])}
    assert groups(vtu(tmp_path, **arrays)) == HALVES


def test_parts_come_before_other_whole_numbers(tmp_path):
    assert groups(vtu(tmp_path, kind=np.full(4, 3), PartID=np.array([1, 1, 2, 2]))) == HALVES


ABAQUS = """*Node\n1,0,0\n2,1,0\n3,3,0\n4,0,1\n5,1,1\n6,3,1
*Element, type=CPS4R\n1,1,2,5,4\n2,2,3,6,5
*Surface, name=a\n1,S4\n1,S1\n*Surface, name=b\n1,S1\n2,S1
"""
IN_AN_INSTANCE = f"*Part, name=p\n{ABAQUS}*End Part\n*Instance, name=i, part=p\n*End Instance\n"


@pytest.mark.parametrize(("text", "names"), [(ABAQUS, "A, b"), (IN_AN_INSTANCE, "i.a, i.b")])
@pytest.mark.parametrize(
    ("operation", "expected"),
    [("UNION", (4, 1.125)), ("intersection", (1, 0.5)), ("DIFFERENCE", (1, 0))],
)
def test_combined_abaqus_surfaces(tmp_path, text, names, operation, expected):
    text += f"*Surface, name=c, combine={operation}\n{names}\n"
    assert groups(read(tmp_path, "a.inp", text))["c"] == expected


def test_a_cropped_abaqus_surface(tmp_path):
    with pytest.warns(UserWarning, match="surface 'c' .* is cropped"):
        read(tmp_path, "a.inp", ABAQUS + "*Surface, name=c, crop\na\n0,0,0,1,1,1\n")


GRID = """<Xdmf><Domain><Grid><Topology TopologyType="2DCoRectMesh" Dimensions="3 4"/>
<Geometry GeometryType="ORIGIN_DXDY"><DataItem Dimensions="2">0 0</DataItem>
<DataItem Dimensions="2">1 1</DataItem></Geometry></Grid></Domain></Xdmf>"""
INCLUDING = '<Xdmf xmlns:xi="urn:x"><Domain><xi:include href="b.xdmf"/></Domain></Xdmf>'


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.inp", "*Parameter\nL=3\n" + ABAQUS.replace("3,3,0", "3,<L>,0"), "PARAMETER"),
        ("a.inp", "*Instance, library=old, instance=i\n*Import\n", "earlier analysis"),
        ("a.xdmf", GRID, "ORIGIN_DXDY"),
        ("a.xdmf", GRID.replace("<DataItem", '<DataItem ItemType="HyperSlab"'), "HyperSlab"),
        ("a.xdmf", INCLUDING, "includes other files"),
    ],
    ids=["parameter", "import", "grid", "slab", "include"],
)
def test_a_valid_file_is_not_called_damaged(tmp_path, name, text, cause):
    with pytest.raises(ValueError, match=cause) as caught:
        read(tmp_path, name, text)
    assert "is damaged" not in str(caught.value)
