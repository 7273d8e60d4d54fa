"""Calling gmsh, in a process that is watched and that never outlives this one."""

import contextlib
import json
import os
import pickle
import re
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import psutil

from ...support.base import Array, available_memory, note_input
from ...support.startup import GMSH_HINT
from ._boundary import FIXED, FLAT, LostBoundaryError
from ._elements import POINT, Curved, RawMesh, Shape, in_groups
from ._gmsh_findings import report
from ._sizes import most_vertices, too_many

_WATCH_EVERY = 0.1  # seconds
_MEMORY_SHARE = 0.5  # of what is available; a mesh that takes more leaves no room to solve on it
_CURE = "Use larger cells: check h, and the sizes and counts that a script sets."


def run_gmsh(subject: str, copies: dict[str, bytes], **request: Any) -> RawMesh:
    """Let gmsh open a file or mesh a shape; `subject` names it in errors.

    `copies` maps names to the contents of files, which are written into gmsh's temporary folder.
    A relative path in the request refers to that folder. A script is `counted` if it may fix the
    number of cells along a curve.
    """
    counted = request.pop("counted", False)
    status, content = _ask(copies, request)
    if status == "stopped":
        raise ValueError(
            f"gmsh stopped (code {content}) on {subject}. Check that gmsh itself can open it, and "
            "remove any `Exit` command."
        )
    if status == "missing":
        raise OSError(f"gmsh cannot be loaded ({content}). {GMSH_HINT}")
    if status == "no CGNS":
        raise ValueError(
            f"Cannot read {subject}: this gmsh is built without CGNS, as conda-forge's is. Convert "
            "the file with the gmsh of `pip install gmsh`, in another environment: `gmsh NAME.cgns "
            "-save -o NAME.msh`."
        )
    if status == "failed":
        raise ValueError(f"gmsh failed on {subject}: {content}. Check it in gmsh.")
    if status == "unwritten":
        raise OSError(
            f"The mesh of {subject} cannot be stored in {tempfile.gettempdir()}: {content}."
        )
    if status == "too large":
        raise too_many(content, f"The mesh of {subject}", _CURE)
    if status == "out of memory":
        raise MemoryError(f"gmsh ran out of memory on {subject}. {_CURE}")
    points, listed, names, findings = content
    for file in map(Path, re.findall(r"Reading '(.*)'", "\n".join(findings["log"]))):
        note_input(file, f"{file.name}, which {subject} reads")
    blocks = [in_groups(Shape(on[0], corners), nodes, tags) for on, corners, nodes, tags in listed]
    divisor = findings.get("divisor", 1)
    raw = RawMesh(points / divisor, blocks, names)
    described, export = findings.get("curved", ({}, None))
    if piece := {entity: number for number, entity in enumerate(described)}:
        lining = [
            in_groups(POINT, nodes[:, :corners].reshape(-1, 1), [FIXED])
            if on in findings["finished"]
            else in_groups(Shape(on[0], corners), nodes, [piece.get(on, FLAT)])
            for on, corners, nodes, _ in listed
            if on[0] < findings["dim"] or on in findings["finished"]
        ]
        descriptions = [(dim, description) for (dim, _), description in described.items()]
        raw = raw._replace(curved=Curved(lining, descriptions, export, divisor))
    if "path" in request:
        report(subject, raw, request.get("h"), findings | {"counted": counted})
    return raw


def read_by_gmsh(kind: str, content: bytes, file: Path) -> RawMesh:
    """A mesh in a format that gmsh knows by the extension `kind`."""
    # gmsh would also run `NAME.opt` as a script if it lay beside the file, so it gets a copy.
    return run_gmsh(str(file), {f"input.{kind}": content}, path=f"input.{kind}", kind=kind)


def nearest_by_gmsh(export: bytes, asked: list[tuple[int, Array, Array]]) -> list[Array]:
    """For each (dimension, fingerprint, points), the nearest points on that entity of a BREP."""
    copies = {"curved.brep": export, "asked.pickle": pickle.dumps(asked)}
    status, content = _ask(copies, {"nearest": True})
    if status != "points":
        raise LostBoundaryError(
            f"gmsh could not find points on it ({status}: {content}). Check the geometry in gmsh, "
            "or start from smaller cells."
        )
    return list(content)


def _ask(copies: dict[str, bytes], request: dict[str, Any]) -> tuple[str, Any]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for copy, data in copies.items():
            (folder / copy).write_bytes(data)
        (folder / "request.json").write_text(json.dumps([most_vertices(), request]))
        return _ask_worker(folder)


def _ask_worker(folder: Path) -> tuple[str, Any]:
    """The worker's reply, or why there is none."""
    script, reply = Path(__file__).with_name("_gmsh_worker.py"), folder / "reply.pickle"
    limit = _MEMORY_SHARE * available_memory()
    with contextlib.ExitStack() as stack:
        # The worker ends itself when this pipe closes, as it does however this process dies.
        lifeline, held = os.pipe()
        stack.callback(os.close, lifeline)
        stack.callback(os.close, held)
        worker = psutil.Popen(
            [sys.executable, "-P", str(script), str(folder), str(lifeline)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[lifeline],
            process_group=0,
        )
        stack.callback(_end_group, worker)
        while not reply.exists() and worker.poll() is None:
            with contextlib.suppress(psutil.Error):  # it is still running, or has just ended
                if worker.memory_info().rss > limit:
                    return "out of memory", None
                worker.wait(_WATCH_EVERY)
    return pickle.loads(reply.read_bytes()) if reply.exists() else ("stopped", worker.returncode)


def _end_group(worker: psutil.Popen) -> None:
    """End the worker and all that it has started."""
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(worker.pid, signal.SIGKILL)
    worker.wait()
