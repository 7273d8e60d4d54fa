"""Mesh files as people save them."""

import shutil

from mpi4py import MPI

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.spaces import cell_nodes

import dolfinx.io
import gmsh
import meshio
import numpy as np
import pytest

from helpers import ROOT, grid, p1

NODES = np.linspace(0, 1, 6)
POINTS, CELLS = grid(NODES, NODES)
SQUARE = 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1};'
PLATE = ROOT / "meshes" / "plate.msh"


def energy(domain):
    solution = nl.LinearProblem(
        p1(domain), nl.kernels.fractional(0.5, 0.4), 1.0, interior=domain.interior, tol=1e-7
    ).solve()
    return pytest.approx(solution.operator.energy_norm(solution.u), rel=1e-6)


def msh2(path, points, blocks, names="", step=1):
    """Write version 2.2 by hand; `blocks` are (gmsh's type, physical tag, nodes)."""
    nodes = [
        f"{1 + step * k} " + " ".join(map(repr, [*point, 0.0][:3]))
        for k, point in enumerate(points.tolist())
    ]
    rows = [
        f"{kind} 2 {tag} 1 " + " ".join(str(1 + step * k) for k in row)
        for kind, tag, cells in blocks
        for row in cells
    ]
    elements = [f"{number} {row}" for number, row in enumerate(rows, start=1)]
    lines = [
        "$MeshFormat",
        "2.2 0 8",
        "$EndMeshFormat",
        *names,
        "$Nodes",
        len(nodes),
        *nodes,
        "$EndNodes",
    ]
    path.write_text(
        "\n".join(map(str, [*lines, "$Elements", len(rows), *elements, "$EndElements", ""]))
    )
    return path


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return energy(
        nl.read_mesh(msh2(tmp_path_factory.mktemp("clean") / "a.msh", POINTS, [(2, 0, CELLS)]))
    ).expected


@pytest.fixture
def session():
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh
    gmsh.finalize()


QUADS = np.column_stack([CELLS[:25], CELLS[25:, 2]])
UNTIDY = {
    "clockwise": (POINTS, [(2, 1, CELLS[:20, ::-1]), (2, 2, CELLS[20:])]),
    "listed twice": (POINTS, [(2, 1, CELLS), (2, 2, CELLS[:9])]),
    "strays": (
        np.vstack([POINTS, [[5, 5], [6, 6]]]),
        [(15, 3, [[36]]), (1, 4, [[0, 36], [0, 1]]), (2, 1, CELLS)],
    ),
    "quadrilaterals": (POINTS, [(3, 1, QUADS)]),
    "lifted": (np.column_stack([POINTS, np.full(36, 2.5)]), [(2, 1, CELLS)]),
}


@pytest.mark.parametrize("name", UNTIDY)
def test_untidy_files(tmp_path, clean, name):
    assert (
        energy(nl.read_mesh(msh2(tmp_path / "Plaque trouée.MSH", *UNTIDY[name], step=7))) == clean
    )


