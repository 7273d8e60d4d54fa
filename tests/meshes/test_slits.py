"""A slit stays open, pieces are glued, and the solvers hold u at its value on both lips."""

from unittest import mock

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.meshes import refined
from nonlocal_dolfinx.meshes.files import distinct_rows
from nonlocal_dolfinx.solvers.equation import _problem
from nonlocal_dolfinx.spaces import cell_nodes
from nonlocal_dolfinx.support.geometry import boundary_facets

import meshio
import numpy as np
import pytest
from dolfinx import fem
from mesh_checks import boxes, corners_of, groups, surface, volume

from helpers import grid, p1, run

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:The mesh has two vertices")
K = nl.kernels
NODES = np.linspace(0, 1, 9)
SQUARE, CUBE = grid(NODES, NODES), boxes(*3 * [NODES[::2]])


def cut(mesh, doubled, moved=lambda x: x[1] > 0.5):
    """The cells that are `moved` get copies of the vertices that are `doubled`."""
    points, cells = mesh
    lips, copy = np.flatnonzero(doubled(points.T)), np.arange(len(points))
    copy[lips] = len(points) + np.arange(len(lips))
    cells = np.where(moved(points[cells].mean(axis=1).T)[:, None], copy[cells], cells)
    return np.vstack([points, points[lips]]), cells


def slit(mesh, start=-1, end=0.75):
    return cut(mesh, lambda x: (x[1] == 0.5) & (start < x[0]) & (x[0] < end))


def write(file, points, cells, numbered=False):
    kind = {3: "triangle", 4: "tetra", 8: "hexahedron"}[cells.shape[1]]
    used, cells = np.unique(cells, return_inverse=True)
    points = np.pad(points[used], ((0, 0), (0, 3 - points.shape[1])))
    meshio.write_points_cells(
        file, points, [(kind, cells)], {"GlobalNodeId": used} if numbered else {}
    )
    return file


def read(folder, mesh, name="a.vtu"):
    return nl.read_mesh(write(folder / name, *mesh))


def in_pieces(folder, mesh, owner, numbered=False):
    points, cells = mesh
    owners = owner(points[cells].mean(axis=1).T).astype(int)
    names = [
        write(folder / f"{k}.vtu", points, cells[owners == k], numbered).name for k in set(owners)
    ]
    listed = "".join(f'<Piece Source="{name}"/>' for name in names)
    kind = "PUnstructuredGrid"
    (folder / "a.pvtu").write_text(f'<VTKFile type="{kind}"><{kind}>{listed}</{kind}></VTKFile>')
    return nl.read_mesh(folder / "a.pvtu")


def penny(mesh):
    return cut(mesh, lambda x: (x[1] == 0.5) & (np.hypot(x[0] - 0.5, x[2] - 0.5) < 0.1))


BRANCHED = cut(
    slit(SQUARE),
    lambda x: (x[0] == 0.25) & (x[1] >= 0.5) & (x[1] < 0.75),
    lambda x: (x[0] > 0.25) & (x[1] > 0.5),
)


@pytest.mark.parametrize(
    ("mesh", "name", "boundary"),
    [
        *[(slit(SQUARE), f"a.{kind}", 5.5) for kind in ("vtu", "inp", "xdmf", "mesh", "obj")],
        (slit(SQUARE, 0.25), "a.vtu", 5),
        (BRANCHED, "a.vtu", 6),
        (slit(CUBE), "a.vtu", 7.5),
        (penny(CUBE), "a.vtu", 6.375),  # the six triangles round one vertex, twice
    ],
)
def test_a_slit_stays_open(tmp_path, mesh, name, boundary):
    assert surface(read(tmp_path, mesh, name)) == pytest.approx(boundary)


@pytest.mark.parametrize("shift", [-1, 1])
def test_a_piece_beside_a_slit_is_glued(tmp_path, shift):
    points, cells = slit(SQUARE)
    both = np.vstack([points, SQUARE[0] + (shift, 0)]), np.vstack([cells, SQUARE[1] + len(points)])
    with pytest.warns(UserWarning, match="glued"):
        assert surface(read(tmp_path, both)) == pytest.approx(7.5)


