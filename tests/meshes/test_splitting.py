"""Cells of any shape become simplices that match, fill the same space and keep their groups."""

import itertools

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.meshes.files import clean
from nonlocal_dolfinx.meshes.files._elements import RawMesh, Shape, in_groups, tagged
from nonlocal_dolfinx.spaces import cell_nodes

import meshio
import numpy as np
import pytest
from mesh_checks import HEXAHEDRON, boxes, gmsh_session, groups, sizes, surface, volume

from helpers import p1

FACES = [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
# The 48 ways to list the corners of one hexahedron.
SYMMETRIES = np.array(
    [
        [HEXAHEDRON.index(tuple(corner[k] ^ flip[k] for k in axes)) for corner in HEXAHEDRON]
        for axes in itertools.permutations(range(3))
        for flip in itertools.product((0, 1), repeat=3)
    ]
)


def outer_triangles(cells):
    """Those of one cell alone; none may have more than two."""
    faces = np.sort(cells[:, list(itertools.combinations(range(4), 3))], axis=2).reshape(-1, 3)
    faces, counts = np.unique(faces, axis=0, return_counts=True)
    assert counts.max() <= 2
    return faces[counts == 1]


def shaken_cube(rng, shake, mixed):
    """The unit cube, with random numbers, orders of corners and shapes. Group 1 is x < 1/2."""
    points, cells = boxes(*3 * [np.linspace(0, 1, 5)])
    free = (points > 0) & (points < 1) & ((points != 0.5) | (np.arange(3) > 0))
    points += free * rng.uniform(-shake, shake, points.shape) / 4
    tags = 1 + (points[cells, 0].mean(axis=1) > 0.5)
    wall = cells[tags == 1][:, [1, 2, 6, 5]]
    wall = wall[(points[wall, 0] == 0.5).all(axis=1)]
    # Prisms stand in whole columns, so that their triangles meet each other.
    kinds = rng.integers(0, 3, 16).repeat(4) if mixed else np.zeros(64)
    centres = len(points) + np.arange(np.count_nonzero(kinds == 2))
    points = np.vstack([points, points[cells[kinds == 2]].mean(axis=1)])
    turned = np.take_along_axis(cells, SYMMETRIES[rng.integers(0, 48, 64)], axis=1)
    parts = [(8, turned[kinds == 0], tags[kinds == 0])]
    for half in ([0, 1, 2, 4, 5, 6], [6, 4, 7, 2, 0, 3]):
        parts.append((6, cells[kinds == 1][:, half], tags[kinds == 1]))
    for face in FACES:
        parts.append((5, np.column_stack([cells[kinds == 2][:, face], centres]), tags[kinds == 2]))
    number = rng.permutation(len(points))
    blocks = [tagged(Shape(3, size), number[nodes], own) for size, nodes, own in parts]
    blocks.append(in_groups(Shape(2, 4), number[np.roll(wall, rng.integers(4), axis=1)], [9]))
    return RawMesh(points[np.argsort(number)], blocks)


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize("shake", [0, 0.2, 0.36])
def test_shuffled_cells_match_and_fill_the_cube(shake, mixed):
    for seed in range(12):
        raw = shaken_cube(np.random.default_rng(seed), shake * (0.7 if mixed else 1), mixed)
        mesh = clean(raw, "the cube")
        volumes = sizes(mesh.points[mesh.cells])
        assert volumes.sum() == pytest.approx(1, abs=1e-12)
        assert sizes(mesh.points[outer_triangles(mesh.cells)]).sum() == pytest.approx(6, abs=1e-12)
        assert volumes[mesh.groups["1"][1]].sum() == pytest.approx(0.5, abs=1e-12)
        assert mesh.points[mesh.cells[mesh.groups["2"][1]], 0].min() == 0.5
        assert sizes(mesh.points[mesh.groups["9"][1]]).sum() == pytest.approx(1, abs=1e-12)
        assert volumes.min() > 0.01 * volumes.mean()


def test_the_split_does_not_depend_on_the_numbering():
    def centres(seed):
        raw = shaken_cube(np.random.default_rng(0), 0.3, mixed=False)
        rng, (cells, *_) = np.random.default_rng(seed), raw.blocks
        number = rng.permutation(len(raw.points))
        nodes = np.take_along_axis(cells.nodes, SYMMETRIES[rng.integers(0, 48, 64)], axis=1)
        again = RawMesh(raw.points[np.argsort(number)], [cells._replace(nodes=number[nodes])])
        mesh = clean(again, "the cube")
        return np.sort(mesh.points[mesh.cells].mean(axis=1), axis=0)

    np.testing.assert_allclose(centres(1), centres(2), atol=1e-14)


def read(folder, points, cells, **data):
    meshio.Mesh(points, cells, cell_data=data).write(folder / "a.vtu")
    return nl.read_mesh(folder / "a.vtu")


def test_a_grid_of_boxes_gives_the_mesh_of_the_box(tmp_path):
    points, cells = boxes(*3 * [np.linspace(0, 1, 4)])
    domain = read(tmp_path, points, [("hexahedron", cells[:, SYMMETRIES[17]])])
    corners = domain.mesh.geometry.x[cell_nodes(domain.mesh.geometry)]
    # Each is a path along the axes from the lowest corner of its box to the highest.
    np.testing.assert_allclose(np.diff(np.sort(corners.sum(axis=2)), axis=1), 1 / 3)
    assert p1(domain).dofmap.index_map.size_global == 64


def test_hexahedra_that_stand_for_other_shapes(tmp_path):
    points, cells = boxes([0, 1], [0, 1], [0, 1, 2])
    halves = cells[:, [[0, 1, 2, 2, 4, 5, 6, 6], [0, 2, 3, 3, 4, 6, 7, 7]]].reshape(-1, 8)
    domain = read(tmp_path, points, [("hexahedron", halves)])
    assert (volume(domain), surface(domain)) == pytest.approx((2, 10))
    for nodes, size in ([0, 1, 2, 3, 4, 4, 4, 4], 1 / 3), ([0, 1, 2, 2, 4, 4, 4, 4], 1 / 6):
        assert volume(read(tmp_path, points, [("hexahedron", cells[:1, nodes])])) == pytest.approx(
            size
        )


@pytest.mark.parametrize("turn", [0, 1])
def test_tetrahedra_against_a_hexahedron_choose_its_diagonal(tmp_path, turn):
    roof = np.roll([4, 5, 6, 7], turn)
    tetrahedra = [[*roof[:3], 8], [*roof[[0, 2, 3]], 8]]
    cells = [("hexahedron", [range(8)]), ("tetra", tetrahedra)]
    domain = read(tmp_path, [*HEXAHEDRON, (0.5, 0.5, 1.5)], cells)
    assert (volume(domain), surface(domain)) == pytest.approx((1 + 1 / 6, 5 + np.sqrt(2)))


def test_parts_are_glued_before_they_are_split(tmp_path):
    points, cells = boxes([0, 1, 2], [0, 1], [0, 1])
    with pytest.warns(UserWarning, match="glued"):
        domain = read(
            tmp_path, points[cells.ravel()], [("hexahedron", np.arange(16).reshape(2, 8))]
        )
    assert surface(domain) == pytest.approx(10)


def test_a_hexahedron_with_an_inward_edge(tmp_path):
    points = np.array(HEXAHEDRON, dtype=float)
    points[[3, 7], :2] = 0.7, 0.3
    points[[2, 6], :2] = 1, 0.6
    area = 0.3 + 0.5 * abs(1 * 0.3 - 0.6 * 0.7) * -1
    assert volume(read(tmp_path, points, [("hexahedron", [range(8)])])) == pytest.approx(area)


def test_polygons(tmp_path):
    points = [(0, 0), (2, 0), (2, 1), (2, 2), (0, 2), (3, 0), (3, 1), (3, 2)]
    cells = [("polygon", [[0, 1, 2, 3, 4]]), ("quad", [[1, 5, 6, 2], [2, 6, 7, 7]])]
    domain = read(tmp_path, np.pad(points, ((0, 0), (0, 1))), cells, region=[[1], [2, 2]])
    assert groups(domain) == {"1": (4, 1), "2": (1.5, 2.55556)}


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ([("hexahedron", [[0, 1, 3, 2, 4, 5, 7, 6]])], "twisted"),
        ([("quad", [[0, 1, 3, 2]])], "twisted"),
        ([("triangle", [[0, 1, 2], [0, 1, 3]])], "folded|overlap"),
    ],
)
def test_tangled_cells_are_refused(tmp_path, cells, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, HEXAHEDRON, cells)


