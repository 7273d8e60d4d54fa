"""Sizes that cannot work are refused, and those that can are not."""

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.meshes.files import _gmsh, _sizes
from nonlocal_dolfinx.spaces import cell_nodes

import numpy as np
import psutil
import pytest

from helpers import p1

SQUARE = """
Point(1) = {0, 0, 0, lc}; Point(2) = {1, 0, 0, lc};
Point(3) = {1, 1, 0, lc}; Point(4) = {0, 1, 0, lc};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
"""
FIELD = 'Field[1] = MathEval; Field[1].F = "{}"; Background Field = 1;'


def read(folder, rest="", lc=0.2, h=None):
    (folder / "a.geo").write_text(f"lc = {lc};{SQUARE}{rest}\n")
    return nl.read_mesh(folder / "a.geo", h=h)


@pytest.mark.slow_except(3)
@pytest.mark.parametrize(
    "case",
    [
        {"h": 1e-6},
        {"h": 1e-300},
        {"lc": 1e-6, "rest": 'Mesh 2; // and then\nSave "a.msh";'},
        {"lc": 1e-12},
        {"rest": FIELD.format("1e-6 * (1 + x)")},
        {"rest": FIELD.format("1e-14")},
        {"rest": FIELD.format("max(1e-6, 0.2 * (sqrt((x - 0.4)^2 + (y - 0.5)^2) - 0.1))")},
        {"rest": "Transfinite Curve{1:4} = 1e6; Transfinite Surface{1};"},
        {"rest": "Extrude {0, 0, 1} { Surface{1}; }", "h": 1e-4},
    ],
    ids=str,
)
def test_tiny_sizes_in_a_script(tmp_path, case):
    before = psutil.Process().children(recursive=True)
    with pytest.raises(MemoryError, match=r"would have .* vertices.*larger cells"):
        read(tmp_path, **case)
    assert psutil.Process().children(recursive=True) == before
    assert [file.name for file in tmp_path.iterdir()] == ["a.geo"]


@pytest.mark.slow
def test_the_estimate_tells_what_fits_from_what_does_not(tmp_path, monkeypatch):
    """Equilateral triangles of this size have 1.15 / h² = 18,000 vertices."""
    monkeypatch.setattr(_gmsh, "most_vertices", lambda: {2: 20_000, 3: 20_000})
    assert len(read(tmp_path, h=0.008).mesh.geometry.x) == pytest.approx(18_000, rel=0.03)
    with pytest.raises(MemoryError, match=r"some [1-5]e\+06 vertices"):
        read(tmp_path, h=0.0005)


@pytest.mark.slow
def test_one_tiny_corner_is_no_reason_to_refuse(tmp_path):
    points = read(tmp_path, "MeshSize{1} = 1e-7; General.NumThreads = 2;").mesh.geometry.x
    assert sorted(points.sum(axis=1))[1] < 1e-6


@pytest.mark.slow
def test_tiny_cells_along_lines_are_no_reason_to_refuse(tmp_path, monkeypatch):
    """Cells of that size everywhere would have a million vertices, and these have 23,000."""
    monkeypatch.setattr(_gmsh, "most_vertices", lambda: {2: 50_000, 3: 50_000})
    field = FIELD.format("1e-3 + 0.2 * min(abs(x - 0.5), abs(y - 0.5))")
    assert len(read(tmp_path, field).mesh.geometry.x) == pytest.approx(23_000, rel=0.15)


def test_memory_is_watched_where_nothing_can_be_foreseen(tmp_path, monkeypatch):
    monkeypatch.setattr(_gmsh, "available_memory", lambda: 4e8)
    with pytest.raises(MemoryError, match="ran out of memory"):
        read(tmp_path, "Mesh 2;\nFor i In {1:8}\nRefineMesh;\nEndFor")


def test_a_huge_h_keeps_the_collar():
    assert 2 < abs(nl.meshes.disk(1e6, collar=1).mesh.geometry.x).max() < 4


M = nl.meshes


@pytest.mark.parametrize(
    "make",
    [
        lambda: M.interval(10**7),
        lambda: M.interval(10**400),
        lambda: M.interval(4, collar=1e308),
        lambda: M.rectangle(1e-320),
        lambda: M.rectangle(1e-7, upper=(1, 1e-14)),
        lambda: M.rectangle(0.01, upper=(1e3, 1), grading=3),
        lambda: M.box(0.5, collar=1e3),
        lambda: M.box(0.1, grading=4),
        lambda: M.disk(1e-200),
        lambda: M.disk(0.1, radius=1e300),
        lambda: M.ball(0.5, collar=1e200),
        lambda: M.lshape(0.1, grading=1e6),
        lambda: M.polygon([(0, 0), (1e7, 0), (0, 1e-3)], 1),
    ],
)
def test_shapes_that_a_gigabyte_cannot_hold(make, monkeypatch):
    monkeypatch.setattr(_sizes, "available_memory", lambda: 1e9)
    with pytest.raises(MemoryError, match="larger cells"):
        make()


@pytest.mark.slow_except(1)
@pytest.mark.parametrize("collar", [0, 0.3])
def test_a_large_disk_is_a_halved_coarse_one_that_is_still_round(collar, monkeypatch):
    monkeypatch.setattr("nonlocal_dolfinx.meshes._shapes._LARGE", 1000)
    monkeypatch.setattr("nonlocal_dolfinx.meshes._shapes._LEAST_HALVED", 100)
    domain = nl.meshes.disk(0.03, collar=collar)
    x, cells = domain.mesh.geometry.x, cell_nodes(domain.mesh.geometry)
    edges = np.linalg.norm(x[cells] - x[np.roll(cells, 1, axis=1)], axis=2)
    assert 0.015 < edges.min() < edges.max() < 0.045
    # Halving makes sixteen cells of each, and the inner ones are exactly alike.
    assert len(domain.interior) % 16 == 0
    assert len(np.unique(edges.round(9))) < len(cells) / 4
    radii = np.linalg.norm(x, axis=1)
    assert radii[cells[domain.interior]].max() == pytest.approx(1)
    assert np.count_nonzero(np.abs(radii - 1) < 1e-9) >= 2 * np.pi / 0.03
    nl.LinearProblem(p1(domain), nl.kernels.constant(0.3), 0.0, g=collar, interior=domain.interior)


@pytest.mark.slow
def test_a_disk_with_thousands_of_edges_on_its_circle_is_graded_as_asked():
    h, geometry = 0.1, nl.meshes.disk(0.1, grading=3).mesh.geometry
    corners = geometry.x[cell_nodes(geometry)]
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    depth = np.maximum(1 - np.linalg.norm(corners.mean(axis=1), axis=1), h**3)
    assert (longest / (h * depth ** (2 / 3))).max() < 2.5
