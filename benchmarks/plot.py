"""Draw the scaling table of docs/benchmarks.md.

python benchmarks/plot.py
"""

import re
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

DOCS = Path(__file__).parent.parent / "docs"
rows = re.findall(
    r"^\| (∞|0\.2) \| ([\d,]+) \| ([\d.]+) \| ([\d,]+) \|",
    (DOCS / "benchmarks.md").read_text(),
    re.MULTILINE,
)
figure = Figure((9, 3.6), layout="constrained")
for column, (axes, label) in enumerate(
    zip(figure.subplots(1, 2), ("seconds", "matrix, MB"), strict=True), 1
):
    for horizon in ("0.2", "∞"):
        table = np.array(
            [[cell.replace(",", "") for cell in row[1:]] for row in rows if row[0] == horizon],
            float,
        )
        axes.loglog(table[:, 0], table[:, column], "o-", label=f"δ = {horizon}")
    axes.loglog(
        table[:, 0], table[:, 0] * table[0, column] / table[0, 0], ":", color="grey", label="linear"
    )
    axes.set(xlabel="dofs", ylabel=label)
    axes.legend()
figure.savefig(DOCS / "images" / "scaling.png", dpi=90)
