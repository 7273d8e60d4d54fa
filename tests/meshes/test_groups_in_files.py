"""Small files in the forms that other programs give them, and the groups that they hold."""

import gzip

import nonlocal_dolfinx as nl

import h5py
import numpy as np
import pytest
import scipy.io
from mesh_checks import HEXAHEDRON, corners_of, groups, surface, volume

from helpers import grid

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
LOWER, UPPER = (0.5, 0.66667), (0.5, 0.33333)  # the unit square's two triangles


def read(folder, name, text, **options):
    (folder / name).write_text(text)
    return nl.read_mesh(folder / name, **options)


NODES = "$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n$EndNodes\n"
PARAMETRIC = NODES.replace("Nodes", "ParametricNodes").replace(" 0\n", " 0 0 1\n")
ELEMENTS = "$Elements\n3\n1 1 2 7 1 1 2\n2 2 2 1 1 1 2 3\n3 2 2 2 1 1 3 4\n$EndElements\n"
DATA = '$ElementData\n1\n"k"\n1\n0\n3\n0\n1\n2\n2 1.5\n3 2.5\n$EndElementData\n'
MSH = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
SQUARES = {
    "parametric.msh": MSH + PARAMETRIC + ELEMENTS,
    "element_data.msh": MSH + NODES + ELEMENTS + DATA,
    "one_tag.msh": MSH + NODES + ELEMENTS.replace("1 1 2 7 1 1 2", "1 1 1 7 1 2"),
    "freefem.msh": "4 2 1\n0 0 1\n1 0 1\n1 1 0\n0 1 0\n1 2 3 1\n1 3 4 2\n1 2 7\n",
    "a.mesh": """MeshVersionFormatted 1 # a square
        Dimension 2 Vertices 4 0 0 1 1.0D0 0 1 1 1 0 0 1 0
        Identifier "Edges of it" Corners 1 1
        Triangles 2 1 2 3 1 1 3 4 2 Edges 1 1 2 7 End""",
}


@pytest.mark.parametrize("name", SQUARES)
def test_a_square(tmp_path, name):
    assert groups(read(tmp_path, name, SQUARES[name])) == {"1": LOWER, "2": UPPER, "7": (1, 0.5)}


def test_freefem_in_3d(tmp_path):
    text = "4 1 1\n0 0 0 1\n1 0 0 1\n0 1 0 1\n0 0 6 1\n1 2 3 4 5\n1 3 4 7\n"
    assert groups(read(tmp_path, "a.msh", text)) == {"5": (1, 0.25), "7": (3, 0)}


def test_the_files_of_triangle(tmp_path):
    (tmp_path / "a.1.node").write_text("4 2 0 1\n1 0 0 1\n2 1 0 1\n3 1 1 1\n4 0 1 1\n# made\n")
    (tmp_path / "a.1.edge").write_text("2 1\n1 1 2 7\n2 1 3 0\n")
    domain = read(tmp_path, "a.1.ele", "2 3 1\n1 1 2 3 1\n2 1 3 4 2\n")
    assert groups(domain) == {"1": LOWER, "2": UPPER, "7": (1, 0.5)}


def test_groups_that_are_named_but_empty(tmp_path):
    """Version 2 with Mesh.SaveAll gives every element the group zero."""
    names = '$PhysicalNames\n2\n2 1 "omega"\n2 2 "collar"\n$EndPhysicalNames\n'
    elements = "$Elements\n2\n1 2 2 0 1 1 2 3\n2 2 2 0 2 1 3 4\n$EndElements\n"
    text = MSH + names + NODES + elements
    with pytest.raises(ValueError, match=r"\['omega', 'collar'\].*SaveAll"):
        read(tmp_path, "a.msh", text)
    with pytest.warns(UserWarning, match=r"\['omega', 'rim'\].*SaveAll") as caught:
        read(tmp_path, "a.msh", text.replace("collar", "rim"))
    assert caught[0].filename == __file__


def item(values, shape, kind="Int", name="a"):
    return f'<DataItem Name="{name}" NumberType="{kind}" Dimensions="{shape}">{values}</DataItem>'


CELLS, POINTS = item("0 1 2 0 2 3", "2 3", name="c"), item("0 0 1 0 1 1 0 1", "4 2", "Float", "p")


