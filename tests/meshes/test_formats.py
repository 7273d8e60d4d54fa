"""The same bar as gmsh, meshio, VTK and DOLFINx write it, with its groups."""

import gzip
import warnings

from mpi4py import MPI

import nonlocal_dolfinx as nl

import dolfinx.io
import dolfinx.mesh
import meshio
import numpy as np
import pytest
from dolfinx import fem
from mesh_checks import END, HARD, SOFT, boxes, gmsh_session, groups, mesh_bar, surface, volume

from helpers import DATA, p1

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NAMED = {"soft": SOFT, "hard": HARD, "end": END}
NUMBERED = {"1": SOFT, "2": HARD, "7": END}
SLOW = pytest.mark.slow


def assert_bar(file, expected):
    domain = nl.read_mesh(file)
    boundary = {2: 6, 3: 10}[domain.mesh.geometry.dim]
    assert (volume(domain), surface(domain)) == pytest.approx((2, boundary), rel=1e-5)
    found = groups(domain)
    assert {name: found.get(name) for name in expected} == expected


# The file, gmsh's options, and the groups that the format keeps.
FROM_GMSH = [
    ("a.msh", {"MshFileVersion": 1}, NUMBERED),
    ("a.msh", {"MshFileVersion": 2.2}, NAMED),
    ("a.msh", {"MshFileVersion": 2.2, "Binary": 1}, NAMED),
    ("a.msh", {"MshFileVersion": 2.2, "SaveParametric": 1}, NAMED),
    ("a.msh", {"MshFileVersion": 2.2, "SaveParametric": 1, "Binary": 1}, NAMED),
    ("a.vtk", {}, NUMBERED),
    ("a.vtk", {"Binary": 1}, {}),
    ("a.inp", {}, NAMED),
    ("a.mesh", {"SaveElementTagType": 2}, NUMBERED),
    ("a.med", {}, NAMED),
]
THROUGH_GMSH = [
    ("a.msh", {"MshFileVersion": 4.1, "SaveParametric": 1, "SaveAll": 1}, NAMED),
    ("a.msh", {"MshFileVersion": 4.0}, NAMED),
    ("a.msh", {"MshFileVersion": 3}, NAMED),
    ("a.unv", {}, NAMED),
    ("a.bdf", {"SaveElementTagType": 2}, NUMBERED),
]


@pytest.mark.parametrize(
    ("dim", "mixed", "order", "name", "options", "expected"),
    [
        *[(*bar, *case) for bar in [(2, True, 2), (3, True, 1)] for case in FROM_GMSH],
        *[pytest.param(3, False, 2, *case, marks=SLOW) for case in FROM_GMSH],
        *[
            pytest.param(*bar, 1, *case, marks=SLOW)
            for bar in [(2, False), (3, True)]
            for case in THROUGH_GMSH
        ],
        (2, True, 1, "a.su2", {}, {"end": END}),
        (3, True, 1, "a.su2", {}, {"end": END}),
    ],
    ids=lambda value: "" if value in (NAMED, NUMBERED) else str(value),
)
def test_what_gmsh_writes(tmp_path, dim, mixed, order, name, options, expected):
    with gmsh_session() as gmsh:
        mesh_bar(dim, mixed, order)
        for option, value in options.items():
            gmsh.option.setNumber(f"Mesh.{option}", value)
        gmsh.write(str(tmp_path / name))
    if (dim, mixed, name) == (3, True, "a.mesh"):  # gmsh leaves the prisms out of this format
        with pytest.warns(UserWarning, match="belong to no element"):
            assert groups(nl.read_mesh(tmp_path / name)) == {"2": HARD, "7": END}
    else:
        assert_bar(tmp_path / name, expected)


@pytest.mark.slow_except(1)
@pytest.mark.parametrize("name", ["bar_2d.cgns", "bar_3d.cgns"])
def test_cgns_is_read_if_gmsh_can(name):
    with gmsh_session() as gmsh:
        can = "Cgns" in gmsh.option.getString("General.BuildOptions")
    if can:
        assert_bar(DATA / name, {"soft": SOFT, "hard": HARD})
    else:
        with pytest.raises(ValueError, match="built without CGNS"):
            nl.read_mesh(DATA / name)


@pytest.mark.slow_except(0)
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_a_partitioned_mesh(tmp_path, version):
    with gmsh_session() as gmsh:
        mesh_bar(2, mixed=False)
        gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", 1)
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.model.mesh.partition(3)
        gmsh.write(str(tmp_path / "a.msh"))
    assert_bar(tmp_path / "a.msh", NAMED)


