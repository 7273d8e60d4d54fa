"""A script that runs gmsh in a process of its own: `python _gmsh_worker.py FOLDER FD`.

It reads `request.json` in the folder and writes `reply.pickle`. gmsh keeps global state and can
crash on a damaged file; this way neither touches the caller or the caller's own gmsh session.
It must not import the package, which would start MPI. It leads a process group, which it ends
when the caller's end of the pipe FD closes.
"""

import contextlib
import json
import math
import os
import pickle
import re
import shutil
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

_DEFAULT_CELLS_ACROSS = (0, 100, 50, 20)  # of a CAD file's diagonal, by dimension
_PATIENCE = 0.5  # seconds of meshing, after which it is worth asking how large the mesh will be
_TRIAL_VERTICES = 10_000  # enough to extrapolate from


class _Scout:
    """Tells the caller of a mesh that cannot fit, from trials that a forked process makes."""

    def __init__(self, gmsh: Any, folder: Path, most_vertices: list[float]) -> None:
        self._gmsh, self._folder, self._most = gmsh, folder, most_vertices

    def generate(self, dim: int) -> None:
        """Mesh the model, and meanwhile foresee the result's size."""
        with self._beside(self._foresee):
            self._gmsh.model.mesh.generate(dim)

    def open(self, path: str) -> None:
        """Open a file. If it is a script that meshes, `rehearsal.geo` is its part before that."""
        rehearsal = self._folder / "rehearsal.geo"
        beside = self._beside(lambda: self._foresee(rehearsal))
        with beside if rehearsal.exists() else contextlib.nullcontext():
            self._gmsh.open(path)

    def check_overflow(self) -> None:
        """Where a curve needs over 2³¹ cells, gmsh's count overflows, and it silently makes one."""
        if self._gmsh.option.getNumber("Mesh.NbNodes") < _TRIAL_VERTICES:
            os.waitpid(self._fork(self._overflowed), 0)

    @contextlib.contextmanager
    def _beside(self, trial: Callable[[], float]) -> Iterator[None]:
        child = self._fork(trial)
        try:
            yield
        finally:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)

    def _fork(self, trial: Callable[[], float]) -> int:
        """Run a trial on a copy of gmsh's state. It returns the vertices if they are too many."""
        if child := os.fork():
            return child
        try:
            self._gmsh.option.setNumber("General.AbortOnError", 0)  # coarse cells may not fit
            self._gmsh.option.setNumber("General.NumThreads", 1)  # threads do not survive a fork
            self._gmsh.option.setNumber("Mesh.MaxNumThreads1D", 1)
            if vertices := trial():
                _reply(self._folder, "too large", vertices)
        finally:
            os._exit(0)

    def _count(self, dim: int, **options: float) -> int:
        self._gmsh.model.mesh.clear()
        for name, value in (options | {"ElementOrder": 1, "Optimize": 0}).items():
            self._gmsh.option.setNumber(f"Mesh.{name}", value)
        self._gmsh.model.mesh.generate(dim)
        return max(1, int(self._gmsh.option.getNumber("Mesh.NbNodes")))

    def _foresee(self, script: Path | None = None) -> float:
        """Mesh with all sizes enlarged by ever smaller factors, and continue the growth to 1.

        The count is a sum of powers of the factor, so the growth seen so far errs on the low side.
        """
        time.sleep(_PATIENCE)
        if script:
            self._gmsh.open(str(script))
        dim, option = self._gmsh.model.getDimension(), self._gmsh.option
        own, factor = option.getNumber("Mesh.MeshSizeFactor"), 2.0**40
        if own >= 1:  # transfinite counts then follow the factor, and are never overrated
            option.setNumber("Mesh.FlexibleTransfinite", 1)
        coarsest = vertices = self._count(dim, MeshSizeFactor=own * factor)
        while factor > 2:
            # Far too large factors all give the same few vertices, and are passed quickly.
            stride = min(factor / 2, 2 if vertices > coarsest else 4 if dim == 3 else 8)
            factor, before = factor / stride, vertices
            vertices = self._count(dim, MeshSizeFactor=own * factor)
            estimate = vertices * factor ** min(dim, math.log(vertices / before, stride))
            gained = (vertices - 2 * coarsest) / _TRIAL_VERTICES
            if gained > 0.03 and estimate * min(1, gained) > self._most[dim]:
                return float(estimate)
            if gained > 1 and vertices < 2 * 2**dim * before:
                break
        return 0.0

    def _overflowed(self) -> float:
        """A floor under the sizes cannot lead to more vertices, unless their count overflowed."""
        option = self._gmsh.option
        low, high = np.reshape(self._gmsh.model.getBoundingBox(-1, -1), (2, 3))
        floor = np.linalg.norm(high - low) / (4 * _TRIAL_VERTICES)
        floor /= option.getNumber("Mesh.MeshSizeFactor")
        sizes = {
            name: max(floor, option.getNumber(f"Mesh.{name}"))
            for name in ("MeshSizeMin", "MeshSizeMax")
        }
        return math.inf if self._count(1, **sizes) > 2 * _TRIAL_VERTICES else 0.0


