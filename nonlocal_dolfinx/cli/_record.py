"""The record of a time-dependent run, kept in comments at the end of each step's file.

They are replaced together with the step, so no interruption can make the two disagree.
"""

import base64
import contextlib
import hashlib
import json
import os
import re
import zlib
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ..results.output import add_mark
from ..solvers.equation import SharedOptions
from ..spaces import Setting, corner_points, dof_points, interior_mask
from ..support.base import Array, comm_of
from ._expressions import Expression
from ._problem_file import Section

_COMMENT = re.compile(rb"<!-- For nonlocal-dolfinx solve, version 1: (.*) -->")
_DIGITS = re.compile(rb"<!-- Digits that u has no room for: (.*) -->")
_END_BYTES = 8192
_LONGEST_VALUE = 80  # characters; of a longer one only a checksum is kept
# The keys that say how far to step, or how to solve the same equations.
_FREE_TO_CHANGE = ("end", "steps", "times", "format", "petsc_options")
_DEFAULTS = {"f": 0, "g": 0, "order": 2, "tol": 1e-4, "constraint": "nodal", "exterior": "fixed"}
_NAMES = ("on", "between")  # their values are no formulas


class RunRecord(NamedTuple):
    """A run, and how far it had come.

    Attributes:
        problem: The values of the keys that define it, as text.
        mesh: A checksum of the mesh and of the parts of it that the problem uses.
        iterations, linear_iterations: The Newton and Krylov steps of all time steps so far.
        key: The key of the solver's latest active set.
    """

    problem: dict[str, str]
    mesh: str
    iterations: int = 0
    linear_iterations: int = 0
    key: int | None = None

    def add_to(self, file: Path, rounded_off: Array) -> None:
        """Append the record to a `.vtu` file, with the stepper's state at each vertex."""
        text = json.dumps(self._asdict()).replace("--", r"-\u002d")  # which would end a comment
        with file.open("a") as stream:
            if rounded_off.any():
                digits = base64.b64encode(zlib.compress(rounded_off.astype("<f8").tobytes(), 1))
                stream.write(f"<!-- Digits that u has no room for: {digits.decode()} -->\n")
            stream.write(f"<!-- For nonlocal-dolfinx solve, version 1: {text} -->\n")
        add_mark(file)


def record_in(file: Path) -> RunRecord | None:
    """The record in a step's file, or None. A missing or truncated file raises `EOFError`."""
    end = b""
    with contextlib.suppress(FileNotFoundError), file.open("rb") as stream:
        stream.seek(-min(file.stat().st_size, _END_BYTES), os.SEEK_END)
        end = stream.read()
    if found := _COMMENT.search(end):
        with contextlib.suppress(ValueError, TypeError):
            return RunRecord(**json.loads(found[1]))
    if not end.rstrip().endswith((b"</VTKFile>", b"-->")):
        raise EOFError(file)
    return None


def rounded_off_in(file: Path, count: int) -> Array:
    """The rounding errors that `add_to` stored in a file, for its `count` vertices."""
    if found := _DIGITS.search(file.read_bytes()):
        return np.frombuffer(zlib.decompress(base64.b64decode(found[1])), dtype="<f8")
    return np.zeros(count)


def first_record(
    sections: dict[str, Section], V: fem.FunctionSpace, options: SharedOptions, setting: Setting
) -> RunRecord:
    """The record of the initial state, the same on any number of ranks. Collective."""
    problem = {}
    for name in ("kernel", "problem", "time", "solver"):
        for key, given in sections[name].values.items():
            value = _plain(given)
            if key not in _FREE_TO_CHANGE and value != _DEFAULTS.get(key):
                text = json.dumps(value, sort_keys=True)
                if len(text) > _LONGEST_VALUE:
                    text = f"{text[:40]}... (#{hashlib.sha256(text.encode()).hexdigest()[:16]})"
                problem[f"[{name}] {key}"] = text
    # What counts is whether u jumps. It never did in the series of 0.2.0, which lack this key.
    problem.pop("[problem] jumps", None)
    if setting.jumps.anywhere:
        problem["[problem] jumps"] = json.dumps(setting.jumps.asked)
    if "element" in (mesh := sections["mesh"]) and mesh.values["element"] != "P1":
        problem["[mesh] element"] = json.dumps(mesh.values["element"])
    return RunRecord(problem, _mesh_checksum(V, options, setting))


def _plain(value: Any) -> Any:
    """One spelling for 0.5 and "1/2", and for formulas that differ only in spaces."""
    if isinstance(value, dict):
        return {key: item if key in _NAMES else _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    try:
        return float(Expression(str(value), ())())
    except ValueError:
        return "".join(str(value).lower().split()).replace("**", "^")


def _mesh_checksum(V: fem.FunctionSpace, options: SharedOptions, setting: Setting) -> str:
    points, owned = dof_points(V), V.dofmap.index_map.size_local
    held = np.zeros(len(points))
    for number, bc in enumerate(setting.bcs, start=1):
        held[bc.dof_indices()[0]] = number
    by_cell = [np.sort(corner_points(V), axis=1).sum(axis=1), interior_mask(V, options["interior"])]
    if regions := setting.regions:
        by_cell.append(np.argsort(np.argsort(regions.names))[regions.labels])
    comm = comm_of(V.mesh)
    tables = [
        _sorted_rows(comm, np.column_stack(columns))
        for columns in ([points[:owned], held[:owned]], by_cell)
    ]
    checksum = hashlib.sha256(repr(regions and sorted(regions.names)).encode())
    for table in tables:
        checksum.update(table.tobytes())
    return comm.bcast(checksum.hexdigest()[:16])


def _sorted_rows(comm: MPI.Intracomm, rows: Array) -> Array:
    """The rows of all ranks, sorted, on rank 0."""
    whole = np.concatenate(comm.gather(rows) or [rows[:0]]) + 0.0  # −0.0 becomes 0.0
    return whole[np.lexsort(whole.T)]