@pytest.mark.slow_except(0)
@pytest.mark.parametrize(("version", "binary", "order"), [(2.2, 1, 2), (4.1, 0, 2), (4.1, 1, 1)])
def test_gmsh_versions(tmp_path, clean, session, version, binary, order):
    session.open(str(msh2(tmp_path / "a.msh", POINTS, [(2, 0, CELLS)])))
    session.model.mesh.setOrder(order)
    session.option.setNumber("Mesh.MshFileVersion", version)
    session.option.setNumber("Mesh.Binary", binary)
    session.write(str(tmp_path / "b.msh"))
    models = session.model.list()
    assert energy(nl.read_mesh(tmp_path / "b.msh")) == clean
    assert session.model.list() == models

    whole = (tmp_path / "b.msh").read_bytes()
    for size in (0, 30, len(whole) // 2, len(whole) - 20):
        (tmp_path / "b.msh").write_bytes(whole[:size])
        with pytest.raises(ValueError, match=r"empty|cut off"):
            nl.read_mesh(tmp_path / "b.msh")


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_windows_text(tmp_path, encoding):
    (tmp_path / "a.msh").write_text(PLATE.read_text(), encoding, newline="\r\n")
    assert np.array_equal(
        nl.read_mesh(tmp_path / "a.msh").mesh.geometry.x, nl.read_mesh(PLATE).mesh.geometry.x
    )


def test_group_names_in_a_legacy_code_page(tmp_path):
    names = ["$PhysicalNames", 2, '2 1 "Fläche"', '2 2 "Flöche"', "$EndPhysicalNames"]
    mesh = msh2(tmp_path / "a.msh", POINTS, [(2, 1, CELLS[:20]), (2, 2, CELLS[20:])], names)
    mesh.write_bytes(mesh.read_text().encode("cp1252"))
    with pytest.warns(UserWarning, match="not in UTF-8"):
        assert len(nl.read_mesh(mesh, interior=r"Fl\xe4che").interior) == 20
    (tmp_path / "a.geo").write_bytes(f'{SQUARE} Physical Surface("Fläche") = 1;'.encode("cp1252"))
    with pytest.warns(UserWarning, match="not in UTF-8"):
        assert list(nl.read_mesh(tmp_path / "a.geo").physical_groups) == [r"Fl\xe4che"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_an_included_file_is_read_or_refused(tmp_path, encoding):
    nodes = "*NODE\n1, 0, 0\n2, 1, 0\n3, 0, 1\n*INCLUDE, INPUT=cells.inp\n"
    (tmp_path / "a.inp").write_text(nodes)
    cells = "*ELEMENT, TYPE=CPS3, ELSET=Fläche\n1, 1, 2, 3\n"
    (tmp_path / "cells.inp").write_text(cells, encoding, newline="\r\n")
    if encoding == "utf-16-le":  # without a byte-order mark
        with pytest.raises(ValueError, match="UTF-8"):
            nl.read_mesh(tmp_path / "a.inp")
    else:
        assert list(nl.read_mesh(tmp_path / "a.inp").physical_groups) == ["Fläche"]


@pytest.mark.parametrize(
    ("declared", "encoding"), [("ISO-8859-1", "latin-1"), ("UTF-8", "utf-16"), ("UTF-16", "utf-8")]
)
def test_the_encoding_of_xml(tmp_path, declared, encoding):
    np.array([0, 0, 1, 0, 0, 1], dtype="f4").tofile(tmp_path / "Fläche.bin")
    text = f"""<?xml version="1.0" encoding="{declared}"?><Xdmf><Domain><Grid>
        <Topology Type="Triangle"><DataItem Dimensions="1 3">0 1 2</DataItem></Topology>
        <Geometry Type="XY"><DataItem Dimensions="3 2" Format="Binary">Fläche.bin</DataItem>
        </Geometry></Grid></Domain></Xdmf>"""
    (tmp_path / "a.xdmf").write_text(text, encoding)
    assert len(nl.read_mesh(tmp_path / "a.xdmf").interior) == 1


@pytest.mark.slow_except(0)
@pytest.mark.parametrize(
    ("encoding", "line_end"), [("utf-8-sig", "\r\n"), ("ascii", "\r"), ("ascii", "\n")]
)
def test_a_script_that_gmsh_would_misread(tmp_path, encoding, line_end):
    """The last line has no end, and sets the cells' size."""
    (tmp_path / "square.geo").write_text(SQUARE + "\n")
    lines = ["// A square", 'Include "square.geo";', "h = 0.5; Mesh.MeshSizeMin = h;"]
    (tmp_path / "a.geo").write_bytes(line_end.join(lines).encode(encoding))
    assert len(nl.read_mesh(tmp_path / "a.geo").interior) == 14


@pytest.mark.slow_except(1)
@pytest.mark.parametrize("ending", ["", " ", "\n// no line end follows"])
def test_a_script_that_computes_the_name_it_includes(tmp_path, ending):
    (tmp_path / "square.geo").write_text(SQUARE + "\n")
    script = 'Include StrCat("square", ".geo");\nMesh.MeshSizeMin = 0.5;'
    (tmp_path / "a.geo").write_text(script + ending)
    assert len(nl.read_mesh(tmp_path / "a.geo").interior) == 14


def test_xdmf_from_meshio_and_dolfinx(tmp_path, clean):
    mixed = [("line", [[0, 1]]), ("triangle", CELLS)]
    meshio.Mesh(POINTS, mixed).write(tmp_path / "a.xdmf", data_format="XML")
    assert energy(nl.read_mesh(tmp_path / "a.xdmf")) == clean
    domain = nl.meshes.rectangle(0.2, collar=0.4)
    with dolfinx.io.XDMFFile(MPI.COMM_WORLD, tmp_path / "b.xdmf", "w") as file:
        file.write_mesh(domain.mesh)
        file.write_meshtags(domain.cell_tags, domain.mesh.geometry)
    assert energy(nl.read_mesh(tmp_path / "b.xdmf", interior=1)) == clean
    (tmp_path / "b.h5").unlink()
    with pytest.raises(OSError, match=r"b\.h5"):
        nl.read_mesh(tmp_path / "b.xdmf")


@pytest.mark.slow_except(0)
@pytest.mark.parametrize("dim", [2, 3])
def test_step_bodies_that_touch_are_glued(tmp_path, session, dim):
    for x in (0, 1):
        session.model.occ.addBox(x, 0, 0, 1, 1, 1) if dim == 3 else session.model.occ.addRectangle(
            x, 0, 0, 1, 1
        )
    session.model.occ.synchronize()
    session.write(str(tmp_path / "a.step"))
    mesh = nl.read_mesh(tmp_path / "a.step", h=0.4).mesh
    mesh.topology.create_connectivity(dim - 1, dim)
    middles = dolfinx.mesh.compute_midpoints(
        mesh, dim - 1, dolfinx.mesh.exterior_facet_indices(mesh.topology)
    )
    assert mesh.geometry.dim == dim
    assert np.abs(middles[:, 0] - 1).min() > 0.01


def test_surfaces_that_were_never_glued(tmp_path, clean):
    def two_parts(nodes):
        left, right = grid(NODES[:3], NODES), grid(NODES[2:], nodes)
        blocks = [(2, 1, left[1]), (2, 2, right[1] + len(left[0]))]
        return nl.read_mesh(msh2(tmp_path / "a.msh", np.vstack([left[0], right[0]]), blocks))

    with pytest.warns(UserWarning, match="glued"):
        assert energy(two_parts(NODES)) == clean
    with pytest.raises(ValueError, match="without matching nodes"):
        two_parts(np.linspace(0, 1, 8))


def test_groups(tmp_path):
    names = ["$PhysicalNames", 2, '2 1 "all"', '2 2 "rim"', "$EndPhysicalNames"]
    file = msh2(tmp_path / "a.msh", POINTS, [(2, 1, CELLS), (2, 2, CELLS[:9])], names)
    domain = nl.read_mesh(file, collar="rim")
    assert [
        len(cells) for cells in (domain.interior, domain.entities("all"), domain.entities("rim"))
    ] == [41, 50, 9]
    with pytest.raises(ValueError, match=r"\['all', 'rim'\]"):
        nl.read_mesh(file, interior="Rim")
    with pytest.raises(ValueError, match="both or neither"):
        nl.read_mesh(file, interior="all", collar="rim")


@pytest.mark.slow_except(0)
@pytest.mark.parametrize(
    ("name", "area"), [("plate.msh", 2.569), ("plate.geo", 2.569), ("horseshoe.geo", 2.626)]
)
def test_the_sample_domains(name, area):
    domain = nl.read_mesh(ROOT / "meshes" / name)
    corners = domain.mesh.geometry.x[cell_nodes(domain.mesh.geometry), :2]
    assert np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2 == pytest.approx(
        area, abs=0.005
    )
    if name.startswith("plate"):
        middles = dolfinx.mesh.compute_midpoints(
            domain.mesh, 1, domain.facet_tags.find(domain.physical_groups["hole"].tag)
        )
        np.testing.assert_allclose(np.hypot(middles[:, 0] - 0.45, middles[:, 1]), 0.25, rtol=0.02)


def test_a_mesh_file_is_never_run_as_a_script(tmp_path):
    script = f'Printf("ran") > "{tmp_path / "ran.txt"}";\n'
    (tmp_path / "a.msh").write_text(script)
    with pytest.raises(ValueError, match="not a gmsh mesh"):
        nl.read_mesh(tmp_path / "a.msh")
    (tmp_path / "a.cgns").write_text(f"{script}// CGNSLibraryVersion\n")
    with pytest.raises(ValueError, match=r"a\.cgns"):
        nl.read_mesh(tmp_path / "a.cgns")
    shutil.copy(PLATE, tmp_path / "b.msh")
    (tmp_path / "b.msh.opt").write_text(script)
    nl.read_mesh(tmp_path / "b.msh")
    assert not (tmp_path / "ran.txt").exists()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.geo", "Point(1) = {0, 0", "gmsh failed"),
        ("a.geo", "Point(1) = {0, 0, 0};", "no cells"),
        ("a.step", "solid", "STEP"),
        ("a.xdmf", "<Xdmf><Domain>", "XDMF"),
        ("a.dwg", "solid", "known kind"),
        ("a.igs", "solid", "not a whole IGES"),
        ("a.mesh", "MFEM mesh v1.0", "MFEM"),
        ("a.mesh", "Dimension 2 Vertices 2 0 0 1 1,5 0 1", "'1,5' stands where a number should"),
        ("a.msh", "4 2 4\n0 0 1", "FreeFem mesh of 4 vertices"),
        ("a.xml", "<dolfin><mesh_function/></dolfin>", "holds no DOLFIN mesh"),
        ("a.inp", "*ELEMENT, TYPE=U7\n1, 1, 2", "type U7"),
        ("a.inp", "*NGEN\n1, 5", "NGEN"),
        ("a.exo", "solid", "not an Exodus file"),
        ("a.med", "solid", "kind MED"),
        ("a.vtu", "<Xdmf/>", "not a VTK file"),
    ],
)
def test_wrong_files(tmp_path, name, content, cause):
    (tmp_path / name).write_text(content)
    with pytest.raises(ValueError, match=cause):
        nl.read_mesh(tmp_path / name)
