"""The steps of an assembly: check the mesh, choose a format, and let it build the matrix."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from dolfinx import fem

from ..base import Array, Stopwatch, single_threaded_blas, team_of
from ..formats import FORMATS, Job, choose_format, job_type
from ..kernels import Kernel
from ..petsc import collect_garbage
from ..spaces import LocalMesh, warn_of_seams
from ..systems import Discretisation
from ._rounding import Rounding, foresee_rounding


class Built(NamedTuple):
    """A discretisation, and the facts about its assembly.

    Attributes:
        replaces: The format that "auto" passed over to save time, if any.
        with_entries: If that one has entries, this assembles it.
    """

    discretisation: Discretisation
    kernel: Kernel
    format: str
    nbytes: int
    timings: dict[str, float]
    rounding: Rounding
    replaces: str | None = None
    with_entries: "Callable[[], Built] | None" = None


def build(
    V: fem.FunctionSpace,
    kernel: Kernel,
    format: str,
    tol: float,
    inside: Array,
    *,
    quiet: bool = False,
    keep_entries: bool = True,
) -> Built:
    """Assemble, without checking the arguments. Collective.

    `inside` marks the owned cells of Ω. `quiet` is for a mesh that has had its warnings.
    `keep_entries` is as for `choose_format`.
    """
    team = team_of(V.mesh.comm)
    collect_garbage(team.comm)
    stopwatch = Stopwatch(team.comm)
    with single_threaded_blas(), stopwatch.phase("mesh and tables"):
        mesh = LocalMesh(V, inside, team.comm)
        if not quiet:
            warn_of_seams(mesh)
        job = job_type(kernel)(mesh, kernel, tol, team, stopwatch)
        format, plain = choose_format(job, format, keep_entries=keep_entries)
    built = _run(job, format)._replace(replaces=plain)
    if plain is None or FORMATS[plain].row_entries is None:
        return built
    return built._replace(with_entries=partial(_run_later, job.with_law(job.law.frozen()), plain))


def _run_later(job: Job[Any], format: str) -> Built:
    choose_format(job, format, keep_entries=True)  # refuses it if it does not fit
    return _run(job, format)


def _run(job: Job[Any], format: str) -> Built:
    comm = job.team.comm
    with single_threaded_blas():
        assembled = FORMATS[format].builders[type(job)](job)
    return Built(
        Discretisation(assembled, job, FORMATS[format]),
        job.law.kernel,
        format,
        comm.allreduce(sum(int(part.nbytes) for part in assembled.parts)),
        dict(job.stopwatch.seconds),
        foresee_rounding(assembled.geometry, assembled.integrator, comm),
    )
