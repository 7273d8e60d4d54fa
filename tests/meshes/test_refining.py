"""A refined domain keeps its groups and its collar, and approaches its true boundary."""

import itertools
import math
import os

from mpi4py import MPI

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.meshes import as_domain, refined
from nonlocal_dolfinx.meshes.files import _gmsh, _sizes
from nonlocal_dolfinx.spaces import cell_nodes

import dolfinx.mesh
import numpy as np
import pytest
from mesh_checks import cell_corners, corners_of, gmsh_session, groups, sizes, surface, volume
from numpy.linalg import norm

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.filterwarnings("ignore:.*than its geometry"),
]
slow = pytest.mark.slow
OCC = 'SetFactory("OpenCASCADE");'
ARCS = """
Circle(1) = {2, 1, 3}; Circle(2) = {3, 1, 4}; Circle(3) = {4, 1, 5}; Circle(4) = {5, 1, 2};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
"""
DISK = """Point(1) = {0, 0, 2}; Point(2) = {1, 0, 2}; Point(3) = {0, 1, 2};
Point(4) = {-1, 0, 2}; Point(5) = {0, -1, 2};"""
DISK += ARCS
RING = """Point(1) = {1, 0, 0}; Point(2) = {1.4, 0, 0}; Point(3) = {1, 0, 0.4};
Point(4) = {0.6, 0, 0}; Point(5) = {1, 0, -0.4};"""
RING += ARCS + "Extrude{{0, 0, 1}, {0, 0, 0}, Pi / 2}{Surface{1};}"
TORUS = OCC + "Torus(1) = {0, 0, 0, 1, 0.4};"
PLATE = """Rectangle(1) = {-1.05, -1.05, 3, 4, 3}; Disk(2) = {0, 0, 3, 1};
BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}"""
BORE = """Box(1) = {-1.05, -1.05, 0, 3, 3, 1}; Cylinder(2) = {0, 0, 0, 0, 0, 1, 1};
BooleanDifference{Volume{1}; Delete;}{Volume{2}; Delete;}"""


def script(folder, text, **options):
    (folder / "a.geo").write_text(text + "\n")
    domain = nl.read_mesh(folder / "a.geo", **options)
    (folder / "a.geo").unlink()
    return domain


def edges_of(domain, cells=slice(None)):
    geometry = domain.mesh.geometry
    corners = geometry.input_global_indices[cell_nodes(geometry)[cells]]
    return corners[:, list(itertools.combinations(range(corners.shape[1]), 2))].reshape(-1, 2)


def halved(domain, times=1):
    for _ in range(times):
        domain = refined(domain, edges_of(domain))[0]
    return domain


def points_of(domain):
    """By their input indices."""
    geometry = domain.mesh.geometry
    points = np.full((geometry.input_global_indices.max() + 1, 3), np.nan)
    points[geometry.input_global_indices] = geometry.x
    return points


def rim(domain, cells=slice(None)):
    """The corners of the facets that bound some cells."""
    topology, dim = domain.mesh.topology, domain.mesh.topology.dim
    topology.create_entities(dim - 1)
    topology.create_connectivity(dim, dim - 1)
    facets = topology.connectivity(dim, dim - 1).array.reshape(-1, dim + 1)[cells]
    return corners_of(domain, dim - 1, np.flatnonzero(np.bincount(facets.ravel()) == 1))


def qualities(domain):
    """One for a regular simplex, and zero for a flat one."""
    corners, dim = cell_corners(domain), domain.mesh.topology.dim
    squares = np.square(corners[:, :, None] - corners[:, None]).sum(axis=(1, 2, 3))
    edge = np.sqrt(squares / (dim * (dim + 1)))
    return sizes(corners) / edge**dim / {2: 3**0.5 / 4, 3: 2**0.5 / 12}[dim]


def assert_untangled(domain):
    """A cell that is turned over adds to the volume, but not to what the boundary encloses."""
    topology, dim = domain.mesh.topology, domain.mesh.topology.dim
    topology.create_entities(dim - 1)
    topology.create_connectivity(dim, dim - 1)
    facets = topology.connectivity(dim, dim - 1).array.reshape(-1, dim + 1)
    corners = cell_corners(domain)[..., :dim]
    sign, enclosed = np.sign(np.linalg.det(corners[:, 1:] - corners[:, :1])), 0
    for k, outer in enumerate((np.bincount(facets.ravel())[facets] == 1).T):
        cones = corners[outer]
        cones[:, k] = 0.1
        enclosed += sign[outer] @ np.linalg.det(cones[:, 1:] - cones[:, :1])
    assert enclosed / math.factorial(dim) == pytest.approx(volume(domain), rel=1e-11)


def off_sphere(x):
    return norm(x, axis=-1) - 1


