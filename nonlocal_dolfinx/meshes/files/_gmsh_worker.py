"""A script that runs gmsh in a process of its own: `python _gmsh_worker.py FOLDER FD`.

It reads `request.json` in the folder and writes `reply.pickle`. gmsh keeps global state and can
crash on a damaged file; this way neither touches the caller or the caller's own gmsh session.
It must not import the package, which would start MPI. It leads a process group, which it ends
when the caller's end of the pipe FD closes.
"""

import json
import os
import pickle
import shutil
import signal
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

sys.path.append(str(Path(__file__).parent))  # last, so that it hides no other module
from _gmsh_curved import find_nearest, finished_meshes, keep_curved
from _gmsh_forecast import SizeForecast
from _gmsh_models import gmsh_text, mesh_cad, mesh_script

_TRIANGLE, _DELAUNAY = 2, 5  # gmsh's numbers for a type of element and for a method
_TINY_UNIT = 0.01  # mm; OpenCASCADE takes lengths below 1e-7 for zero


def _open_file(
    gmsh: Any, forecast: Any, path: str, kind: str, h: float | None = None, unit: float = 1.0
) -> dict[str, Any]:
    """Open a file, and mesh it if it is a geometry. Returns what the user may have to be told."""
    if kind == "geo":
        gmsh.option.setNumber("Geometry.OCCScaling", 1 / unit)
    elif unit < _TINY_UNIT and path.endswith(".step"):  # gmsh cannot set this for IGES
        gmsh.option.setString("Geometry.OCCTargetUnit", "UM")
        unit *= 1000
    forecast.open(path)
    if kind == "geo":
        return mesh_script(gmsh, forecast, h)
    if kind == "cad":
        return mesh_cad(gmsh, forecast, h, unit)
    return {"piece": _is_piece(gmsh)}


def _is_piece(gmsh: Any) -> bool:
    """Whether the mesh has several partitions, and the cells of only one."""
    model = gmsh.model
    filled = {
        int(partition)
        for entity in model.getEntities(model.getDimension())
        if len(model.mesh.getElementTypes(*entity)) and "Ghost" not in model.getType(*entity)
        for partition in model.getPartitions(*entity)
    }
    return bool(len(filled) == 1 < model.getNumberOfPartitions())


def _round_shape(
    occ: Any, dim: int, collar: float, h: float
) -> tuple[int, int | None, Callable[..., float]]:
    def add(radius: float) -> int:
        return int(
            occ.addDisk(0, 0, 0, radius, radius) if dim == 2 else occ.addSphere(0, 0, 0, radius)
        )

    # Flat facets cut into the outer circle or sphere, so it lies a little further out.
    edge = min(h, 2 * (1 + collar))
    sag = {2: 0.15, 3: 0.7}[dim] * edge**2 / (1 + collar)
    outer = add(1 + collar + sag) if collar else None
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
    forecast: Any,
    shape: str,
    outline: Any,
    dim: int,
    h: float,
    collar: float,
    grading: float,
    halvings: int,
) -> None:
    """Mesh a shape whose inner radius is about one; group 1 is Ω and group 2 the collar.

    It is meshed with larger cells first, whose edges are then halved `halvings` times.
    """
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
    gmsh.option.setNumber("Mesh.MeshSizeMax", h * 2**halvings)
    gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
    if grading > 1:
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        nearest = min(h, 1.0) ** grading

        def size(dim: int, tag: int, x: float, y: float, z: float, default: float) -> float:
            return float(
                h * min(1.0, max(distance(np.array([x, y, z])), nearest)) ** (1 - 1 / grading)
            )

        gmsh.model.mesh.setSizeCallback(size)
    forecast.generate(dim)
    if dim == 2 and grading > 1 and _has_stalled(gmsh, size):
        gmsh.model.mesh.clear()
        gmsh.option.setNumber("Mesh.Algorithm", _DELAUNAY)
        forecast.generate(dim)
    for _ in range(halvings):
        gmsh.model.mesh.refine()  # new vertices on a circle are moved onto it


def _has_stalled(gmsh: Any, size: Callable[..., float]) -> bool:
    """Whether gmsh has left an edge that is far longer than the requested size.

    gmsh's frontal method stops without a word on a circle of some 6,000 edges or more, and leaves
    triangles that span the disk.
    """
    mesh = gmsh.model.mesh
    cells, nodes = mesh.getElementsByType(_TRIANGLE)
    needles = mesh.getElementQualities(cells, "gamma") < 0.1
    lengths = mesh.getElementQualities(cells[needles], "maxEdge")
    return any(
        length > 10 * min(size(2, 0, *mesh.getNode(node)[0], 0.0) for node in corners)
        for length, corners in zip(lengths, nodes.reshape(-1, 3)[needles], strict=True)
    )


def _extract(gmsh: Any) -> tuple[Any, ...]:
    """The nodes, the blocks (entity, corners, nodes, group tags), and the groups' names."""
    numbers, coordinates, _ = gmsh.model.mesh.getNodes()
    order = np.argsort(numbers)
    blocks = []
    for dim, entity in gmsh.model.getEntities():
        tags = [abs(int(tag)) for tag in gmsh.model.getPhysicalGroupsForEntity(dim, entity)]
        for kind, _, nodes in zip(*gmsh.model.mesh.getElements(dim, entity), strict=True):
            *_, count, _, corners = gmsh.model.mesh.getElementProperties(kind)
            if not count:
                raise ValueError("it has polygons, polyhedra or cut elements, which are not read")
            rows = np.searchsorted(numbers[order], nodes.reshape(-1, count))
            blocks.append(((dim, entity), corners, rows, tags))
    groups = gmsh.model.getPhysicalGroups()
    names = {group: gmsh_text(gmsh.model.getPhysicalName, *group) for group in groups}
    return coordinates.reshape(-1, 3)[order], blocks, names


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
        if "nearest" in request:
            return "points", find_nearest(gmsh, folder)
        # Without a reader for a file, gmsh would run it as a script.
        features = gmsh.option.getString("General.BuildOptions").split()
        if request.get("kind") == "cgns" and "Cgns" not in features:
            return "no CGNS", None
        gmsh.logger.start()
        forecast = SizeForecast(
            gmsh,
            {int(dim): most for dim, most in most_vertices.items()},  # JSON's keys are strings
            folder / "rehearsal.geo",
            lambda vertices: _reply(folder, "too large", vertices),
        )
        findings = (_open_file if "path" in request else _mesh_shape)(
            gmsh, forecast, **request
        ) or {}
        log = gmsh_text(lambda: "\0".join(gmsh.logger.get())).split("\0")
        findings |= {"log": findings.get("import log", []) + log, "dim": gmsh.model.getDimension()}
        if "share" in findings:  # a geometry was meshed
            findings["curved"] = keep_curved(gmsh, folder)
            findings["finished"] = finished_meshes(gmsh)
        return "mesh", (*_extract(gmsh), findings)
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
    if not (folder / "reply.pickle").exists():  # a refusal by the forecast is not overwritten
        draft.replace(folder / "reply.pickle")


def _end_with_caller(lifeline: int, folder: Path) -> None:
    os.read(lifeline, 1)
    shutil.rmtree(folder, ignore_errors=True)
    os.killpg(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    place = Path(sys.argv[1])
    threading.Thread(target=_end_with_caller, args=(int(sys.argv[2]), place), daemon=True).start()
    _reply(place, *_main(place))