def _open_file(gmsh: Any, scout: _Scout, path: str, kind: str, h: float | None) -> None:
    scout.open(path)
    dim = gmsh.model.getDimension()
    if kind == "msh" or dim < 1:
        return
    if kind == "step":
        gmsh.model.occ.removeAllDuplicates()  # glues bodies that touch
        gmsh.model.occ.synchronize()
        low, high = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
        h = h or float(np.linalg.norm(high - low)) / _DEFAULT_CELLS_ACROSS[dim]
    if h:
        gmsh.model.mesh.clear()
        gmsh.option.setNumber("Mesh.MeshSizeMax", h)
    if not len(gmsh.model.mesh.getElementTypes(dim)):
        scout.generate(dim)
    scout.check_overflow()
    # As when gmsh saves a mesh: if there are groups, what lies outside them is scaffolding.
    if (
        kind == "geo"
        and gmsh.model.getPhysicalGroups(dim)
        and not gmsh.option.getNumber("Mesh.SaveAll")
    ):
        for entity in gmsh.model.getEntities(dim):
            if not len(gmsh.model.getPhysicalGroupsForEntity(*entity)):
                gmsh.model.mesh.removeElements(*entity)


def _round_shape(
    occ: Any, dim: int, collar: float, h: float
) -> tuple[int, int | None, Callable[..., float]]:
    def add(radius: float) -> int:
        return int(
            occ.addDisk(0, 0, 0, radius, radius) if dim == 2 else occ.addSphere(0, 0, 0, radius)
        )

    # Flat facets cut into the outer circle or sphere, so it lies a little further out.
    outer = add(1 + collar + (0.15, 0.7)[dim - 2] * h**2 / (1 + collar)) if collar else None
    return add(1), outer, lambda point: abs(1 - float(np.linalg.norm(point)))


def _box_shape(
    occ: Any, sides: list[float], collar: float
) -> tuple[int, int | None, Callable[..., float]]:
    half = np.array(sides) / 2

    def distance(point: Any) -> float:
        excess = np.abs(point - half) - half
        return abs(float(np.linalg.norm(np.maximum(excess, 0)) + min(excess.max(), 0)))

    outer = occ.addBox(*3 * [-collar], *(2 * half + 2 * collar)) if collar else None
    return occ.addBox(0, 0, 0, *sides), outer, distance


def _polygon_shape(
    occ: Any, outlines: list[Any], collar: float
) -> tuple[int, int | None, Callable[..., float]]:
    loops = []
    for outline in outlines:
        corners = [occ.addPoint(x, y, 0) for x, y in outline]
        sides = zip(corners, corners[1:] + corners[:1], strict=True)
        loops.append(occ.addCurveLoop([occ.addLine(*side) for side in sides]))
    starts = np.concatenate(outlines)
    edges = np.concatenate([np.roll(outline, -1, axis=0) for outline in outlines]) - starts

    def distance(point: Any) -> float:
        offset = point[:2] - starts
        along = np.clip((offset * edges).sum(axis=1) / (edges * edges).sum(axis=1), 0, 1)
        return float(np.sqrt(np.square(offset - along[:, None] * edges).sum(axis=1).min()))

    low, size = starts.min(axis=0) - collar, np.ptp(starts, axis=0) + 2 * collar
    outer = occ.addRectangle(*low, 0, *size) if collar else None
    return occ.addPlaneSurface(loops), outer, distance


