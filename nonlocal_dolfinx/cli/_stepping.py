"""Stepping through `[time]`, with each state written to the series."""

import dataclasses
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ..results.output import PathLike, TimeSeries, shorten_series, staged
from ..solvers import Evolution, Solution
from ..spaces import is_constant_on_cells, owned_cells
from ..support.base import Array, comm_of, on_root
from ._case import Case
from ._record import RunRecord, record_in
from ._resuming import finished_steps, state_in


class Stepping:
    """The time steps of a problem file. With `resume`, saved steps are skipped. Collective."""

    def __init__(self, case: Case, V: fem.FunctionSpace, first: RunRecord, *, resume: bool) -> None:
        self._first, self._resume = first, resume
        self._comm = comm_of(V.mesh)
        self._paths, self._count = case.outputs.series, len(case.times) - 1

        def look() -> list[list[Path]]:
            return [
                finished_steps(path, case.times, first) if resume else [] for path in self._paths
            ]

        self._finished: list[list[Path]] = self._comm.bcast(on_root(self._comm, look))

    def run(self, evolution: Evolution, space: fem.FunctionSpace) -> Solution:
        """The last solution, with the iterations of all steps. `space` is that of u."""
        # The last step is taken even if all series have it, since its file is no whole solution.
        states = min(min(map(len, self._finished), default=0), self._count)
        done = max(states - 1, 0)
        record = self._skip(evolution, done, space) if done else self._first
        # The initial state waits for the first step, so a run that fails at once replaces nothing.
        waiting = [] if done else [(0, _Recorded(evolution.initial(), record, np.empty(0)))]
        series = [self._open(*pair) for pair in zip(self._paths, self._finished, strict=True)]
        with evolution.task.running():
            for step, solution in enumerate(evolution, start=done + 1):
                key, rounded_off = evolution.memory()
                record = record._replace(
                    key=key,
                    iterations=record.iterations + solution.iterations,
                    linear_iterations=record.linear_iterations + solution.linear_iterations,
                )
                for number, state in [*waiting, (step, _Recorded(solution, record, rounded_off))]:
                    for one, finished in zip(series, self._finished, strict=True):
                        if number >= len(finished):
                            one.write(state)
                waiting = []
        return dataclasses.replace(
            solution, iterations=record.iterations, linear_iterations=record.linear_iterations
        )

    def _skip(self, evolution: Evolution, step: int, space: fem.FunctionSpace) -> RunRecord:
        comm, (before, after) = self._comm, self._finished[0][step - 1 : step + 1]
        record = comm.bcast(on_root(comm, lambda: record_in(after)))
        (earlier, _), (later, rounded_off) = state_in(before, space), state_in(after, space)
        evolution.skip_to(step, earlier, later, (record.key, rounded_off))
        return record

    def _open(self, path: Path, finished: list[Path]) -> TimeSeries:
        if self._resume:
            on_root(self._comm, lambda: shorten_series(path, len(finished)))
        return TimeSeries(path, append=self._resume)


class _Recorded(NamedTuple):
    """A step for a `TimeSeries`, whose file also holds the record."""

    solution: Solution
    record: RunRecord
    rounded_off: Array

    @property
    def time(self) -> float | None:
        return self.solution.time

    def write(self, path: PathLike) -> None:
        V, digits = self.solution.u.function_space, self.rounded_off
        if is_constant_on_cells(V) and len(digits):
            digits = digits[owned_cells(V)[:, 0]]
        parts = MPI.COMM_WORLD.gather(digits) or []  # in the order of the file's values
        with staged(Path(path), MPI.COMM_WORLD) as draft:
            self.solution.write(draft)
            on_root(MPI.COMM_WORLD, lambda: self.record.add_to(draft, np.concatenate(parts)))
