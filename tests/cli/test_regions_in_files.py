"""Regions, insulated boundaries and `bcs` in problem files."""

import json
import shutil

from nonlocal_dolfinx.cli import main

import meshio
import numpy as np
import pytest

from helpers import ROOT

PLATE = (ROOT / "demos" / "inclusion.toml").read_text().replace('.geo"', '.geo"\nh = 0.15')
LINE = '[mesh]\nshape = "interval"\nn = 200\na = -1\n'
HARMONIC = '[kernel]\ntype = "peridynamic"\nhorizon = 2\nsigma = 1\n[problem]\nexterior = "free"\n'


@pytest.fixture
def solve(tmp_path, capsys):
    def solve(text):
        shutil.copy(ROOT / "demos" / "inclusion.geo", tmp_path)
        (tmp_path / "p.toml").write_text(text)
        code, (out, err) = main(["solve", str(tmp_path / "p.toml"), "--json"]), capsys.readouterr()
        return err if code else json.loads(out)

    return solve


@pytest.mark.slow
def test_the_plate_with_an_inclusion(solve, tmp_path):
    assert solve(PLATE)["residual"] < 1e-9
    result = meshio.read(tmp_path / "inclusion.vtu")
    x, u = result.points[:, 0], result.point_data["u"].ravel()
    assert u[np.abs(x) > 1 - 1e-9] == pytest.approx(x[np.abs(x) > 1 - 1e-9])
    radii = np.linalg.norm(result.points[result.cells[0].data].mean(axis=1), axis=1)
    assert (result.cell_data["region"][0].ravel() == 1 + (radii < 0.3)).all()
    # A local inclusion in a whole plane has 2/11 of the slope far from it.
    inside = np.linalg.norm(result.points, axis=1) < 0.25
    assert np.polyfit(x[inside], u[inside], 1)[0] == pytest.approx(2 / 11, abs=0.04)


def test_regional_eigenvalues(solve):
    found = solve(LINE + HARMONIC + "eigenvalues = 3")
    assert found["eigenvalues"] == pytest.approx([0, 4, 6], abs=1e-4)


def test_a_neumann_collar(solve):
    """For a short horizon the eigenvalues are those of −u″ with u′ = 0."""
    kernel = 'type = "constant", horizon = 0.02'
    found = solve(f"""{LINE}collar = 0.02
        [kernel]
        type = "piecewise"
        pairs = [
          {{ between = ["interior", "interior"], {kernel} }},
          {{ between = ["interior", "collar"], {kernel} }},
          {{ between = ["collar", "collar"], type = "none" }},
        ]
        [problem]
        exterior = "free"
        eigenvalues = 2""")
    assert found["eigenvalues"] == pytest.approx([0, np.pi**2 / 4], rel=0.02)


def test_a_formula_says_where_u_is_fixed(solve, tmp_path):
    solve(LINE + HARMONIC + 'bcs = [{ where = "x > 0", value = "3*x" }]\n[output]\nfile = "u.vtu"')
    assert meshio.read(tmp_path / "u.vtu").point_data["u"] == pytest.approx(3.0)


def test_data_by_region_in_time(solve, tmp_path):
    text = PLATE.replace("bcs = ", 'f = { plate = "1", inclusion = "1 + 0*t" }\n# ')
    solve(text + "[time]\ninitial = { plate = 2, inclusion = 2 }\nend = 3\nsteps = 2")
    assert meshio.read(tmp_path / "inclusion.vtu").point_data["u"] == pytest.approx(5.0)


@pytest.mark.slow_except(2, 3, 4, 5, 8)
@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('["plate", "inclusion"]', '["plate", "hole"]', "the regions are 'inclusion', 'plate'"),
        ('{ between = ["plate", "inclusion"]', "#", "missing the pair"),
        ('["plate", "inclusion"]', '["plate", "plate"]', "given twice"),
        ('on = "left"', 'on = "top"', "left"),
        ('on = "left"', 'where = "x < -2"', "has no vertex"),
        ('on = "left"', 'where = "x - 1"', "must be a comparison"),
        ('"free"', '"open"', "exterior"),
        ("bcs = ", "f = 1\n# ", "integrates to 2.4"),
        ("h = 0.15", 'h = 0.15\nregions = ["plate"]', "left out"),
    ],
)
def test_mistakes(solve, old, new, cause):
    assert cause in solve(PLATE.replace(old, new))


def test_a_curve_and_a_surface_with_one_tag(solve, tmp_path):
    script = 'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1};'
    (tmp_path / "d.geo").write_text(
        script + "Physical Surface(7) = {1}; Physical Curve(7) = {1};\n"
    )
    text = '[mesh]\nfile = "d.geo"\nh = 0.5\n' + HARMONIC + "bcs = [{ on = 7, value = 1 }]"
    assert "Give each group its own" in solve(text)


def test_a_reaction_needs_no_values_in_the_collar(solve):
    rest = '[kernel]\ntype = "fractional"\ns = 0.75\nhorizon = 0.5\n[problem]\nf = 1\n'
    rest += 'reaction = "sqrt(1 - x^2)"\n[output]\nestimate = true\n'
    plain, collared = (solve(LINE + collar + rest) for collar in ("", "collar = 0.5\n"))
    assert collared["energy_norm"] == pytest.approx(plain["energy_norm"], rel=1e-4)
    assert collared["estimate"] == pytest.approx(plain["estimate"], rel=0.05)
    assert "reaction is NaN" in solve(LINE + rest.replace("1 - x", "0.5 - x"))
