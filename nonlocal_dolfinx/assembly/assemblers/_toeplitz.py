"""The matrix of a uniform mesh: one stencil on a lattice."""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.fft

from ...quadrature import lattice_stencil
from ...spaces import WholeMesh, gather_mesh
from ...support import budget
from ...support.base import Array, advice, collectively, keyword
from ..parts import Part, ToeplitzMatrix
from ..terms import HatJob
from ._assembled import Assembled
from ._hierarchical import compressed_collar

_SLACK = 1e-9  # of a step, by which a vertex may miss the lattice


class Lattice(NamedTuple):
    """The free dofs' integer coordinates from 0, the spacing by axis, and a site's cells."""

    sites: Array
    steps: Array
    star: Array


def toeplitz(job: HatJob) -> Assembled:
    """The matrix of a uniform mesh, from the entries of one row. Collective."""
    mesh = gather_mesh(job.mesh)
    with job.stopwatch.phase("stencil"):
        with collectively(job.team.comm):
            sites, steps, star = _find_lattice(mesh, np.flatnonzero(~mesh.fixed))
            tol = job.tol / budget.STENCIL_GAIN
            stencil, integrator = lattice_stencil(star, steps, sites.max(axis=0), job.law, tol)
        part = _convolution(stencil, sites, job)
    return Assembled([part], partial(compressed_collar, job), integrator.geometry, integrator)


def _find_lattice(mesh: WholeMesh, free: Array) -> Lattice:
    """The lattice of a mesh in which all `free` dofs have the same star; others are refused.

    To compare the stars, each cell gets a random number that depends only on the offset of its
    centre from the star's vertex. Equal stars have equal sums of these numbers.
    """
    dim = mesh.dim
    points, is_free = mesh.points[:, :dim], np.zeros(len(mesh.points), dtype=bool)
    is_free[free] = True
    star = (
        points[mesh.cells[np.flatnonzero(mesh.cells.ravel() == free[0]) // (dim + 1)]]
        - points[free[0]]
    )
    steps = np.abs(star).max(axis=(0, 1))
    used = np.zeros(len(points), dtype=bool)
    touching = mesh.cells[np.logical_or.reduce(is_free[mesh.cells.T])]
    used[touching] = True
    # The whole extent gives the steps with less rounding than one cell does.
    low, extent = points[used].min(axis=0), np.ptp(points[used], axis=0)
    steps = extent / np.round(extent / steps)
    sites = np.rint((points - low) / steps).astype(np.int64)
    if (
        np.abs(points - low - sites * steps)[used].max()
        > _SLACK * steps.min() + 1e-15 * np.abs(points).max()
    ):
        raise _refusal("vertices on a uniform grid along the axes")

    # Offsets are small integers, so one digit in base 16 holds each of their coordinates.
    key = sites @ 16 ** np.arange(dim)
    corners = key[touching.T]
    code = (corners.sum(axis=0) - (dim + 1) * corners) % 16**dim
    marks = np.random.default_rng(0).integers(2**40, size=16**dim).astype(float)
    hashes = np.bincount(touching.T.ravel(), marks[code.ravel()], len(points))[free]
    if (hashes != hashes[0]).any():
        raise _refusal("all squares or cubes of the grid cut alike")
    return Lattice(
        sites[free] - sites[free].min(axis=0), steps, np.rint(star / steps).astype(np.int64)
    )


def _convolution(stencil: Array, sites: Array, job: HatJob) -> Part:
    radius, own, team = np.array(stencil.shape) // 2, job.dofs.own, job.team
    extent = sites.max(axis=0) + 1 + radius
    period = [scipy.fft.next_fast_len(int(size), real=True) for size in extent]
    with collectively(team.comm):
        wrapped = np.zeros(period)
        wrapped[np.ix_(*(np.arange(-r, r + 1) for r in radius))] = stencil
        multiplier = scipy.fft.rfftn(wrapped, workers=team.threads).real.copy()
    flat = np.ravel_multi_index(tuple(sites.T), period)
    matrix = ToeplitzMatrix(multiplier, period, flat, len(own), team)
    return Part(matrix, np.full(len(own), stencil[tuple(radius)]), own, own)


def _refusal(needs: str) -> ValueError:
    shapes = advice(
        "nl.meshes.interval, rectangle or box",
        f'{keyword("shape", "interval")}, "rectangle" or "box"',
    )
    return ValueError(
        f"{keyword('format', 'toeplitz')} needs {needs}. Use {shapes} without grading or adapting, "
        f"or {keyword('format', 'hierarchical')}."
    )