def xdmf_grid(cells=CELLS, points=POINTS, **attributes):
    data = "".join(
        f'<Attribute Name="{k}" Center="Cell">{v}</Attribute>' for k, v in attributes.items()
    )
    return (
        f'<Grid Name="g"><Topology TopologyType="Triangle">{cells}</Topology>'
        f'<Geometry GeometryType="XY">{points}</Geometry>{data}</Grid>'
    )


def xdmf(folder, content, **options):
    return read(folder, "a.xdmf", f"<Xdmf><Domain>{content}</Domain></Xdmf>", **options)


def test_xdmf_references(tmp_path):
    cells = '<DataItem Reference="XML">/Xdmf/Domain/DataItem[@Name="c"]</DataItem>'
    domain = xdmf(
        tmp_path,
        CELLS + POINTS + xdmf_grid(cells, '<DataItem Reference="/Xdmf/Domain/DataItem[2]"/>'),
    )
    assert (len(domain.interior), volume(domain)) == (2, 1)


def test_xdmf_groups_among_other_data(tmp_path):
    data = {"k": item("0.5 1.5", 2, "Float"), "order": item("3 3", 2), "region": item("1 2", 2)}
    assert groups(xdmf(tmp_path, xdmf_grid(**data))) == {"1": LOWER, "2": UPPER}


def test_negative_and_numpy_tags(tmp_path):
    content = xdmf_grid(cell_tags=item("-6 -7", 2))
    for chosen in (np.int32(-6), np.array([-6]), "-6"):
        domain = xdmf(tmp_path, content, interior=chosen)
        assert list(domain.interior) == list(domain.entities(np.int64(-6)))
    assert groups(domain) == {"-6": LOWER, "-7": UPPER}
    assert sorted(domain.cell_tags.values) == [-7, -6]


def test_xdmf_with_several_grids(tmp_path):
    two = xdmf_grid() + xdmf_grid(points=item("1 0 3 0 3 1 1 1", "4 2", "Float"))
    whole = xdmf(tmp_path, f'<Grid GridType="Collection" CollectionType="Spatial">{two}</Grid>')
    assert (volume(whole), surface(whole)) == pytest.approx((3, 8))
    assert volume(xdmf(tmp_path, f'<Grid CollectionType="Temporal">{two}</Grid>')) == 1
    with pytest.raises(ValueError, match="several meshes"):
        xdmf(tmp_path, two)


ASSEMBLY = """*Heading
 Two bricks, 2 by 1 by 1
** the second is turned, and lies beside the first
*Part, name=Brick
*Include, input=nodes.txt
*Element, type=C3D8R
 5, 11, 12, 13, 14,
 15, 16, 17, 18
*Elset, elset=_PickedSet2, internal, generate
 5, 5, 1
*Solid Section, elset=_PickedSet2, material=Steel
,
*End Part
*Assembly, name=Assembly
*Instance, name=A, part=Brick
*End Instance
*Instance, name=B,
 part=brick
 2., 0., 0.
 2., 1., 0., 2., 1., 1., 90.
*End Instance
*Node
 1, 9., 9., 9.
*Elset, elset="Collar", instance=B
 5,
*Elset, elset=_Tip_S4, internal, instance=B
 5,
*Surface, type=ELEMENT, name=Tip
_Tip_S4, S4
*Surface, name=Start
A.5, S6
*End Assembly
*Material, name=Steel
"""


def test_an_abaqus_assembly(tmp_path):
    """B is moved to [2, 4] × [0, 1], and then turned to [2, 3] × [1, 3]."""
    lines = [f"{k}, {2 * x}., {y or ''}, {z}" for k, (x, y, z) in enumerate(HEXAHEDRON, start=11)]
    (tmp_path / "nodes.txt").write_text("\n".join(["*NODE", *lines]))
    with pytest.warns(UserWarning, match="glued"):
        domain = read(tmp_path, "a.inp", ASSEMBLY)
    first, second = (2, 1), (2, 2.5)
    assert groups(domain) == {
        **{"A": first, "A.Steel": first, "B": second, "B.Steel": second, "Collar": second},
        **{"Tip": (1, 2.5), "Start": (1, 0), "Steel": (4, 1.75)},
    }
    assert corners_of(domain, 2, domain.entities("Tip"))[..., 1] == pytest.approx(3)
    assert list(domain.interior) == list(domain.entities("A"))


