"""Result files as other programs read them."""

import json

import nonlocal_dolfinx as nl

import meshio
import numpy as np
import pytest
from dolfinx import fem

from helpers import ROOT, bump, p1, require_adios2, run


@pytest.fixture(scope="module")
def solution():
    return nl.ObstacleProblem(
        p1(nl.meshes.rectangle(0.1, (-1, -1), (1, 1))), nl.kernels.constant(0.2), 0.0, bump
    ).solve()


@pytest.mark.slow_except(1)
@pytest.mark.parametrize("suffix", ["vtu", "xdmf", "bp"])
def test_results_read_back(tmp_path, solution, suffix):
    file = tmp_path / "new folder" / f"u.{suffix}"
    for _ in range(2):
        solution.write(file)
    if suffix == "bp":
        require_adios2()
    run(ROOT / "tests" / "results" / "read_back.py", file, tmp_path / "fields.npz")
    fields = np.load(tmp_path / "fields.npz")
    np.testing.assert_allclose(fields["obstacle"], bump(fields["geometry"].T), atol=1e-14)
    for name in ("u", "multiplier", "contact"):
        assert np.array_equal(fields[name], getattr(solution, name).x.array)


def test_a_failed_write_leaves_the_earlier_result(tmp_path, solution, monkeypatch):
    def fail(mesh, path, *_):
        path.write_text("half")
        raise OSError("The disk is full.")

    solution.write(tmp_path / "u.vtu")
    earlier = (tmp_path / "u.vtu").read_bytes()
    monkeypatch.setattr(meshio.Mesh, "write", fail)
    with pytest.raises(OSError, match="full"):
        solution.write(tmp_path / "u.vtu")
    assert [(file.name, file.read_bytes()) for file in tmp_path.iterdir()] == [("u.vtu", earlier)]


def test_the_plot_shows_the_free_boundary(tmp_path, solution):
    outline = solution.plot(tmp_path / "u.png").axes[0].lines[-1].get_xydata()[:-1]
    touching = solution.u.function_space.tabulate_dof_coordinates()[solution.contact.x.array > 0]
    assert np.array_equal(outline, *solution.free_boundary())
    assert 0 < np.abs(outline).max() - np.abs(touching).max() < 0.1
    assert (tmp_path / "u.png").read_bytes().startswith(b"\x89PNG")


def named(V, name, value):
    function = fem.Function(V, name=name)
    function.x.array[:] = value
    return function


def first_values(*files):
    return json.loads(run(ROOT / "tests" / "results" / "read_names.py", *files).stdout)


@pytest.mark.parametrize("suffix", ["vtu", "xdmf", "bp"])
def test_any_name_of_a_field_or_a_file_reads_back(tmp_path, solution, suffix):
    V = solution.u.function_space
    plain = ["Übung", " a:b/c", "it's $5", "step_2"]
    reserved = ["geometry", "connectivity", "types", "TIME", "NumberOfNodes", "NumberOfCells"]
    names = [*plain, "step", "vtkGhostType", *reserved]
    files = [tmp_path / f"{stem}.{suffix}" for stem in ("Übung", " a & b", "c:d/温度")]
    for file in 2 * files:
        nl.write(file, *(named(V, name, k) for k, name in enumerate(names)))
    names[5] += "_2"
    if suffix == "bp":
        require_adios2()
        names[4], names[6:] = "step_3", [f"{name}_2" for name in reserved]
    else:
        assert all(nl.read_mesh(file).mesh.topology.dim == 2 for file in files)
    assert first_values(*files) == 3 * [{name: k for k, name in enumerate(names)}]


@pytest.mark.parametrize("name", ["a\\b.bp", "a\\b/u.bp", "a\\b.xdmf"])
def test_a_backslash_is_refused_where_it_would_be_a_slash(tmp_path, solution, name):
    with pytest.raises(ValueError, match="backslash"):
        solution.write(tmp_path / name)


@pytest.mark.parametrize("make", [nl.meshes.interval, nl.meshes.rectangle, nl.meshes.box])
def test_a_name_is_no_formula(tmp_path, make):
    V, name = p1(make(1)), "price in $ (5% of $)"
    figure = nl.plot(named(V, name, 1), tmp_path / "u.svg")
    assert figure.axes[0].get_title().startswith(name)
    assert f"<!-- {name}" in (tmp_path / "u.svg").read_text()


def test_the_name_of_a_parameter_is_no_formula(tmp_path, solution):
    zero = nl.LinearProblem(solution.u.function_space, solution.operator, 0.0).solve()
    study = nl.convergence_study(lambda _: zero, [1, 2], solution, name="$ (5% of $)")
    assert study.plot(tmp_path / "rates.png").axes[0].get_xlabel() == "$ (5% of $)"


@pytest.mark.parametrize("suffix", [".vtu", ".xdmf"])
@pytest.mark.parametrize("by_region", [False, True])
def test_a_result_keeps_its_collar(tmp_path, suffix, by_region):
    def solve(domain):
        regions = domain if by_region else None
        return nl.LinearProblem(p1(domain), nl.kernels.constant(0.3), 1.0, regions=regions).solve()

    first = solve(nl.meshes.interval(20, collar=0.3))
    first.write(tmp_path / f"u{suffix}")
    domain = nl.read_mesh(tmp_path / f"u{suffix}")
    assert (len(domain.interior), len(domain.physical_groups)) == (20, 2 * by_region)
    assert solve(domain).at(0.5) == pytest.approx(first.at(0.5), rel=1e-6)
