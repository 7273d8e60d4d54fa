"""Ranks, threads and memory: what keeps `mpirun` from hanging and a node from overloading."""

import os
import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
import psutil
from threadpoolctl import ThreadpoolController

from ._types import Array


class Team:
    """A group of ranks, with the library's own communicator for it."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.comm = comm.Dup()
        self.node = self.comm.Split_type(MPI.COMM_TYPE_SHARED)
        own = _own_cores()
        shared = set().union(*self.node.allgather(own))
        self._cores = max(1, min(len(own), len(shared) // self.node.size))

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

    def require_memory(self, nbytes: float, what: str, cure: str) -> None:
        """Refuse, on every rank, what a node cannot hold; `nbytes` is this rank's need."""
        needed, available = self.node.allreduce(nbytes), available_memory()
        with collectively(self.comm):
            if needed > available:
                raise MemoryError(
                    f"{what} needs about {needed / 1e9:.3g} GB on one node, but only "
                    f"{available / 1e9:.3g} GB are available. {cure}"
                )


_teams: list[Team] = []


def team_of(comm: MPI.Intracomm) -> Team:
    """The team with the ranks of `comm`.

    Every mesh has a communicator of its own, and PETSc objects left on one keep it alive. Sharing
    one for all meshes on the same ranks means that loops cannot run out of communicators.
    """
    for team in _teams:
        if comm.Compare(team.comm) in (MPI.IDENT, MPI.CONGRUENT):
            return team
    _teams.append(Team(comm))
    return _teams[-1]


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


def single_threaded_blas() -> Any:
    """A context in which BLAS leaves the cores to our own threads and to other ranks."""
    return _blas_controller().limit(limits=1, user_api="blas")


def available_memory() -> float:
    """The bytes this process can still get, within a container's limit if there is one."""
    available = float(psutil.virtual_memory().available)
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        try:
            limit = int(Path("/sys/fs/cgroup", name).read_text())
        except (OSError, ValueError):
            continue
        available = min(available, limit - psutil.Process().memory_info().rss)
    return available


def total_memory() -> int:
    """The bytes of this node."""
    return int(psutil.virtual_memory().total)


def _own_cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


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