@pytest.mark.parametrize(("order", "quadrilaterals"), [(2, 0), (2, 1), (3, 0), (4, 1)])
def test_area_that_curved_cells_lose_is_reported(tmp_path, order, quadrilaterals):
    """A regular octagon has 90.0 % of its circle's area."""
    with gmsh_session() as gmsh:
        gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.setTransfiniteCurve(1, 9)
        gmsh.option.setNumber("Mesh.RecombineAll", quadrilaterals)
        gmsh.option.setNumber("Mesh.ElementOrder", order)
        gmsh.option.setNumber("Mesh.MshFileVersion", 2.2)
        gmsh.model.mesh.generate(2)
        gmsh.write(str(tmp_path / "a.msh"))
    with pytest.warns(UserWarning, match=r"about (9\.[89]|10) % less area"):
        assert volume(nl.read_mesh(tmp_path / "a.msh")) == pytest.approx(np.sqrt(8))


def test_a_thin_curved_shell_is_measured_by_its_own_nodes(tmp_path):
    """Its cells span 60°, so they lose 1 − sin 60° / (π/3) = 17 %."""
    edges = [
        (0, 1),
        (1, 2),
        (2, 3),
        (3, 0),
        (4, 5),
        (5, 6),
        (6, 7),
        (7, 4),
        *zip(range(4), range(4, 8), strict=True),
    ]
    r, angle, z = np.vstack([HEXAHEDRON, np.array(HEXAHEDRON)[edges].mean(axis=1)]).T
    r, angle = 1 + 0.02 * r, np.pi / 3 * angle
    points = np.column_stack([r * np.cos(angle), r * np.sin(angle), z])
    with pytest.warns(UserWarning, match="about 17 % less volume"):
        read(tmp_path, points, [("hexahedron20", [range(20)])])
