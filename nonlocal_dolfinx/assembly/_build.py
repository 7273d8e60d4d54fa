"""The steps of an assembly: check the mesh, make the jobs, choose a format, and assemble."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from dolfinx import fem

from ..kernels import Kernel, summands_of
from ..quadrature.cells import SigmaRefused
from ..spaces import FreeDofs, LocalMesh, Setting, broken_space, check_seams, is_constant_on_cells
from ..support.base import Array, Stopwatch, comm_of, single_threaded_blas, team_of
from ..support.petsc import collect_garbage
from ._rounding import Rounding, foresee_rounding
from .assemblers import assemble
from .discretisation import Discretisation, discretisation_from, on_subspace, sum_of
from .plans import FORMATS, choose_format
from .preconditioner import largest_quotient
from .terms import Job, RegionJob, jobs_for


class Built(NamedTuple):
    """A discretisation, and the facts about its assembly.

    Attributes:
        in_doubt: Whether the matrix may miss `tol`, so that its error must be measured.
        leak: The share of `tol` that the errors between distant places may take.
        replaces: The format that "auto" passed over to save time, if any.
        with_entries: Assembles that format after all, if it has entries.
    """

    discretisation: Discretisation
    format: str
    timings: dict[str, float]
    rounding: Rounding
    in_doubt: bool
    leak: float = 0.0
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

    `V` is the space of u. `inside` marks the owned cells of Ω. `quiet` is for a mesh that has had
    its warnings. `keep_entries` is as for `choose_format`, and `by_cells` as for `jobs_for`.
    """
    if is_constant_on_cells(V):
        options = {"quiet": quiet, "keep_entries": keep_entries, "by_cells": by_cells}
        wider = build(
            broken_space(V),
            kernel,
            format,
            tol,
            inside,
            setting._replace(bcs=(), also_held=False),
            **options,
        )
        mesh = LocalMesh(V, inside, setting, comm_of(V.mesh))
        return narrowed(wider, FreeDofs(mesh.stretched(wider.discretisation.dofs.stretch)))
    team = team_of(V.mesh.comm)
    collect_garbage(team.comm)
    stopwatch, terms = Stopwatch(team.comm, "assembling"), []
    with stopwatch.running():
        with single_threaded_blas(), stopwatch.phase("mesh and tables"):
            mesh = LocalMesh(V, inside, setting, team.comm)
            stopwatch.title = f"assembling {mesh.free_counts.sum():,} dofs"
            if not quiet:
                check_seams(mesh)
        for term in summands_of(kernel):
            with single_threaded_blas(), stopwatch.phase("mesh and tables"):
                makers = jobs_for(mesh, term, tol, format, team, stopwatch, by_cells=by_cells)
            terms.append(
                _by_first_that_serves(makers, format, stopwatch, keep_entries=keep_entries)
            )
    return _sum(terms)


def narrowed(wider: Built, dofs: FreeDofs) -> Built:
    """The same matrix on the free `dofs` of a space with fewer jumps. Collective."""
    later = wider.with_entries
    return wider._replace(
        discretisation=on_subspace(wider.discretisation, dofs),
        with_entries=None if later is None else lambda: narrowed(later(), dofs),
    )


def _sum(terms: list[Built]) -> Built:
    """The sum of several kernels' matrices. It has stored entries only if all of them do."""
    if len(terms) == 1:
        return terms[0]
    from_shape, of_entries, least, of_regions = zip(*(term.rounding for term in terms), strict=True)
    plain = _format_of([term.replaces or term.format for term in terms])
    format = _format_of([term.format for term in terms])

    def with_entries() -> Built:
        return _sum([term.with_entries() if term.with_entries else term for term in terms])

    return Built(
        sum_of([term.discretisation for term in terms]),
        format,
        terms[-1].timings,
        Rounding(max(from_shape), max(of_entries), sum(least), max(of_regions)),
        any(term.in_doubt for term in terms),
        replaces=plain if plain != format else None,
        with_entries=with_entries if plain != format and FORMATS[plain].row_entries else None,
    )


def _format_of(formats: list[str]) -> str:
    return min(formats, key=lambda name: (FORMATS[name].row_entries is not None, name))


def _by_first_that_serves(
    makers: list[Callable[[], Job]], format: str, stopwatch: Stopwatch, *, keep_entries: bool
) -> Built:
    """Assemble by the first job that accepts σ. If none does, raise the last one's error."""
    try:
        with single_threaded_blas(), stopwatch.phase("mesh and tables"):
            job = makers[0]()
        built = _in_chosen_format(job, format, keep_entries=keep_entries)
        if isinstance(job, RegionJob) and 1 < built.leak < math.inf:
            job = job.tightened(2 * built.leak)
            del built  # two matrices might not fit
            built = _in_chosen_format(job, format, keep_entries=keep_entries)
    except SigmaRefused:
        if len(makers) == 1:
            raise
    else:
        if (plain := built.replaces) is None or FORMATS[plain].row_entries is None:
            return built
        return built._replace(with_entries=partial(_run_later, job.frozen(), makers[1:], plain))
    return _by_first_that_serves(makers[1:], format, stopwatch, keep_entries=keep_entries)


def _in_chosen_format(job: Job, format: str, *, keep_entries: bool) -> Built:
    with single_threaded_blas(), job.stopwatch.phase("mesh and tables"):
        chosen, plain = choose_format(job, format, keep_entries=keep_entries)
    return _run(job, chosen)._replace(replaces=plain)


def _run_later(job: Job, successors: list[Callable[[], Job]], format: str) -> Built:
    choose_format(job, format, keep_entries=True)  # refuses it if it does not fit
    job.stopwatch.begin_anew()
    with job.stopwatch.running():
        try:
            return _run(job, format)
        except SigmaRefused:  # entries sample σ more densely than a grid does
            if not successors:
                raise
        return _by_first_that_serves(successors, format, job.stopwatch, keep_entries=True)


def _run(job: Job, format: str) -> Built:
    comm = job.team.comm
    with single_threaded_blas():
        assembled = assemble(job, FORMATS[format])
    matrix, leaks = discretisation_from(job, FORMATS[format], assembled), assembled.leaks
    return Built(
        matrix,
        format,
        dict(job.stopwatch.seconds),
        foresee_rounding(
            assembled.geometry, assembled.method, np.max(job.worst_errors, initial=0.0), comm
        ),
        job.in_doubt,
        largest_quotient(matrix, lambda x, _: leaks(x), 0.5) if leaks else 0.0,
    )
