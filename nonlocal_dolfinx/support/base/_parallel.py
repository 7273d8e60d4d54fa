"""Ranks, threads and memory: what keeps `mpirun` from hanging and a node from overloading."""

import math
import os
import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

from mpi4py import MPI

import numpy as np
from threadpoolctl import ThreadpoolController

from ..startup import require_sound_network
from ._arrays import Array
from ._machine import cpu_quotas, memory_limits, own_cores


class Team:
    """A group of ranks, with the library's own communicator for it."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.comm = comm.Dup()
        self.node = self.comm.Split_type(MPI.COMM_TYPE_SHARED)
        if self.node.size < self.comm.size:
            require_sound_network(self.comm)
        own, quotas = own_cores(), cpu_quotas()
        neighbours = self.node.allgather((own, quotas))
        shares = [len(own), len(set().union(*(cores for cores, _ in neighbours))) // self.node.size]
        shares += [
            math.ceil(quota) // sum(group in theirs for _, theirs in neighbours)
            for group, quota in quotas.items()
        ]
        self._cores = max(1, min(shares))

    @property
    def threads(self) -> int:
        """This rank's share of its node's cores, unless the environment names a number."""
        for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
            value = os.environ.get(name, "").split(",")[0]
            if value.isdigit() and int(value) > 0:
                return int(value)
        return self._cores

    def map[T, R](self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        """`function` of each item in turn, computed on this rank's threads a few items ahead."""
        threads = self.threads
        if threads == 1:
            yield from map(function, items)
            return
        pending: deque[Future[R]] = deque()
        for item in items:
            pending.append(_pool(threads).submit(function, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()

    def require_memory(self, nbytes: float, what: str, cure: str | Callable[[], str]) -> None:
        """Refuse, on every rank, what a node cannot hold; `nbytes` is this rank's need.

        A `cure` that is dear to find may be a function, which all ranks then call.
        """
        limits, lacking = memory_limits(), []
        neighbours = self.node.allgather((nbytes, limits))
        for key, available in sorted(limits.items(), key=lambda limit: limit[1]):
            needed = sum(need for need, theirs in neighbours if key in theirs)
            if needed > available:
                origin = "" if key == "node" else " within this job's memory limit"
                lacking.append(
                    f"{what} needs about {needed / 1e9:.3g} GB on one node, but only "
                    f"{available / 1e9:.3g} GB are available{origin}."
                )
        if reasons := self.comm.allreduce(lacking[:1]):
            raise MemoryError(f"{reasons[0]} {cure() if callable(cure) else cure}")


_teams: list[Team] = []


def team_of(comm: MPI.Intracomm) -> Team:
    """The team with the ranks of `comm`.

    Every mesh has a communicator of its own, and PETSc objects left on one keep it alive. All
    meshes on the same ranks share the team's, so a loop over meshes cannot run out of
    communicators.
    """
    for team in _teams:
        if comm.Compare(team.comm) in (MPI.IDENT, MPI.CONGRUENT):
            return team
    _teams.append(Team(comm))
    return _teams[-1]


def comm_of(mesh: Any) -> MPI.Intracomm:
    """The library's communicator for the ranks of a DOLFINx mesh. Use it in place of `mesh.comm`.

    A collective on Python objects, such as `allreduce`, attaches a callback of mpi4py's to its
    communicator. If the mesh is then freed while an exception is raised, that callback fails with
    a global lock held, and every later collective hangs.
    """
    return team_of(mesh.comm).comm


@contextmanager
def collectively(comm: MPI.Intracomm) -> Iterator[None]:
    """Raise on all ranks what the block raises on any. The block itself must not communicate."""
    try:
        yield
    except Exception as error:
        if comm.size > 1:
            comm.allgather(_portable(error))
        raise
    if comm.size > 1:
        for other in comm.allgather(None):
            if other is not None:
                raise other


def on_root[R](comm: MPI.Intracomm, function: Callable[[], R]) -> R | None:
    """Call `function` on rank 0 alone; its error is raised on all ranks."""
    with collectively(comm):
        return function() if comm.rank == 0 else None


def all_gathered(comm: MPI.Intracomm, local: Array) -> Array:
    """Every rank's rows, in the order of the ranks."""
    if comm.size == 1:
        return local
    sizes = comm.allgather(local.size)
    whole = np.empty(sum(sizes), dtype=local.dtype)
    comm.Allgatherv(np.ascontiguousarray(local).ravel(), [whole, sizes])
    return whole.reshape(-1, *local.shape[1:])


def extremes(comm: MPI.Intracomm, values: Array) -> Array:
    """The least and the largest of all ranks' `values` along the first axis; ∞ and −∞ if none."""
    ends = comm.allgather((values.min(0, initial=np.inf), values.max(0, initial=-np.inf)))
    return np.array([np.min(ends, axis=0)[0], np.max(ends, axis=0)[1]])


def gathered_on_root(comm: MPI.Intracomm, local: Array) -> Array:
    """All ranks' rows on rank 0, and no rows on the others."""
    return np.concatenate(comm.gather(local) or [local[:0]])


def single_threaded_blas() -> Any:
    """A context in which BLAS leaves the cores to our own threads and to other ranks."""
    return _blas_controller().limit(limits=1, user_api="blas")


def _portable(error: Exception) -> Exception:
    """`error`, or a stand-in if it cannot be sent to another rank."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__} on another rank: {error}")
    return error


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads)


@cache
def _blas_controller() -> ThreadpoolController:
    return ThreadpoolController()
