"""What free boundaries, two materials and a smooth σ cost, against a constant σ on the same mesh.

    python benchmarks/regions.py [DOFS ...]

Each time is that of the assembly and a linear solve on the square (−1, 1)², in a fresh process that
has loaded its compiled loops. With `--solid` the mesh is the cube (−1, 1)³.
"""

import json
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
VARIANTS = ("constant σ", "free", "two materials", "smooth σ")


def smooth(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return 2 + np.sin(3 * (x[0] + y[0]))


def solve(V: fem.FunctionSpace, family: str, variant: str) -> nl.Solution:
    """A round inclusion is ten times as conductive, with the harmonic mean across."""
    make, options = FAMILIES[family], {}
    kernel = make(smooth if variant == "smooth σ" else 1.0)
    if variant == "free":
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


def measure(dim: int, dofs: int, family: str) -> dict[str, tuple[float, str]]:
    """For each variant the seconds, the best of three on a small mesh; and the format."""
    shape, cells = nl.meshes.rectangle if dim == 2 else nl.meshes.box, round(dofs ** (1 / dim)) + 1
    V, small = (
        common.p1(shape(2 / n, dim * (-1,), dim * (1,))) for n in (cells, 64 if dim == 2 else 4)
    )
    found = {}
    for variant in VARIANTS[: 3 if "∞" in family else 4]:  # this σ does not settle far away
        solve(small, family, variant)
        runs = [
            common.timed(lambda v=variant: solve(V, family, v))
            for _ in range(3 if dofs < 5000 and dim == 2 else 1)
        ]
        found[variant] = min(seconds for _, seconds in runs), runs[0][0].operator.format
    return found


if sys.argv[1:2] == ["--one"]:
    print(json.dumps(measure(int(sys.argv[2]), int(sys.argv[3]), sys.argv[4])))
else:
    dim, sizes = 2 + ("--solid" in sys.argv), [int(word) for word in sys.argv[1:] if word.isdigit()]
    print(f"| kernel | dofs | {' | '.join(VARIANTS)} |\n{'|---' * 6}|")
    for family in FAMILIES:
        for dofs in sizes or (3_969, 32_041, 249_001):
            found = json.loads(common.in_fresh_process("--one", dim, dofs, family))
            base = found[VARIANTS[0]][0]
            cells = [
                f"{seconds:.3g} s ({seconds / base:.1f}×, {format})"
                for seconds, format in found.values()
            ]
            print(f"| {family} | {dofs:,} | {' | '.join(cells)} |", flush=True)
