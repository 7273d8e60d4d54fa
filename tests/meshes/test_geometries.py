"""Scripts and CAD files give the size, the scale and the volume that they state, or a warning."""

import re

import nonlocal_dolfinx as nl

import numpy as np
import pytest
from mesh_checks import cell_corners, gmsh_session, groups, mesh_bar, surface, volume

from helpers import p1

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SQUARE = """
Point(1) = {0, 0, 0, 250}; Point(2) = {1000, 0, 0, 250};
Point(3) = {1000, 1000, 0, 250}; Point(4) = {0, 1000, 0, 250};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
"""
MATERIALS = """SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2, 1}; Disk(2) = {1.4, 0.5, 0, 0.3};
BooleanFragments{ Surface{1, 2}; Delete; }{}
Physical Surface("steel") = {3};
"""


def script(folder, text, **options):
    (folder / "a.geo").write_text(text + "\n")
    return nl.read_mesh(folder / "a.geo", **options)


def longest_edge(domain):
    corners = cell_corners(domain)
    return np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3).max()


@pytest.mark.slow
def test_a_scaled_script(tmp_path):
    domain = script(tmp_path, SQUARE + "Mesh.ScalingFactor = 0.001;", h=0.1)
    assert volume(domain) == pytest.approx(1)
    assert 0.1 <= longest_edge(domain) < 0.14


@pytest.mark.slow
def test_h_overrules_a_size_factor(tmp_path):
    assert 50 <= longest_edge(script(tmp_path, SQUARE + "Mesh.MeshSizeFactor = 3;", h=50)) < 70


def test_h_cannot_overrule_transfinite_counts(tmp_path):
    with pytest.warns(UserWarning, match="edges of 707, although h is 50"):
        script(tmp_path, SQUARE + "Transfinite Curve{1:4} = 3; Transfinite Surface{1};", h=50)


def test_a_mistyped_surface(tmp_path):
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        script(tmp_path, MATERIALS + 'Physical Surface("rubber") = {7};', h=0.2)
    assert "unknown surface 7" in str(caught[0].message).lower()
    assert "surfaces [2] of" in str(caught[1].message)


@pytest.mark.slow
def test_a_script_whose_cells_are_too_coarse_for_its_circle(tmp_path):
    with pytest.warns(UserWarning, match="about 13 % less area than its geometry"):
        script(
            tmp_path, 'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1}; Transfinite Curve{1} = 8;'
        )


@pytest.mark.slow
def test_materials_go_by_name_although_a_circle_cuts_its_chords(tmp_path):
    """With one σ for all, the regions change nothing. A softer rubber lets u rise."""
    domain = script(tmp_path, MATERIALS + 'Physical Surface("rubber") = {2};', h=0.14)

    def highest(sigma):
        steel, rubber = (nl.kernels.constant(0.3, sigma=own) for own in (100, sigma or 1))
        pairs = {
            ("steel", "steel"): steel,
            ("steel", "rubber"): steel,
            ("rubber", "rubber"): rubber,
        }
        kernel = nl.kernels.piecewise(pairs) if sigma else steel
        return nl.LinearProblem(p1(domain), kernel, 1.0, regions=domain).solve().u.x.array.max()

    plain = highest(0.0)
    assert highest(100) == pytest.approx(plain, rel=1e-3)
    assert highest(1) > 1.1 * plain


