"""The `nonlocal-dolfinx` command."""

import json
import os
import re
import shutil
import subprocess
import sys
import warnings
import zipfile
from types import SimpleNamespace

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.cli import main
from nonlocal_dolfinx.cli._problem_file import parse
from nonlocal_dolfinx.cli._setup import make_domain

import meshio
import numpy as np
import pytest
import scipy.sparse

from helpers import DATA, ROOT, bump, environment, own_lines, p1, run

LINE = '[mesh]\nshape = "interval"\nn = 40\na = -1\n[kernel]\ntype = "fractional"\ns = 0.5\n'


@pytest.fixture
def solve(tmp_path, capsys):
    def solve(text, *options, encoding="utf-8"):
        file = tmp_path / "problème 1.TOML"
        file.write_bytes(text.encode(encoding))
        code, (out, err) = main(["solve", str(file), "--json", *options]), capsys.readouterr()
        if code:
            assert not out
            assert err.count("\n") == 1
        return err if code else json.loads(out)

    return solve


@pytest.mark.slow
def test_the_stored_problem_file_still_runs(tmp_path):
    for file in (DATA / "problem_v1.toml", ROOT / "meshes" / "plate.msh"):
        shutil.copy(file, tmp_path)
    summary = json.loads(
        run(
            "-m", "nonlocal_dolfinx", "solve", tmp_path / "problem_v1.toml", "--json", ranks=2
        ).stdout
    )
    with pytest.warns(UserWarning, match="exterior value"):
        problem = nl.ObstacleProblem(
            p1(nl.read_mesh(tmp_path / "plate.msh")), nl.kernels.fractional(0.5, 0.3), -1.0, bump
        )
    assert summary["energy_norm"] == pytest.approx(
        problem.operator.energy_norm(problem.solve().u), rel=1e-8
    )
    assert (summary["dofs"], summary["ranks"]) == (problem.operator.mat.size[0], 2)
    assert summary["residual"] < 1e-9 < summary["iterations"]
    assert meshio.read(tmp_path / "out.vtu").point_data["contact"].sum() == summary["contact_dofs"]


def test_a_new_file_runs_and_is_not_overwritten(tmp_path, capsys):
    file = str(tmp_path / "a" / "b.toml")
    assert [main([command, file]) for command in ("new", "solve", "new")] == [0, 0, 1]
    assert "exists already" in capsys.readouterr().err
    assert sorted(path.name for path in (tmp_path / "a").iterdir()) == [
        "b.toml",
        "out.png",
        "out.vtu",
    ]


@pytest.mark.slow_except(1, 2)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(solve, encoding):
    text = f"# Température\n{LINE}[problem]\nf = 1\n".replace("\n", "\r\n")
    assert solve(text, encoding=encoding)["energy_norm"] == solve(text)["energy_norm"]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ('[output]\nfile = "é.vtu"', "cp1252"),
        ('[problem]\nf = {"Fläche" = 1}', "cp1252"),
        ('[problem]\nf = "x²"', "cp1252"),
        ("[problem]\nf =\xa01", "cp1252"),
        ("", "utf-16-le"),  # without a byte-order mark
        ("", "utf-32"),
    ],
)
def test_an_unknown_encoding_is_named_as_the_cause(solve, text, encoding):
    assert "UTF-8" in solve(LINE + text, encoding=encoding)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no [mesh]"),
        (LINE.replace("0.5", "1.5"), ".TOML: [kernel] s must lie"),
        (LINE + "horizont = 1", "did you mean 'horizon'"),
        (LINE + "f = 1", "belongs under [problem]"),
        (LINE + "[problems]", "did you mean [problem]"),
        (LINE + "width = 1", "does not apply"),
        (LINE + "horizon = 0,3", "line 8"),
        (LINE + "horizon = true", "must be a number"),
        (LINE.replace("0.5", "1.5"), "[kernel] s must"),
        (LINE.replace("s = 0.5", ""), "s: is missing"),
        (LINE.replace("fractional", "fraktional"), "did you mean 'fractional'"),
        (LINE + '[problem]\nf = "sqrt(x)"', "f is NaN"),
        (LINE + '[problem]\nf = "t"', "[time]"),
        (LINE + "[problem]\nepsilon = 1", "needs an obstacle"),
        (LINE + '[output]\nfile = "problème 1.TOML/u.vtu"', "writable"),
        (LINE + '[output]\nfile = "C:\\temp.vtu"', "with /"),
        ("version = 2\n" + LINE, "Upgrade"),
        ('[mesh]\nfile = "none.msh"\n[kernel]\ntype = "constant"\nhorizon = 1', "none.msh"),
    ],
)
def test_mistakes_get_one_line(solve, text, cause):
    assert cause in solve(text)


