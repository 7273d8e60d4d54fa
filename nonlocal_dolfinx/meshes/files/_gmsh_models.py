"""Meshing the model of a script or a CAD file, and measuring what the mesh misses of it.

This runs in the worker's process, and must not import the package.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

_DEFAULT_CELLS_ACROSS = {1: 100, 2: 50, 3: 20}  # of a CAD file's diagonal, by dimension
_CELLS_PER_TURN = (0, 12, 18, 27, 40)  # round curved faces, until the volume is right
_LAST_RETRY = 18  # after an error; on a faulty model, gmsh may never end with more cells
_VOLUME_TOLERANCE = 0.015
_GAP = 1e-6  # of the diagonal: faces that are nearer to each other are sewn together


def mesh_script(gmsh: Any, forecast: Any, h: float | None) -> dict[str, Any]:
    """Mesh what a script has left unmeshed, or all of it with `h`. Returns findings."""
    dim, scale = gmsh.model.getDimension(), gmsh.option.getNumber("Mesh.ScalingFactor")
    if dim < 1:
        return {}
    merged = [e for e in _with_elements(gmsh, dim) if "Discrete" in gmsh.model.getType(*e)]
    lips = [e for e in _with_elements(gmsh, dim - 1) if "Discrete" in gmsh.model.getType(*e)]
    if h and lips and not merged and _with_elements(gmsh, dim):
        return {"cracked": True}
    if h:
        gmsh.model.mesh.clear()
        factor = gmsh.option.getNumber("Mesh.MeshSizeFactor")
        gmsh.option.setNumber("Mesh.MeshSizeMax", h / abs(scale) / factor)
    if not len(gmsh.model.mesh.getElementTypes(dim)):
        forecast.generate(dim)
    if {*merged} - {*_with_elements(gmsh, dim)}:
        return {"meshed": True}
    forecast.check_overflow()
    findings = {"divisor": 1 / scale, "share": _meshed_share(gmsh, dim, _exact_volume(gmsh, dim))}
    findings["unmeshed"] = _unmeshed(gmsh, dim)
    # As when gmsh saves a mesh: if there are groups, what lies outside them is scaffolding.
    if gmsh.model.getPhysicalGroups(dim) and not gmsh.option.getNumber("Mesh.SaveAll"):
        entities = gmsh.model.getEntities(dim)
        loose = [e for e in entities if not len(gmsh.model.getPhysicalGroupsForEntity(*e))]
        findings["ungrouped"] = [tag for _, tag in loose if _meshed_volume(gmsh, dim, tag)]
        findings["unmeshed"] -= {tag for _, tag in loose}
        for entity in loose:
            gmsh.model.mesh.removeElements(*entity)
    return findings


def mesh_cad(gmsh: Any, forecast: Any, h: float | None, unit: float) -> dict[str, Any]:
    """Mesh the bodies of a CAD file, as one. `h` is in the `unit`. Returns findings."""
    findings: dict[str, Any] = {"divisor": unit, "import log": gmsh.logger.get()}
    findings["stray faces"] = _remove_strays(gmsh)
    if gmsh.model.getDimension() == 2 and not _is_flat(gmsh):
        findings["cavities"] = _fill_shells(gmsh)
        if gmsh.model.getDimension() < 3:
            return {"open": True}
    dim = gmsh.model.getDimension()
    if dim < 1:
        return {}
    findings["overlaps"] = _glue_and_group(gmsh, dim)
    diagonal = float(np.linalg.norm(_extent(gmsh)))
    gmsh.option.setNumber(
        "Mesh.MeshSizeMax", h * unit if h else diagonal / _DEFAULT_CELLS_ACROSS[dim]
    )
    attempts, exact = _CELLS_PER_TURN[: 1 if h else None], _exact_volume(gmsh, dim)
    gmsh.option.setNumber("General.AbortOnError", 1)  # after an exception it meshes no more
    for cells in attempts:
        gmsh.logger.stop()  # what it said of an earlier attempt no longer holds
        gmsh.logger.start()
        gmsh.model.mesh.clear()
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", cells)
        forecast.generate(dim)  # may fail, since the coarse meshes of two curved faces can cross
        errors = [line.partition(":")[2] for line in gmsh.logger.get() if line.startswith("Error")]
        findings["share"] = 0 if errors else _meshed_share(gmsh, dim, exact)
        if abs(findings["share"] - 1) < _VOLUME_TOLERANCE or (errors and cells >= _LAST_RETRY):
            break
    if errors:
        sewn = ". It holds only loose faces: export solids, as STEP" * ("cavities" in findings)
        raise ValueError(errors[0].strip() + sewn)
    forecast.check_overflow()
    return findings | {"unmeshed": _unmeshed(gmsh, dim)}


def _unmeshed(gmsh: Any, dim: int) -> set[int]:
    return {tag for _, tag in {*gmsh.model.getEntities(dim)} - {*_with_elements(gmsh, dim)}}


def _with_elements(gmsh: Any, dim: int) -> list[tuple[int, int]]:
    return [e for e in gmsh.model.getEntities(dim) if len(gmsh.model.mesh.getElementTypes(*e))]


def _remove_strays(gmsh: Any) -> int:
    """Remove the faces, lines and points that belong to no body. Returns how many were faces."""
    model, faces = gmsh.model, len(gmsh.model.getEntities(2))
    for dim in range(model.getDimension())[::-1]:
        embedded = {
            inner
            for outer in model.getEntities(2) + model.getEntities(3)
            for inner in model.mesh.getEmbedded(*outer)
        }
        free = [e for e in model.getEntities(dim) if not len(model.getAdjacencies(*e)[0])]
        if strays := [entity for entity in free if entity not in embedded]:
            model.occ.remove(strays)
            model.occ.synchronize()
    return faces - len(model.getEntities(2))


def _extent(gmsh: Any) -> Any:
    return np.ptp(np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3)), axis=0)


def _is_flat(gmsh: Any) -> bool:
    extent = _extent(gmsh)
    return bool(extent.min() < 1e-6 + 1e-6 * extent.max())  # the box has a margin


def _fill_shells(gmsh: Any) -> int:
    """Make solids of what loose faces enclose, as IGES has them. Returns the number of holes.

    The faces cut a large box into pieces. Those beside the outermost one are solid, those within
    these are holes, and so on.
    """
    occ, model = gmsh.model.occ, gmsh.model
    size = float(np.linalg.norm(_extent(gmsh)))
    corner = np.array(model.getBoundingBox(-1, -1)[:3]) - size
    occ.healShapes([], _GAP * size, False, False, False, sewFaces=True, makeSolids=False)
    faces = occ.getEntities(2)
    own = {
        face
        for parts in occ.fragment([(3, occ.addBox(*corner, *3 * [3 * size]))], faces)[1][1:]
        for face in parts
    }
    occ.synchronize()
    walls = {s: {*model.getBoundary([s], oriented=False)} for s in model.getEntities(3)}
    layers = [[solid for solid in walls if walls[solid] - own]]
    box = [face for solid in layers[0] for face in walls[solid] - own]
    while layers[-1]:
        reached = {face for solid in layers[-1] for face in walls.pop(solid)}
        layers.append([solid for solid in walls if walls[solid] & reached])
    occ.remove([solid for layer in layers[::2] for solid in layer])
    occ.remove(box, recursive=True)
    occ.synchronize()
    return sum(map(len, layers[2::2]))


def _glue_and_group(gmsh: Any, dim: int) -> list[str]:
    """Make bodies that touch share their faces, and put each of several into a group.

    What bodies share goes to the smallest of them. Returns the names of the groups that overlapped.
    """
    bodies = gmsh.model.getEntities(dim)
    labels = [_label(gmsh, body) for body in bodies]
    sizes = [abs(gmsh.model.occ.getMass(*body)) for body in bodies]
    parts = [[body] for body in bodies]
    if len(bodies) > 1:
        parts = gmsh.model.occ.fragment(bodies, [])[1]
        gmsh.model.occ.synchronize()
    if gmsh.model.getPhysicalGroups(dim) or (len(bodies) == 1 and not labels[0]):
        return []
    keys = [label or number for number, label in enumerate(labels)]
    tags = {key: tag for tag, key in enumerate(dict.fromkeys(keys), start=1)}
    claims: dict[int, list[str | int]] = {}  # on each piece, the smallest body's first
    for number in np.argsort(sizes, kind="stable"):
        for _, piece in parts[number]:
            claims.setdefault(piece, []).append(keys[number])
    for key, tag in tags.items():
        if members := [piece for piece, own in claims.items() if own[0] == key]:
            gmsh.model.addPhysicalGroup(dim, members, tag, key if isinstance(key, str) else "")
    shared = {key for own in claims.values() if len({*own}) > 1 for key in own}
    return [key if isinstance(key, str) else str(tag) for key, tag in tags.items() if key in shared]


def _label(gmsh: Any, body: tuple[int, int]) -> str:
    """The last name in a body's path through the assembly that a program has not made up."""
    path = gmsh_text(gmsh.model.getEntityName, *body)
    names = re.sub(r" & [^/]*", "", path).split("/")  # a material follows the &
    made_up = r"(?i)\s*(|Shapes|SOLID|COMPOUND|SHELL|FACE|Open CASCADE.*|=>.*|\d+)\s*"
    return next((n.strip() for n in reversed(names) if not re.fullmatch(made_up, n)), "")


def gmsh_text(getter: Callable[..., str], *arguments: int) -> str:
    """The text that a function of gmsh returns, with escapes where gmsh would fail on non-UTF-8."""
    try:
        return getter(*arguments)
    except UnicodeDecodeError as error:
        return error.object.decode(errors="backslashreplace")


def _meshed_volume(gmsh: Any, dim: int, tag: int) -> float:
    mesh = gmsh.model.mesh
    return sum(
        float(np.abs(mesh.getElementQualities(cells, "volume")).sum())
        for cells in mesh.getElements(dim, tag)[1]
    )


def _exact_volume(gmsh: Any, dim: int) -> float:
    """The model's volume if OpenCASCADE knows it, and else zero."""
    bodies = gmsh.model.getEntities(dim)
    known = {*bodies} <= {*gmsh.model.occ.getEntities(dim)}
    return sum(abs(gmsh.model.occ.getMass(*body)) for body in bodies) if known else 0.0


def _meshed_share(gmsh: Any, dim: int, exact: float) -> float:
    bodies = gmsh.model.getEntities(dim)
    return sum(_meshed_volume(gmsh, *body) for body in bodies) / exact if exact else 1.0
