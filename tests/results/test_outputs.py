"""Results replace only earlier results, and a series is valid at every moment."""

import dataclasses
import itertools
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path
from xml.etree import ElementTree

from mpi4py import MPI

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.results.output import _series, _staging

import dolfinx.io
import h5py
import meshio
import numpy as np
import pytest
from matplotlib.figure import Figure

from helpers import DATA, ROOT, p1

SUFFIXES = ("vtu", "xdmf", "bp", "png", "svg", "pdf", "pvd")


@pytest.fixture(scope="module")
def solution():
    return nl.LinearProblem(p1(nl.meshes.interval(7)), nl.kernels.fractional(0.5), 1.0).solve()


def save(solution, path):
    if path.suffix == ".pvd":
        nl.TimeSeries(path).write(solution)
    else:
        (solution.plot if path.suffix in (".png", ".svg", ".pdf") else solution.write)(path)


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.slow_except(2)
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_earlier_results_and_empty_files_are_replaced(tmp_path, solution, suffix):
    with zipfile.ZipFile(DATA / "results_0.2.0.zip") as earlier:
        earlier.extractall(tmp_path)
    before = contents(tmp_path)
    (tmp_path / f"empty.{suffix}").touch()
    for name in ("u", "u", "empty"):
        save(solution, tmp_path / f"{name}.{suffix}")
    after = contents(tmp_path)
    changed = {file.relative_to(tmp_path).parts[0] for file, _ in after.items() - before.items()}
    assert {f"u.{suffix}", f"empty.{suffix}"} <= changed
    assert not list(tmp_path.rglob(".*"))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_result_without_a_mark_is_refused_with_a_cure(tmp_path, solution, suffix):
    with zipfile.ZipFile(DATA / "results_0.1.0.zip") as earlier:
        earlier.extractall(tmp_path)
    path, before = tmp_path / f"u.{suffix}", contents(tmp_path)
    with pytest.raises(OSError, match="Choose another name") as refusal:
        save(solution, path)
    assert contents(tmp_path) == before
    if suffix == "bp":
        assert "move that folder away" in str(refusal.value)
        path.rename(tmp_path / "old.bp")
    else:
        for name in re.search("delete (.*) first", str(refusal.value))[1].split(" and "):
            (tmp_path / name).unlink()
    for _ in range(2):
        save(solution, path)
    assert {file for file in before if file.parent.name == "u_steps"} == {
        file for file, _ in before.items() & contents(tmp_path / "u_steps").items()
    }


def test_a_folder_that_another_program_has_written_into_is_kept(tmp_path, solution):
    path = tmp_path / "u.bp"
    solution.write(path)
    mark = (path / "written-by-nonlocal-dolfinx").read_text()
    with dolfinx.io.VTXWriter(MPI.COMM_SELF, path, [solution.u], engine="BP4") as writer:
        writer.write(0.0)
        writer.write(1.0)
    (path / "written-by-nonlocal-dolfinx").write_text(mark)
    with pytest.raises(IsADirectoryError):
        solution.write(path)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_users_own_files_are_kept(tmp_path, solution, suffix):
    """They are written by the same libraries, and as much like ours as is likely."""
    file, mesh = tmp_path / f"a.{suffix}", solution.u.function_space.mesh
    if suffix in ("vtu", "xdmf"):
        meshio.Mesh(np.eye(3), [("triangle", [[0, 1, 2]])], {"heat": np.ones(3)}).write(file)
    elif suffix == "bp":
        with dolfinx.io.VTXWriter(mesh.comm, file, [solution.u], engine="BP4") as writer:
            writer.write(0.0)
            writer.write(1.0)
    elif suffix == "pvd":
        with dolfinx.io.VTKFile(mesh.comm, file, "w") as writer:
            writer.write_function(solution.u)
    else:
        figure = Figure((10, 4))
        figure.add_subplot(title="measured")
        figure.savefig(file)
    (tmp_path / f"b.{suffix}").write_text("notes on nonlocal-dolfinx")
    (tmp_path / f"c.{suffix}").symlink_to(file)
    before = contents(tmp_path)
    for name in "abc":
        with pytest.raises(OSError, match="Choose another name"):
            save(solution, tmp_path / f"{name}.{suffix}")
    assert contents(tmp_path) == before