def off_cylinder(x):
    return norm(x[..., :2], axis=-1) - 1


def off_torus(x):
    return np.hypot(off_cylinder(x), x[..., 2]) - 0.4


def assert_on(domain, off, tol=1e-8):
    """Those facets of the boundary that are near a shape have their corners on it."""
    corners = rim(domain)
    near = (np.abs(off(corners)) < 0.04).all(axis=1)
    if domain.mesh.topology.dim == 3 and off is not off_sphere:  # but for the flat caps
        near &= (np.ptp(corners, axis=1) > 1e-12).all(axis=1)
    assert near.sum() > 10
    assert np.abs(off(corners[near])).max() < tol


@pytest.mark.slow_except(0)
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_groups_follow_the_cells(tmp_path, dim):
    shape = {
        1: "Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {3, 0, 0};"
        "Line(1) = {1, 2}; Line(2) = {2, 3};",
        2: "Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0, 0, 2, 1}; Coherence;",
        3: "Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {1, 0, 0, 2, 1, 1}; Coherence;",
    }[dim]
    facet, cell = ["Point", "Curve", "Surface", "Volume"][dim - 1 : dim + 1]
    text = f"""{OCC}{shape}
    Physical {cell}("left", 5) = {{1}}; Physical {cell}("collar", 6) = {{2}};
    Physical {cell}("both", 7) = {{1, 2}};
    Physical {facet}("wall", 2) = {facet} In BoundingBox{{0.9, -1, -1, 1.1, 2, 2}};
    Physical {facet}("all", 3) = {facet}{{:}};"""
    domain = script(tmp_path, text, h=1)
    whole = {1: (3, 1.33333), 2: (9, 1.44444), 3: (15, 1.46667)}[dim]
    for step in range(2):
        coarse = domain
        domain, ends = refined(coarse, edges_of(coarse)[step::5, ::-1])
        assert np.array_equal(points_of(domain), points_of(coarse)[ends].mean(axis=1))
        assert {*map(frozenset, edges_of(coarse)[step::5])} <= {*map(frozenset, ends)}
    exact = {"left": (1, 0.5), "collar": (2, 2), "both": (3, 1.5), "wall": (1, 1), "all": whole}
    assert groups(domain) == exact
    assert surface(domain) == pytest.approx(whole[0] - 1)
    assert np.array_equal(domain.interior, domain.entities("left"))
    assert np.array_equal(domain.cell_tags.find(6), domain.entities("collar"))
    assert np.array_equal(domain.facet_tags.find(2), domain.entities("wall"))
    assert f"({len(domain.entities('collar')):,} in the collar)" in repr(domain)


def test_a_mesh_whose_numbers_have_gaps():
    square = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 4, 4)
    right = dolfinx.mesh.locate_entities(square, 2, lambda x: x[0] > 0.4)
    coarse = as_domain(dolfinx.mesh.create_submesh(square, 2, right)[0])
    assert np.isnan(points_of(coarse)).any()
    fine, ends = refined(coarse, edges_of(coarse))
    assert np.array_equal(points_of(fine), points_of(coarse)[ends].mean(axis=1))
    assert (len(fine.interior), volume(fine)) == (64, pytest.approx(0.5))
    assert len(refined(coarse, np.zeros((0, 2), int))[0].interior) == 16


def test_refusals(monkeypatch):
    domain = nl.meshes.rectangle(0.25)
    with pytest.raises(ValueError, match="no edges"):
        refined(domain, np.array([[0, 24]]))
    with pytest.raises(ValueError, match="no vertex"):
        refined(domain, np.array([[0, 25]]))
    monkeypatch.setattr(_sizes, "available_memory", lambda: 100_000)
    refined(domain, edges_of(domain)[:1])
    with pytest.raises(MemoryError, match="Refine fewer cells"):
        halved(domain)


@pytest.mark.slow_except(0, 2)
@pytest.mark.parametrize(
    ("dim", "collar"), [(2, 0), (2, 1), (3, 1), pytest.param(3, 0, marks=slow)]
)
def test_round_shapes(dim, collar):
    coarse = {2: nl.meshes.disk, 3: nl.meshes.ball}[dim](1.8, 3, collar=collar)
    fine = halved(coarse, 4 - dim)
    assert norm(rim(fine, fine.interior), axis=-1) == pytest.approx(3, rel=1e-14)
    assert norm(rim(fine), axis=-1) == pytest.approx(norm(rim(coarse)[0, 0]), rel=1e-14)
    exact = {2: 9 * math.pi, 3: 36 * math.pi}[dim]
    before, after = (exact - sizes(cell_corners(d)[d.interior]).sum() for d in (coarse, fine))
    assert before / after == pytest.approx(4 ** (4 - dim), rel=0.25)
    assert_untangled(fine)


