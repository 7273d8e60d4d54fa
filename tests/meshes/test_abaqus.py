"""Abaqus and CalculiX files, as people type them."""

import nonlocal_dolfinx as nl

import pytest
from mesh_checks import corners_of, groups

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NODES = "".join(f"{1 + x + 4 * y},{x},{y}\n" for y in (0, 1) for x in range(4))
CELLS = "1,1,2,6,5\n2,2,3,7,6\n3,3,4,8,7\n"
STRIP = f"*Node\n{NODES}*Element, type=CPS4\n{CELLS}"
PART = f"*Part, name=Strip\n{STRIP}*Elset, elset=end\n3\n*End Part\n"
INSTANCE = "*Instance, name=A, part=Strip\n*End Instance\n"
WHOLE, END = (3, 1.5), (1, 2.5)


def read(folder, text):
    (folder / "a.inp").write_text(text)
    return nl.read_mesh(folder / "a.inp")


@pytest.mark.parametrize(
    "text",
    [
        STRIP + "*ELSET,ELSET=a,GEN\n1,3,1",
        STRIP + "* el set , els = a , gene rate\n1,3",
        STRIP + "*Elset, elset=a,\n gen\n1,2,\n3,3",
        STRIP + "*Elset, elset=a,\n1,2,3",
        f"*NOD\n{NODES}*ELEM, TY = cps 4, ELS=a\n{CELLS}*EL PRINT, ELSET=a\nS\n*NODE FILE\nU",
        f"* Incl,\n inp=nodes.txt\n*Element, type=CPS4, elset=a\n{CELLS}",
        STRIP + "*Els, els=b c, int, gen\n1,3\n*Solid Sec, els=BC, mat=a",
        STRIP + "*Elset, elset=a\nb\n*Elset, elset=b, internal\n1,2,3",
        f"*Part, n=p\n{STRIP}*End P\n*Inst, n=i, p=p\n*End Inst\n*Els, els=a, ins=i, gen\n1,3",
    ],
    ids=range(9),
)
def test_short_keywords_and_parameters(tmp_path, text):
    (tmp_path / "nodes.txt").write_text(f"*Node\n{NODES}")
    assert groups(read(tmp_path, text)) == {"a": WHOLE}


def test_short_values(tmp_path):
    text = "*Surf, n=a, ty=el\n1,S1\n2,S1\n*Surf, n=b\n2,s 1\n*Surf, n=c, comb=diff\na, b"
    assert groups(read(tmp_path, STRIP + text))["c"] == (1, 0.5)


@pytest.mark.parametrize(
    ("kind", "face", "expected"),
    [
        *[(kind, "S3", "12") for kind in ("S4", "S4R", "M3D4", "S3", "M3D3")],
        *[(kind, "E1", "12") for kind in ("S4", "M3D4", "S3R", "DS3", "R3D4")],
        ("S4", "S6", "41"),
        ("S3", "S5", "31"),
        ("CPS4", "S3", "34"),
        ("CAX3", "S3", "31"),
        *[("S4", face, "1234") for face in ("S1", "S2", "SPOS", "SNEG", "")],
        *[("CPS4", face, "1234") for face in ("SN", "SP", "S5", "S6")],
    ],
)
def test_the_faces_of_shells_and_plane_elements(tmp_path, kind, face, expected):
    corners = {"1": (0, 0, 0), "2": (1, 0, 0), "3": (1, 1, 0), "4": (0, 1, 0)}
    nodes = "".join(f"{label},{x},{y}\n" for label, (x, y, _) in corners.items())
    cell = "1,1,2,3,4" if "4" in kind else "1,1,2,3"
    text = f"*Node\n{nodes}*Element, type={kind}\n{cell}\n*Surface, name=a\n1,{face}"
    domain = read(tmp_path, text)
    found = corners_of(domain, domain.physical_groups["a"].dim, domain.entities("a"))
    assert set(map(tuple, found.reshape(-1, 3).tolist())) == {corners[k] for k in expected}


def test_the_free_edges_of_shells(tmp_path):
    text = STRIP.replace("CPS4", "S4, elset=all") + "*Surface, name=a\nall, EDGE"
    assert groups(read(tmp_path, text))["a"] == (8, 1.5)


@pytest.mark.parametrize(
    "text",
    [
        STRIP + "*Elset, elset=collar, instance=Strip-1\n3",
        STRIP + "*Elset, elset=collar\nStrip-1.3",
        PART + "*Elset, elset=collar\n3",
        PART + "*Elset, elset=collar\nend",
        PART + "*Elset, elset=collar, instance=Strip-1\nend",
        PART + INSTANCE + "*Elset, elset=collar\n3",
        PART + "*Elset, elset=collar, instance=A\nend\n" + INSTANCE,
        PART.replace("*End Part", "*Elset, elset=collar, instance=Strip-1\n3\n*End Part"),
    ],
    ids=range(8),
)
def test_sets_that_name_no_instance_of_the_file(tmp_path, text):
    domain = read(tmp_path, text)
    assert groups(domain)["collar"] == END
    assert len(domain.interior) == 4


@pytest.mark.parametrize("name", ["end", "Strip.end", "Strip-1.end", "lost"])
def test_a_section_outside_its_part(tmp_path, name):
    text = f"{PART}*Material, name=Tin\n*Solid Section, elset={name}, material=Tin"
    assert groups(read(tmp_path, text)) == {"end": END}


def test_a_set_before_its_instance(tmp_path):
    second = "*Instance, name=B, part=Strip\n5, 0, 0\n*End Instance"
    text = f"{PART}{INSTANCE}*Elset, elset=a, instance=B\nend\n{second}"
    assert groups(read(tmp_path, text))["a"] == (1, 7.5)


def test_groups_are_whole(tmp_path):
    text = """*Elset, elset=_in, internal\n1, 2\n*Elset, elset=tip_S2\n3
        *Solid Section, elset=_in, material=Tin\n*Solid Section, elset=tip_S2, material=TIN
        *Surface, name=rim\ntip_S2, S2\n*Surface, name=RIM\n1, S4"""
    assert groups(read(tmp_path, STRIP + text)) == {"Tin": WHOLE, "tip_S2": END, "rim": (2, 1.5)}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (STRIP + "*Elset, elset=a, in\n1", "IN, which may be short for"),
        (STRIP + "*Elset, elset=a\nb", "set 'b', which it does not define"),
        (STRIP.replace("CPS4", "S4") + "*Surface, name=a\n1, E5", "face E5"),
        (PART + INSTANCE + "*Elset, elset=a, instance=B\n1", r"instance B, .* \['A'\]"),
        (STRIP + "*Elset, elset=collar\n7", r"\['collar'\], but they hold none"),
        (STRIP + "*NGE\n1, 5", "NGEN"),
    ],
    ids=range(6),
)
def test_what_is_refused(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause) as caught:
        read(tmp_path, text)
    assert "damaged" not in str(caught.value)
