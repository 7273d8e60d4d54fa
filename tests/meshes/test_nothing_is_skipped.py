"""Nastran, I-deas and meshio's formats give all of their cells in their places, or say why not."""

import nonlocal_dolfinx as nl

import meshio
import numpy as np
import pytest
from mesh_checks import cell_corners, groups, volume

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PLACES = [(0, 0), (1, 0), (3, 0), (0, 1), (1, 1), (3, 1)]
GRIDS = "".join(f"GRID,{k},,{x}.,{y}.,0.\n" for k, (x, y) in enumerate(PLACES, start=1))
LEFT = GRIDS + "CQUAD4,1,1,1,2,5,4\n"
BOTH = {"1": (1, 0.5), "2": (2, 2)}


def read(folder, name, text):
    (folder / name).write_text(text)
    return nl.read_mesh(folder / name)


def nastran(folder, bulk):
    return read(folder, "a.bdf", f"SOL 101\nCEND\nTITLE = a, b\nBEGIN BULK\n{bulk}\nENDDATA\n")


SHIFTED = "CORD2R,9,,10.,0.,0.,10.,0.,1.\n,10.,1.,0.\n"  # its x is the basic y
UPRIGHT = ",0.,0.,0.,0.,0.,1.,+A\n+A,1.,0.,0.\n"


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        (f"CORD2C,1,{UPRIGHT}GRID,4,1,2.,30.,5.", (3**0.5, 1, 5)),
        (f"CORD2S,1,{UPRIGHT}GRID,4,1,2.,60.,90.", (0, 3**0.5, 1)),
        (f"{SHIFTED}GRDSET,,9\nGRID,4,,1.,2.,3.", (8, 1, 3)),
        (f"CORD2C,1,9{UPRIGHT}{SHIFTED}GRID,4,1,2.,90.,3.", (8, 0, 3)),
        ("CORD1R,1,1,2,3\nGRID,4,1,1.,2.,3.", (3, 1, 2)),
        ("GRID    4               2.5-1   -1.+1   1.D0", (0.25, -10, 1)),
        (f"GRID*   {4:<16}{'':16}{2.0:<16}{3.0:<16}*A\n*A      4.", (2, 3, 4)),
    ],
)
def test_the_place_of_a_nastran_node(tmp_path, cards, expected):
    base = "GRID,1,0,0.,0.,0.\nGRID,2,0,1.,0.,0.\nGRID,3,0,0.,1.,0.\nCTETRA,1,1,1,2,3,4\n"
    corners = cell_corners(nastran(tmp_path, base + cards))[0]
    assert corners[np.argmax(corners[:, 2])] == pytest.approx(expected)


@pytest.mark.parametrize(
    "cards",
    [
        "CTRIA3,2,2,2,3,6,45.\nCTRIAR,3,2,2,6,5",
        "CSHEAR  2       2       2       3       6       5",
        "CPLSTS4\t2\t2\t2\t3\t6\t5",
        "cquad4,2,2,2,3,6,5 $ a comment",
        "include 'parts/\n   right.bdf'",
    ],
)
def test_nastran_elements(tmp_path, cards):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/right.bdf").write_text("INCLUDE 'inner.bdf'")
    (tmp_path / "parts/inner.bdf").write_text("CQUAD8,2,2,2,3,6,5")
    assert groups(nastran(tmp_path, LEFT + cards)) == BOTH


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        ("CTRIAX6,2,2,2,,3,,6", "CTRIAX6"),
        ("CNEW4,2,2,2,3,6,5", "CNEW4.*may be cells"),
        ("GRID,7,4,0.,0.,0.", "coordinate system 4"),
        (f"CORD2R,4,4{UPRIGHT}GRID,7,4,0.,0.,0.", "rests on itself"),
        ("=,*1,=,*1,*1,*1,*1", "repeats cards"),
        ("BEGIN SUPER=1\nCQUAD4,2,2,2,3,6,5", "superelements"),
        ("INCLUDE 'lost.bdf'", "lost.bdf, which is missing"),
    ],
)
def test_nastran_cards_that_are_refused(tmp_path, cards, cause):
    with pytest.raises((ValueError, FileNotFoundError), match=cause):
        nastran(tmp_path, LEFT + cards)


def test_nastran_cards_after_the_end(tmp_path):
    with pytest.warns(UserWarning, match="after ENDDATA"):
        assert volume(nastran(tmp_path, LEFT + "ENDDATA\nCQUAD4,2,2,2,3,6,5")) == pytest.approx(1)
    (tmp_path / "left.bdf").write_text(LEFT + "ENDDATA")
    with pytest.raises(ValueError, match="Delete that ENDDATA"):
        nastran(tmp_path, "INCLUDE 'left.bdf'\nCQUAD4,2,2,2,3,6,5")


@pytest.mark.parametrize("cards", ["CQUAD4,2,2,2,3,6,5", "INCLUDE 'right.bdf'"])
def test_nastran_cards_before_the_beginning(tmp_path, cards):
    (tmp_path / "right.bdf").write_text("CQUAD4,2,2,2,3,6,5")
    with pytest.raises(ValueError, match="before BEGIN BULK"):
        read(tmp_path, "a.bdf", f"{cards}\nBEGIN BULK\n{LEFT}ENDDATA")


CONTROL = """SOL 101\nCOMPILE SEDRCVR\nCEND\nOUTPUT(PLOT)\nCSCALE 2.0\nCAMERA 3\nCURVELINESYMBOL 1
SET 1 = 1, 2,\n 3 THRU 9\nSET 2\nCQUAD4 1 THRU 9\n"""


