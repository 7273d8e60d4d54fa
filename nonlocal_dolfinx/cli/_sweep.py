"""Running the cases of a sweep, and reporting each as it ends."""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..support.base import Task, above_progress, on_root
from ._ending import MISTAKES, all_arrive, lost_its_reader, one_line
from ._overrides import Override
from ._summary import Summary, as_text
from ._table import write_table

type Overrides = Sequence[Override]


class SweepReport:
    """The summaries so far. Rank 0 prints them, and keeps the table up to date."""

    def __init__(self, cases: Sequence[Overrides], table: Path | None, *, as_json: bool) -> None:
        self._cases, self._table, self._as_json = cases, table, as_json
        self._summaries: dict[int, Summary] = {}
        self._speaks = MPI.COMM_WORLD.rank == 0

    def add(self, number: int, summary: Summary) -> None:
        """Add the summary of one case. Collective."""
        if overrides := self._cases[number]:
            summary = {"set": {one.key: one.value for one in overrides}} | summary
        self._summaries[number] = summary
        try:
            # An earlier table is worth more than one of errors alone.
            if (table := self._table) and not all("error" in one for one in self._in_order()):
                on_root(MPI.COMM_WORLD, lambda: write_table(table, self._in_order()))
        finally:
            if self._speaks and not self._as_json:
                with above_progress():
                    print("\n" * (len(self._summaries) > 1) + as_text(summary), flush=True)

    def close(self) -> None:
        """Print the JSON, which is one document."""
        if self._speaks and self._as_json:
            summaries = _without_infinities(self._in_order())
            print(json.dumps(summaries if len(self._cases) > 1 else summaries[0]), flush=True)

    def _in_order(self) -> list[Summary]:
        return [summary for _, summary in sorted(self._summaries.items())]


def sweep(
    cases: Sequence[Overrides],
    order: Sequence[int],
    solve: Callable[[int], Summary],
    report: SweepReport,
    *,
    keep_going: bool,
) -> None:
    """Solve the cases in this `order`. If some fail, the error comes after the others."""
    task, failures = Task(MPI.COMM_WORLD, "sweep"), []
    failing = MPI.COMM_WORLD.Dup()  # the other ranks may be anywhere when one fails
    with task.running():
        for count, number in enumerate(task.counted(order, len(order)), start=1):
            task.activity = f"case {count} of {len(order)}"
            try:
                with naming(cases[number]):
                    summary = solve(number)
            except MISTAKES as error:
                if (
                    not keep_going
                    or lost_its_reader(error)
                    or not all_arrive(failing, patient=False)
                ):
                    raise
                failures.append(failing.bcast(str(error)))  # each rank may name another place
                summary = {"error": one_line(error.__cause__)}
            report.add(number, summary)
    failing.Free()
    report.close()
    if failures:
        raise ValueError(f"{len(failures)} of {len(cases)} cases failed. {failures[0]}")


@contextmanager
def naming(overrides: Overrides) -> Iterator[None]:
    """Add the case's `--set` values to any error that the block raises."""
    try:
        yield
    except MISTAKES as error:
        if not overrides:
            raise
        case = " ".join(f"--set {one}" for one in overrides)
        raise ValueError(f"With {case}: {one_line(error)}") from error


def _without_infinities(value: Any) -> Any:
    """The value with infinities and dates as text, since JSON has neither."""
    if isinstance(value, dict):
        return {key: _without_infinities(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_infinities(item) for item in value]
    is_plain = isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value))
    return value if is_plain else str(value)
