"""Which method of quadrature serves a kernel. This is the one place that chooses it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...kernels import Directional, Kernel, pieces_of
from ...kernels.laws import stretch_of, without_metric
from ...matrices.directional import DirectionalLaw, LineLaw, SpaceLaw
from ...spaces import LocalMesh
from ...support.base import Stopwatch, Team, collectively, keyword
from ._gaps import has_gaps
from ._job import CellJob, DirectionalJob, HatJob, Job
from ._region_job import RegionJob
from ._terms import terms_of

# The least `tol` that users may ask for, by dimension: with constant σ, and with a function.
_TIGHTEST = {1: 1e-8, 2: 1e-8, 3: 1e-6}
_TIGHTEST_VARYING = {1: 1e-8, 2: 1e-6, 3: 1e-5}
_CELLS_BELOW = 1e-5  # a `tol` below which pairs of cells are quicker even for a smooth σ


def varies(kernel: Kernel) -> bool:
    """Whether any σ of a kernel is a function."""
    return any(callable(piece.sigma) for piece in pieces_of(kernel))


def tightest_tol(kernel: Kernel, dim: int) -> float:
    """The least `tol` that users may ask for."""
    return (_TIGHTEST_VARYING if varies(kernel) else _TIGHTEST)[dim]


def jobs_for(
    mesh: LocalMesh,
    kernel: Kernel,
    tol: float,
    format: str,
    team: Team,
    stopwatch: Stopwatch,
    *,
    by_cells: bool = False,
) -> list[Callable[[], Job]]:
    """Functions that make the jobs to try, of which only the last need accept σ. Collective.

    `by_cells` prefers a `CellJob`, which integrates over pairs of cells, wherever it applies.
    """
    shared = tol, team, stopwatch
    with collectively(team.comm):
        law = _directional_law(kernel, mesh, tol) if isinstance(kernel, Directional) else None
        stretch = stretch_of(kernel, mesh.dim)
        kernel = law.radial if law else without_metric(kernel, mesh.dim, mesh.finest, mesh.diameter)
    if law and not law.is_radial:
        return [partial(_directional_job, law, mesh, *shared)]
    if stretch is not None:
        if format == "toeplitz" and np.count_nonzero(stretch) > 3:
            raise ValueError(
                f"{keyword('format', 'toeplitz')} needs a metric that is diagonal. Use "
                f"{keyword('format', 'auto')}."
            )
        mesh = mesh.stretched(stretch)
    regions = mesh.setting.regions
    present = (
        team.comm.allreduce(
            np.bincount(mesh.labels, minlength=len(regions.names) if regions else 1)
        )
        > 0
    )
    with collectively(team.comm):
        terms = terms_of(kernel, mesh.setting, present)
    pieces = [term.kernel for term in terms if np.array_equal(term.first, present)]
    # A single kernel gives a term within the mesh and, if the exterior is fixed, one with it.
    same_outside = len(pieces) == 2 and pieces[0] == pieces[1]
    uniform = len(pieces) == 1 if mesh.setting.free_exterior else same_outside
    if uniform and not (mesh.setting.free_exterior or varies(pieces[0])):
        return [partial(HatJob, mesh, pieces[0], *shared)]
    if not (uniform and varies(pieces[0]) and mesh.dim < 3) or format == "split":
        return [partial(RegionJob, mesh, terms, *shared)]
    cells = partial(CellJob, mesh, pieces[0], *shared)
    prefers_cells = (by_cells or tol < _CELLS_BELOW * (1 - 1e-9)) and not has_gaps(mesh)
    if prefers_cells or format == "hierarchical":
        return [cells]
    return [partial(RegionJob, mesh, terms, *shared, has_successor=True), cells]


def _directional_law(kernel: Kernel, mesh: LocalMesh, tol: float) -> DirectionalLaw:
    if mesh.dim == 1:
        return LineLaw(kernel, mesh.finest, mesh.diameter)
    return SpaceLaw(kernel, mesh.dim, mesh.finest, mesh.diameter, tol)


def _directional_job(
    law: DirectionalLaw, mesh: LocalMesh, tol: float, team: Team, stopwatch: Stopwatch
) -> Job:
    """The job of a kernel that is not radial. In 1D it has the even part alone."""
    if mesh.setting.free_exterior:
        raise ValueError(
            f"{keyword('exterior', 'free')} needs a radial kernel, which may have a metric. For a "
            "directional one, leave the exterior fixed."
        )
    job = (HatJob if mesh.dim == 1 else DirectionalJob)(mesh, law.radial, tol, team, stopwatch)
    job.directional = law
    return job
