"""Progress on a terminal, in a log and in a notebook. The clock is ours, so nothing waits."""

import io
import re
import sys
import threading
import time
from types import SimpleNamespace

from mpi4py import MPI

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.support.base import Stopwatch, Task, _compiling, _displays, _progress

import numba
import pytest

from helpers import p1


@pytest.fixture
def clock(monkeypatch):
    """Its `wait` lets seconds pass, and does what the thread would."""

    def wait(seconds):
        clock.now += seconds
        _progress._refresh()

    clock = SimpleNamespace(now=0.0, wait=wait, perf_counter=time.perf_counter)
    clock.monotonic = lambda: clock.now
    for module in (_compiling, _displays, _progress):
        monkeypatch.setattr(module, "time", clock)
    monkeypatch.setattr(_progress, "_TICK", 1e6)
    monkeypatch.setattr(_displays._Log, "_schedules", {})
    monkeypatch.delenv(_displays.VARIABLE)
    return clock


def work(clock, items, each):
    stopwatch = Stopwatch(MPI.COMM_SELF, "assembling 1,234 dofs")
    with stopwatch.phase("near blocks"):
        for _ in stopwatch.counted(iter(range(items)), items):
            clock.wait(each)
    assert stopwatch.seconds.keys() == {"near blocks"}


def screen(text):
    """The lines that a terminal shows in the end."""
    lines = []
    for line in text.split("\n"):
        shown = ""
        for part in line.split("\r"):
            shown = part + shown[len(part) :]
        lines.append(shown.rstrip())
    return lines


def test_a_log_of_ten_hours_has_a_few_plain_lines(clock, capsys):
    work(clock, 36_000, 1)
    out, err = capsys.readouterr()
    first, *others, last = err.splitlines()
    assert first == "assembling 1,234 dofs: near blocks, 0% (00:10 so far, about 9:59:50 left)"
    assert 5 < len(others) < 12
    assert last == "assembling 1,234 dofs: done after 10:00:00"
    assert not out
    assert not re.search(r"[^ -~\n]", err)


def test_one_long_batch_in_3d_gives_an_estimate(clock, capsys, monkeypatch):
    def slowly(count, share):
        clock.wait(2)
        advance(count, share)

    advance = _progress._Count.advance_within
    monkeypatch.setattr(_progress._Count, "advance_within", slowly)
    nl.assemble_operator(p1(nl.meshes.box(1 / 4)), nl.kernels.fractional(0.5), format="dense")
    first = capsys.readouterr().err.splitlines()[0]
    so_far, left = re.fullmatch(
        r"assembling 27 dofs.*00:(\d+) so far, about 01:(\d+) left.", first
    ).groups()
    assert int(so_far) + 60 + int(left) == 100


def test_a_thousand_assemblies_do_not_fill_a_log(clock, capsys):
    for _ in range(1000):
        work(clock, 5, 4)
    assert 4 < capsys.readouterr().err.count("\n") < 25


@pytest.mark.parametrize(("setting", "seconds"), [("", 9), ("bar", 1.9), ("0", 1e4), ("OFF", 1e4)])
def test_silence(clock, capsys, monkeypatch, setting, seconds):
    monkeypatch.setenv(_displays.VARIABLE, setting)
    work(clock, 10, seconds / 10)
    assert tuple(capsys.readouterr()) == ("", "")


@pytest.mark.parametrize("width", [50, 80, 200])
def test_a_bar_fits_and_leaves_nothing(clock, capsys, monkeypatch, width):
    monkeypatch.setattr(_displays, "terminal_width", lambda: width)
    work(clock, 10, 3)
    err = capsys.readouterr().err
    assert re.search(r"\rassembling.* 50%\|.*\| about 00:12 left", err)
    assert max(map(len, err.split("\r"))) == width
    assert screen(err) == [""]


def test_a_sweep_shows_its_own_estimate_and_that_of_its_case(clock, capsys):
    task = Task(MPI.COMM_SELF, "sweep")
    with task.running():
        for case in task.counted(range(10), 10):
            task.activity = f"case {case + 1}"
            work(clock, 20, 1)
    assert capsys.readouterr().err.splitlines()[2] == (
        "sweep: case 5; assembling 1,234 dofs: near blocks (00:10 left), 40% "
        "(01:30 so far, about 01:50 left)"
    )


def test_a_bar_makes_way_for_what_a_loop_over_steps_prints(clock, monkeypatch):
    terminal = io.StringIO()
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv(_displays.VARIABLE, "bar")
    V = p1(nl.meshes.interval(8))
    for solution in nl.evolve(V, nl.kernels.fractional(0.5), 1.0, range(6)):
        print(solution.time, file=terminal)
        clock.now += 5
    assert re.search(r"7 dofs: step 4 of 5 60%.* about 00:10 left", terminal.getvalue())
    assert screen(terminal.getvalue()) == ["1.0", "2.0", "3.0", "4.0", "5.0", ""]


def test_an_adaptive_run_tells_its_mesh_and_its_error(clock, monkeypatch):
    terminal = io.StringIO()
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv(_displays.VARIABLE, "bar")

    def solve(domain):
        clock.wait(5)
        return nl.LinearProblem(p1(domain), nl.kernels.fractional(0.5), 1.0).solve()

    assert len(list(nl.adapt(solve, nl.meshes.interval(8, -1, 1), error=0.2))) > 1
    assert "adapting to 0.2: mesh 2, after 0.31 at 7 dofs" in terminal.getvalue()
    assert screen(terminal.getvalue()) == [""]


def test_compiling_makes_no_run_long_for_a_log(clock, capsys):
    def slowly():
        pass

    @numba.extending.overload(slowly)
    def _():
        clock.wait(100)
        texts.append(_progress._status(_progress._running).text)
        return lambda: None

    texts = []
    with Stopwatch(MPI.COMM_SELF, "assembling").phase("near blocks"):
        numba.njit(lambda: slowly())()
        clock.wait(1)
    assert texts[0] == "assembling; compiling loops for this and later runs"
    assert not capsys.readouterr().err


def test_a_closed_stream_does_not_end_the_work(clock, monkeypatch):
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    sys.stderr.close()
    work(clock, 10, 10)
    assert not _progress._running


def test_work_that_never_reports_is_shown_too(monkeypatch):
    shown = threading.Event()
    display = SimpleNamespace(show=lambda status: status.elapsed > 0.2 and shown.set(), close=id)
    monkeypatch.setattr(_progress, "new_display", lambda: display)
    with Stopwatch(MPI.COMM_SELF).phase("grid"):
        assert shown.wait(30)


@pytest.mark.slow
def test_a_notebook_gets_one_display_and_no_error_stream():
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    source = f"""
import os, nonlocal_dolfinx as nl, dolfinx.fem
from nonlocal_dolfinx.support.base import _displays
del os.environ["{_displays.VARIABLE}"]
V = dolfinx.fem.functionspace(nl.meshes.interval(8).mesh, ("Lagrange", 1))
steps = nl.evolve(V, nl.kernels.fractional(0.5), 1.0, range(10))
_displays._PATIENCE = _displays._REFRESH = 0
for _ in range(5): next(steps)
"""
    for ending, expected in (("", r"<progress value=.*step 5 of 9.* left"), ("_ = [*steps]", "^$")):
        notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source + ending)])
        outputs = nbclient.NotebookClient(notebook, timeout=200).execute().cells[0].outputs
        assert {output.output_type for output in outputs} == {"display_data"}
        (shown,) = [
            one.data["text/html"] for one in outputs if one is outputs[-1] or one.data["text/html"]
        ]
        assert re.search(expected, shown)