@pytest.mark.parametrize("kinds", [("CPS3", "CPE4"), ("dc2d3", "CAX4RH"), ("CPE3H", "CPS4I")])
def test_abaqus_in_the_plane(tmp_path, kinds):
    text = """*surface, name=rim\nboth\n*node, nset=all\n1\n2, 1\n3, 1, 1
        *system\n1, 0, 0\n*node, system=c\n4, 1, 0\n*system\n*node\n6, 0, 1
        *element, type={}, elset=Tip\n1, 2, 4, 3\n*ELEMENT, TYPE={}\n2, 1, 2, 3, 6
        *element, type=MASS\n3, 1\n*elset, elset=both\ntip, 2\n*surface, name=left\n2, S4"""
    found = groups(read(tmp_path, "a.inp", text.format(*kinds)))
    assert (found["Tip"], found["both"][0], found["left"]) == ((0.5, 1.33333), 1.5, (1, 0))
    assert found["rim"][0] == pytest.approx(4 + np.sqrt(2), abs=1e-5)


def dolfin_mesh(points, cells, domains=""):
    vertices = [f'<vertex index="{k}" x="{x}" y="{y}"/>' for k, (x, y) in enumerate(points)]
    listed = [
        f'<triangle index="{k}" v0="{a}" v1="{b}" v2="{c}"/>' for k, (a, b, c) in enumerate(cells)
    ]
    return (
        f'<?xml version="1.0"?><dolfin><mesh celltype="triangle" dim="2">'
        f'<vertices size="{len(points)}">{"".join(vertices)}</vertices>'
        f'<cells size="{len(cells)}">{"".join(listed)}</cells>{domains}</mesh></dolfin>'
    )


def test_dolfin_domains(tmp_path):
    """A cell's facet k lies opposite the kth of its sorted vertices."""
    value = '<value cell_index="{}" local_entity="{}" value="{}"/>'.format
    domains = f"""<domains>
        <mesh_value_collection type="uint" dim="1" size="1">{value(0, 0, 7)}</mesh_value_collection>
        <mesh_value_collection type="uint" dim="2" size="2">{value(1, 0, 2)}{value(0, 0, 1)}
        </mesh_value_collection></domains>"""
    text = dolfin_mesh([(0, 0), (1, 0), (1, 1), (0, 1)], [(2, 0, 1), (0, 2, 3)], domains)
    (tmp_path / "a.xml.gz").write_bytes(gzip.compress(text.encode()))
    assert groups(nl.read_mesh(tmp_path / "a.xml.gz")) == {"1": LOWER, "2": UPPER, "7": (1, 1)}


@pytest.mark.parametrize("numbering", ["sorted", "cell by cell", "unknown"])
def test_the_files_of_dolfin_convert(tmp_path, numbering):
    points, cells = grid(np.linspace(0, 2, 21), np.linspace(0, 1, 11))
    rng = np.random.default_rng(3)
    number = rng.permutation(len(points))
    points, cells = points[np.argsort(number)], number[cells]
    facets = list(
        dict.fromkeys(f for a, b, c in np.sort(cells).tolist() for f in ((b, c), (a, c), (a, b)))
    )
    facets = {"sorted": sorted(facets), "cell by cell": facets, "unknown": rng.permutation(facets)}
    x = points[np.array(facets[numbering]), 0]

    def write(kind, dim, values):
        entities = "".join(f'<entity index="{k}" value="{v}"/>' for k, v in enumerate(values))
        function = f'<mesh_function type="uint" dim="{dim}" size="{len(values)}">{entities}'
        (tmp_path / f"a_{kind}_region.xml").write_text(
            f"<dolfin>{function}</mesh_function></dolfin>"
        )

    write("physical", 2, 1 + (points[cells, 0].mean(axis=1) > 0.5))
    write("facet", 1, 7 * (x == 2).all(axis=1) + 8 * (x == 0.5).all(axis=1))
    expected, text = {"1": (0.5, 0.25), "2": (1.5, 1.25)}, dolfin_mesh(points, cells)
    if numbering == "unknown":
        with pytest.warns(UserWarning, match="fit no numbering"):
            assert groups(read(tmp_path, "a.xml", text)) == expected
    else:
        assert groups(read(tmp_path, "a.xml", text)) == expected | {"7": (1, 2), "8": (1, 0.5)}
    write("physical", 2, [1, 2])
    with pytest.raises(ValueError, match="those of another mesh"):
        nl.read_mesh(tmp_path / "a.xml")


