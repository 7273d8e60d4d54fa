"""Suggestions know the field's words, and messages speak of keys."""

import re
from pathlib import Path

from nonlocal_dolfinx.cli._keys import KEY_OF, KEYS
from nonlocal_dolfinx.cli._mistakes import nearest
from nonlocal_dolfinx.support.base import keyword, naming_keys

import pytest

LINE = '[mesh]\nshape = "interval"\nn = 20\n[kernel]\ntype = "fractional"\ns = 0.5\n'


@pytest.mark.parametrize(
    ("section", "word", "meant"),
    [
        ("kernel", "delta", "'horizon'"),
        ("kernel", "radius", "'horizon'"),
        ("kernel", "alpha", "'s'? For (−Δ)^(α/2), s is α/2."),
        ("kernel", "order", "'s'"),
        ("problem", "psi", "'obstacle'"),
        ("problem", "lower", "'obstacle'"),
        ("problem", "RHS", "'f'"),
        ("problem", "source", "'f'"),
        ("problem", "u0", "'initial' under [time]"),
        ("problem", "delta", "'horizon' under [kernel]"),
        ("time", "dt", "'steps'? It is their number"),
        ("time", "T", "'end'"),
        ("time", "u_0", "'initial'"),
        ("solver", "tolerance", "'tol'"),
        ("solver", "tolerence", "'tol'"),
        ("output", "probes", "'points'"),
        ("mesh", "banana", None),
        ("problem", "fraction", None),
        ("kernel", "q", None),
        ("output", "verbose", None),
    ],
)
def test_keys(command, section, word, meant):
    error = command(LINE, "--set", f"{section}.{word}=1", fails=True)
    assert f"did you mean {meant}" in error if meant else "did you mean" not in error
    assert error.endswith(f"The keys there are {', '.join(KEYS[section])}.")


@pytest.mark.slow
def test_a_slip_of_the_finger_in_any_longer_key():
    for keys in KEYS.values():
        for key in (key for key in keys if len(key) > 5):
            for k in range(1, len(key) - 1):
                swapped = key[:k] + key[k + 1] + key[k] + key[k + 2 :]
                for slip in (key[:k] + key[k + 1 :], key[:k] + key[k - 1 :], swapped):
                    assert nearest(slip, keys) == key, slip


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ("domain.h=1", "did you mean [mesh]? The sections are mesh, kernel,"),
        ("author.name=1", "'author' is not a section. The sections are"),
        ("mesh.shape=circle", "did you mean 'disk'"),
        ("mesh.shape=torus", "polygon, box, ball."),
        ("kernel.type=riesz", "did you mean 'fractional'"),
        ("problem.exterior=neumann", "did you mean 'free'"),
        ("solver.format=fft", "did you mean 'toeplitz'"),
        ("kernel={type=sum,terms=[{type=constant,delta=1}]}", "did you mean 'horizon'"),
        ("problem.f=ln(x)", "did you mean 'log'"),
        ("problem.f=k*x", "unknown name 'k'. The names here are x, y,"),
        # What the library says
        (
            "problem.exterior=free problem.f=1",
            "[problem] bcs or a collar, or add a [problem] reaction.",
        ),
        ("problem.exterior=free problem.g=1", "with [mesh] collar for a shape, or"),
        ("problem.exterior=free problem.f=1 problem.obstacle=0", "Give [problem] upper,"),
        ("problem.f.a=1", "[problem] f names 'a', but the regions are 'interior'"),
        ("time.initial=0 time.end=1 time.steps=1 time.order=3", "[time] order"),
        ("problem.exterior=free problem.bcs=[{where=x<0.3,value=1}] problem.f=1", 'let "on" name'),
        ("problem.f=sqrt(-x)", "[problem] f is NaN"),
        ("problem.eigenvalues=30", "[problem] eigenvalues is 30"),
        ("problem.eigenvalues=0", "[problem] eigenvalues must"),
        ("problem.eigenvalues=1 problem.integral=x1", "[output] matrix"),
        ("time.initial=sqrt(-1-x) time.end=1 time.steps=1", "[time] initial is NaN"),
        ("solver.format=toeplitz mesh.grading=2", '[mesh] shape = "interval",'),
        ("kernel.horizon=-1", "a positive number or inf"),
        ("kernel.sigma=2+x1", "x2, y2, z2 swapped"),
        ("kernel={type=radial,profile=0,horizon=1}", "with [kernel] breaks."),
        ("kernel={type=radial,profile=-1,horizon=1}", "Give a blow-up at r = 0 as [kernel] sing"),
        (
            "kernel.horizon=0.2 problem.bcs=[{where=x<0.5,value=1}]",
            "Or mesh one: with [mesh] collar for a shape, or as a group",
        ),
    ],
)
def test_messages(command, settings, cause):
    error = command(LINE, *(f"--set={one}" for one in settings.split()), fails=True)
    assert cause in error
    said = error.partition(": ")[2].partition(": ")[2] if "With --set" in error else error
    assert not re.search(r"nl\.|\w=|Python|dictionary|math\.|None|[Pp]ass ", said)


def test_a_keyword_becomes_a_key():
    def message():
        return f"So {keyword('tol', 1e-8)} fails. {keyword('format', 'sparse')} helps."

    with naming_keys(KEY_OF):
        assert message() == 'So [solver] tol = 1e-08 fails. [solver] format = "sparse" helps.'
    assert message() == 'So tol=1e-08 fails. format="sparse" helps.'


@pytest.mark.parametrize(
    ("setting", "start"),
    [
        ("kernel.horizon=-1", "[kernel] horizon must"),
        (
            "kernel={type=sum,terms=[{type=constant,horizon=-1}]}",
            "[kernel.terms, number 1] hor",
        ),
        ("problem.integral={K=1,horizon=-1}", "[problem] horizon must"),
    ],
)
def test_a_key_is_named_with_its_own_section_once(command, setting, start):
    assert f"a.toml: {start}" in command(LINE, "--set", setting, fails=True)


def test_the_names_of_files_are_left_alone(command):
    for name in ("u_tol=0.1.vtu", "s=0.5/u.vtu", "h=1.vtu", "kernels.radial.vtu"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text("mine")
        assert f"write {name}: " in command(f'{LINE}[output]\nfile = "{name}"', fails=True)


def test_a_space_in_a_setting(command):
    assert "without spaces" in command(LINE, "--set", "kernel.s=0.25,", "0.5", fails=True)


def test_the_unit_reaches_the_reader(command):
    Path("a.geo").write_text("Point(1) = {0, 0, 0};\nPoint(2) = {1, 0, 0};\nLine(1) = {1, 2};\n")
    error = command(LINE, "--set", "mesh={file=a.geo,unit=parsec}", fails=True)
    assert "[mesh] unit must be one of" in error