def test_formulas_in_lists(solve, tmp_path):
    plane = '[mesh]\nshape = "rectangle"\nh = 0.5\nupper = ["pi/3", 1]\n'
    section = parse(tmp_path, (plane + 'holes = [[[0, "1/4"]]]\n[kernel]').encode())["mesh"]
    assert section.numbers("holes", "a list") == [[[0, 0.25]]]
    del section.values["holes"]
    assert make_domain(section).mesh.geometry.x.max(axis=0) == pytest.approx([np.pi / 3, 1, 0])
    kernel = '[kernel]\ntype = "constant"\nhorizon = 1'
    for item in ('"pie"', '"x"', "true", "{}"):
        assert "[mesh] upper: " in solve(plane.replace('"pi/3"', item) + kernel)


def test_breaks_reveal_a_thin_ring(solve, tmp_path):
    """The ring's radius is over two cells, so it adds twice its mass times ∫φ² to the diagonal."""
    text = (
        '[mesh]\nshape = "interval"\nn = 10\n[output]\nmatrix = "A.npy"\n'
        '[kernel]\ntype = "radial"\nhorizon = 0.5\nbreaks = ["0.3 - 1e-7", "0.3 + 1e-7"]\n'
    )
    diagonals = []
    for profile in ("1", "1 + 1e6*(abs(r - 0.3) < 1e-7)"):
        solve(f'{text}profile = "{profile}"')
        diagonals.append(np.load(tmp_path / "A.npy").diagonal())
    mass = 2 * 1e6 * 2e-7  # on both sides of a point
    squares = np.array([0.1, *9 * [0.2], 0.1]) / 3
    assert diagonals[1] - diagonals[0] == pytest.approx(2 * mass * squares, rel=1e-4)


@pytest.mark.parametrize(
    ("count", "unreached", "cause"),
    [
        (40, "operator_for", "only 39 free dofs"),
        (100_000, "make_domain", "fewer eigenvalues"),
        (1e200, "make_domain", "fewer eigenvalues"),
        (0, "make_domain", "at least 1"),
    ],
)
def test_impossible_eigenvalue_counts_are_refused_early(
    solve, monkeypatch, count, unreached, cause
):
    monkeypatch.setattr(f"nonlocal_dolfinx.cli._solve.{unreached}", lambda *_: pytest.fail("late"))
    assert cause in solve(f"{LINE}[problem]\neigenvalues = {count}")


def test_a_closed_pipe_ends_the_command_quietly(tmp_path):
    (tmp_path / "a.toml").write_text(LINE + "[problem]\nf = 1")
    reader, writer = os.pipe()
    os.close(reader)
    command = ["-m", "nonlocal_dolfinx", "solve", tmp_path / "a.toml", "-ksp_monitor"]
    with os.fdopen(writer, "w") as pipe:
        result = subprocess.run(
            [sys.executable, *command],
            env=environment(),
            stdout=pipe,
            stderr=subprocess.PIPE,
            timeout=240,
        )
    assert (result.returncode, result.stderr) == (141, b"")


@pytest.mark.slow
def test_a_script_under_nohup_survives_a_hang_up():
    script = (
        "import signal; signal.signal(signal.SIGHUP, signal.SIG_IGN)\n"
        "import nonlocal_dolfinx as nl\n"
        "nl.meshes.interval(2); signal.raise_signal(signal.SIGHUP); print('alive')"
    )
    assert run("-c", script).stdout == "alive\n"