@pytest.mark.slow_except(1, 3)
@pytest.mark.parametrize(
    ("text", "off", "exact"),
    [
        (OCC + "Cylinder(1) = {0, 0, 0, 0, 0, 1, 1};", off_cylinder, math.pi),
        (DISK + "Recombine Surface{1};", off_cylinder, math.pi),
        (RING, off_torus, 0.08 * math.pi**2),
        (OCC + "Disk(1) = {0, 0, 7, 1000}; Mesh.ScalingFactor = 0.001;", off_cylinder, math.pi),
        pytest.param(TORUS, off_torus, 0.32 * math.pi**2, marks=slow),
        pytest.param(OCC + "Sphere(1) = {0, 0, 0, 1};", off_sphere, 4 / 3 * math.pi, marks=slow),
        pytest.param(
            DISK + "Recombine Surface{1}; Extrude{0, 0, 1}{Surface{1}; Layers{2}; Recombine;}",
            off_cylinder,
            math.pi,
            marks=slow,
        ),
    ],
    ids=["cylinder", "quadrilaterals", "revolved", "scaled", "torus", "sphere", "hexahedra"],
)
def test_scripts(tmp_path, text, off, exact):
    coarse = script(tmp_path, text, h=0.5)
    fine = halved(coarse)
    assert_on(fine, off)
    assert 2.8 < (exact - volume(coarse)) / (exact - volume(fine)) < 5
    assert_untangled(fine)


@pytest.mark.slow
def test_a_chord_across_a_flat_cap_stays(tmp_path):
    def off_ellipse(x):
        return off_cylinder(x / [1, 0.2, 1])

    text = "Disk(1) = {0, 0, 0, 1, 0.2}; Extrude{0, 0, 0.5}{Surface{1};}"
    coarse = script(tmp_path, OCC + text, h=0.4)
    fine, ends = refined(coarse, edges_of(coarse))
    ends, points = points_of(coarse)[ends], points_of(fine)
    on_rim = ((np.abs(off_ellipse(ends)) < 1e-9) & (np.abs(ends[..., 2]) < 1e-9)).all(axis=1)
    chords = on_rim & (ends[..., 1].prod(axis=1) < -0.01)
    assert chords.any()
    assert off_ellipse(points[chords]).max() < -0.1
    along = on_rim & (ends[..., 1].prod(axis=1) > 0.01)
    assert off_ellipse(points[along]) == pytest.approx(0, abs=1e-9)


@pytest.mark.slow
def test_a_curved_interface_and_a_script_that_runs_once(tmp_path):
    text = """Rectangle(1) = {-2, -2, 0, 4, 4}; Disk(2) = {0, 0, 0, 1};
    BooleanFragments{Surface{1, 2}; Delete;}{}
    Physical Surface("core") = {2}; Physical Surface("collar") = {3};
    Printf("ran") >> "log.txt";"""
    fine = halved(script(tmp_path, OCC + text, h=0.5), 2)
    assert off_cylinder(rim(fine, fine.interior)) == pytest.approx(0, abs=1e-14)
    sides = len(rim(fine, fine.interior))
    assert groups(fine)["core"][0] == round(sides / 2 * math.sin(2 * math.pi / sides), 5)
    assert volume(fine) == pytest.approx(16)
    assert (tmp_path / "log.txt").read_text() == "ran\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "unit"),
    [("step", "m"), pytest.param("iges", "m", marks=slow), pytest.param("brep", None, marks=slow)],
)
def test_cad_files(tmp_path, kind, unit):
    file, size = tmp_path / f"a.{kind}", 1000 if unit else 1
    with gmsh_session() as gmsh:
        gmsh.model.occ.addCylinder(0, 0, 0, 0, 0, size, size)
        gmsh.model.occ.synchronize()
        gmsh.write(str(file))
    coarse = nl.read_mesh(file, h=0.6, unit=unit)
    file.unlink()
    assert_on(halved(coarse), off_cylinder, 1e-5 if kind == "iges" else 1e-12)


@pytest.mark.slow
def test_flat_faces_need_no_gmsh(tmp_path, monkeypatch):
    text = "Point(1) = {0, 0, 0}; Point(2) = {0.5, 0, 0}; Point(3) = {1, 0, 0};"
    text += "BSpline(1) = {1:3}; Extrude{0, 1, 0}{Curve{1};} Extrude{0, 0, 1}{Surface{1};}"
    domain = script(tmp_path, OCC + text, h=0.6)
    monkeypatch.delattr(_gmsh, "_ask_worker")
    assert volume(halved(domain)) == pytest.approx(1)


