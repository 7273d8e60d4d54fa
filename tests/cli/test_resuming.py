"""The command's series begins with the initial state, and goes on after any interruption."""

import itertools
import os
import shutil
import zipfile
from pathlib import Path

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.results.output._series import listed_steps
from nonlocal_dolfinx.solvers import _evolution

import meshio
import numpy as np
import pytest

from helpers import DATA, p1

KERNEL = '[kernel]\ntype = "fractional"\ns = 0.5\nhorizon = 0.25\n'
LINE = f'[mesh]\nshape = "interval"\nn = 24\na = -1\ncollar = 0.25\n{KERNEL}'
DATA_IN_TIME = 'f = "sin(9*t) - x"\ng = "t*x/4"\nreaction = 1\n'
OBSTACLES = 'obstacle = "0.3 - 4*(x - t)^2"\nupper = "0.6 + t"\n'
TIME = '[time]\ninitial = "1 - x^2"\nend = 0.3\nsteps = 6\n'
OUTPUT = '[output]\nfile = ["u.pvd", "copy/v.pvd", "last.vtu"]\npoints = [0.1]\n'
PROBLEM = f"{LINE}[problem]\n{DATA_IN_TIME}{OBSTACLES}{TIME}{OUTPUT}"


def states(path):
    path = Path(path)
    return [
        (step.time, meshio.read(path.parent / step.file).point_data) for step in listed_steps(path)
    ]


def outcome(summary):
    results = [states("u.pvd"), states("copy/v.pvd"), meshio.read("last.vtu").point_data]
    return {key: summary[key] for key in summary.keys() - {"seconds", "timings"}}, results


def assert_same(found, expected):
    """To rounding, which is far below the solver's tolerance."""
    if isinstance(expected, dict):
        assert found.keys() == expected.keys()
        found, expected = [found[key] for key in expected], list(expected.values())
    if isinstance(expected, list | tuple):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    elif isinstance(expected, str):
        assert found == expected
    else:
        assert found == pytest.approx(expected, rel=1e-13, abs=1e-13)


def contents():
    files = Path().rglob("*.[pv][vt][du]")
    return {file: file.read_bytes() for file in files if ".writing" not in str(file)}


def test_the_series_begins_with_the_state_that_the_steps_start_from(command):
    command(PROBLEM)
    (time, first), (_, second), *_ = series = states("u.pvd")
    assert [time for time, _ in series] == pytest.approx(np.arange(7) * 0.05)
    assert (time, list(first)) == (0, list(second))
    x = meshio.read("last.vtu").points[:, 0]
    free = np.abs(x) < 1 - 1e-9
    assert first["u"] == pytest.approx(np.minimum(1 - x**2, 0.6) * free)
    assert np.array_equal(first["contact"], 1 - x**2 > 0.6)
    assert not first["multiplier"].any()

    command(f'{LINE}[time]\ninitial = 1\ntimes = [2, 2.5, 4]\n[output]\nfile = "u.pvd"')
    domain = nl.meshes.interval(24, -1, collar=0.25)
    steps = nl.evolve(
        p1(domain), nl.kernels.fractional(0.5, 0.25), 1.0, [2, 2.5, 4], interior=domain.interior
    )
    (begin, _), *later = states("u.pvd")
    assert begin == 2
    for (time, fields), step in zip(later, steps, strict=True):
        assert time == step.time
        assert np.array_equal(fields["u"], step.u.x.array)


@pytest.mark.slow_except(0)
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("obstacles", ["", OBSTACLES], ids=["linear", "obstacles"])
def test_a_later_end_takes_only_the_new_steps(command, monkeypatch, order, obstacles):
    text = f"{LINE}[problem]\n{DATA_IN_TIME}{obstacles}{TIME}order = {order}\n{OUTPUT}"
    unbroken = outcome(command(text))
    command(text, "--set", "time.end=0.2", "--set", "time.steps=4")
    ends, advance = [], _evolution._Stepper.advance
    monkeypatch.setattr(
        _evolution._Stepper, "advance", lambda *given: ends.append(given[1]) or advance(*given)
    )
    assert_same(outcome(command(text, "--resume")), unbroken)
    assert ends == pytest.approx([0.25, 0.3])


def test_an_upwinded_drift_goes_on_as_it_was(command):
    text = PROBLEM.replace("end = 0.3", "end = 0.375")
    text = text.replace("[problem]", '[problem]\ndrift = ["5 + 9*t"]')
    unbroken = outcome(command(text))
    command(text, "--set", "time.end=0.25", "--set", "time.steps=4")
    assert_same(outcome(command(text, "--resume")), unbroken)


def test_the_guess_after_a_short_step_keeps_all_its_digits(command, monkeypatch):
    text, guesses, advance = (
        PROBLEM.replace("end = 0.3", "end = 3e-9"),
        [],
        _evolution._Stepper.advance,
    )
    monkeypatch.setattr(
        _evolution._Stepper,
        "advance",
        lambda stepper, *more: guesses.append(stepper._velocity) or advance(stepper, *more),
    )
    command(text)
    command(text, "--resume")
    assert len(guesses) == 7
    np.testing.assert_allclose(guesses[-1], guesses[-2], rtol=1e-14, atol=1e-20)