@pytest.mark.parametrize(("mesh", "boundary"), [(slit(SQUARE), 5.5), (slit(CUBE), 7.5)])
@pytest.mark.parametrize("width", [0.25, 0.5, 0.75])
def test_a_slit_through_several_pieces(tmp_path, mesh, boundary, width):
    assert surface(in_pieces(tmp_path, mesh, lambda x: x[0] // width)) == pytest.approx(boundary)


def test_numbered_pieces_that_meet_along_a_slit(tmp_path):
    domain = in_pieces(tmp_path, slit(SQUARE), lambda x: x[1] > 0.5, numbered=True)
    assert surface(domain) == pytest.approx(5.5)


def test_a_slit_that_may_go_on_along_a_seam(tmp_path):
    with pytest.raises(ValueError, match=r"slit that meets a seam .* \[0.5, 0.5, 0.0\]"):
        in_pieces(tmp_path, slit(SQUARE), lambda x: (x[0] < 0.5) & (x[1] > 0.5))
    with pytest.raises(ValueError, match="slit that meets a seam"):
        read(tmp_path, cut(slit(SQUARE), lambda x: x[0] == 0.5, lambda x: x[0] > 0.5))


def test_cuts_without_a_tip_are_glued(tmp_path):
    ring = grid(NODES, NODES, keep=lambda x, y: np.maximum(abs(x - 0.5), abs(y - 0.5)) > 0.25)
    with pytest.warns(UserWarning, match="glued"):
        assert surface(read(tmp_path, slit(ring, end=0.5))) == pytest.approx(6)
    with pytest.warns(UserWarning, match="glued"):  # two pieces that share only their corners
        assert surface(read(tmp_path, slit(SQUARE, 0, 1))) == pytest.approx(4)
    assert surface(read(tmp_path, SQUARE, "a.stl")) == pytest.approx(4)


@pytest.mark.parametrize("mesh", [SQUARE, CUBE])
def test_cells_with_nodes_of_their_own_in_several_pieces(tmp_path, mesh):
    points, cells = mesh
    soup = points[cells.ravel()], np.arange(cells.size).reshape(cells.shape)
    domain = in_pieces(tmp_path, soup, lambda x: x[0] > x[1], numbered=True)
    assert surface(domain) == pytest.approx(2 * points.shape[1])


def test_lips_that_differ(tmp_path):
    points, cells = slit(SQUARE)
    points[-2, 0] += 0.05
    with pytest.raises(ValueError, match="two lips of a slit need the same facets"):
        read(tmp_path, (points, cells))


PIECEWISE = K.piecewise(
    {
        ("left", "left"): K.fractional(0.7, horizon=0.3),
        ("left", "right"): K.constant(0.3),
        ("right", "right"): K.fractional(0.3, horizon=0.3),
    }
)


def solved(V, kernel, **options):
    if kernel is PIECEWISE:
        left = V.mesh.geometry.x[cell_nodes(V.mesh.geometry), 0].mean(axis=1) < 0.5
        options["regions"] = {"left": np.flatnonzero(left), "right": np.flatnonzero(~left)}
    return nl.LinearProblem(V, kernel, 1.0, **options).solve()


@pytest.mark.slow_except(0)
@pytest.mark.parametrize(
    ("mesh", "kernel", "options"),
    [
        (SQUARE, K.constant(0.3), {"jumps": False}),
        (SQUARE, K.fractional(0.7, horizon=0.3), {"format": "split", "g": lambda x: x[0]}),
        (SQUARE, K.fractional(0.5), {"format": "hierarchical", "g": 1.0}),
        (SQUARE, PIECEWISE, {}),
        (CUBE, K.fractional(0.9), {}),
    ],
)
def test_a_slit_acts_as_boundary_values_along_it(tmp_path, mesh, kernel, options):
    V = p1(read(tmp_path, mesh))
    along = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[1], 0.5) & (x[0] < 0.76))
    g, held = options.get("g", 0.0), fem.Function(V)
    held.interpolate(g if callable(g) else lambda x: g + 0 * x[0])
    with mock.patch.object(_problem, "refuse"):  # as a boundary does, they hold on this mesh
        whole = solved(V, kernel, bcs=[fem.dirichletbc(held, along)], **options)
    points, cells = slit(mesh)
    points[-1] += 1e-13  # as after rounding
    u = solved(p1(read(tmp_path, (points, cells))), kernel, **options).u
    x, places = V.tabulate_dof_coordinates(), u.function_space.tabulate_dof_coordinates()
    same = np.linalg.norm(places[:, None] - x, axis=2).argmin(axis=1)
    expected = whole.u.x.array[same]
    assert u.x.array == pytest.approx(expected, abs=1e-4 * expected.max())


