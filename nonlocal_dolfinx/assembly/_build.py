"""The steps of an assembly: check the mesh, choose a format, and let it build the matrix."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from dolfinx import fem

from ..base import Array, Stopwatch, single_threaded_blas, team_of
from ..formats import FORMATS, Job, choose_format, jobs_for
from ..kernels import Kernel
from ..petsc import collect_garbage
from ..quadrature.smooth import NotSmooth
from ..spaces import LocalMesh, Setting, check_seams
from ..systems import Discretisation
from ._rounding import Rounding, foresee_rounding


class Built(NamedTuple):
    """A discretisation, and the facts about its assembly.

    Attributes:
        in_doubt: As for a `Job`.
        replaces: The format that "auto" passed over to save time, if any.
        with_entries: If that one has entries, this assembles it.
    """

    discretisation: Discretisation
    format: str
    nbytes: int
    timings: dict[str, float]
    rounding: Rounding
    in_doubt: bool
    replaces: str | None = None
    with_entries: "Callable[[], Built] | None" = None


def build(
    V: fem.FunctionSpace,
    kernel: Kernel,
    format: str,
    tol: float,
    inside: Array,
    setting: Setting,
    *,
    quiet: bool = False,
    keep_entries: bool = True,
    by_cells: bool = False,
) -> Built:
    """Assemble, without checking the arguments. Collective.

    `inside` marks the owned cells of Ω. `quiet` is for a mesh that has had its warnings.
    `keep_entries` is as for `choose_format`, and `by_cells` as for `jobs_for`.
    """
    team = team_of(V.mesh.comm)
    collect_garbage(team.comm)
    stopwatch = Stopwatch(team.comm)
    with single_threaded_blas(), stopwatch.phase("mesh and tables"):
        mesh = LocalMesh(V, inside, setting, team.comm)
        if not quiet:
            check_seams(mesh)
    makers = jobs_for(mesh, kernel, tol, format, team, stopwatch, by_cells=by_cells)
    return _by_first_that_serves(makers, format, stopwatch, keep_entries=keep_entries)


def _by_first_that_serves(
    makers: list[Callable[[], Job]], format: str, stopwatch: Stopwatch, *, keep_entries: bool
) -> Built:
    """Only the last of the jobs says what is wrong with a σ."""
    try:
        with single_threaded_blas(), stopwatch.phase("mesh and tables"):
            job = makers[0]()
            chosen, plain = choose_format(job, format, keep_entries=keep_entries)
        built = _run(job, chosen)._replace(replaces=plain)
    except ValueError:
        if len(makers) == 1:
            raise
    else:
        if plain is None or FORMATS[plain].row_entries is None:
            return built
        return built._replace(with_entries=partial(_run_later, job.frozen(), makers[1:], plain))
    return _by_first_that_serves(makers[1:], format, stopwatch, keep_entries=keep_entries)


def _run_later(job: Job, successors: list[Callable[[], Job]], format: str) -> Built:
    choose_format(job, format, keep_entries=True)  # refuses it if it does not fit
    try:
        return _run(job, format)
    except NotSmooth:  # entries sample σ more densely than a grid does
        if not successors:
            raise
    return _by_first_that_serves(successors, format, job.stopwatch, keep_entries=True)


def _run(job: Job, format: str) -> Built:
    comm = job.team.comm
    with single_threaded_blas():
        assembled = FORMATS[format].builders[type(job)](job)
    return Built(
        Discretisation(assembled, job, FORMATS[format]),
        format,
        comm.allreduce(sum(int(part.nbytes) for part in assembled.parts)),
        dict(job.stopwatch.seconds),
        foresee_rounding(assembled.geometry, assembled.integrator, comm),
        job.in_doubt,
    )
