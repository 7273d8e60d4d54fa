"""`solve --resume`: finding the steps that are already written, and reading their state."""

from pathlib import Path

import numpy as np
from dolfinx import fem
from scipy.spatial import KDTree

from ..results.output import listed_steps
from ..spaces import corner_points, from_corners, is_constant_on_cells
from ..support.base import Array, comm_of, on_root, warn
from ._record import RunRecord, record_in, rounded_off_in

_AFRESH = "leave out --resume to replace the series, or name another in [output] file"
_SAME_TIME = 1e-8  # of a step; `end` and `steps` that both grow give times that differ by rounding


def finished_steps(series: Path, times: Array, first: RunRecord) -> list[Path]:
    """The files of the first steps, as far as they are complete. Refuses another run's series."""
    listed = listed_steps(series)
    whole: list[Path] = []
    for number, step in enumerate(listed):
        file = series.parent / step.file
        try:
            _require_same_run(series, file, record_in(file), first)
        except EOFError:
            continue
        if number == len(whole):
            whole.append(file)
    _require_same_times(series, np.array([step.time for step in listed]), times)
    if len(whole) < len(listed):
        warn(
            f"{series.parent / listed[len(whole)].file} is missing or cut short, so the steps are "
            f"computed anew from t = {listed[len(whole)].time:g}."
        )
    return whole


def state_in(file: Path, V: fem.FunctionSpace) -> Array:
    """u and its stored rounding errors at the owned dofs, from a step's file. Collective."""
    comm = comm_of(V.mesh)
    wanted = comm.gather(corner_points(V))

    def read() -> list[Array]:
        import meshio

        try:
            step = meshio.vtu.read(file)
            cells, by_cell = step.cells[0].data, is_constant_on_cells(V)
            u = step.cell_data["u"][0] if by_cell else step.point_data["u"]
            both = np.stack([u, rounded_off_in(file, len(u))])
        except Exception as error:  # the reader has many kinds
            raise ValueError(
                f"Cannot resume from {file}, which is damaged. Delete it, and resume again."
            ) from error
        # Each side of a jump has its own point, so the cells are matched first.
        tree, found = KDTree(step.points[cells].mean(axis=1)), []
        for corners in wanted or []:
            theirs = tree.query(corners.mean(axis=1))[1][:, None]
            gaps = np.abs(corners[:, :, None] - step.points[cells[theirs]]).sum(axis=3)
            found.append(both[:, np.where(by_cell, theirs, cells[theirs, gaps.argmin(axis=2)])])
        return found

    parts, owned = comm.scatter(on_root(comm, read)), V.dofmap.index_map.size_local
    return np.array([from_corners(V, part, "u").x.array[:owned] for part in parts])


def _require_same_run(series: Path, file: Path, found: RunRecord | None, ours: RunRecord) -> None:
    if found is None:
        raise ValueError(
            f"Cannot resume {series}: its step {file.name} does not say which problem it solves, "
            f"since a script or an earlier release wrote it. Either {_AFRESH}."
        )
    for key in ours.problem | found.problem:
        absent = "false" if key == "[problem] jumps" else "the default"
        before, now = (record.problem.get(key, absent) for record in (found, ours))
        if before != now:
            raise ValueError(
                f"Cannot resume {series}, which came from another problem: {key} was {before}, "
                f"and is {now} here. Change that back, {_AFRESH}."
            )
    if found.mesh != ours.mesh:
        raise ValueError(
            f"Cannot resume {series}, which came from another mesh, or from other groups of it. "
            f"Restore [mesh] and its file, {_AFRESH}."
        )


def _require_same_times(series: Path, listed: Array, times: Array) -> None:
    count = min(len(listed), len(times))
    differ = np.abs(listed[:count] - times[:count]) > _SAME_TIME * np.gradient(times)[:count]
    if differ.any():
        step = int(differ.argmax())
        raise ValueError(
            f"Cannot resume {series}: its step {step} is at t = {listed[step]:.15g}, but [time] "
            f"puts it at {times[step]:.15g}. Keep the earlier times (for a later end, raise steps "
            f"in proportion), {_AFRESH}."
        )
    if len(listed) > len(times):
        raise ValueError(
            f"Cannot resume {series}: it has reached t = {listed[-1]:.15g}, beyond the end of "
            f"[time] at {times[-1]:.15g}. Give a later end, {_AFRESH}."
        )
