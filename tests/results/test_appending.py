"""`TimeSeries(path, append=True)`."""

import dataclasses
import zipfile
from xml.etree import ElementTree

import nonlocal_dolfinx as nl

import pytest

from helpers import DATA, p1


@pytest.fixture(scope="module")
def at():
    solution = nl.LinearProblem(p1(nl.meshes.interval(7)), nl.kernels.fractional(0.5), 1.0).solve()
    return lambda time: dataclasses.replace(solution, time=time)


def listed(path):
    steps = list(ElementTree.parse(path).iter("DataSet"))
    assert len({step.get("file") for step in steps}) == len(steps)
    assert all((path.parent / step.get("file")).exists() for step in steps)
    return [float(step.get("timestep")) for step in steps]


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def test_a_series_is_begun_and_continued(tmp_path, at):
    path = tmp_path / 'a & "é".pvd'
    for times in ([-1.0, 0.1], [], [0.25], [7.5, None]):
        series = nl.TimeSeries(path, append=True)
        for time in times:
            series.write(at(time))
    assert listed(path) == [-1, 0.1, 0.25, 7.5, 8.5]


def test_steps_without_times_go_on_counting(tmp_path, at):
    for append in (False, True, True):
        nl.TimeSeries(tmp_path / "u.pvd", append=append).write(at(None))
    assert listed(tmp_path / "u.pvd") == [0, 1, 2]


def test_a_series_of_an_earlier_release(tmp_path, at):
    with zipfile.ZipFile(DATA / "results_0.2.0.zip") as earlier:
        earlier.extractall(tmp_path)
    times, steps = listed(tmp_path / "u.pvd"), contents(tmp_path / "u_steps")
    nl.TimeSeries(tmp_path / "u.pvd", append=True).write(at(9.0))
    assert listed(tmp_path / "u.pvd") == [*times, 9]
    assert steps.items() < contents(tmp_path / "u_steps").items()


@pytest.mark.parametrize("time", [0.5, 0.25, float("nan")])
def test_a_time_that_is_not_later_changes_nothing(tmp_path, at, time):
    nl.TimeSeries(tmp_path / "u.pvd").write(at(0.5))
    before, series = contents(tmp_path), nl.TimeSeries(tmp_path / "u.pvd", append=True)
    with pytest.raises(ValueError, match=r"has reached 0\.5"):
        series.write(at(time))
    assert contents(tmp_path) == before
    series.write(at(0.75))
    assert listed(tmp_path / "u.pvd") == [0.5, 0.75]


def test_a_renamed_series_and_its_successor_keep_apart(tmp_path, at):
    first, second = tmp_path / "kept.pvd", tmp_path / "u.pvd"
    nl.TimeSeries(second).write(at(0.0))
    second.rename(first)
    for time in (1.0, 2.0):
        for path in (first, second):
            nl.TimeSeries(path, append=True).write(at(time))
    assert (listed(first), listed(second)) == ([0, 1, 2], [1, 2])
    assert len(list(tmp_path.rglob("*.vtu"))) == 5


def test_a_damaged_index_is_kept(tmp_path, at):
    path = tmp_path / "u.pvd"
    nl.TimeSeries(path).write(at(0.0))
    path.write_text(path.read_text().replace("</Collection>", ""))
    with pytest.raises(ValueError, match="damaged"):
        nl.TimeSeries(path, append=True)
