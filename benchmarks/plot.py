"""Draw the disk's rows of the first table in docs/benchmarks.md.

python benchmarks/plot.py
"""

import re
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

DOCS = Path(__file__).parent.parent / "docs"
COLOURS = {"s = ½, δ = ∞": "C0", "s = ½, δ = 0.2": "C1", "constant, δ = 0.2": "C2"}
rows = re.findall(
    r"^\| disk \| ([\d,]+) \| ([^|]+) \| (\w+) \| ([\d.]+) \|[^|]+\| ([\d,]+) \|",
    (DOCS / "benchmarks.md").read_text(),
    re.MULTILINE,
)
series: dict[tuple[str, str], list[list[float]]] = {}
for dofs, kernel, version, seconds, megabytes in rows:
    numbers = [float(cell.replace(",", "")) for cell in (dofs, seconds, megabytes)]
    series.setdefault((version, kernel), []).append(numbers)

figure = Figure((9, 4.2), layout="constrained")
labels = "assembly and solve, seconds", "matrix, MB"
for column, (axes, label) in enumerate(zip(figure.subplots(1, 2), labels, strict=True), 1):
    for (version, kernel), numbers in sorted(series.items()):
        table, ours = np.array(numbers), version == "this"
        axes.loglog(
            table[:, 0],
            table[:, column],
            "o-" if ours else "s--",
            color=COLOURS[kernel],
            fillstyle="full" if ours else "none",
            label=f"{'split' if ours else 'first release'}: {kernel}",
        )
    ends = np.array([1e5, 1e6])
    lowest = min(numbers[0][column] for numbers in series.values())
    axes.loglog(ends, 0.5 * lowest * ends / ends[0], ":", color="grey", label="linear growth")
    axes.set(xlabel="dofs", ylabel=label)
figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
figure.savefig(DOCS / "images" / "scaling.png", dpi=90)