def cad(file, draw, unit=None):
    with gmsh_session() as gmsh:
        draw(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.write(str(file))
    if unit and file.suffix == ".step":
        file.write_text(file.read_text().replace("SI_UNIT(.MILLI.,.METRE.)", unit))
    elif unit:
        assert ",2,2HMM," in file.read_text()
        file.write_text(file.read_text().replace(",2,2HMM,", unit))
    return file


def plate(occ):
    occ.addRectangle(0, 0, 0, 2, 1)


METRES = "SI_UNIT($,.METRE.)"
# The name does not count: only the measure does, which here rests on another unit.
INCHES = """SI_UNIT(.MILLI.,.METRE.));
#900 = (CONVERSION_BASED_UNIT('Zoll; #1', #901) LENGTH_UNIT() NAMED_UNIT(#903));
#901 = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(2.54E0), #902); /* not #90 */
#903 = DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);
#902 = (LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.CENTI.,.METRE.)"""


@pytest.mark.slow_except(0, 1)
@pytest.mark.parametrize(
    ("name", "stated", "millimetres"),
    [
        ("a.step", METRES, 1000),
        ("a.step", INCHES, 25.4),
        ("a.step", "SI_UN\nIT($,.ME\r\nTRE.)", 1000),
        ("a.step", "SI_UNIT(.CENTI.,.METRE.)", 10),
        ("a.step", "SI_UNIT(.NANO.,.METRE.)", 1e-6),
        ("a.step", "SI_UNIT(.KILO.,.METRE.)", 1e6),
        ("a.igs", ",1,2HIN,", 25.4),
        ("a.igs", ",6, 1HM,", 1000),
        ("a.igs", ",3,2HCM,", 10),
        ("a.igs", ",9,2HUM,", 1e-3),
    ],
    ids=lambda value: str(value)[:16],
)
def test_units(tmp_path, name, stated, millimetres):
    file = cad(tmp_path / name, plate, stated)
    if stated == INCHES:
        file.write_text(re.sub(r"(UNIT_ASSIGNED_CONTEXT[(\s]*)#\d+", r"\1#900", file.read_text()))
    domain = nl.read_mesh(file, h=0.25)
    assert volume(domain) == pytest.approx(2)
    assert 0.25 <= longest_edge(domain) < 0.35
    converted = nl.read_mesh(file, unit="mm", h=millimetres)
    assert volume(converted) / millimetres**2 == pytest.approx(2)


def test_parts_in_several_units(tmp_path):
    first = cad(tmp_path / "a.step", plate, METRES).read_text()
    second = cad(tmp_path / "b.step", lambda occ: occ.addRectangle(-500, 0, 0, 500, 1000))
    more = re.sub(r"#(\d+)", r"#100\1", second.read_text().partition("DATA;")[2])
    second.write_text(first.rpartition("ENDSEC;")[0] + more)
    with pytest.raises(ValueError, match=r"several units, mm and m\. .*unit="):
        nl.read_mesh(second)
    assert volume(nl.read_mesh(second, unit="m", h=0.5)) == pytest.approx(2.5)


def test_units_that_cannot_be_used(tmp_path):
    file = cad(tmp_path / "a.brep", plate)
    assert volume(nl.read_mesh(file)) == pytest.approx(2)
    with pytest.raises(ValueError, match="states no unit"):
        nl.read_mesh(file, unit="m")
    with pytest.raises(ValueError, match=r"unit must be one of .*'mm'.*not 'furlong'"):
        nl.read_mesh(cad(tmp_path / "a.step", plate), unit="furlong")


@pytest.mark.slow_except(0)
@pytest.mark.parametrize(
    "text",
    [
        'Merge "a.step"; Physical Surface("steel") = {1}; Physical Point("tip") = {1};',
        'SetFactory("OpenCASCADE"); name = "b.igs"; v() = ShapeFromFile(name);',
        'Include "inner/more.geo";',
        'Geometry.OCCTargetUnit = "M"; Merge "a.step";',
        'Geometry.OCCScaling = 1 / 25.4; Merge "b.igs";',
        'Merge "a.step"; Mesh.ScalingFactor = 0.001;',
    ],
)
def test_a_script_that_imports_other_units(tmp_path, text):
    cad(tmp_path / "a.step", plate, METRES)
    cad(tmp_path / "b.igs", plate, ",1,2HIN,")
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner/more.geo").write_text('Merge "../a.step";\n')
    domain = script(tmp_path, text, h=0.25)
    assert volume(domain) == pytest.approx(2)
    assert 0.25 <= longest_edge(domain) < 0.35


def test_a_script_that_imports_metres_and_draws(tmp_path):
    cad(tmp_path / "a.step", plate, METRES)
    text = 'SetFactory("OpenCASCADE"); Merge "a.step"; Rectangle(2) = {0, 0, 0, 1, 0.5};'
    text += "BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }"
    with pytest.raises(ValueError, match=r"imports shapes in m, .*OCCScaling"):
        script(tmp_path, text)
    assert volume(script(tmp_path, "Geometry.OCCScaling = 0.001;" + text)) == pytest.approx(1.5)


@pytest.mark.slow
def test_a_thin_ring_keeps_its_volume(tmp_path):
    file = cad(tmp_path / "a.step", lambda occ: occ.addTorus(0, 0, 0, 1, 0.15))
    assert volume(nl.read_mesh(file)) == pytest.approx(2 * np.pi**2 * 0.15**2, rel=0.015)
    with pytest.warns(UserWarning, match=r"about 1\d % less volume.*smaller h"):
        nl.read_mesh(file, h=0.16)


def two_boxes(occ):
    occ.addBox(0, 0, 0, 1, 1, 1)
    occ.addBox(1, 0, 0, 2, 1, 1)


@pytest.mark.parametrize("name", ["a.iges", pytest.param("a.brep", marks=pytest.mark.slow)])
def test_bodies_become_groups(tmp_path, name):
    domain = nl.read_mesh(cad(tmp_path / name, two_boxes), h=0.5)
    assert sorted(groups(domain).values()) == [(1, 0.5), (2, 2)]
    assert surface(domain) == pytest.approx(14)


@pytest.mark.slow
def test_the_faces_of_an_iges_file(tmp_path):
    def hollow(occ):
        occ.cut([(3, occ.addBox(0, 0, 0, 3, 3, 3))], [(3, occ.addBox(1, 1, 1, 1, 1, 1))])

    def lidless(occ):
        occ.remove([(3, occ.addBox(0, 0, 0, 1, 1, 1))])
        occ.remove([(2, 6)])

    with pytest.warns(UserWarning, match="taken as holes"):
        assert volume(nl.read_mesh(cad(tmp_path / "a.igs", hollow), h=1)) == pytest.approx(26)
    with pytest.raises(ValueError, match="holds only facets"):
        nl.read_mesh(cad(tmp_path / "a.igs", lidless))


@pytest.mark.parametrize("inner_first", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_an_overlap_goes_to_the_smaller_body(tmp_path, inner_first):
    def draw(occ):
        for x, width in [(0, 2), (1.5, 1)][:: -1 if inner_first else 1]:
            occ.addRectangle(x, 0, 0, width, 1)

    with pytest.warns(UserWarning, match=r"\['1', '2'\] of .* overlap"):
        domain = nl.read_mesh(cad(tmp_path / "a.step", draw), h=0.5)
    assert sorted(groups(domain).values()) == [(1, 2), (1.5, 0.75)]


@pytest.mark.slow
def test_stray_points_and_lines_change_nothing(tmp_path):
    def draw(occ):
        plate(occ)
        occ.addPoint(0, 0, 5)
        occ.addLine(occ.addPoint(-1e3, 3, 0), occ.addPoint(1e3, 3, 0))

    plain, strewn = (nl.read_mesh(cad(tmp_path / "a.step", own)) for own in (plate, draw))
    assert np.array_equal(cell_corners(plain), cell_corners(strewn))


def test_a_stray_face_beside_a_solid(tmp_path):
    def draw(occ):
        occ.addBox(0, 0, 0, 1, 1, 1)
        occ.addRectangle(0, 0, 2, 5, 5)

    with pytest.warns(UserWarning, match="faces that bound none of its solids, 1 in all"):
        assert volume(nl.read_mesh(cad(tmp_path / "a.step", draw), h=0.5)) == pytest.approx(1)


def test_h_for_a_script_that_merges_a_mesh(tmp_path):
    with gmsh_session() as gmsh:
        mesh_bar(2, mixed=False)
        gmsh.write(str(tmp_path / "a.msh"))
    with pytest.raises(ValueError, match=r"merges a finished mesh.*Leave h out"):
        script(tmp_path, 'Merge "a.msh";', h=0.1)
    assert volume(script(tmp_path, 'Merge "a.msh";')) == pytest.approx(2)


def test_a_curve_that_is_not_embedded(tmp_path):
    text = SQUARE + "Point(5) = {300, 300, 0}; Point(6) = {600, 300, 0}; Line(5) = {5, 6};"
    text += 'Physical Curve("crack") = {5}; Physical Surface("plate") = {1};'
    with pytest.warns(UserWarning, match=r"\['crack'\].*Curve\{5\} In Surface\{1\};$"):
        script(tmp_path, text)
    assert groups(script(tmp_path, text + "Curve{5} In Surface{1};"))["crack"] == (300, 450)


def test_long_edges_far_from_the_origin(tmp_path):
    corners = enumerate([(0, 0), (1, 0), (1, 1), (0, 1)], start=1)
    points = "".join(f"Point({k}) = {{1e9 + {x}, 1e9 + {y}, 0}};" for k, (x, y) in corners)
    with pytest.warns(UserWarning, match=r"h is 0\.2\. It lies so far from the origin"):
        script(tmp_path, points + SQUARE[SQUARE.index("Line(1)") :], h=0.2)


def test_a_surface_that_gmsh_leaves_empty(tmp_path):
    """The second outline crosses itself."""
    text = SQUARE + "Point(5) = {2000, 0, 0, 250}; Point(6) = {2000, 900, 0, 250};"
    text += "Line(5) = {2, 6}; Line(6) = {6, 5}; Line(7) = {5, 3};"
    with pytest.raises(ValueError, match=r"cannot mesh the surfaces \[2\]"):
        script(tmp_path, text + "Curve Loop(2) = {5, 6, 7, -2}; Plane Surface(2) = {2};")
