"""Resuming after real kills, sweeps and progress, under mpirun."""

import contextlib
import csv
import json
import os
import pty
import re
import signal
import subprocess
import sys
import termios
import time

from nonlocal_dolfinx.results.output._series import listed_steps

import meshio
import numpy as np
import psutil
import pytest

from helpers import environment, own_lines, run
from launching import python_on

SOLVE = ("-m", "nonlocal_dolfinx", "solve", "a.toml", "--json")
PLATE = """
[mesh]
shape = "rectangle"
h = 0.2
[kernel]
type = "fractional"
s = 0.5
horizon = 0.3
[problem]
f = "sin(9*t) - 2"
obstacle = "0.2 - 4*((x - 0.4 - t)^2 + (y - 0.5)^2)"
[output]
points = [[0.3, 0.55]]
"""
FLOW = PLATE + 'file = ["u.pvd", "v.pvd"]\n[time]\ninitial = "x*y"\nend = 0.1\nsteps = 30\n'
STEPS = """
import nonlocal_dolfinx as nl, dolfinx.fem
from nonlocal_dolfinx.support.base import _displays
_displays._PATIENCE = _displays._REFRESH = _displays._FIRST_LINE = 0
V = dolfinx.fem.functionspace(nl.meshes.interval(8).mesh, ("Lagrange", 1))
_ = [*nl.evolve(V, nl.kernels.fractional(0.5), 1.0, range(5))]
"""


def killed(folder, ranks, steps):
    """Resume, and kill every process once the first series has so many steps."""
    job = psutil.Popen(
        [*python_on(ranks), *SOLVE, "--resume"],
        cwd=folder,
        env=environment(),
        stdin=subprocess.DEVNULL,
    )
    deadline = time.monotonic() + 240
    while not (folder / f"u_steps/{steps:06d}.vtu").exists() and time.monotonic() < deadline:
        assert job.poll() is None
        time.sleep(0.002)
    for process in [*job.children(recursive=True)[::-1], job]:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.send_signal(signal.SIGKILL)
    job.wait()


def fields(series):
    steps = [meshio.read(series.parent / step.file) for step in listed_steps(series)]
    return [step.point_data["u"][np.lexsort(step.points.T)] for step in steps]


@pytest.mark.slow
def test_kills_on_changing_ranks(tmp_path):
    broken, whole = tmp_path / "broken", tmp_path / "whole"
    for folder in (broken, whole):
        folder.mkdir()
        (folder / "a.toml").write_text(FLOW)
    expected = json.loads(run(*SOLVE, cwd=whole).stdout)
    for ranks, steps in ((1, 0), (2, 6), (3, 12)):
        killed(broken, ranks, steps)
    assert 12 <= len(listed_steps(broken / "u.pvd")) < 31
    found = json.loads(run(*SOLVE, "--resume", ranks=2, cwd=broken).stdout)
    for key in ("energy_norm", "contact_dofs", "contact_measure", "values", "iterations"):
        assert found[key] == pytest.approx(expected[key], rel=1e-8), key
    for name in ("u.pvd", "v.pvd"):
        assert listed_steps(broken / name) == listed_steps(whole / name)
        np.testing.assert_allclose(fields(broken / name), fields(whole / name), atol=1e-9)
    assert not list(broken.rglob(".writing-*"))


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_a_sweep_with_a_failing_case(tmp_path, ranks):
    (tmp_path / "a.toml").write_text(PLATE.replace("9*t", "1").replace(" - t", ""))
    options = ("--set", "problem.upper=1,0,2", "--csv", "t.csv")
    result = run(*SOLVE, *options, ranks=ranks, cwd=tmp_path, check=False, timeout=120)
    assert (result.returncode, len(own_lines(result.stderr))) == (1, 1)
    first, failed, last = json.loads(result.stdout)
    assert "lies above upper" in failed["error"]
    assert first["values"] == pytest.approx(last["values"])
    with (tmp_path / "t.csv").open() as stream:
        column = [row["contact_measure"] for row in csv.DictReader(stream)]
    assert column == [str(first["contact_measure"]), "", str(last["contact_measure"])]


def on_a_terminal(*command, cwd):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    variables = environment() | {"NONLOCAL_DOLFINX_PROGRESS": "", "TERM": "xterm"}
    job = subprocess.Popen(
        ["timeout", "200", *command],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=theirs,
        cwd=cwd,
        env=variables,
    )
    os.close(theirs)
    text = b""
    with contextlib.suppress(OSError):  # that is how a terminal ends
        while more := os.read(ours, 4096):
            text += more
    os.close(ours)
    assert job.wait() == 0, text
    return text.decode()


@pytest.mark.slow
def test_a_bar_on_a_terminal_and_plain_lines_under_mpirun(tmp_path):
    (tmp_path / "steps.py").write_text(STEPS)
    alone = on_a_terminal(sys.executable, "steps.py", cwd=tmp_path)
    assert re.search(r"\rstepping 7 dofs: step 4 of 4 75%\|", alone)
    lines = on_a_terminal(*python_on(2), "steps.py", cwd=tmp_path).replace("\r\n", "\n")
    assert lines.count("stepping 7 dofs: done after") == 1
    assert not re.search(r"[\r\x1b]", lines)