@pytest.fixture(scope="module")
def bar(tmp_path_factory):
    """The points, and the triangles and the tetrahedra with their tags."""
    file = tmp_path_factory.mktemp("bar") / "a.msh"
    with gmsh_session() as gmsh:
        mesh_bar(3, mixed=False)
        gmsh.write(str(file))
    mesh = meshio.gmsh.read(file)
    return mesh.points, mesh.cells_dict, mesh.cell_data_dict["gmsh:physical"]


CELLS_ONLY = {"1": SOFT, "2": HARD}
FROM_MESHIO = [
    ("a.vtu", {}, "tags", NUMBERED),
    ("a.vtu", {"binary": False}, "tags", NUMBERED),
    ("a.vtu", {"compression": None, "header_type": "UInt64"}, "tags", NUMBERED),
    ("a.vtu", {"compression": "lzma"}, "tags", NUMBERED),
    ("a.vtk", {}, "tags", NUMBERED),
    ("a.vtk", {"file_format": "vtk42"}, "tags", NUMBERED),
    ("a.vtk", {"file_format": "vtk42", "binary": False}, "tags", NUMBERED),
    ("a.xdmf", {"data_format": "Binary"}, "tags", NUMBERED),
    ("a.xdmf", {}, "tags", NUMBERED),
    ("a.mesh", {}, "medit:ref", NUMBERED),
    ("a.meshb", {}, "medit:ref", NUMBERED),
    ("a.med", {}, "cell_tags", NUMBERED),
    ("a.vol", {}, "netgen:index", {"cd0_1": SOFT, "cd0_2": HARD, "cd1_7": END}),
    ("a.vol.gz", {}, "netgen:index", {"cd0_1": SOFT, "cd0_2": HARD, "cd1_7": END}),
    ("a.avs", {}, "avsucd:material", NUMBERED),
    ("a.b8.ugrid", {}, None, {}),
    ("a.ugrid", {}, None, {}),
    ("a.inp", {}, None, {}),
    ("a.xml", {}, None, {}),
    ("a.node", {}, "tetgen:ref", CELLS_ONLY),
    ("a.f3grid", {}, None, {}),
    ("a.mdpa", {}, None, {}),
    ("a.post", {}, None, {}),
    ("a.tec", {}, None, {}),
    ("a.h5m", {}, None, {}),
    ("a.msh", {"file_format": "ansys"}, None, {}),
    pytest.param("a.cgns", {}, None, {}, marks=SLOW),
    pytest.param("a.nas", {}, "nastran:ref", NUMBERED, marks=SLOW),
]


def written_by_meshio(file, bar, options, key, facets):
    points, cells, tags = bar
    kinds = ["triangle", "tetra"] if facets else ["tetra"]
    data = {key: [tags[kind] for kind in kinds]} if key else {}
    meshio.Mesh(points, [(kind, cells[kind]) for kind in kinds], cell_data=data).write(
        file, **options
    )
    return file


@pytest.mark.parametrize(("name", "options", "key", "expected"), FROM_MESHIO, ids=str)
def test_what_meshio_writes_whole_and_cut_off(tmp_path, bar, name, options, key, expected):
    # meshio writes the text of some formats with the repr of NumPy 1.
    with np.printoptions(legacy="1.25"):
        file = written_by_meshio(tmp_path / name, bar, options, key, END in expected.values())
    assert_bar(file, expected)
    whole = file.read_bytes()
    for share in (0.02, 0.3, 0.6, 0.8):
        file.write_bytes(whole[: int(share * len(whole))])
        try:
            with warnings.catch_warnings(action="ignore"):
                domain = nl.read_mesh(file)
        except ValueError as error:
            assert name in str(error)  # noqa: PT017
        else:  # only what follows the cells was lost
            assert volume(domain) == pytest.approx(2) or name == "a.inp"


def test_any_file_may_be_packed(tmp_path, bar):
    file = written_by_meshio(tmp_path / "a.mesh", bar, {}, "medit:ref", facets=True)
    (tmp_path / "A.MESH.GZ").write_bytes(gzip.compress(file.read_bytes()))
    assert_bar(tmp_path / "A.MESH.GZ", NUMBERED)


@pytest.fixture(scope="module")
def vtk():
    return pytest.importorskip("vtk")


