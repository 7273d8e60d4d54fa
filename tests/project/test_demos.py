"""Every demo runs, and gives its numbers."""

import json
import re

from nonlocal_dolfinx.cli import main
from nonlocal_dolfinx.output import is_replaceable

import numpy as np
import pytest
from matplotlib.figure import Figure

from support import DATA, ROOT, run

# By demo: the ranks, and printed numbers with the distance allowed.
EXPECTED = {
    "obstacle": (2, {"energy norm": (0.4137, 1e-3), "residual": (0, 1e-9)}),
    # The norm is extrapolated from uniform meshes of up to 100,000 dofs.
    "adaptive": (2, {"energy norm": (0.9815, 2e-3), "estimated error": (0.045, 0.005)}),
    "american_put": (
        1,
        {
            "Merton, price at S = 90": (10.003822, 1e-3),
            "Merton, price at S = 100": (3.241251, 3e-4),
            "Merton, price at S = 110": (1.419803, 1e-4),
            "Merton, exercise below S": (89.7, 0.2),
            "Merton, most Krylov steps a Newton step": (0, 30),
            # From Bermudan puts by FFT, extrapolated from 2,000 and 4,000 exercise dates.
            "Kou, price at S = 90": (10.005073, 1e-3),
            "Kou, price at S = 100": (2.807877, 2e-4),
            "Kou, price at S = 110": (0.561877, 5e-5),
            "Kou, most Krylov steps a Newton step": (0, 30),
        },
    ),
    "two_assets": (
        1,
        {
            "put on the minimum at S₁ = S₂ = 90": (16.391, 5e-3),
            "put on the mean at S₁ = S₂ = 100": (3.4415, 3e-3),
            "put on the minimum, most Krylov steps a Newton step": (0, 30),
            "put on the mean, most Krylov steps a Newton step": (0, 30),
        },
    ),
    "ball": (1, {"energy norm": (0.365, 0.01), "residual": (0, 1e-9)}),
    "heat": (1, {"first eigenvalue": (3.501, 0.01), "final decay rate": (3.501, 0.06)}),
    "inclusion": (2, {"energy norm": (9.219, 0.01), "residual": (0, 1e-9)}),
    "insulated": (
        2,
        {
            "relative change of the heat": (0, 1e-10),
            "second eigenvalue": (0.419, 0.002),
            "final decay rate": (0.419, 0.005),
        },
    ),
    "allen_cahn": (
        1,
        {
            "share of the interface at c_F = 0.5": (0.192, 0.005),
            "share of the interface at c_F = 0.95": (0.035, 0.003),
        },
    ),
    "materials": (1, {"largest gap to the local solution": (0.0153, 5e-4)}),
    "modes": (1, {"eigenvalue 1": (2.4527, 0.003), "eigenvalue 6": (5.883, 0.01)}),
    "moving_obstacle": (1, {"the contact set leads the bump by (radians)": (0.2, 0.03)}),
    "semilinear": (2, {"L2 error": (0.063, 0.005)}),
    "sweep": (
        1,
        {
            "share in contact at height -0.4": (0.122, 0.01),
            "share in contact at height -0.1": (0.629, 0.01),
        },
    ),
    "limits": (
        1,
        {
            "last energy rate, h": (0.706, 0.02),
            "last energy rate, large_horizon": (-1, 0.03),
            "last energy rate, small_horizon": (1, 0.1),
            "last energy rate, order": (1, 0.05),
        },
    ),
}


def test_all_demos_are_listed_and_tested(capsys):
    assert main(["demo"]) == 0
    assert {line.split()[0] for line in capsys.readouterr().out.splitlines()} == {
        *EXPECTED,
        "paper",
    }


SLOW = ("adaptive", "two_assets", "limits", "american_put", "insulated", "allen_cahn")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in EXPECTED]
)
def test_demo(name, tmp_path):
    ranks, numbers = EXPECTED[name]
    output = run("-m", "nonlocal_dolfinx", "demo", name, ranks=ranks, cwd=tmp_path).stdout
    printed = dict(re.findall(r"^(.*\S)(?:: |  +)(\S+)$", output, re.MULTILINE))
    for label, (value, distance) in numbers.items():
        assert float(printed[label]) == pytest.approx(value, abs=distance), label
    assert all(map(is_replaceable, tmp_path.glob("out/*.png")))


@pytest.mark.parametrize(
    ("name", "file"),
    [("modes", "modes.png"), ("paper", "paper_figure3.png"), ("paper", "paper_tables.json")],
)
def test_a_demo_keeps_the_users_files(name, file, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    mine = tmp_path / "out" / file
    mine.parent.mkdir()
    mine.write_text('{"table1": 1}') if mine.suffix == ".json" else Figure().savefig(mine)
    before = mine.read_bytes()
    assert main(["demo", name]) == 1
    assert f"would overwrite out/{file}" in capsys.readouterr().err
    assert mine.read_bytes() == before


def test_the_paper_to_three_digits(tmp_path):
    run(ROOT / "demos" / "demo_paper.py", cwd=tmp_path)
    ours, exact = (
        json.loads((folder / "paper_tables.json").read_text())
        for folder in (tmp_path / "out", DATA)
    )
    for norm in ("energy", "l2"):
        for table in ("table1", "table2", "table4"):
            np.testing.assert_allclose(
                ours[table][norm], [row[norm] for row in exact[table]["rows"]], rtol=1e-4
            )
        for table in ("table3", "table5"):
            for s, rates in exact[table]["rates"].items():
                np.testing.assert_allclose(ours[table][s][norm], rates[norm], atol=6e-4)
    assert len(list((tmp_path / "out").glob("paper_figure?.png"))) == 3
    assert all(map(is_replaceable, tmp_path.glob("out/*")))
