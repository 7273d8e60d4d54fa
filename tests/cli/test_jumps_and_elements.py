"""The keys `jumps` and `element` of problem files."""

import numpy as np
import pytest

WIDE = """kernel = { type = "constant", horizon = 2, sigma = 0.5 }
[mesh]
shape = "interval"
n = 10
"""
POINTS = "[output]\npoints = [0, 0.55]\n"


@pytest.mark.parametrize(("element", "dofs"), [("P1", 11), ("DG0", 10), ("DG1", 20)])
def test_elements(command, element, dofs):
    text = f'{WIDE}element = "{element}"\n[problem]\nf = 1\n{POINTS}'
    summary = command(text + 'estimate = true\nfile = "u.vtu"\nplot = "u.png"\nmatrix = "A.npy"')
    assert summary["values"] == pytest.approx([1 / 3, 1 / 3])
    assert summary["energy_norm"] ** 2 == pytest.approx(1 / 3)
    assert summary["estimate"] < 1e-4
    assert summary["dofs"] == dofs
    assert np.load("A.npy").sum() == pytest.approx(3)


def test_a_sweep_over_jumps_and_diffusion(command):
    sets = "--set", "problem.jumps=auto,false,true", "--set", "problem.diffusion=0,1"
    cases = command(f"{WIDE}[problem]\nf = 1\n{POINTS}", *sets)
    assert [case["dofs"] for case in cases] == [11, 9, 9, 9, 11, 9]
    assert [case["values"][0] for case in cases] == pytest.approx([1 / 3, 0, 0, 0, 1 / 3, 0])


@pytest.mark.parametrize("element", ["P1", "DG0", "DG1"])
def test_a_series_resumes_with_its_jumps(command, element):
    mesh = WIDE.replace("n = 10", f'n = 10\ncollar = 2\nelement = "{element}"')
    text = f'{mesh}[time]\ninitial = 1\nend = 0.2\nsteps = 20\n{POINTS}file = "u.pvd"'
    text = text.replace("[0, 0.55]", "[1e-6, 0.55]")
    command(text.replace("end = 0.2\nsteps = 20", "end = 0.1\nsteps = 10"))
    assert command(text, "--resume")["values"] == pytest.approx(2 * [np.exp(-0.6)], rel=1e-3)
    if element == "P1":
        assert "jumps" in command(text, "--resume", "--set", "problem.jumps=false", fails=True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (WIDE + '[problem]\njumps = "yes"', 'must be true, false or "auto"'),
        (WIDE + 'element = "P2"', "DG1"),
        (WIDE + 'element = "DG1"\n[problem]\njumps = false', 'element = "P1"'),
        (WIDE + 'element = "DG1"\n[problem]\ndiffusion = 1', 'element = "P1"'),
        (WIDE + 'element = "DG0"\n[problem]\ndrift = 1', 'element = "P1"'),
        (WIDE + '[problem]\njumps = true\n[solver]\nformat = "toeplitz"', "cannot jump"),
        (WIDE.replace('"constant"', '"fractional", s = 0.5') + 'element = "DG0"', 'element = "P1"'),
    ],
)
def test_mistakes(command, text, cause):
    assert cause in command(text, fails=True)


def test_the_energy_with_a_fixed_layer(command, tmp_path):
    """u is 1 on the layer, and c around it with 4 c = ∫u. The energy is 4 ∫u² − (∫u)²."""
    script = [f"Point({k}) = {{{x}, 0, 0}};" for k, x in enumerate([0, 0.4, 0.6, 1], start=1)]
    script += [f"Line({k}) = {{{k}, {k + 1}}};" for k in (1, 2, 3)]
    script += ['Physical Curve("core") = {2};', 'Physical Curve("rest") = {1, 3};', ""]
    (tmp_path / "a.geo").write_text("\n".join(script))
    text = WIDE.replace('shape = "interval"\nn = 10', 'file = "a.geo"\nh = 0.1')
    summary = command(text + '[problem]\nbcs = [{ on = "core", value = 1 }]\n' + POINTS)
    assert summary["values"] == pytest.approx([1 / 16, 1], rel=1e-4)
    assert summary["energy_norm"] ** 2 == pytest.approx(0.75, rel=1e-4)
