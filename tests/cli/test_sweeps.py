"""`--set` and `--csv`, and what a summary measures."""

import csv
import json
import math
import random
from pathlib import Path

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.cli import _solve, _table, main
from nonlocal_dolfinx.cli._overrides import label, read_overrides

import matplotlib.image
import meshio
import numpy as np
import pytest

LINE = '[mesh]\nshape = "interval"\nn = 40\na = -1\n[kernel]\ntype = "fractional"\ns = 0.5\n'
LOADED = LINE + "[problem]\nf = 1\n[output]\npoints = [[0], [0.51]]\n"


def rows(path="t.csv"):
    with Path(path).open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def counted(monkeypatch, name):
    calls, function = [], getattr(_solve, name)
    monkeypatch.setattr(_solve, name, lambda *a, **k: calls.append(a) or function(*a, **k))
    return calls


def test_a_product_against_the_closed_form(command, monkeypatch):
    meshes, operators = counted(monkeypatch, "make_domain"), counted(monkeypatch, "operator_for")
    options = ("--set", "problem.f=-2,1", "--set", "kernel.s=0.25,0.5,0.75", "--set", "mesh.n=200")
    summaries = command(LOADED + 'file = "u.vtu"', *options, "--csv", "t.csv")
    assert (len(meshes), len(operators)) == (1, 3)
    cases = [(f, s) for f in (-2, 1) for s in (0.25, 0.5, 0.75)]
    for (f, s), row, summary in zip(cases, rows(), summaries, strict=True):
        assert summary["set"] == {"problem.f": f, "kernel.s": s, "mesh.n": 200}
        assert (row["problem.f"], row["kernel.s"], row["dofs"]) == (str(f), str(s), "199")
        exact = [f * (1 - x * x) ** s / math.gamma(1 + 2 * s) for x in (0, 0.51)]
        assert summary["values"] == pytest.approx(exact, rel=5e-3)
        assert [float(row["u(0)"]), float(row["u(0.51)"])] == summary["values"]
        assert row["files"] == f"u_f={f}_s={s}.vtu"
        u = meshio.read(row["files"]).point_data["u"]
        assert np.abs(u).max() == pytest.approx(abs(exact[0]), rel=5e-3)


@pytest.mark.slow
def test_a_shared_operator_gives_what_separate_runs_give(command, monkeypatch):
    text = LINE.replace("s = 0.5", "s = 0.75") + (
        'horizon = 0.3\n[problem]\nexterior = "free"\nf = 1\nintegral = 1\n'
        'bcs = [{ where = "x < 0", value = 0 }]\n[output]\npoints = [-1, 1]'
    )
    operators = counted(monkeypatch, "operator_for")
    keys = {
        "problem.bcs.0.value": "1,2",
        "problem.bcs[0].where": "x<0,x>0",
        "problem.integral": "1,2",
    }
    summaries = command(text, *(f"--set={key}={values}" for key, values in keys.items()))
    assert (len(summaries), len(operators)) == (8, 2)
    for summary in summaries:
        alone = command(text, *(f"--set={key}={value}" for key, value in summary["set"].items()))
        assert summary["values"] == alone["values"]
        assert summary["set"]["problem.bcs.0.value"] in summary["values"]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ("-1, +2,.5,1e-3,inf", [-1, 2, 0.5, 1e-3, math.inf]),
        ("max(x,y),1/64,where(x<=0, 1, 2)", ["max(x,y)", "1/64", "where(x<=0, 1, 2)"]),
        ("[0,1],[pi/3, [1]]", [[0, 1], ["pi/3", [1]]]),
        ("\"a,b\",'1',a b.msh,2024-01-02,1#2", ["a,b", "1", "a b.msh", "2024-01-02", "1#2"]),
        ("{a=1,b=max(x,0)},true", [{"a": 1, "b": "max(x,0)"}, True]),
    ],
)
def test_values(values, expected):
    (axis,) = read_overrides([f'problem.f."a.b"={values}'])
    assert [one.value for one in axis] == expected
    assert axis[0].path == ("problem", "f", "a.b")


def test_random_values_come_back_and_get_names_of_their_own():
    draw = random.Random(1)

    def value(depth):
        if depth and draw.random() < 0.4:
            return [value(depth - 1) for _ in range(draw.randrange(4))]
        text = "".join(draw.choices("a/,([]\"'é =_", k=draw.randrange(1, 30)))
        return draw.choice([draw.uniform(-9, 9), draw.randrange(-99, 99), text])

    texts = list({json.dumps(value(2)) for _ in range(300)})
    (axis,) = read_overrides(["mesh.a=" + ",".join(texts)])
    assert [one.value for one in axis] == list(map(json.loads, texts))
    names = {label([one]) for one in axis}
    assert len(names) == len(texts)
    assert not set("".join(names)) & set("/\\:*?\"'<>| ")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (["kernel.s=0.5,1.5"], "With --set kernel.s=1.5: a.toml: [kernel] s must"),
        (["mesh.b=1,-2,2"], "mesh.b=-2"),
        (["mesh.b=1,0.25,2"], "[output] points: The point [0.51] lies outside"),
        (["solver.tol=1e-3,1e-12,1e-4"], "[solver] tol: must lie"),
        (["problem.f=1,sqrt(x),2"], "f is NaN"),
        (["time.initial=0", "time.steps=2", "time.end=1,-1"], "[time] end must"),
        (["output.points=[[0]],[[0,1]]"], "1 coordinate(s)"),
        (["kernel.delta=1,2"], "did you mean 'horizon'"),
        (["s=0.5"], "did you mean kernel.s?"),
        (["kernel.s"], "KEY=VALUES"),
        (["kernel.s=0.5,"], "empty"),
        (["kernel.s=0.5,0.50"], "twice"),
        (["kernel.s=0.5", "kernel.s=0.25"], "each key once"),
        (["problem.f=max(x,1"], ") is missing"),
        (["kernel.s.x=1"], "no parts"),
        (["output.points.2=[0]"], "index from 0"),
        (["output.file=[a.vtu,b.vtu],[a.vtu]"], "Several cases would write"),
    ],
)
def test_all_cases_are_checked_before_the_first(command, monkeypatch, settings, cause):
    monkeypatch.setattr(_solve, "operator_for", lambda *_, **__: pytest.fail("too late"))
    options = [f"--set={one}" for one in settings]
    assert cause in command(LOADED, *options, "--csv", "t.csv", fails=True)
    assert not Path("t.csv").exists()


