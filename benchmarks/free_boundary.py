"""The error of the free boundary on the unit disk, where the exact one is the circle of radius ½.

python benchmarks/free_boundary.py
"""

import nonlocal_dolfinx as nl

import numpy as np

import common


def errors(s: float, h: float) -> tuple[float, float]:
    """The spread of the computed curve's radii, and the error of their mean, in units of h."""
    _, f, obstacle = common.on_the_ball(2, s)
    V = common.p1(nl.meshes.disk(h))
    (curve,) = nl.ObstacleProblem(V, nl.kernels.fractional(s), f, obstacle).solve().free_boundary()
    radii = np.linalg.norm(curve, axis=1)
    return np.ptp(radii) / h, abs(radii.mean() - 0.5) / h


common.header("s", "largest radius − smallest", "error of the mean radius")
for s in (0.25, 0.5, 0.75):
    worst = np.max([errors(s, h) for h in (0.1, 0.07, 0.05, 0.03)], axis=0)
    common.row(s, *(f"{error:.2f} h" for error in worst))
