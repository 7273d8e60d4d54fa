"""Draw the disk's rows of the first table in docs/benchmarks.md.

python benchmarks/plot.py
"""

import re
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

DOCS = Path(__file__).parent.parent / "docs"
rows = re.findall(
    r"^\| disk \| ([\d,]+) \| ([^|]+) \| split \| ([\d.]+) \| ([\d,]+) \|",
    (DOCS / "benchmarks.md").read_text(),
    re.MULTILINE,
)
series: dict[str, list[list[float]]] = {}
for dofs, kernel, seconds, megabytes in rows:
    numbers = [float(cell.replace(",", "")) for cell in (dofs, seconds, megabytes)]
    series.setdefault(kernel, []).append(numbers)

figure = Figure((9, 3.8), layout="constrained")
labels = "assembly and solve, seconds", "matrix, MB"
for column, (axes, label) in enumerate(zip(figure.subplots(1, 2), labels, strict=True), 1):
    for (kernel, numbers), style in zip(series.items(), ("o-", "s--", "^-."), strict=True):
        table = np.array(numbers)
        axes.loglog(table[:, 0], table[:, column], style, fillstyle="none", label=kernel)
    ends = np.array([1e5, 1e6])
    lowest = min(numbers[0][column] for numbers in series.values())
    axes.loglog(ends, 0.5 * lowest * ends / ends[0], ":", color="grey", label="linear growth")
    axes.set(xlabel="dofs", ylabel=label)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:,.0f}")
        axis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
figure.savefig(DOCS / "images" / "scaling.png", dpi=120)