@pytest.mark.parametrize("broken", ["write", pytest.param("model.getClosestPoint", marks=slow)])
def test_a_crash_of_gmsh_only_loses_the_boundary(tmp_path, monkeypatch, broken):
    crash = f"import gmsh, os\ngmsh.{broken} = lambda *_: os._exit(1)\n"
    (tmp_path / "sitecustomize.py").write_text(crash)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    coarse = script(tmp_path, OCC + "Disk(1) = {0, 0, 0, 1};", h=0.5)
    with pytest.warns(UserWarning, match="not moved .* gmsh could not") as caught:
        fine = halved(coarse, 2)
    assert len(caught) == 1
    assert volume(fine) == pytest.approx(volume(coarse))


def test_an_affine_map_is_followed():
    domain, matrix = nl.meshes.disk(0.5), np.array([[3, 1, 0], [0, -0.5, 0], [0, 0, 1]])
    for _ in range(2):
        domain.mesh.geometry.x[:] = domain.mesh.geometry.x @ matrix + [5, 7, 0]
        domain = halved(domain)
    undone = ((rim(domain) - [5, 7, 0]) @ np.linalg.inv(matrix) - [5, 7, 0]) @ np.linalg.inv(matrix)
    assert off_sphere(undone) == pytest.approx(0, abs=1e-12)


def test_other_maps_are_refined_straight_unless_they_keep_the_boundary():
    domain = nl.meshes.disk(0.5)
    x = domain.mesh.geometry.x
    x[off_sphere(x) < -0.1] *= 0.95
    assert_on(halved(domain), off_sphere)
    x[:, 0] += 1e-3 * x[:, 1] ** 2
    with pytest.warns(UserWarning, match="was deformed") as caught:
        fine = halved(domain, 2)
    assert len(caught) == 1
    assert volume(fine) == pytest.approx(volume(domain), rel=1e-13)


@pytest.mark.slow
def test_cells_of_a_ten_billionth():
    domain = nl.meshes.disk(0.5, collar=0.3)
    for _ in range(33):
        distance = norm(cell_corners(domain) - [0.6, 0.8, 0], axis=2).min(axis=1)
        domain = refined(domain, edges_of(domain, distance == distance.min()))[0]
    assert sizes(rim(domain, domain.interior)).min() < 1e-10
    assert off_sphere(rim(domain, domain.interior)) == pytest.approx(0, abs=1e-13)
    assert qualities(domain).min() > 0.4


def test_a_vertex_waits_until_there_is_room():
    """The collar is so thin that the inner circle crosses the chords of the outer one."""
    domain = nl.meshes.disk(1, collar=0.01)
    waited = 0
    for _ in range(3):
        x = points_of(domain)[edges_of(domain)]
        domain = refined(domain, edges_of(domain)[(off_sphere(x) < 1e-9).all(axis=1)])[0]
        waited = max(waited, np.abs(off_sphere(rim(domain, domain.interior))).max())
        assert qualities(domain).min() > 0.04
        assert_untangled(domain)
    assert waited > 1e-3
    domain = halved(domain, 2)
    assert off_sphere(rim(domain, domain.interior)) == pytest.approx(0, abs=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "off", "steps"),
    [
        (lambda folder: script(folder, OCC + PLATE, h=1), off_cylinder, 4),
        pytest.param(
            lambda folder: script(folder, OCC + BORE, h=0.8), off_cylinder, 12, marks=slow
        ),
        pytest.param(lambda folder: script(folder, TORUS, h=0.45), off_torus, 14, marks=slow),
        pytest.param(lambda _: nl.meshes.ball(0.5), off_sphere, 14, marks=slow),
    ],
    ids=["plate", "bore", "torus", "ball"],
)
def test_refining_the_worst_cells_does_not_spoil_them(tmp_path, make, off, steps):
    domain = make(tmp_path)
    box, worst = np.ptp(domain.mesh.geometry.x, axis=0), qualities(domain).min()
    for _ in range(steps):
        domain = refined(domain, edges_of(domain, qualities(domain).argsort()[:4]))[0]
        assert qualities(domain).min() > 0.5 * worst
    assert_untangled(domain)
    assert_on(domain, off)
    if off is off_cylinder:  # vertices that make room stay on their flat faces
        x = rim(domain) - [-1.05, -1.05, domain.mesh.geometry.x[:, 2].min()]
        dim = domain.mesh.topology.dim
        gaps = np.minimum(np.abs(x), np.abs(x - box))[..., :dim].max(axis=1).min(axis=1)
        assert np.minimum(gaps, np.abs(off(rim(domain))).max(axis=1)).max() < 1e-12


@slow
def test_communicators_are_given_back():
    domain = nl.meshes.interval(2, collar=0.5)
    for _ in range(2100):  # MPICH has 2,048
        domain = refined(domain, np.zeros((0, 2), int))[0]
    assert len(domain.interior) == 2
