"""In a notebook, each plot appears once."""

import nbformat
import pytest
from nbclient import NotebookClient

SETUP = """
import nonlocal_dolfinx as nl
from dolfinx import fem
V = fem.functionspace(nl.meshes.interval(20).mesh, ("Lagrange", 1))
solve = lambda h: nl.LinearProblem(V, nl.kernels.fractional(0.5), h).solve()
solution = solve(1.0)
study = nl.convergence_study(solve, [0.5, 0.25], solution)
"""
PICTURES = {
    'solution.plot("u.png")': 1,  # before pyplot is imported
    "solution.plot()": 1,
    "_ = solution.plot()": 1,
    "solution.plot();": 1,
    "figure = study.plot()\nfigure.suptitle('mine')\nfigure": 1,
    "study.plot()\nnl.plot(solution.u)": 2,
    'solution.plot("u.pdf")': 1,
    'solution.plot("u.png");': 0,
    "import matplotlib.pyplot as plt\n_, (a, b) = plt.subplots(2)\n"
    "study.plot(ax=a)\nsolution.plot(ax=b)": 1,
    "solution.plot(ax=plt.gca())\nplt.show()": 1,
    "solution, study": 0,
}


@pytest.mark.slow
def test_each_plot_appears_once(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, [SETUP, *PICTURES])])
    NotebookClient(notebook, timeout=200, resources={"metadata": {"path": tmp_path}}).execute()
    shown = {
        cell.source: sum("image/png" in output.get("data", ()) for output in cell.outputs)
        for cell in notebook.cells[1:]
    }
    assert shown == PICTURES
    assert not [out for cell in notebook.cells for out in cell.outputs if "traceback" in out]
    assert len(notebook.cells[-1].outputs[0].data["text/plain"]) < 160
