"""Estimating each format's size, to choose one or to refuse it before allocating."""

import math

import numpy as np
from petsc4py import PETSc
from scipy.spatial.distance import cdist

from .. import budget
from ..base import Team, collectively, offsets
from ..kernels import Kernel
from ..radial import RadialLaw
from ..spaces import WholeMesh

_SAMPLE = 600
_SMALL = 64e6  # bytes up to which a plain matrix is as quick, and allows direct solvers
HIERARCHICAL_BYTES = (0, 700, 3_500, 20_000)  # a row, by dimension, without the horizon's band
_BAND_WIDTH = (0, 24, 6, 4)  # of the near blocks along the sphere, in star radii
_LARGEST_INDEX = int(np.iinfo(PETSc.IntType).max)


def choose_format(mesh: WholeMesh, kernel: Kernel, format: str, tol: float, team: Team) -> str:
    """`format`, or the quickest one for "auto". A format that cannot fit is refused."""
    with collectively(team.comm):
        estimates = _estimated_bytes(mesh, reach_of(mesh, kernel, tol))
    free = ~mesh.fixed
    size, rows = int(free.sum()), np.diff(offsets(free)[mesh.first_dof])
    # PETSc finds an entry by its position among all those of its rank, a dense one too. The
    # sparse count is an estimate, so it keeps a margin.
    entries = {
        "dense": int(rows.max()) * size,
        "sparse": 1.2 * estimates["sparse"] / 12 * rows.max() / size,
    }
    # The time of assembly and of a solve goes with the bytes.
    best = min(("dense", "sparse"), key=estimates.__getitem__)
    if entries[best] > _LARGEST_INDEX or estimates[best] > max(
        _SMALL / (4 if callable(kernel.sigma) else 1), 1.5 * estimates["hierarchical"]
    ):
        best = "hierarchical"
    chosen, cure = best if format == "auto" else format, "Use more nodes or a coarser mesh."
    if chosen != best:
        cure = (
            f'Use format="{best}", which needs about {estimates[best] / 1e9:.2g} GB, or more nodes.'
        )
    what = f"The {chosen} matrix of {size:,} dofs"
    if entries.get(chosen, 0) > _LARGEST_INDEX:
        ranks = math.ceil(entries[chosen] * size / rows.max() / _LARGEST_INDEX)
        raise MemoryError(
            f"{what} would put about {entries[chosen]:.3g} entries on one rank, but PETSc's "
            f"{_LARGEST_INDEX.bit_length() + 1}-bit indices count only {_LARGEST_INDEX:,}. Use "
            f'format="{best}", which needs about {estimates[best] / 1e9:.2g} GB, or at least '
            f"{max(ranks, len(rows) + 1)} ranks."
        )
    team.require_memory(estimates[chosen] * rows[team.comm.rank] / size, what, cure)
    return chosen


def reach_of(mesh: WholeMesh, kernel: Kernel, tol: float) -> float:
    """The horizon, or less if the kernel dies away before it."""
    diameter = float(np.linalg.norm(np.ptp(mesh.points, axis=0)))
    return RadialLaw(kernel, mesh.cells.shape[1] - 1, diameter, diameter, budget.TAIL * tol).horizon


def _estimated_bytes(mesh: WholeMesh, horizon: float) -> dict[str, float]:
    """About the bytes of the whole matrix in each format, from a sample of its entries."""
    dim, free = mesh.cells.shape[1] - 1, np.flatnonzero(~mesh.fixed)
    size = len(free)
    # Evenly spaced in an order that the number of ranks does not change.
    ordered = free[np.argsort(mesh.points[free] @ np.array([1.0, 0.61803, 0.41421]))]
    sample = ordered[np.linspace(0, size - 1, _SAMPLE).astype(int)]
    marked = np.zeros(len(mesh.points), dtype=bool)
    marked[sample] = True
    cell, corner = np.nonzero(marked[mesh.cells])
    centre, reach = mesh.cells[cell, corner], np.zeros(len(mesh.points))
    edges = mesh.points[mesh.cells[cell]] - mesh.points[centre, None]
    np.maximum.at(reach, centre, np.linalg.norm(edges, axis=2).max(axis=1))

    rows, columns = sample[::2], sample[1::2]
    beyond = cdist(mesh.points[rows], mesh.points[columns]) - horizon
    both = reach[rows, None] + reach[columns]
    inside, band = (
        np.mean(beyond < 0.8 * both),
        np.mean(np.abs(beyond) < _BAND_WIDTH[dim] * both / 2),
    )
    return {
        "dense": 8.0 * size**2,
        "sparse": 12.0 * size * max(size * inside, 4**dim),
        "hierarchical": size * (HIERARCHICAL_BYTES[dim] + 3.0 * size * band),
    }
