"""Choosing a format by its size and time, or refusing it before memory is allocated.

A format is *planned* if estimating its cost takes time itself, and otherwise *plain*.
"""

import math
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ...support.base import keyword
from ..terms import DirectionalJob, Job
from ._formats import FORMATS

_LARGEST_INDEX = int(np.iinfo(PETSc.IntType).max)
# A format whose entries PETSc holds allows direct solvers, so it may be this many times larger.
_LARGER = 1.5
# A format that must be planned is taken if it saves this fraction of the time and these seconds.
_SAVED_PART, _SAVED_SECONDS = 0.15, 0.5
_SAVED_ON_RANKS = 5.0  # the seconds to save on several ranks, where `mat` cannot restore entries


class Choice(NamedTuple):
    """A format, and the plain format that it replaces if "auto" took it to save time."""

    format: str
    replaces: str | None = None


def choose_format(job: Job, format: str, *, keep_entries: bool) -> Choice:
    """`format`, or the quickest one for "auto". A format that cannot fit is refused. Collective.

    "auto" starts from the plain format of `_plain_format`. A planned format replaces it to save
    time, unless the plain format stores its entries and `keep_entries` is set.
    """
    if format != "auto" and not isinstance(job, FORMATS[format].serves):
        asked, cure = keyword("format", format), f"Use {keyword('format', 'auto')}."
        if isinstance(job, DirectionalJob):
            raise ValueError(f"In {job.mesh.dim}D, {asked} needs a radial kernel. {cure}")
        raise ValueError(
            f"{asked} needs one kernel with a constant sigma, and a fixed exterior. {cure}"
        )
    if isinstance(job, DirectionalJob):
        return Choice("split" if format == "auto" else format)
    if format != "auto":
        _require_room(job, format)
        return Choice(format)
    plain = _plain_format(job)
    has_entries = FORMATS[plain].row_entries is not None
    saved = _SAVED_ON_RANKS if has_entries and job.team.comm.size > 1 else _SAVED_SECONDS
    quickest = plain if has_entries and keep_entries else _quickest(job, plain, saved)
    _require_room(job, quickest)
    return Choice(quickest, plain if quickest != plain else None)


def _plain_format(job: Job) -> str:
    """The smallest format whose entries PETSc holds, or else the smallest other plain format.

    The latter is taken if the former exceeds both `small_matrix` and `_LARGER` times the latter's
    size, or if PETSc could not index its entries.
    Programs rely on getting entries wherever this rule gives them, so it must not get stricter.
    """
    nbytes = {
        name: job.sample.size * entry.row_bytes(job)
        for name, entry in FORMATS.items()
        if isinstance(job, entry.serves) and entry.row_bytes and not entry.planned
    }
    best = min((name for name in nbytes if FORMATS[name].row_entries), key=nbytes.__getitem__)
    other = min((name for name in nbytes if not FORMATS[name].row_entries), key=nbytes.__getitem__)
    too_large = nbytes[best] > max(job.small_matrix, _LARGER * nbytes[other])
    return other if too_large or _most_entries(job, best) > _LARGEST_INDEX else best


def _quickest(job: Job, plain: str, saved: float) -> str:
    """`plain`, or a planned format that is clearly quicker, and by at least `saved` seconds."""
    quickest, estimate = plain, FORMATS[plain].seconds
    seconds = estimate(job) if estimate else 0.0
    to_beat = min((1 - _SAVED_PART) * seconds, seconds - saved)
    for name, entry in FORMATS.items():
        offered = entry.planned and isinstance(job, entry.serves) and to_beat > 0
        if offered and entry.seconds and entry.seconds(job) < to_beat:
            quickest, to_beat = name, entry.seconds(job)
    return quickest


def _most_entries(job: Job, format: str) -> float:
    """About how many entries PETSc would hold on the fullest rank."""
    row_entries = FORMATS[format].row_entries
    return int(job.mesh.free_counts.max()) * row_entries(job) if row_entries else 0.0


def _require_room(job: Job, format: str) -> None:
    row_bytes, rows = FORMATS[format].row_bytes, job.mesh.free_counts
    if row_bytes is None:
        return
    what, entries = f"The {format} matrix of {rows.sum():,} dofs", _most_entries(job, format)
    # PETSc finds an entry by its position among all those of its rank, a dense one too.
    if entries > _LARGEST_INDEX:
        ranks = math.ceil(entries * rows.sum() / rows.max() / _LARGEST_INDEX)
        raise MemoryError(
            f"{what} would put about {entries:.3g} entries on one rank, but PETSc's "
            f"{_LARGEST_INDEX.bit_length() + 1}-bit indices count only {_LARGEST_INDEX:,}. "
            f"{_cure(job, format, f'at least {max(ranks, len(rows) + 1)} ranks')}"
        )
    needed = row_bytes(job) * rows[job.team.comm.rank]
    job.team.require_memory(needed, what, lambda: _cure(job, format, "more nodes"))


def _cure(job: Job, refused: str, more: str) -> str:
    """Advice to use a format that "auto" considers and is smaller than `refused`. Collective."""
    plain = _plain_format(job)
    gigabytes = {
        name: job.sample.size * row_bytes(job) / 1e9
        for name in (_quickest(job, plain, _SAVED_SECONDS), plain, refused)
        if (row_bytes := FORMATS[name].row_bytes)
    }
    advice = [
        f"{keyword('format', name)} (about {size:.2g} GB)"
        for name, size in gigabytes.items()
        if size < gigabytes[refused]
    ]
    return f"Use {' or '.join(advice) or 'a coarser mesh'}, or {more}."
