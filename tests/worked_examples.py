"""Comparing the manual's examples with what their pages say that they print."""

import re

import meshio
import numpy as np

from examples import WORKED, run_page, shown_output

NUMBER = r"-?\d+\.?\d*(?:e[-+]?\d+)?"


def comments(code):
    return re.findall(r"^print\(.*  # (.+)$", code, re.MULTILINE)


def run_example(name, folder):
    """Run a worked example, whose comments and lines of output must be true. Returns the output."""
    page = WORKED / f"{name}.md"
    printed = run_page(page, folder)
    for block, output in printed.items():
        if block.language == "python":
            assert output.splitlines() == comments(block.code)
        else:
            assert_has_lines(output, shown_output(page, block).code)
    return "".join(printed.values())


def assert_has_lines(output, shown):
    """Each line is there, in that order, with its numbers right to a thousandth."""
    lines = iter(output.splitlines())
    for line in shown.splitlines():
        words = re.sub(NUMBER, "", line).split()
        found = next((one for one in lines if re.sub(NUMBER, "", one).split() == words), None)
        assert found, f"{line!r} is not in\n{output}"
        ours, theirs = (np.array(re.findall(NUMBER, text), float) for text in (found, line))
        np.testing.assert_allclose(ours, theirs, rtol=1e-3, err_msg=line)


def states(series):
    """u in each step of a series, with the vertices in an order that no partition changes."""
    files = re.findall(r'file="(.+?)"', series.read_text())
    steps = [meshio.read(series.parent / file) for file in files]
    return np.array([step.point_data["u"][np.lexsort(step.points.T)] for step in steps])