def vtk_bar(vtk):
    """A grid with the arrays that ParaView leaves on the cells."""
    from vtk.util.numpy_support import numpy_to_vtk

    image = vtk.vtkImageData()
    image.SetExtent(1, 5, 0, 2, 0, 3)
    image.SetSpacing(0.5, 0.5, 1 / 3)
    image.SetOrigin(-0.5, 0, 0)
    arrays = {"vtkOriginalCellIds": np.arange(24), "k": np.full(24, 3.0), "v": np.ones((24, 3))}
    for name, values in (arrays | {"Material": np.tile([1, 2, 2, 2], 6)}).items():
        array = numpy_to_vtk(values, deep=True)
        array.SetName(name)
        array.GetRange(-1)  # leaves information keys in the file
        image.GetCellData().AddArray(array)
    words = vtk.vtkStringArray()
    words.SetName("notes")
    words.InsertNextValue("1 two")
    image.GetFieldData().AddArray(words)
    return image


def filtered(algorithm, data):
    algorithm.SetInputData(data)
    algorithm.Update()
    return algorithm.GetOutputDataObject(0)


def save(writer, data, file, *settings):
    writer.SetInputData(data)
    writer.SetFileName(str(file))
    for setting in settings:
        getattr(writer, setting)()
    assert writer.Write()
    return file


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["Ascii", "Binary", "Appended"])
@pytest.mark.parametrize("compressor", ["None", "ZLib", "LZMA"])
def test_what_paraview_writes(tmp_path, vtk, mode, compressor):
    voxels = filtered(vtk.vtkAppendFilter(), vtk_bar(vtk))
    for settings in [
        ("EncodeAppendedDataOn", "SetHeaderTypeToUInt32", "SetByteOrderToBigEndian"),
        ("EncodeAppendedDataOff", "SetHeaderTypeToUInt64"),
        ("EncodeAppendedDataOn", "SetHeaderTypeToUInt64"),
    ]:
        writer = vtk.vtkXMLUnstructuredGridWriter()
        writer.SetBlockSize(64)
        chosen = f"SetDataModeTo{mode}", f"SetCompressorTypeTo{compressor}", *settings
        assert_bar(save(writer, voxels, tmp_path / "a.vtu", *chosen), CELLS_ONLY)


def test_all_kinds_of_vtk_data(tmp_path, vtk):
    image = vtk_bar(vtk)
    voxels = filtered(vtk.vtkAppendFilter(), image)
    curvilinear = filtered(vtk.vtkImageDataToPointSet(), image)
    for suffix, data in {"vti": image, "vtu": voxels, "vts": curvilinear}.items():
        assert_bar(save(vtk.vtkXMLDataSetWriter(), data, tmp_path / f"a.{suffix}"), CELLS_ONLY)
        for kind in ("ASCII", "Binary"):
            file = save(vtk.vtkDataSetWriter(), data, tmp_path / "a.vtk", f"SetFileTypeTo{kind}")
            assert_bar(file, CELLS_ONLY)
    skin = filtered(vtk.vtkGeometryFilter(), voxels)
    for writer, name in (vtk.vtkXMLPolyDataWriter(), "a.vtp"), (vtk.vtkPolyDataWriter(), "a.vtk"):
        with pytest.raises(ValueError, match="only facets"):
            nl.read_mesh(save(writer, skin, tmp_path / name))
    lz4 = save(
        vtk.vtkXMLUnstructuredGridWriter(), voxels, tmp_path / "a.vtu", "SetCompressorTypeToLZ4"
    )
    with pytest.raises(ValueError, match="ZLib"):
        nl.read_mesh(lz4)


