"""Option prices, and the costs of directional kernels, exterior data and integral terms.

python benchmarks/jumps.py
"""

import re
import resource
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import nonlocal_dolfinx as nl

import numpy as np
from dolfinx import fem

import common

K, DEMOS = nl.kernels, Path(__file__).parent.parent / "demos"
PRICES = {
    "american_put": [10.003822, 3.241251, 1.419803, 10.005073, 2.807877, 0.561877],
    "two_assets": [16.391, 3.4415],
}
SIZES = {
    "american_put": ("interval(1200", "interval({}", (300, 1200, 9600)),
    "two_assets": ("cells = 128", "cells = {}", (64, 128, 256)),
}


def demo(name: str, size: int) -> str:
    """The demo on another mesh, in a process of its own."""
    given, pattern, _ = SIZES[name]
    code = (DEMOS / f"demo_{name}.py").read_text().replace(given, pattern.format(size))
    with tempfile.TemporaryDirectory() as folder:
        run = partial(subprocess.check_output, [sys.executable, "-c", code], cwd=folder, text=True)
        output, seconds = common.timed(run)
    prices = np.array(re.findall(r"at S.*: (\S+)", output), float)[: len(PRICES[name])]
    krylov = max(map(float, re.findall(r"Newton step: (\S+)", output)))
    error = np.abs(prices / PRICES[name] - 1).max()
    return f"| `{name}` | {size} | {error:.0e} | {krylov:.0f} | {seconds:.1f} |"


def exterior(V: fem.FunctionSpace, kernel: K.Kernel, tol: float = 1e-4) -> str:
    def g(x: np.ndarray) -> np.ndarray:
        return np.maximum(x[0] + 1.5, 0) ** 0.5

    operator, assembly = common.timed(lambda: nl.assemble_operator(V, kernel, tol=tol))
    first, again = (
        common.timed(lambda: nl.LinearProblem(V, operator, 0.0, g=g))[1] for _ in range(2)
    )
    return f"{len(operator.free_dofs):,} | {assembly:.1f} | {first:.1f} | {again:.2f} |"


def integral(V: fem.FunctionSpace, kernel: object, horizon: float = np.inf) -> str:
    term, seconds = common.timed(lambda: nl.assemble_integral(V, kernel, horizon))
    return f"{term.mat.size[0]:,} | {seconds:.1f} | {term.nbytes / 1e6:.0f} |"


def kink(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.exp(-np.linalg.norm(x - y, axis=0))


def wave(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.cos(x[0] + y[0])


def rows(*, small: bool) -> list[str]:
    disk, ball = (
        common.ring_disk(8 if small else 64),
        common.p1(nl.meshes.ball(0.4 if small else 0.1)),
    )
    large, line = (
        common.ring_disk(8 if small else 160),
        common.p1(nl.meshes.interval(20 if small else 20_000, -1, 1)),
    )
    half = K.directional(lambda z: z[0] > 0, 0.2)
    cgmy = K.directional(
        lambda z: np.exp(-np.where(z[0] > 0, 5, 2) * np.abs(z[0])), singularity=1.8
    )
    return [
        "| mesh | kernel | dofs | assembly, seconds | first g | each later g |\n"
        + "|---" * 6
        + "|",
        f"| disk | `fractional(0.5)` | {exterior(disk, K.fractional(0.5))}",
        f"| disk | `fractional(0.5)` | {exterior(large, K.fractional(0.5))}",
        f"| disk | `fractional(0.5, 0.2)` | {exterior(disk, K.fractional(0.5, 0.2))}",
        f"| disk | `fractional(0.5, 0.2)` | {exterior(large, K.fractional(0.5, 0.2))}",
        f"| interval | two tempered sides, singularity 1.8 | {exterior(line, cgmy)}",
        f"| disk | half a disk of radius 0.2 | {exterior(disk, half)}",
        f"| ball, `tol=1e-3` | `fractional(0.5)` | {exterior(ball, K.fractional(0.5), 1e-3)}",
        "\n| mesh | K | dofs | seconds | MB |\n" + "|---" * 5 + "|",
        f"| interval | exp(−r) | {integral(line, kink)}",
        f"| disk | sin(x · y) | {integral(disk, lambda x, y: np.sin((x * y).sum(axis=0)))}",
        f"| disk | exp(−r) | {integral(disk, kink)}",
        f"| disk | cos(x₁ + y₁), δ = 0.2 | {integral(disk, wave, 0.2)}",
    ]


print(
    "| demo | cells along an axis | relative error | most Krylov steps | seconds |\n"
    + "|---" * 5
    + "|"
)
for name, (*_, sizes) in SIZES.items():
    demo(name, 16)  # compiles
    for size in sizes:
        print(demo(name, size), flush=True)
rows(small=True)
print("", *rows(small=False), sep="\n")
print(f"\npeak: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")