@pytest.mark.slow
def test_a_mistake_under_mpirun(tmp_path):
    (tmp_path / "a.msh").write_text("")
    (tmp_path / "a.toml").write_text(
        '[mesh]\nfile = "a.msh"\n[kernel]\ntype = "constant"\nhorizon = 1'
    )
    result = run("-m", "nonlocal_dolfinx", "solve", tmp_path / "a.toml", ranks=2, check=False)
    (line,) = own_lines(result.stderr)
    assert (result.returncode, "is empty" in line) == (1, True)


def test_petsc_options_and_a_failed_run(solve, tmp_path):
    text = LINE + '[problem]\nf = 1\n[output]\nfile = "u.vtu"'
    assert solve(text, "-ksp_type", "preonly", "-pc_type", "lu")["linear_iterations"] == 1
    earlier = (tmp_path / "u.vtu").read_bytes()
    assert "DIVERGED" in solve(text.replace("f = 1", "f = 2"), "-ksp_max_it", "1")
    assert (tmp_path / "u.vtu").read_bytes() == earlier


def test_the_rest_of_the_interface(solve, tmp_path):
    modes = solve(LINE + '[problem]\neigenvalues = 2\n[output]\nmatrix = ["A.npy", "A.npz"]')
    np.testing.assert_allclose(modes["eigenvalues"], [1.1578, 2.7548], rtol=0.01)
    assert np.array_equal(
        np.load(tmp_path / "A.npy"), scipy.sparse.load_npz(tmp_path / "A.npz").toarray()
    )

    obstacle = '[problem]\nobstacle = "0.5 - 4*r^2"\n'
    stationary = solve(LINE + obstacle)["energy_norm"]
    assert solve(LINE + obstacle + "epsilon = 1e-6")["energy_norm"] == pytest.approx(
        stationary, rel=1e-5
    )
    flow = '[time]\ninitial = "1"\nend = 30\nsteps = 20\n[output]\nfile = "u.pvd"'
    assert solve(LINE + obstacle + flow)["energy_norm"] == pytest.approx(stationary, rel=1e-6)
    earlier = {file.name: file.read_bytes() for file in (tmp_path / "u_steps").iterdir()}
    assert len(earlier) == 21
    assert "NaN" in solve(LINE + obstacle + 'f = "sqrt(1 - t)"\n' + flow)
    assert {file.name: file.read_bytes() for file in (tmp_path / "u_steps").iterdir()} == earlier
    assert "NaN" in solve(LINE + obstacle + 'f = "sqrt(5 - t)"\n' + flow)
    assert (tmp_path / "u.pvd").read_text().count("<DataSet") == 4
    assert len(list((tmp_path / "u_steps").iterdir())) == 4

    doubled = solve(LINE + 'sigma = "2 + 0*x1*x2"\n[problem]\nf = 1')["energy_norm"]
    assert doubled == pytest.approx(
        solve(LINE + "sigma = 2\n[problem]\nf = 1")["energy_norm"], rel=1e-4
    )

    collared = LINE.replace("n = 40", 'h = "1/20"\ncollar = 0.2') + "horizon = 0.2\n"
    solve(
        collared
        + '[problem]\nf = "3 + 2*x"\ng = "x"\nreaction = 2\ndiffusion = 1\ndrift = [3]\n'
        + '[solver]\ntol = 1e-7\n[output]\nfile = "u.vtu"'
    )
    result = meshio.read(tmp_path / "u.vtu")
    np.testing.assert_allclose(result.point_data["u"], result.points[:, 0], atol=1e-6)


@pytest.mark.slow
def test_a_solid_from_a_file(solve, tmp_path):
    (tmp_path / "ball.geo").write_text('SetFactory("OpenCASCADE"); Sphere(1) = {0, 0, 0, 1};')
    summary = solve(
        '[mesh]\nfile = "ball.geo"\nh = 0.28\n[kernel]\ntype = "fractional"\ns = 0.5\n'
        '[problem]\nf = 1\n[solver]\ntol = 1e-2\n[output]\nfile = "u.vtu"'
    )
    # The exact energy is π²/8, and the squared error of this mesh is 16 % of it.
    assert summary["energy_norm"] ** 2 == pytest.approx(0.84 * np.pi**2 / 8, rel=0.02)
    assert list(meshio.read(tmp_path / "u.vtu").cells_dict) == ["tetra"]