def unmatched(domain):
    """The boundary facets inside the unit square or cube that no other one coincides with."""
    x, dim = domain.mesh.geometry.x, domain.mesh.topology.dim
    facets = boundary_facets(cell_nodes(domain.mesh.geometry))
    facets = facets[(abs(x[facets, :dim].mean(axis=1) - 0.5) < 0.499).all(axis=1)]
    place = np.unique(x, axis=0, return_inverse=True)[1]
    return np.count_nonzero(np.bincount(distinct_rows(place[facets])[1]) != 2)


def refined_above(domain, height=0.5):
    geometry = domain.mesh.geometry
    cells = cell_nodes(geometry)
    cells = np.asarray(geometry.input_global_indices)[cells[geometry.x[cells, 1].mean(1) > height]]
    return refined(domain, np.vstack([cells[:, :2], cells[:, 1:3], cells[:, [0, -1]]]))[0]


@pytest.mark.parametrize(("mesh", "boundary"), [(SQUARE, 5.5), (CUBE, 7.5)])
def test_both_lips_are_refined_alike(tmp_path, mesh, boundary):
    domain = refined_above(refined_above(read(tmp_path, slit(mesh))))
    assert (volume(domain), surface(domain)) == pytest.approx((1, boundary))
    assert unmatched(domain) == 0


@pytest.mark.slow
def test_adapting_beside_a_slit(tmp_path):
    def solve(domain):
        return solved(p1(domain), K.constant(0.3))

    first, *_, last = nl.adapt(solve, read(tmp_path, slit(SQUARE)), dofs=400)
    assert last.operator.energy_norm(last.u) > first.operator.energy_norm(first.u)
    assert unmatched(last.u.function_space) == 0


CRACKED = """SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1};
Point(5) = {0.2, 0.5, 0}; Point(6) = {0.5, 0.1, 0}; Point(7) = {0.8, 0.5, 0};
Circle(5) = {5, 6, 7}; Curve{5} In Surface{1}; Mesh.MeshSizeMax = 0.2;
Physical Surface("plate") = {1}; Physical Curve("crack", 9) = {5};
Mesh 2; Plugin(Crack).Dimension = 1; Plugin(Crack).PhysicalGroup = 9; Plugin(Crack).Run;
"""


def test_a_curved_crack_from_a_script(tmp_path):
    (tmp_path / "a.geo").write_text(CRACKED)
    domain = refined_above(refined_above(nl.read_mesh(tmp_path / "a.geo"), 0.55), 0.55)
    length = np.arcsin(0.6)
    assert (volume(domain), surface(domain)) == pytest.approx((1, 4 + 2 * length), rel=1e-3)
    assert unmatched(domain) == 0
    assert groups(domain)["crack"][0] == pytest.approx(2 * length, rel=1e-3)
    x = corners_of(domain, 1, domain.entities("crack"))
    assert np.hypot(x[..., 0] - 0.5, x[..., 1] - 0.1) == pytest.approx(0.5)
    with pytest.raises(ValueError, match=r"Plugin\(Crack\).*Leave h out"):
        nl.read_mesh(tmp_path / "a.geo", h=0.1)


ON_RANKS = """
import nonlocal_dolfinx as nl, dolfinx.io
from dolfinx import fem
domain = nl.read_mesh("a.vtu")
with dolfinx.io.VTKFile(domain.mesh.comm, "b.pvd", "w") as file:
    file.write_mesh(domain.mesh)
domain.mesh.comm.barrier()
domain = nl.read_mesh("b.pvd")
V = fem.functionspace(domain.mesh, ("Lagrange", 1))
solution = nl.LinearProblem(V, nl.kernels.constant(0.3), 1.0).solve()
norm = solution.operator.energy_norm(solution.u)
if domain.mesh.comm.rank == 0:
    print(V.dofmap.index_map.size_global, norm)
"""


@pytest.mark.slow
def test_a_slit_on_two_ranks(tmp_path):
    domain = read(tmp_path, slit(SQUARE))
    solution = nl.LinearProblem(p1(domain), K.constant(0.3), 1.0).solve()
    printed = run("-c", ON_RANKS, ranks=2, cwd=tmp_path, timeout=120).stdout.split()
    assert [*map(float, printed)] == pytest.approx([87, solution.operator.energy_norm(solution.u)])
