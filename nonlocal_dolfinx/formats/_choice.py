"""Choosing a format by its size, or refusing one before it allocates."""

import math
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..base import collectively, offsets
from ._census import Census
from ._job import Job
from ._table import FORMATS

_LARGEST_INDEX = int(np.iinfo(PETSc.IntType).max)
# A format whose entries PETSc holds allows direct solvers, so it may be this many times larger.
_LARGER = 1.5


def choose_format(job: Job[Any], format: str) -> str:
    """`format`, or the quickest one for "auto". A format that cannot fit is refused. Collective.

    "auto" takes the smallest format whose entries PETSc holds. If that is large, and much larger
    than the smallest of the others, or if PETSc could not index it, it takes that other one.
    """
    if format != "auto" and FORMATS[format].row_bytes is None:
        return format
    with collectively(job.team.comm):
        census = Census(job.mesh, job.horizon)
    size, rows = census.size, np.diff(offsets(~job.mesh.fixed)[job.mesh.first_dof])
    nbytes, entries = {}, {}  # the bytes of all ranks, and the entries of the fullest one
    for name, entry in FORMATS.items():
        if type(job) in entry.builders and entry.row_bytes is not None:
            nbytes[name] = size * entry.row_bytes(census)
            if entry.row_entries is not None:
                entries[name] = int(rows.max()) * entry.row_entries(census)

    # The time of assembly and of a solve goes with the bytes.
    best = min(entries, key=nbytes.__getitem__)
    other = min((name for name in nbytes if name not in entries), key=nbytes.__getitem__)
    too_large = nbytes[best] > max(job.small_matrix, _LARGER * nbytes[other])
    if too_large or entries[best] > _LARGEST_INDEX:
        best = other
    chosen = best if format == "auto" else format

    what = f"The {chosen} matrix of {size:,} dofs"
    instead = f'Use format="{best}", which needs about {nbytes[best] / 1e9:.2g} GB'
    # PETSc finds an entry by its position among all those of its rank, a dense one too.
    if entries.get(chosen, 0) > _LARGEST_INDEX:
        ranks = math.ceil(entries[chosen] * size / rows.max() / _LARGEST_INDEX)
        raise MemoryError(
            f"{what} would put about {entries[chosen]:.3g} entries on one rank, but PETSc's "
            f"{_LARGEST_INDEX.bit_length() + 1}-bit indices count only {_LARGEST_INDEX:,}. "
            f"{instead}, or at least {max(ranks, len(rows) + 1)} ranks."
        )
    cure = "Use more nodes or a coarser mesh." if chosen == best else f"{instead}, or more nodes."
    job.team.require_memory(nbytes[chosen] * rows[job.team.comm.rank] / size, what, cure)
    return chosen