@pytest.mark.slow
@pytest.mark.parametrize("end", [0.3, 0.003], ids=["long steps", "short steps"])
def test_resuming_from_the_disk_as_it_is_after_each_change(command, monkeypatch, end):
    text = PROBLEM.replace("end = 0.3\nsteps = 6", f"end = {end}\nsteps = 3")
    snapshots, replace = [], os.replace

    def observed(source, target):
        replace(source, target)
        if ".writing" not in str(target):
            snapshots.append(contents())

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", observed)
        unbroken = outcome(command(text))
    assert len(snapshots) > 10
    for snapshot in [{}, *snapshots]:
        for file in contents():
            file.unlink()
        for file, content in snapshot.items():
            file.write_bytes(content)
        assert_same(outcome(command(text, "--resume")), unbroken)


@pytest.mark.filterwarnings("always:.*cut short")
def test_lost_steps_and_a_new_series_are_made_up_for(command):
    unbroken = outcome(command(PROBLEM))
    step = Path("u_steps/000004.vtu")
    for damage in (step.unlink, lambda: os.truncate(step, 500), lambda: shutil.rmtree("copy")):
        damage()
        assert_same(outcome(command(PROBLEM, "--resume")), unbroken)


def test_the_series_of_another_run_is_refused_and_kept(command):
    command(PROBLEM)
    before = contents()
    for setting, cause in {
        "kernel.s=0.6": "[kernel] s was 0.5, and is 0.6",
        "problem.f=t": "[problem] f was",
        "time.initial=x": "[time] initial was",
        "time.order=1": "[time] order was the default",
        "solver.tol=1e-3": "[solver] tol",
        "mesh.grading=1.01": "another mesh",
        "mesh.n=48": "another mesh",
        "time.end=0.6": "raise steps in proportion",
        "time={initial='1-x^2', end=0.1, steps=2}": "beyond the end",
        "output.file=last.vtu": '"u.pvd"',
    }.items():
        assert cause in command(PROBLEM, "--resume", "--set", setting, fails=True)
    assert contents() == before
    same = [
        "kernel.s=1/2",
        "time.order=2",
        "problem.g=t * x / 4",
        "solver.petsc_options.ksp_max_it=99",
    ]
    command(PROBLEM, "--resume", *itertools.chain(*(("--set", one) for one in same)))


@pytest.mark.slow
def test_other_groups_are_another_mesh(command):
    script = (
        "For k In {0:2}\nPoint(k + 1) = {k, 0, 0};\nEndFor\nLine(1) = {1, 2};\nLine(2) = {2, 3};\n"
        'Physical Curve("a") = {%d};\nPhysical Curve("b") = {%d};\n'
    )
    text = f'[mesh]\nfile = "a.geo"\nh = 0.25\n{KERNEL}[problem]\nf.a = 1\n{TIME}{OUTPUT}'
    Path("a.geo").write_text(script % (1, 2))
    command(text)
    Path("a.geo").write_text(script % (2, 1))
    assert "other groups" in command(text, "--resume", fails=True)


@pytest.mark.parametrize(
    ("release", "cure"), [("0.1.0", "delete u.pvd first"), ("0.2.0", "leave out --resume")]
)
def test_a_series_that_a_script_wrote_is_not_taken_on_trust(command, release, cure):
    with zipfile.ZipFile(DATA / f"results_{release}.zip") as earlier:
        earlier.extractall()
    assert cure in command(PROBLEM, "--resume", fails=True)
    if "delete" in cure:
        Path("u.pvd").unlink()
    command(PROBLEM)
    assert len(states("u.pvd")) == 7


def test_a_series_of_an_earlier_release_is_resumed(command):
    with zipfile.ZipFile(DATA / "results_0.2.0.zip") as earlier:
        earlier.extractall()
    text = f'{LINE}[problem]\nf = 1\n{TIME}[output]\nfile = "heat.pvd"'
    steps = {file: file.read_bytes() for file in Path("heat_steps").iterdir()}
    command(text, "--resume")
    assert (len(steps), len(states("heat.pvd"))) == (3, 7)
    assert steps.items() < contents().items()


@pytest.mark.slow
def test_a_sweep_resumes_each_series(command):
    sweep = ("--set", "kernel.s=0.25,0.75")
    unbroken = command(PROBLEM, *sweep)
    command(PROBLEM, *sweep, "--set", "time.end=0.1", "--set", "time.steps=2")
    for resumed, whole in zip(command(PROBLEM, *sweep, "--resume"), unbroken, strict=True):
        assert resumed["values"] == pytest.approx(whole["values"], rel=1e-12)
    assert len(states("u_s=0.25.pvd")) == len(states("u_s=0.75.pvd")) == 7
    alone = ("--set", "kernel.s=0.75", "--set", "output.file=u_s=0.75.pvd", "--resume")
    command(PROBLEM, *alone, "--set", "time.end=0.35", "--set", "time.steps=7")
    assert len(states("u_s=0.75.pvd")) == 8


@pytest.mark.slow
def test_one_dash_does_not_replace_the_series(command):
    command(PROBLEM)
    before = contents()
    assert "another problem" in command(PROBLEM, "-set", "kernel.s=0.3", "-resume", fails=True)
    assert contents() == before
