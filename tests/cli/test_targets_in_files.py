"""A target error in place of a mesh size, the estimate in the summary, and the mesh in the plot."""

import csv
import shutil
from pathlib import Path

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.cli import _solve, main
from nonlocal_dolfinx.support.geometry import boundary_facets

import meshio
import numpy as np
import pytest

from helpers import ROOT

KERNEL = '[kernel]\ntype = "fractional"\ns = 0.5\n[problem]\nf = 1\n'
LINE = '[mesh]\nshape = "interval"\na = -1\n{}\n' + KERNEL


def true_error(found, energy=np.pi / 2):
    """With f = 1 and s = 1/2, a(u, u) is π/2 on (−1, 1) and 4/3 on the unit disk."""
    return (energy - found["energy_norm"] ** 2) ** 0.5


def printed(capsys, text):
    """The summary's lines by name, and the warnings."""
    Path("a.toml").write_text(text)
    assert main(["solve", "a.toml"]) == 0
    out, err = capsys.readouterr()
    return {line[:18].strip(): line[19:] for line in out.splitlines()}, err


@pytest.mark.slow
def test_a_target_is_met_and_all_outputs_are_of_the_last_mesh(command):
    outputs = 'file = "u.vtu"\nmatrix = "a.npy"\nsave = "u.h5"\noperator = "a.h5"\npoints = [0.6]'
    found = command(LINE.format("error = 0.04") + "[output]\n" + outputs)
    first, *_, before, last = found["history"]
    assert (found["target"], found["meshes"], first["dofs"]) == ("met", len(found["history"]), 7)
    assert last == {"dofs": found["dofs"], "estimate": found["estimate"]}
    assert found["estimate"] <= 0.04 < before["estimate"]
    assert found["estimate"] == pytest.approx(true_error(found), rel=0.25)
    assert found["relative_estimate"] == pytest.approx(found["estimate"] / 1.253, rel=0.01)
    assert found["values"] == pytest.approx([0.8], abs=0.01)
    mesh = meshio.read("u.vtu")
    assert np.linalg.norm(mesh.cell_data["error"][0]) == pytest.approx(found["estimate"])
    u = mesh.point_data["u"][np.abs(mesh.points[:, 0]) < 1]
    assert u @ np.load("a.npy") @ u == pytest.approx(found["energy_norm"] ** 2)
    assert nl.load("u.h5").at(0.6) == pytest.approx(found["values"][0])
    assert len(nl.load("a.h5").free_dofs) == found["dofs"]


@pytest.mark.slow
def test_the_disk(command):
    found = command('[mesh]\nshape = "disk"\nerror = 0.15\n' + KERNEL)
    assert 0.1 < found["estimate"] <= 0.15
    assert found["estimate"] == pytest.approx(true_error(found, 4 / 3), rel=0.15)


@pytest.mark.slow_except(1)
@pytest.mark.parametrize("term", ['reaction = "300 * {}"', 'diffusion = "1 - 0.99 * {}"'])
def test_a_coefficient_that_the_first_vertices_miss_is_found(command, term):
    def value(size):
        mesh, strip = f'[mesh]\nshape = "interval"\n{size}\n', "(abs(x - 0.31) < 0.04)"
        return command(f"{mesh}{KERNEL}{term.format(strip)}\n[output]\npoints = [0.5]")["values"]

    fine = value("n = 800")
    assert value("n = 8") != pytest.approx(fine, rel=0.2)
    assert value("error = 0.04") == pytest.approx(fine, rel=0.05)


def test_the_formula_of_bcs_is_read_between_the_vertices(command):
    bcs = 'bcs = [{ where = "x < 1e-9", value = "cos(8 * pi * y)" }]'
    found = command(
        '[mesh]\nshape = "rectangle"\nh = 0.25\n[kernel]\ntype = "fractional"\ns = 0.9\n'
        f'[problem]\nexterior = "free"\n{bcs}\n[output]\nestimate = true'
    )
    # u is 1 on this mesh, so the error is all the energy of a wave that fades: about √(4π) for −Δ.
    assert 0.5 < found["estimate"] / (4 * np.pi) ** 0.5 < 1.5
    assert "relative_estimate" not in found