def write_exodus(file, container, kind, points, sides):
    """One element in the block "steel", after an empty block, and a set for each of its sides."""
    arrays = {f"coord{axis}": x for axis, x in zip("xyz", np.transpose(points) * 1.0, strict=False)}
    arrays |= {"connect2": np.int32([range(1, len(points) + 1)]), "eb_prop1": np.int32([5, 40])}
    arrays["eb_names"] = np.array([b"none", b"steel"], "S33").view("S1").reshape(2, 33)
    arrays["ss_prop1"] = np.int32(sides)
    for number, side in enumerate(sides, start=1):
        arrays |= {f"elem_ss{number}": np.int32([1]), f"side_ss{number}": np.int32([side])}
    if container == "hdf5":
        with h5py.File(file, "w") as root:
            root.update(arrays)
            root["connect2"].attrs["elem_type"] = np.bytes_(kind)
        return
    with scipy.io.netcdf_file(file, "w", version=2) as root:
        for size in {size for values in arrays.values() for size in values.shape}:
            root.createDimension(f"n{size}", size)
        for name, values in arrays.items():
            root.createVariable(name, values.dtype, [f"n{n}" for n in values.shape])[:] = values
        root.variables["connect2"].elem_type = kind


# Each side's nodes, as Exodus numbers them.
EXODUS_SIDES = [
    ("HEX8", range(8), {1: "1256", 2: "2367", 3: "3478", 4: "1458", 5: "1234", 6: "5678"}),
    ("WEDGE", [0, 1, 3, 4, 5, 7], {1: "1245", 2: "2356", 3: "1346", 4: "123", 5: "456"}),
    ("pyramid5", range(5), {1: "125", 2: "235", 3: "345", 4: "145", 5: "1234"}),
    ("TETRA", [0, 1, 3, 4], {1: "124", 2: "234", 3: "134", 4: "123"}),
    ("QUAD4", range(4), {1: "12", 4: "14"}),
    ("SHELL4", range(4), {3: "12", 4: "23"}),
    ("TRI3", range(3), {1: "12", 3: "13"}),
    ("TRI3", range(3), {3: "12", 5: "13"}),
]


@pytest.mark.parametrize("container", ["classic", "hdf5"])
@pytest.mark.parametrize(("kind", "corners", "sides"), EXODUS_SIDES)
def test_exodus_blocks_and_side_sets(tmp_path, container, kind, corners, sides):
    points = [HEXAHEDRON[k] for k in corners]
    write_exodus(tmp_path / "a.e", container, kind, points, list(sides))
    domain = nl.read_mesh(tmp_path / "a.e")
    dim = domain.mesh.topology.dim
    assert domain.physical_groups["steel"] == (dim, 40)
    for side, nodes in sides.items():
        found = corners_of(domain, dim - 1, domain.entities(side)).reshape(-1, 3)
        assert set(map(tuple, found.tolist())) == {points[int(k) - 1] for k in nodes}


def test_a_domain_has_a_short_repr(tmp_path):
    assert repr(nl.meshes.rectangle(0.5, collar=0.5)) == (
        "<Domain of 32 triangles (24 in the collar), 25 vertices, groups 'interior', 'collar'>"
    )
    points, cells = grid(np.arange(41), np.arange(21))
    lists = (
        item(" ".join(map(str, cells.ravel())), "1600 3"),
        item(" ".join(map(str, points.ravel())), "861 2", "Float"),
    )
    domain = xdmf(tmp_path, xdmf_grid(*lists, tags=item("1 2 3 4 5 6 7 8 " * 200, 1600)))
    assert repr(domain) == (
        "<Domain of 1,600 triangles, 861 vertices, groups '1', '2', '3', '4', '5', '6', and 2 more>"
    )


@pytest.mark.parametrize(
    ("element", "size"), [("F3D8 1,2,3,4,5,6,7,8", 1), ("F3D6 1,2,4,5,6,8", 0.5)]
)
def test_the_fluid_elements_of_calculix_are_solids(tmp_path, element, size):
    nodes = "1,0,0,0\n2,1,0,0\n3,1,1,0\n4,0,1,0\n5,0,0,1\n6,1,0,1\n7,1,1,1\n8,0,1,1\n"
    kind, corners = element.split()
    domain = read(tmp_path, "a.inp", f"*NODE\n{nodes}*ELEMENT,TYPE={kind}\n1,{corners}\n")
    assert (domain.mesh.topology.dim, volume(domain)) == (3, pytest.approx(size))
