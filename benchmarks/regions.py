"""The cost of a free exterior, two materials and a smooth σ, relative to a constant σ.

python benchmarks/regions.py [CELLS]

Each time covers the assembly and a linear solve on the square (−1, 1)², with CELLS cells a side.
"""

import sys

import nonlocal_dolfinx as nl

import numpy as np
from dolfinx import fem

import common

K = nl.kernels
FAMILIES = {
    "s = ½, δ = 0.2": lambda sigma: K.fractional(0.5, 0.2, sigma),
    "s = ½, δ = ∞": lambda sigma: K.fractional(0.5, sigma=sigma),
    "constant, δ = 0.2": lambda sigma: K.constant(0.2, sigma),
}
VARIANTS = ("constant σ", "free exterior", "two materials", "smooth σ")


def smooth(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return 2 + np.sin(3 * (x[0] + y[0]))


def solve(V: fem.FunctionSpace, family: str, variant: str) -> nl.Solution:
    """The second material is a round inclusion that conducts ten times as well."""
    make, options = FAMILIES[family], {}
    kernel = make(smooth if variant == "smooth σ" else 1.0)
    if variant == "free exterior":
        options["exterior"] = "free"
    if variant == "two materials":
        inside = (
            np.linalg.norm(V.tabulate_dof_coordinates()[V.dofmap.list].mean(axis=1), axis=1) < 0.5
        )
        options["regions"] = {"a": np.flatnonzero(~inside), "b": np.flatnonzero(inside)}
        kernel = K.piecewise(
            {("a", "a"): make(1.0), ("a", "b"): make(20 / 11), ("b", "b"): make(10.0)}
        )
    return nl.LinearProblem(V, kernel, lambda x: np.sin(np.pi * x[0] / 2), **options).solve()


def seconds(family: str, variant: str) -> float:
    solve(small, family, variant)  # compiles
    return common.timed(lambda: solve(large, family, variant))[1]


cells = int(sys.argv[1]) if sys.argv[1:] else 180
small = common.square(min(cells, 64))
large = common.square(cells)
common.header("kernel", "constant σ, seconds", *VARIANTS[1:])
for family in FAMILIES:
    # At an infinite horizon σ must tend to a limit far away, which this smooth σ does not.
    variants = VARIANTS[:-1] if "∞" in family else VARIANTS
    base, *others = (seconds(family, variant) for variant in variants)
    ratios = [f"{other / base:.1f}" for other in others]
    common.row(family, f"{base:.1f}", *ratios, *["–"] * (len(VARIANTS) - len(variants)))