def test_a_number_of_dofs_from_a_given_start(command):
    found = command(LINE.format("dofs = 20\nh = 0.5"))
    sizes = [one["dofs"] for one in found["history"]]
    assert (found["target"], sizes[0]) == ("met", 3)
    exact = command(LINE.format("dofs = 20"), "--set=problem.f=0")
    assert (exact["target"], exact["meshes"], exact["estimate"]) == ("met", 1, 0)
    assert sizes[-2] < 20 <= found["dofs"]
    assert found["estimate"] == pytest.approx(true_error(found), rel=0.25)


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        (LINE.format("error = 1e-3\ndofs = 12"), "Raise [mesh] dofs"),
        pytest.param(
            LINE.format("error = 1e-4") + "[solver]\ntol = 1e-2\n",
            "Give a smaller [solver] tol.",
            marks=pytest.mark.slow,
        ),
    ],
)
@pytest.mark.filterwarnings("always::UserWarning")
def test_a_missed_target(command, capsys, text, cure):
    found, warning = printed(capsys, text + '[output]\nfile = "u.vtu"')
    assert warning.startswith("warning: The refinement stops")
    assert cure in warning
    assert (found["target"], "history" in found) == ("missed", False)
    assert float(found["relative estimate"]) > 1e-3
    assert len(meshio.read("u.vtu").points) == int(found["dofs"]) + 2


@pytest.mark.slow
def test_a_sweep_agrees_with_single_runs(command):
    text = LINE.format("")
    cases = command(text, "--set=mesh.error=0.15,0.3", "--set=problem.f=1,2", "--csv", "t.csv")
    alone = command(text, "--set=mesh.error=0.15")
    assert cases[0]["history"] == alone["history"]
    # Twice the load and twice the target give the same meshes.
    assert cases[3]["estimate"] == pytest.approx(2 * alone["estimate"], rel=1e-3)
    assert cases[2]["dofs"] < cases[0]["dofs"] == cases[3]["dofs"] < cases[1]["dofs"]
    rows = list(csv.DictReader(Path("t.csv").read_text().splitlines()))
    assert [float(row["estimate"]) for row in rows] == [case["estimate"] for case in cases]
    assert {"meshes", "target"} < set(rows[0])
    assert not {"history", "error"} & set(rows[0])


def test_only_a_case_with_a_target_may_omit_the_size(command):
    setting = "--set=mesh={shape=interval},{shape=interval,dofs=9}"
    assert "[mesh] n: is missing" in command(LINE.format(""), setting, fails=True)


@pytest.mark.slow
def test_terms_and_values_are_made_on_each_mesh(command):
    """f and g are those of u = x²."""
    found = command("""
        [mesh]
        shape = "interval"
        a = -1
        collar = 0.25
        dofs = 20
        [kernel]
        type = "constant"
        horizon = 0.25
        [problem]
        g = "x^2"
        reaction = "2 + x"
        integral = "3"
        f = { interior = "-2 + (2 + x)*x^2 + 3*2*1.25^3/3" }
        [output]
        points = [0, 0.5]
    """)
    assert found["meshes"] > 1
    assert found["values"] == pytest.approx([0, 0.25], abs=0.01)
    assert "relative_estimate" not in found


@pytest.mark.slow
def test_regions_and_bcs_follow_the_mesh_of_a_geometry(command):
    shutil.copy(ROOT / "demos" / "inclusion.geo", ".")
    text = (ROOT / "demos" / "inclusion.toml").read_text()
    found = command(text, "--set=mesh.h=0.2", "--set=mesh.dofs=200")
    assert found["history"][0]["dofs"] < 200 <= found["dofs"]
    result = meshio.read("inclusion.vtu")
    x, u = result.points[:, 0], result.point_data["u"]
    assert u[np.abs(x) > 1 - 1e-9] == pytest.approx(x[np.abs(x) > 1 - 1e-9])
    radii = np.linalg.norm(result.points[result.cells[0].data].mean(axis=1), axis=1)
    assert (result.cell_data["region"][0] == 1 + (radii < 0.3)).all()


@pytest.mark.parametrize(
    ("mesh", "least", "most"),
    [
        ("shape=rectangle", 40, 200),
        ("shape=rectangle,upper=[100,1]", 100, 200),
        ("shape=box,upper=[9,9,9]", 25, 200),
        ("shape=box,upper=[1,20,20]", 100, 600),
        pytest.param("shape=disk,radius=1e-3", 40, 200, marks=pytest.mark.slow),
        pytest.param("shape=ball,radius=50", 20, 200, marks=pytest.mark.slow),
        pytest.param("shape=lshape", 40, 200, marks=pytest.mark.slow),
        pytest.param(
            "shape=polygon,vertices=[[0,0],[50,0],[50,1],[0,1]]", 50, 200, marks=pytest.mark.slow
        ),
    ],
)
def test_the_first_mesh_is_coarse_but_has_unknowns(command, monkeypatch, mesh, least, most):
    def count(V, *_, **__):
        raise ValueError(len(np.setdiff1d(V.dofmap.list, boundary_facets(V.dofmap.list))))

    monkeypatch.setattr(_solve, "operator_for", count)
    error = command(LINE.format(""), f"--set=mesh={{{mesh},error=1}}", fails=True)
    assert least <= int(error.split()[-1]) <= most