def test_polyhedra_are_refused_with_a_cure_that_works(tmp_path, vtk):
    polyhedra = filtered(vtk.vtkConvertToPolyhedra(), filtered(vtk.vtkAppendFilter(), vtk_bar(vtk)))
    with pytest.raises(ValueError, match="Tetrahedralize"):
        nl.read_mesh(save(vtk.vtkXMLUnstructuredGridWriter(), polyhedra, tmp_path / "a.vtu"))
    points, cells = boxes([0, 2], [0, 1], [0, 1])
    faces = [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
    meshio.Mesh(points, [("polyhedron8", [list(cells[0, faces])])]).write(tmp_path / "a.vtu")
    reader = vtk.vtkXMLUnstructuredGridReader(file_name=str(tmp_path / "a.vtu"))
    reader.Update()
    cured = filtered(vtk.vtkDataSetTriangleFilter(), reader.GetOutput())
    assert_bar(save(vtk.vtkXMLUnstructuredGridWriter(), cured, tmp_path / "a.vtu"), {})


def test_a_vtu_file_of_two_pieces(tmp_path):
    def piece(left, right, tag):
        return f"""<Piece NumberOfPoints="4" NumberOfCells="1"><Points>
        <DataArray type="Float32" NumberOfComponents="3">
        {left} 0 0 {right} 0 0 {right} 1 0 {left} 1 0</DataArray></Points><Cells>
        <DataArray type="Int32" Name="connectivity">0 1 2 3</DataArray>
        <DataArray type="Int32" Name="offsets">4</DataArray>
        <DataArray type="UInt8" Name="types">9</DataArray></Cells>
        <CellData><DataArray type="Float64" Name="f">{tag}</DataArray></CellData></Piece>"""

    grid = f"<UnstructuredGrid>{piece(0, 0.5, 1)}{piece(0.5, 2, 2)}</UnstructuredGrid>"
    (tmp_path / "a.vtu").write_text(f'<VTKFile type="UnstructuredGrid">{grid}</VTKFile>')
    assert_bar(tmp_path / "a.vtu", CELLS_ONLY)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_what_dolfinx_writes(tmp_path, cell):
    dim = 3 if cell.endswith("hedron") else 2
    make = dolfinx.mesh.create_box if dim == 3 else dolfinx.mesh.create_rectangle
    corners = [np.zeros(dim), np.array([2.0, 1, 1][:dim])]
    mesh = make(MPI.COMM_WORLD, corners, [4, 2, 2][:dim], dolfinx.mesh.CellType[cell])
    material = fem.Function(fem.functionspace(mesh, ("DG", 0)), name="material")
    material.interpolate(lambda x: 1 + (x[0] > 0.5))
    with dolfinx.io.VTKFile(mesh.comm, tmp_path / "a.pvd", "w") as file:
        for time in (0, 1):
            file.write_function([fem.Function(fem.functionspace(mesh, ("P", 2))), material], time)
    for name in ("a.pvd", "a000000.pvtu", "a_p0_000000.vtu"):
        assert_bar(tmp_path / name, CELLS_ONLY)
    with dolfinx.io.XDMFFile(mesh.comm, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(mesh)
        end = dolfinx.mesh.locate_entities_boundary(mesh, dim - 1, lambda x: x[0] == 2)
        mesh.topology.create_connectivity(dim - 1, dim)
        file.write_meshtags(dolfinx.mesh.meshtags(mesh, dim - 1, end, 7), mesh.geometry)
    assert_bar(tmp_path / "a.xdmf", {"7": END})


@pytest.mark.parametrize("suffix", [".vtu", ".xdmf"])
def test_our_own_results(tmp_path, suffix):
    domain = nl.meshes.interval(8, collar=0.25)

    def solve(domain):
        kernel = nl.kernels.constant(0.25)
        return nl.LinearProblem(
            p1(domain), kernel, 1.0, interior=domain.interior, regions=domain
        ).solve()

    first = solve(domain)
    first.write(tmp_path / f"u{suffix}")
    again = nl.read_mesh(tmp_path / f"u{suffix}", collar=2)
    assert groups(again) == {"1": (1, 0.5), "2": (0.5, 0.5)}
    np.testing.assert_allclose(np.sort(solve(again).u.x.array), np.sort(first.u.x.array), atol=1e-9)


@pytest.mark.parametrize("name", ["a.stl", "a.obj", "a.off", "a.ply", "a.vtu", "a.mesh", "a.inp"])
def test_files_that_hold_only_facets(tmp_path, name):
    points = np.array([(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)], dtype=float)
    triangles = np.int32([[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]])
    meshio.Mesh(points, [("triangle", triangles)]).write(tmp_path / name)
    with pytest.raises(ValueError, match="holds only facets: it is a surface in 3D"):
        nl.read_mesh(tmp_path / name)
    meshio.Mesh(points, [("triangle", triangles[:1])]).write(tmp_path / name)
    assert volume(nl.read_mesh(tmp_path / name)) == 0.5


def test_a_gmsh_file_whose_only_group_is_a_boundary(tmp_path):
    for name, curve in {"bottom": 1, "end": 2}.items():
        with gmsh_session() as gmsh:
            gmsh.model.occ.addRectangle(0, 0, 0, 2, 1)
            gmsh.model.occ.synchronize()
            gmsh.model.addPhysicalGroup(1, [curve])
            gmsh.model.mesh.generate(2)
            gmsh.write(str(tmp_path / f"{name}.msh"))
    with pytest.raises(ValueError, match="holds only facets: it is a set of curves"):
        nl.read_mesh(tmp_path / "end.msh")
    with pytest.warns(
        UserWarning, match="holds only facets of them, which were read as a mesh in 1D"
    ):
        nl.read_mesh(tmp_path / "bottom.msh")
