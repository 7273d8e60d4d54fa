"""The manual's examples run and print what the pages say, and its pages hang together."""

import csv
import math
import re

import nonlocal_dolfinx as nl

import meshio
import numpy as np
import pytest

from examples import WORKED, blocks, run_page
from helpers import ROOT, run
from worked_examples import comments, run_example, states

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(DOCS.rglob("*.md"))]
WITH_CODE = {
    page.relative_to(DOCS).with_suffix("").as_posix()
    for page in PAGES[2:]
    if page.parent != WORKED and "```python" in page.read_text()
}


def script_of(page):
    return "\n".join(b.code for b in blocks(page) if b.language == "python" and not b.file)


def test_the_readme_example(tmp_path):
    run("-c", script_of(ROOT / "README.md"), cwd=tmp_path, ranks=2)
    result = meshio.read(tmp_path / "out" / "bump.vtu")
    radius, contact = np.linalg.norm(result.points, axis=1), result.point_data["contact"]
    assert result.point_data["u"].max() == pytest.approx(0.5, abs=2e-3)
    assert radius[contact > 0].max() == pytest.approx(0.19, abs=0.02)


def test_the_tutorial_prints_its_comments(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONWARNINGS", "error::UserWarning,error::RuntimeWarning")
    code, printed = script_of(DOCS / "tutorial.md"), run_page(DOCS / "tutorial.md", tmp_path)
    assert len(comments(code)) == code.count("print(") > 10
    assert "".join(printed.values()).splitlines() == comments(code)


@pytest.mark.slow
def test_the_tutorial_prints_the_same_on_two_ranks(tmp_path):
    code = script_of(DOCS / "tutorial.md")
    # The lines of several ranks may run into each other, so each gets a file.
    to_file = (
        "import sys; from mpi4py import MPI\n"
        "sys.stdout = open(f'{MPI.COMM_WORLD.rank}.txt', 'w', buffering=1)\n"
    )
    assert "Warning" not in run("-c", to_file + code, cwd=tmp_path, ranks=2).stderr
    for rank in range(2):
        assert (tmp_path / f"{rank}.txt").read_text().splitlines() == comments(code)


@pytest.mark.slow_except(10)
@pytest.mark.parametrize("page", sorted(WITH_CODE - {"tutorial", "accuracy"}))
def test_a_page_of_the_manual(page, tmp_path):
    """Each `print` is followed by a comment with about the number that it gives."""
    code, printed = script_of(DOCS / f"{page}.md"), run_page(DOCS / f"{page}.md", tmp_path)
    np.testing.assert_allclose(
        np.array("".join(printed.values()).split(), float),
        np.array(comments(code), float),
        rtol=5e-3,
        atol=1e-6,
    )


@pytest.mark.slow
def test_the_measured_error_is_a_tenth_of_tol(tmp_path):
    (printed,) = run_page(DOCS / "accuracy.md", tmp_path).values()
    assert 0 < float(printed) < 1e-5


def test_the_plate_of_two_materials(tmp_path):
    printed = run_example("materials", tmp_path)
    ours, classical = (
        np.array(row.split(), float) for row in re.findall(r"^\[([-\d. ]+)\]$", printed, re.M)
    )
    from_file = np.array(re.findall(r"^u\(.*\) +(\S+)$", printed, re.M), float)
    np.testing.assert_allclose(from_file, ours, atol=0.005)
    np.testing.assert_allclose(from_file, classical, atol=0.02)
    assert set(meshio.read(tmp_path / "plate.vtu").cell_data["region"][0]) == {1, 2, 3}


@pytest.mark.slow
def test_the_heated_disk(tmp_path):
    run_example("heating", tmp_path)
    with (tmp_path / "orders.csv").open() as file:
        *_, last = csv.DictReader(file)
    assert float(last["u(0, 0)"]) == pytest.approx(4**-0.75 / math.gamma(1.75) ** 2, rel=5e-3)
    resumed, unbroken = states(tmp_path / "heating.pvd"), states(tmp_path / "heating_s=0.5.pvd")
    assert len(resumed) == 31
    np.testing.assert_allclose(resumed, unbroken, atol=1e-9)


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.+?\]\((.+?)\)", (ROOT / "README.md").read_text(), re.MULTILINE)
    assert sorted(ROOT / name for name in listed) == sorted([*PAGES[1:], *WORKED.glob("*.ipynb")])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text(), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.+)$", target.read_text(), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
            assert anchor in slugs, f"{path}#{anchor}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_formulas_have_nothing_that_markdown_would_take(page):
    """GitHub reads a formula as Markdown first, with its escapes, emphasis and tags."""
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text(), flags=re.DOTALL)
    for _, formula in re.findall(r"(\$\$?)(.+?)\1", prose, re.DOTALL):
        assert not re.search(r"\\[^\w\s]|[})]_|\*|<\w", formula), formula


def test_the_citation_and_the_changelog_are_of_this_version():
    assert f"\nversion: {nl.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert re.findall(r"^## (\S+)", (ROOT / "CHANGELOG.md").read_text(), re.M)[0] == nl.__version__