@pytest.mark.slow_except(2)
@pytest.mark.parametrize("suffix", ["png", "svg", "pdf"])
def test_a_figure_saved_again(tmp_path, solution, suffix, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plotted, copy = tmp_path / f"u.{suffix}", tmp_path / f"copy.{suffix}"
    author = {"Software" if suffix == "png" else "Creator": "me"}
    for options in ({"dpi": 30, "bbox_inches": "tight"}, {"dpi": 30, "metadata": author}):
        figure = solution.plot(plotted.name)
        figure.suptitle("mine")
        figure.savefig(plotted, **options)
    figure.savefig(copy, dpi=110)
    edited, copied = plotted.read_bytes(), copy.read_bytes()
    solution.plot(plotted)
    with pytest.raises(FileExistsError):
        solution.plot(copy)
    assert plotted.read_bytes() != edited
    assert copy.read_bytes() == copied


@pytest.mark.parametrize("suffix", ["xdmf", "bp", "pvd"])
def test_a_private_result_stays_private(tmp_path, solution, suffix):
    path = tmp_path / f"u.{suffix}"

    def write():
        write_series(path, "any", 3) if suffix == "pvd" else save(solution, path)
        return [item for item in tmp_path.rglob("*") if item.parent.suffix != ".bp"]

    for item in write():
        item.chmod(0o700 if item.is_dir() else 0o600)
    assert {item.stat().st_mode & 0o077 for item in write()} == {0}


def test_what_the_user_adds_to_a_result_is_kept(tmp_path, solution):
    for name in ("u.xdmf", "u.bp"):
        solution.write(tmp_path / name)
    with h5py.File(tmp_path / "u.h5", "a") as heavy:
        heavy["measured"] = [1.0]
    (tmp_path / "u.bp" / "notes.txt").write_text("notes")
    before = contents(tmp_path)
    for name, cause in (("u.xdmf", r"u\.h5"), ("u.bp", "folder")):
        with pytest.raises(OSError, match=cause):
            solution.write(tmp_path / name)
    assert contents(tmp_path) == before


@pytest.mark.slow
def test_a_result_that_became_an_input_is_kept(tmp_path, solution):
    solution.write(tmp_path / "u.xdmf")
    nl.read_mesh((tmp_path / "u.xdmf").rename(tmp_path / "mesh.xdmf"))
    with pytest.raises(ValueError, match="holds the mesh"):
        solution.write(tmp_path / "u.xdmf")

    solution.plot(tmp_path / "u.png")
    script = 'SetFactory("OpenCASCADE");\nDisk(1) = {0, 0, 0, 1};\nMerge StrCat("u", ".png");\n'
    (tmp_path / "a.geo").write_text(script)
    nl.read_mesh(tmp_path / "a.geo")
    with pytest.raises(ValueError, match=r"a\.geo reads"):
        solution.plot(tmp_path / "u.png")


@dataclasses.dataclass
class Step:
    """Stands in for a solution, so that a file tells which run and time it is from."""

    run: str
    time: float

    def write(self, path):
        with _staging.staged(Path(path)) as draft:
            draft.write_text(f"{self.run} {self.time!r} {_series.XML_MARK}")


def write_series(path, run, count):
    series = nl.TimeSeries(path)
    for k in range(count):
        series.write(Step(run, k / 7))


def listed_runs(path):
    runs = []
    for k, step in enumerate(ElementTree.parse(path).iter("DataSet")):
        run, time, *_ = (path.parent / step.get("file")).read_text().split()
        assert float(time) == float(step.get("timestep")) == k / 7
        runs.append(run)
    return runs


def test_the_users_files_among_the_steps_are_kept(tmp_path):
    path, folder = tmp_path / 'a & "é".pvd', tmp_path / 'a & "é"_steps'
    folder.mkdir()
    for name in ("notes.txt", "000002.vtu"):
        (folder / name).write_text("mine")
    write_series(path, "first", 6)
    assert listed_runs(path) == 6 * ["first"]
    (folder / "best.vtu").write_bytes((folder / "000005.vtu").read_bytes())
    write_series(path, "second", 3)
    assert listed_runs(path) == 3 * ["second"]
    kept = ["000000.vtu", "000001.vtu", "000002.vtu", "000003.vtu", "best.vtu", "notes.txt"]
    assert sorted(file.name for file in folder.iterdir()) == kept
    assert (folder / "000002.vtu").read_text() == "mine"


@pytest.mark.parametrize("keep", [os.rename, shutil.copy])
def test_a_series_under_another_name_is_kept(tmp_path, keep):
    path, kept = tmp_path / 'a & "é".pvd', tmp_path / "kept.pvd"
    write_series(path, "first", 5)
    keep(path, kept)
    (tmp_path / "latest.pvd").symlink_to(path)
    write_series(tmp_path / "other.pvd", "other", 7)
    for run, count in (("second", 4), ("third", 2)):
        write_series(path, run, count)
        assert listed_runs(path) == count * [run]
    assert listed_runs(kept) == 5 * ["first"]
    assert len(list(_series.steps_folder(path).iterdir())) == 7


def test_a_series_stays_where_it_was_begun(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    series = nl.TimeSeries("u.pvd")
    series.write(Step("only", 0.0))
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    series.write(Step("only", 1 / 7))
    assert listed_runs(tmp_path / "u.pvd") == 2 * ["only"]
    assert not list(Path().iterdir())


def test_a_rerun_is_valid_after_each_change_on_disk(tmp_path, monkeypatch):
    path, seen = tmp_path / "u.pvd", []
    write_series(path, "first", 5)

    def observed(change):
        def changing(*arguments, **keywords):
            change(*arguments, **keywords)
            seen.append(listed_runs(path))

        return changing

    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, observed(getattr(os, name)))
    write_series(path, "second", 3)
    states = [runs for runs, _ in itertools.groupby([*seen, listed_runs(path)])]
    assert states == [5 * ["first"], *(k * ["second"] for k in range(4))]


def test_the_index_costs_linear_time(tmp_path, monkeypatch):
    path, written, write_bytes = tmp_path / "u.pvd", [], Path.write_bytes
    monkeypatch.setattr(
        Path, "write_bytes", lambda file, data: written.append(write_bytes(file, data))
    )
    write_series(path, "only", 1000)
    assert listed_runs(path) == 1000 * ["only"]
    assert path.stat().st_size < sum(written) < 6 * path.stat().st_size


def test_a_deleted_index_comes_back(tmp_path):
    series = nl.TimeSeries(tmp_path / "u.pvd", comm=MPI.COMM_SELF)
    for k in range(40):
        (tmp_path / "u.pvd").unlink(missing_ok=True)
        series.write(Step("only", k / 7))
    assert listed_runs(tmp_path / "u.pvd") == 40 * ["only"]


def test_what_a_killed_process_left_is_swept_up(tmp_path, solution):
    """It died between moving an earlier folder away and moving the new one in."""
    script = (
        "import os, pathlib, sys; from nonlocal_dolfinx.results.output._staging import staged\n"
        "pathlib.Path.replace = lambda *_: os.kill(os.getpid(), 9)\n"
        "with staged(pathlib.Path(sys.argv[1])) as draft: draft.mkdir()"
    )
    (tmp_path / "u.bp").mkdir()
    (tmp_path / "u.bp" / "data").write_text("earlier")
    subprocess.run([sys.executable, "-c", script, tmp_path / "u.bp"], cwd=ROOT, env=os.environ)
    assert [file.name[:9] for file in tmp_path.iterdir()] == [".writing-"]
    live = [f".writing-{_staging._machine()}-{os.getpid()}-a", ".writing-01234567-99999999-b"]
    for name in live:
        (tmp_path / name).mkdir()
    solution.write(tmp_path / "u.vtu")
    assert {file.name for file in tmp_path.iterdir()} == {*live, "u.bp", "u.vtu"}
    assert (tmp_path / "u.bp" / "data").read_text() == "earlier"
