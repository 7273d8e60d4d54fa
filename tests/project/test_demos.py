"""Every demo runs, and gives its numbers."""

import json
import re
from ast import literal_eval

from nonlocal_dolfinx.cli import main
from nonlocal_dolfinx.results.output import is_replaceable

import meshio
import numpy as np
import pytest
from matplotlib.figure import Figure

from examples import run_demo
from helpers import DATA, ROOT

# Each table has, by demo, numbers with the distance allowed.

# What must hold in theory, or is promised.
KNOWN = {
    "obstacle": {"residual": (0, 1e-9)},
    "ball": {"residual": (0, 1e-9)},
    "inclusion": {"residual": (0, 1e-9)},
    "insulated": {"relative change of the heat": (0, 1e-10)},
    "adaptive": {"estimated error": (0.045, 0.005)},  # just below the demo's target
    "american_put": {
        f"{model}, most Krylov steps a Newton step": (0, 30) for model in ("Merton", "Kou")
    },
    "two_assets": {
        f"put on the {name}, most Krylov steps a Newton step": (0, 30)
        for name in ("minimum", "mean")
    },
    "jumps": {
        "pinned, L2 error on 320 cells": (0.0216, 2e-4),  # 0.36 √(h / √3)
        "pinned, u beside the boundary": (0.456, 0.01),  # 0.36 (3 − √3)
        "free, L2 error on 320 cells": (2.6e-5, 2e-6),  # the interpolant's: 8 h² √(0.8 / 120)
        "free, u beside the boundary": (0.36, 1e-3),
    },
    "limits": {
        "last energy rate, large_horizon": (-1, 0.03),  # the tail beyond δ is δ^(−2s)
        "last energy rate, small_horizon": (1, 0.1),  # on a fixed mesh, both are of first order
        "last energy rate, order": (1, 0.05),
    },
}

# For h → 0, from accuracy/demo_references.py. The distances allow for the demo's coarse mesh. The
# prices have more digits, from the literature for Merton and from more dates for Kou.
BY_A_SECOND_METHOD = {
    "obstacle": {"energy norm": (0.4144, 1e-3)},
    "ball": {"energy norm": (0.388, 0.03)},
    "heat": {"first eigenvalue": (3.468, 0.05), "final decay rate": (3.468, 0.1)},
    "modes": {"eigenvalue 1": (2.433, 0.03), "eigenvalue 6": (5.84, 0.06)},
    "insulated": {"second eigenvalue": (0.419, 0.002), "final decay rate": (0.419, 0.005)},
    "sweep": {
        "share in contact at height -0.4": (0.10, 0.03),
        "share in contact at height -0.1": (0.56, 0.08),
    },
    "allen_cahn": {"share of the interface at c_F = 0.5": (0.21, 0.03)},
    "moving_obstacle": {"the contact set leads the bump by (radians)": (0.2, 0.03)},
    "materials": {"u(0.25, 0.25)": (0.4028, 5e-4)},
    "inclusion": {"u(0.5, 0)": (0.357, 0.005), "energy norm": (2.347, 0.005)},
    "american_put": {
        "Merton, price at S = 90": (10.003822, 1e-3),
        "Merton, price at S = 100": (3.241251, 3e-4),
        "Merton, price at S = 110": (1.419803, 1e-4),
        "Kou, price at S = 90": (10.005073, 1e-3),
        "Kou, price at S = 100": (2.807877, 2e-4),
        "Kou, price at S = 110": (0.561877, 5e-5),
    },
    "two_assets": {
        "put on the minimum at S₁ = S₂ = 90": (16.391, 5e-3),
        "put on the mean at S₁ = S₂ = 100": (3.4415, 3e-3),
    },
}

# What the demos have printed. These hold the mesh's own error, so they show a change and no more.
RECORDED = {
    "obstacle": {"energy norm": (0.4137, 1e-3)},
    "adaptive": {"energy norm": (0.9815, 2e-3)},  # extrapolated from up to 100,000 uniform dofs
    "ball": {"energy norm": (0.365, 0.01)},
    "heat": {"first eigenvalue": (3.501, 0.01), "final decay rate": (3.501, 0.06)},
    "modes": {"eigenvalue 1": (2.4527, 0.003), "eigenvalue 6": (5.883, 0.01)},
    "sweep": {
        "share in contact at height -0.4": (0.122, 0.01),
        "share in contact at height -0.1": (0.629, 0.01),
    },
    "allen_cahn": {
        "share of the interface at c_F = 0.5": (0.192, 0.005),
        "share of the interface at c_F = 0.95": (0.035, 0.003),
    },
    "materials": {"largest gap to the local solution": (0.0146, 5e-4)},
    "american_put": {"Merton, exercise below S": (89.7, 0.2)},
    "semilinear": {"L2 error": (0.063, 0.005)},  # against the exact solution
    "limits": {"last energy rate, h": (0.706, 0.02)},  # on its way to the ½ of theory
}

TABLES = KNOWN, BY_A_SECOND_METHOD, RECORDED
NAMES = sorted({name for table in TABLES for name in table})
ON_TWO_RANKS = ("jumps", "obstacle", "adaptive", "inclusion", "insulated", "semilinear")


def test_all_demos_are_listed_and_tested(capsys):
    assert main(["demo"]) == 0
    listed = {line.split()[0] for line in capsys.readouterr().out.splitlines()}
    assert listed == {*NAMES, "paper"}


def value_in(file, point):
    mesh = meshio.read(file)
    cells = mesh.cells_dict["triangle"]
    corners = np.pad(mesh.points[cells, :2], ((0, 0), (0, 0), (0, 1)), constant_values=1)
    weights = np.array([*point, 1]) @ np.linalg.inv(corners)
    best = weights.min(axis=1).argmax()
    return weights[best] @ mesh.point_data["u"].ravel()[cells[best]]


QUICK = ("ball", "heat", "materials", "modes", "obstacle")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in NAMES]
)
def test_demo(name, tmp_path):
    output = run_demo(ROOT / "demos" / f"demo_{name}.py", tmp_path, 1 + (name in ON_TWO_RANKS))
    printed = dict(re.findall(r"^(.*\S)(?:: |  +)(\S+)$", output, re.MULTILINE))
    for table in TABLES:
        for label, (value, distance) in table.get(name, {}).items():
            if label.startswith("u("):
                printed[label] = value_in(tmp_path / f"out/{name}.vtu", literal_eval(label[1:]))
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
    run_demo(ROOT / "demos" / "demo_paper.py", tmp_path)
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
