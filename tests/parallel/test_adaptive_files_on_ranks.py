"""Cell data in files and plots, and a problem file with a target, under mpirun."""

import json

import meshio
import numpy as np
import pytest

from helpers import require_adios2, run

WRITE = """
import nonlocal_dolfinx as nl
from dolfinx import fem
mesh = nl.meshes.rectangle(0.25).mesh
cells = fem.Function(fem.functionspace(mesh, ("DG", 0)), name="error")
u = fem.Function(fem.functionspace(mesh, ("Lagrange", 1)), name="u")
for function in (cells, u):
    function.interpolate(lambda x: x[0] + 10 * x[1])
for suffix in ("vtu", "xdmf", "bp"):
    nl.write(f"alone.{suffix}", cells)
    nl.write(f"both.{suffix}", cells, u)
if figure := nl.plot(cells, "cells.png", mesh=True, dpi=30):
    print(len(figure.axes[0].collections[0].get_array()), len(figure.axes[0].artists[0].corners))
"""
# In a process of its own, which keeps ADIOS2's libraries apart from those of DOLFINx.
READ = """
import sys, adios2, numpy as np
for name in ("alone", "both"):
    with adios2.Stream(f"{name}.bp", "r") as stream:
        for _ in stream.steps():
            for block in range(int(sys.argv[1])):
                read = lambda key: stream.read(key, block_id=block)
                linear, cells = read("geometry") @ [1, 10, 0], read("connectivity")[:, 1:]
                assert cells.shape[1] == 3
                assert np.allclose(read("error").ravel(), linear[cells].mean(axis=1))
                assert name == "alone" or np.allclose(read("u").ravel(), linear)
"""
DISK = """
[mesh]
shape = "disk"
error = 0.18
[kernel]
type = "fractional"
s = 0.5
[problem]
f = 1
[output]
file = ["u.vtu", "u.bp"]
plot = "u.png"
mesh = true
points = [[0, 0]]
"""


@pytest.mark.parametrize("ranks", [pytest.param(1, marks=pytest.mark.slow), 2])
def test_cell_data(tmp_path, ranks):
    assert run("-c", WRITE, ranks=ranks, cwd=tmp_path, timeout=100).stdout.split() == ["32", "56"]
    for name in ("alone.vtu", "alone.xdmf", "both.vtu", "both.xdmf"):
        mesh = meshio.read(tmp_path / name)
        linear, cells = mesh.points @ [1, 10, 0], mesh.cells[0].data
        assert (len(cells), list(mesh.point_data)) == (32, ["u"] * ("both" in name))
        np.testing.assert_allclose(mesh.cell_data["error"][0], linear[cells].mean(axis=1))
        np.testing.assert_allclose(mesh.point_data.get("u", linear), linear, atol=1e-13)
    require_adios2()
    run("-c", READ, ranks, cwd=tmp_path, timeout=100)


@pytest.mark.slow
def test_a_target(tmp_path):
    (tmp_path / "a.toml").write_text(DISK)
    command = ("-m", "nonlocal_dolfinx", "solve", "a.toml", "--json")
    found = json.loads(run(*command, ranks=2, cwd=tmp_path).stdout)
    assert (found["target"], found["ranks"]) == ("met", 2)
    assert found["estimate"] < 0.18 < found["history"][-2]["estimate"]
    assert found["estimate"] == pytest.approx((4 / 3 - found["energy_norm"] ** 2) ** 0.5, rel=0.2)
    assert found["values"] == pytest.approx([2 / np.pi], abs=0.02)
    cells = meshio.read(tmp_path / "u.vtu").cell_data["error"][0]
    assert np.linalg.norm(cells) == pytest.approx(found["estimate"])
