"""Integral terms whose K is rough along a line, against their exact action on u = 1."""

from mpi4py import MPI

import nonlocal_dolfinx as nl

import numpy as np

from helpers import interpolate, line, space
from oracles import gauss

NODES = np.sinh(np.linspace(0, np.arcsinh(1), 200))
V = space(*line(NODES))
owned, one = V.dofmap.index_map.size_local, interpolate(V, lambda x: 1 + 0 * x[0])
places = np.abs(V.tabulate_dof_coordinates()[:owned, :1] - NODES).argmin(axis=1)
SHIFT = NODES[63]


def against_hats(function):
    (t, weights), lengths = gauss(6), np.diff(NODES)[:, None]
    values = function(NODES[:-1, None] + lengths * t) * lengths * weights
    return np.append(values @ (1 - t), 0) + np.append(0, values @ t)


CASES = {
    "Volterra": (lambda x, y: y[0] < x[0], lambda x: x),
    "its adjoint": (lambda x, y: y[0] >= x[0], lambda x: 1 - x),
    "kink": (lambda x, y: np.abs(x[0] - y[0]), lambda x: x**2 - x + 0.5),
    "delay": (lambda x, y: y[0] < x[0] - SHIFT, lambda x: (x - SHIFT).clip(0)),
    "slope": (lambda x, y: y[0] < 0.9 - 0.7 * x[0], lambda x: 0.9 - 0.7 * x),
    "arc": (lambda x, y: y[0] < 0.1 + 0.8 * x[0] ** 2, lambda x: 0.1 + 0.8 * x**2),
}
masses, over_tol = against_hats(np.ones_like)[places], {}
for name, (kernel, along_y) in CASES.items():
    found = nl.assemble_integral(V, kernel, tol=1e-4).action(one).x.array[:owned]
    errors = found - against_hats(along_y)[places]
    # Each K has κ ≤ 1, and u has a norm of 1.
    over_tol[name] = np.sqrt(MPI.COMM_WORLD.allreduce((errors**2 / masses).sum())) / 1e-4
assert max(over_tol.values()) < 1, over_tol