@pytest.mark.filterwarnings("always::UserWarning")
def test_an_estimate_on_one_mesh(command, capsys, monkeypatch):
    text = LINE.format("n = 40") + '[output]\nfile = "u.vtu"\n'
    assert "estimate" not in command(text)
    assert not meshio.read("u.vtu").cell_data
    found = command(text + "estimate = true")
    assert (found["dofs"], "meshes" in found) == (39, False)
    assert found["estimate"] == pytest.approx(true_error(found), rel=0.1)
    assert np.linalg.norm(meshio.read("u.vtu").cell_data["error"][0]) == pytest.approx(
        found["estimate"]
    )

    def fail(_):
        raise MemoryError("No room.")

    monkeypatch.setattr(nl.Solution, "estimate", fail)
    found, warning = printed(capsys, text + "estimate = true")
    assert ("estimate" in found, found["files"]) == (False, "u.vtu")
    assert warning == "warning: The summary has no estimate. No room.\n"


@pytest.mark.slow_except(1)
@pytest.mark.parametrize("problem", ["{f=1}", "{eigenvalues=1}"])
def test_the_plot_shows_the_mesh(command, problem):
    text = LINE.format("n = 4") + '[output]\nplot = "u.svg"'
    command(text, f"--set=problem={problem}", "--set=output.mesh=true,false")
    assert "PathCollection" in Path("u_mesh=true.svg").read_text()
    assert "PathCollection" not in Path("u_mesh=false.svg").read_text()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ("mesh.error=1%", "[mesh] error: is absolute, in the energy norm"),
        ("mesh.error=0", "[mesh] error: must be a positive number"),
        ("mesh.error=true", "[mesh] error: must be a number"),
        ("mesh.dofs=0", "[mesh] dofs: must be at least 1"),
        ("mesh.dofs=2.5", "[mesh] dofs: must be a whole number"),
        ("mesh.error=1 time={initial=0,end=1,steps=1}", "error: cannot be combined with a [time]"),
        ("mesh.dofs=9 problem={eigenvalues=1}", "dofs: cannot be combined with [problem] eigenv"),
        ("mesh.error=1 solver.format=Toeplitz", '"toeplitz" needs a uniform grid'),
        ("output.estimate=true time={initial=0,end=1,steps=1}", "time steps have no error est"),
        ("output.estimate=1", "[output] estimate: must be true or false"),
        ("output.mesh=mesh.png", "[output] mesh: must be true or false"),
        ("output.mesh=true", 'Add one, as plot = "u.png"'),
        ("mesh.target_error=1", "did you mean 'error'?"),
        ("mesh.adaptive=true", "did you mean 'error'? A target such as"),
        ("mesh.max_dofs=1", "did you mean 'dofs'?"),
        ("mesh.mesh=a.msh", "did you mean 'file'?"),
        ("solver.target=1", "did you mean 'error' under [mesh]?"),
        ("output.show_mesh=true", "did you mean 'mesh'?"),
        ("mesh.show_mesh=true", "did you mean 'mesh' under [output]?"),
        ("output.error=true", "did you mean 'estimate'?"),
        ("problem.domain=disk", "did you mean 'shape' under [mesh]?"),
    ],
)
def test_mistakes_are_found_before_meshing(command, monkeypatch, settings, cause):
    monkeypatch.setattr(_solve, "make_domain", lambda *_, **__: pytest.fail("too late"))
    options = [f"--set={one}" for one in settings.split()]
    assert cause in command(LINE.format("n = 4"), *options, fails=True)


@pytest.mark.usefixtures("command")
def test_the_width_of_a_free_collar_is_not_left_to_a_default(capsys):
    text = LINE.format("error = 0.1\ncollar = 0.01") + 'exterior = "free"\n'
    Path("a.toml").write_text(text)
    assert main(["solve", "a.toml"]) != 0
    assert "Give their size h" in capsys.readouterr().err
    assert main(["solve", "a.toml", "--set=mesh.h=0.01"]) == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("always::UserWarning")
@pytest.mark.usefixtures("command")
def test_a_point_that_refinement_uncovers_loses_no_results(capsys):
    Path("a.geo").write_text(
        'SetFactory("OpenCASCADE"); Rectangle(1) = {-2, -2, 0, 4, 4}; Disk(2) = {0, 0, 0, 1};\n'
        "BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}\n"
    )
    outputs = '[output]\nfile = "u.vtu"\npoints = [[0.87, 0.42], [1.5, 0]]'
    lines, err = printed(capsys, '[mesh]\nfile = "a.geo"\nh = 1\ndofs = 300\n' + KERNEL + outputs)
    assert "leaves out a point" in err
    assert [name for name in lines if name.startswith("u(")] == ["u(1.5, 0)"]
    assert len(meshio.read("u.vtu").points) > 300