def _mesh_shape(
    gmsh: Any,
    scout: _Scout,
    shape: str,
    outline: Any,
    dim: int,
    h: float,
    collar: float,
    grading: float,
) -> None:
    """Mesh a shape whose inner radius is about one; group 1 is Ω and group 2 the collar."""
    occ = gmsh.model.occ
    if shape == "round":
        inner, outer, distance = _round_shape(occ, dim, collar, h)
    else:
        inner, outer, distance = (_box_shape if shape == "box" else _polygon_shape)(
            occ, outline, collar
        )
    interior, pieces = [(dim, inner)], [(dim, inner)]
    if outer is not None:
        pieces, (interior, _) = occ.fragment(interior, [(dim, outer)])
    occ.synchronize()
    gmsh.model.addPhysicalGroup(dim, [tag for _, tag in interior], 1, "interior")
    if outer is not None:
        gmsh.model.addPhysicalGroup(
            dim, [piece[1] for piece in pieces if piece not in interior], 2, "collar"
        )
    gmsh.option.setNumber("Mesh.MeshSizeMax", h)
    gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
    if grading > 1:
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        nearest = min(h, 1.0) ** grading

        def size(dim: int, tag: int, x: float, y: float, z: float, default: float) -> float:
            return float(
                h * min(1.0, max(distance(np.array([x, y, z])), nearest)) ** (1 - 1 / grading)
            )

        gmsh.model.mesh.setSizeCallback(size)
    scout.generate(dim)


def _name(gmsh: Any, group: tuple[int, int]) -> str:
    try:
        return str(gmsh.model.getPhysicalName(*group))
    except UnicodeDecodeError as error:  # the file does not say which code page it is in
        return error.object.decode(errors="backslashreplace")


def _extract(gmsh: Any) -> tuple[Any, ...]:
    """The nodes, the blocks (dimension, corners, group tags) of elements, and the groups' names."""
    numbers, coordinates, _ = gmsh.model.mesh.getNodes()
    order = np.argsort(numbers)
    blocks = []
    for dim, entity in gmsh.model.getEntities():
        tags = [abs(int(tag)) for tag in gmsh.model.getPhysicalGroupsForEntity(dim, entity)]
        for kind, _, nodes in zip(*gmsh.model.mesh.getElements(dim, entity), strict=True):
            *_, count, _, corners = gmsh.model.mesh.getElementProperties(kind)
            blocks.append(
                (dim, np.searchsorted(numbers[order], nodes.reshape(-1, count)[:, :corners]), tags)
            )
    names = {group: _name(gmsh, group) for group in gmsh.model.getPhysicalGroups()}
    return coordinates.reshape(-1, 3)[order], blocks, names


def _files_read(gmsh: Any) -> list[str]:
    with contextlib.suppress(UnicodeDecodeError):  # a message may quote a legacy code page
        return re.findall(r"Reading '(.*)'", "\n".join(gmsh.logger.get()))
    return []


def _main(folder: Path) -> tuple[str, Any]:
    try:
        import gmsh
    except (ImportError, OSError) as error:
        return "missing", str(error)
    most_vertices, request = json.loads((folder / "request.json").read_text())
    if "path" in request:
        request["path"] = str(folder / request["path"])
    try:
        gmsh.initialize([], readConfigFiles=False)
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.logger.start()
        scout = _Scout(gmsh, folder, most_vertices)
        (_open_file if "path" in request else _mesh_shape)(gmsh, scout, **request)
        return "mesh", (*_extract(gmsh), _files_read(gmsh))
    except MemoryError:
        return "out of memory", None
    except Exception as error:  # gmsh raises nothing more specific
        return "failed", str(error)


def _reply(folder: Path, status: str, content: Any) -> None:
    draft = folder / f"reply.{os.getpid()}"
    try:
        draft.write_bytes(pickle.dumps((status, content)))
    except OSError as error:
        draft.write_bytes(pickle.dumps(("unwritten", error.strerror)))
    if not (folder / "reply.pickle").exists():  # the scout's word stands
        draft.replace(folder / "reply.pickle")


def _end_with_caller(lifeline: int, folder: Path) -> None:
    os.read(lifeline, 1)
    shutil.rmtree(folder, ignore_errors=True)
    os.killpg(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    place = Path(sys.argv[1])
    threading.Thread(target=_end_with_caller, args=(int(sys.argv[2]), place), daemon=True).start()
    _reply(place, *_main(place))