def test_a_failing_case_loses_no_row(command, monkeypatch):
    seen, solve = [], _solve.stationary_problem

    def observed(*arguments):
        seen.append(len(rows()) if Path("t.csv").exists() else 0)
        return solve(*arguments)

    monkeypatch.setattr(_solve, "stationary_problem", observed)
    key = "solver.petsc_options.ksp_max_it"
    error = command(LOADED, "--set", f"{key}=99,1,98", "--csv", "t.csv", fails=True)
    assert f"1 of 3 cases failed. With --set {key}=1: The linear solve stopped" in error
    assert error.count("in [solver] petsc_options") == 1
    first, failed, last = before = rows()
    assert seen == [0, 1, 2]
    assert float(first["u(0)"]) == float(last["u(0)"]) == pytest.approx(1, rel=0.02)
    assert (failed["u(0)"], first["error"], "DIVERGED" in failed["error"]) == ("", "", True)
    command(LOADED, "--set", f"{key}=1,2", "--csv", "t.csv", fails=True)
    assert rows() == before


def test_a_table_replaces_only_an_untouched_one(command):
    for f in (1, 2):
        summary = command(LOADED, "--set", f"problem.f={f}", "--csv", "out/t.csv")
        assert [float(row["u(0)"]) for row in rows("out/t.csv")] == summary["values"][:1]
    table = Path("out/t.csv")
    ours = table.read_text()
    for mine in (
        "a,b\n1,2\n",
        ours + "my,row\n",
        ours.replace("dense", "best"),
        ours.replace("dofs", "N"),
    ):
        table.write_text(mine)
        assert "Choose another name" in command(LOADED, "--csv", "out/t.csv", fails=True)
        assert table.read_text() == mine
    assert ".csv" in command(LOADED, "--csv", "a.toml", fails=True)


def test_text_stays_text_and_numbers_stay_numbers(command):
    command(LOADED + 'file = "=u.vtu"', "--set", "problem.f=-1,-x,1/64,-1e-3,x²", "--csv", "t.csv")
    assert [row["problem.f"] for row in rows()] == ["-1", "'-x", "'1/64", "-0.001", "x²"]
    assert all(row["files"].startswith("'=u") for row in rows())
    assert float(rows()[0]["u(0)"]) < 0
    for text in ("+x", "@a", "1-2", "mar1", "Oct-25", "TRUE", "(1)", "5%", "1e5", "12:30", "#N/A"):
        assert _table._cell(text) == f"'{text}"
    assert [_table._cell(text) for text in ("\t=1", "a;=1", -math.inf)] == ["'=1", "a;'=1", "'-inf"]


def test_the_contact_measure_and_the_printed_summary(command, capsys):
    """u is the obstacle's height on |x| ≤ 1/2, where a force presses it down."""
    text = LINE + '[problem]\nf = "-9*(abs(x) < 0.5)"\nobstacle = "where(abs(x) < 0.501, 1, -9)"\n'
    summary = command(text + "[output]\npoints = [0.25]", "--csv", "t.csv")
    assert summary["contact_measure"] == pytest.approx(1, abs=0.051)
    assert (summary["points"], summary["values"]) == ([[0.25]], [1])
    assert float(rows()[0]["contact_measure"]) == summary["contact_measure"]
    assert main(["solve", "a.toml", "--set", "kernel.horizon=1,inf"]) == 0
    for block, horizon in zip(capsys.readouterr().out.split("\n\n"), ("1", "inf"), strict=True):
        assert block.startswith(f"kernel.horizon     {horizon}\n")
        assert "\nu(0.25)            1\n" in block


def test_eigenvalues_have_a_column_each(command):
    command(LINE, "--set", "problem.eigenvalues=1,2", "--csv", "t.csv")
    one, two = rows()
    assert one["eigenvalue_2"] == ""
    assert [float(two[f"eigenvalue_{k}"]) for k in (1, 2)] == pytest.approx(
        [1.158, 2.755], rel=0.01
    )


def test_saved_results(command):
    text = LOADED + 'save = "u.h5"\noperator = "A.h5"\n'
    for _ in range(2):
        summary = command(text)
    solution, operator = nl.load("u.h5"), nl.load("A.h5")
    assert solution.at(np.array([[0, 0.51]])) == pytest.approx(summary["values"], rel=1e-14)
    assert operator.to_numpy()[0, 0] == pytest.approx(4 * math.log(2) / math.pi, rel=1e-4)
    assert "each other" in command(text + 'file = "u.xdmf"', fails=True)
    assert "no eigenfunctions" in command(text.replace("f = 1", "eigenvalues = 1"), fails=True)


def test_the_resolution_of_plots(command):
    command(LOADED + 'plot = "u.png"', "--set", "output.dpi=40,80")
    small, large = (matplotlib.image.imread(f"u_dpi={dpi}.png").shape[1] for dpi in (40, 80))
    assert large == pytest.approx(2 * small, rel=0.03)
    assert "[output] dpi must lie" in command(LOADED + "dpi = 5000", fails=True)