@pytest.mark.parametrize(
    ("output", "cause"),
    [
        ('file = "plate.xdmf"', "plate.h5, which holds the mesh"),
        ('file = "mesh.xdmf"', "holds the mesh|overwrite the mesh"),
        ('file = "link.vtu"', "overwrite the mesh"),
        ('plot = "problem.svg"', "overwrite the problem file"),
        ('matrix = "mine.npy"', "did not write"),
        ('file = ["a.xdmf", "a.XDMF"]', "each other"),
        ('file = ["a.pvd", "a.PVD"]', "each other"),
        ('file = ["a.pvd", "here/a_steps/000001.vtu"]', "each other"),
        ('file = "a.bp"\nplot = "a.bp/u.png"', "each other"),
        ('file = "mine.pvd"', "mine_steps is no folder"),
    ],
)
def test_outputs_that_would_destroy_something(solve, tmp_path, output, cause):
    """The mesh is itself an earlier result. Solving would fail, so the refusal comes before."""
    solve(LINE + '[output]\nfile = "plate.xdmf"')
    (tmp_path / "plate.xdmf").rename(tmp_path / "mesh.xdmf")
    for link, file in (
        ("link.vtu", "mesh.xdmf"),
        ("problem.svg", "problème 1.TOML"),
        ("here", "."),
    ):
        (tmp_path / link).symlink_to(file)
    np.save(tmp_path / "mine.npy", np.eye(3))
    (tmp_path / "mine_steps").write_text("notes")
    files = [tmp_path / name for name in ("plate.h5", "mesh.xdmf", "mine.npy", "mine_steps")]
    before = [file.read_bytes() for file in files]
    error = solve(
        '[mesh]\nfile = "mesh.xdmf"\n[kernel]\ntype = "constant"\nhorizon = 1\n[time]\n'
        f'initial = "sqrt(x)"\nend = 1\nsteps = 2\n[output]\n{output}'
    )
    assert re.search(cause, error)
    assert [file.read_bytes() for file in files] == before


def test_a_rerun_replaces_its_own_outputs(solve, tmp_path):
    with zipfile.ZipFile(DATA / "results_0.2.0.zip") as earlier:
        earlier.extractall(tmp_path)
    outputs = '[output]\nfile = ["u.vtu", "./u.vtu"]\nmatrix = ["A.npy", "A.npz"]'
    for cells in (8, 9):
        assert len(solve(LINE.replace("40", str(cells)) + outputs)["files"]) == 3
        assert np.load(tmp_path / "A.npy").shape == (cells - 1, cells - 1)
        assert scipy.sparse.load_npz(tmp_path / "A.npz").shape == (cells - 1, cells - 1)


def test_a_series_that_no_disk_holds(solve, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(total=1e7))
    flow = '[time]\ninitial = "sqrt(x)"\nend = 1\nsteps = 1e5\n[output]\nfile = "u.pvd"'
    assert "fewer steps" in solve(LINE + flow)
    assert "between 1 and" in solve(LINE + flow.replace("1e5", "1e12"))


def test_a_warning_is_shown_once(tmp_path, capsys, monkeypatch):
    def warn_often(*arguments, **keywords):
        warnings.simplefilter("always")
        for _ in range(3):
            warnings.warn("Take\n  care.", stacklevel=1)

    monkeypatch.setattr("nonlocal_dolfinx.cli._solve.solve_file", warn_often)
    assert main(["solve", "a.toml"]) == 0
    assert capsys.readouterr().err == "warning: Take care.\n"


def test_new_does_not_write_through_a_link(tmp_path):
    (tmp_path / "a.toml").symlink_to("b.toml")
    assert main(["new", str(tmp_path / "a.toml")]) == 1
    assert not (tmp_path / "b.toml").exists()