@pytest.mark.parametrize(
    "text",
    [
        f"{CONTROL}BEGIN BULK\n{LEFT}ENDDATA",
        f"INCLUDE 'alter.v2004'\n{CONTROL}begin  bulk\n{LEFT}ENDDATA",
        f"{CONTROL}INCLUDE 'whole.bdf'",
        "BEGIN BULK\nINCLUDE 'whole.bdf'\nENDDATA",
        f"{CONTROL}BEGIN BULK\n{LEFT}CMETHOD,1,HESS\nCREEP,8,1100.,,CRLAW\nENDDATA",
    ],
    ids=range(5),
)
def test_nastran_case_control_is_no_bulk_data(tmp_path, text):
    (tmp_path / "whole.bdf").write_text(f"{CONTROL}BEGIN BULK\n{LEFT}ENDDATA")
    assert groups(read(tmp_path, "a.bdf", text)) == {"1": BOTH["1"]}


def unv(folder, points, elements, named=(), group_set=2477):
    def line(*values):
        return "".join(f"{value:10}" for value in values) + "\n"

    sets = {2411: "", 2412: "", group_set: ""}
    for k, point in enumerate(points, start=1):
        sets[2411] += line(k, 1, 1, 11) + line(*map(float, [*point, 0][:3]))
    for k, (kind, *nodes) in enumerate(elements, start=1):
        sets[2412] += line(k, kind, 1, 0, 7, len(nodes)) + line(0, 0, 0) * (kind < 40)
        sets[2412] += line(*nodes)
    for number, name, element in named:
        sets[group_set] += line(number, *6 * [0], 1) + f"{name}\n" + line(8, element, 0, 0)
    return read(folder, "a.unv", "".join(f"    -1\n{n:6}\n{s}    -1\n" for n, s in sets.items()))


@pytest.mark.parametrize("group_set", [2467, 2477])
def test_unv_groups_of_the_same_number(tmp_path, group_set):
    elements = [(11, 1, 4), (94, 1, 2, 5, 4), (44, 2, 3, 6, 5)]
    named = [(1, "left", 1), (1, "soft", 2), (1, "hard part", 3)]
    domain = unv(tmp_path, PLACES, elements, named, group_set)
    assert groups(domain) == {"left": (1, 0), "soft": (1, 0.5), "hard part": (2, 2)}


def test_unv_elements_that_gmsh_skips(tmp_path):
    points = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 3), (-1, 0, 0)]
    elements = [(111, 1, 4, 6, 5), (312, 1, 2, 3, 4, 5)]
    assert volume(unv(tmp_path, points, elements)) == pytest.approx(1.5)
    with pytest.raises(ValueError, match="type 999 with 4 nodes"):
        unv(tmp_path, PLACES, [(94, 1, 2, 5, 4), (999, 2, 3, 6, 5)])


ZONE = "ZONE N=3, E=1, F=FEPOINT, ET=TRIANGLE\n0 0\n{0} 0\n0 {0}\n1 2 3\n"
KRATOS = """Begin Nodes\n2 0 0 0\n1 1 0 0\n3 0 1 0\n4 5 5 0\nEnd Nodes
Begin Elements Triangle2D3\n1 0 2 3 4\nEnd Elements\n"""
PERMAS = "$COOR\n1 0 0 0\n2 1 0 0\n3 0 1 0\n$ELEMENT TYPE=TRIA3\n1 1 2 3\n"


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.tec", 'VARIABLES = "X", "Y"\n' + ZONE.format(1) + ZONE.format(-1), "several zones"),
        ("a.mdpa", KRATOS, "not numbered 1, 2, 3"),
        ("a.dato", PERMAS + "$INCLUDE more.dato\n", "included files"),
        ("a.dato", PERMAS.replace("TRIA3", "TRIA6"), "part of its format that is not read"),
    ],
    ids=["zones", "labels", "include", "element"],
)
def test_what_meshio_would_lose(tmp_path, name, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, name, text)


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize(
    "title", ["Binary alloy", "ASCII", "BINARY", "", "ascii dataset polydata", "POINTS 4 float"]
)
def test_the_title_of_a_vtk_file(tmp_path, title, binary):
    file, points = tmp_path / "a.vtk", np.pad(PLACES, ((0, 0), (0, 1))) * 1.0
    meshio.write_points_cells(file, points, [("quad", [[1, 2, 5, 4]])], binary=binary)
    first, _, rest = file.read_bytes().split(b"\n", 2)
    file.write_bytes(b"\n".join([first, title.encode(), rest]))
    assert volume(nl.read_mesh(file)) == pytest.approx(2)


@pytest.mark.parametrize(
    ("kind", "nodes"),
    [
        ("hexahedron", [0, 1, 4, 3, 0, 1, 4, 3]),
        ("hexahedron", 8 * [0]),
        ("wedge", [0, 1, 4, 0, 1, 4]),
        ("pyramid", [0, 1, 4, 3, 0]),
        ("tetra", [0, 1, 4, 3]),
        ("quad", [0, 1, 1, 0]),
        ("quad", [0, 0, 0, 0]),
        ("polygon", [0, 1, 2, 1, 0]),
        ("triangle", [0, 1, 2]),
        ("line", [0, 0]),
    ],
)
def test_only_flat_cells(tmp_path, kind, nodes):
    points = np.pad(PLACES, ((0, 0), (0, 1))) * 1.0
    meshio.write_points_cells(tmp_path / "a.vtu", points, [(kind, [nodes])])
    with pytest.raises(ValueError, match=r"a\.vtu has (degenerate cells|cells that are flat)"):
        nl.read_mesh(tmp_path / "a.vtu")
