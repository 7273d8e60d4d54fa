"""The curved entities of gmsh's model: keeping them, and finding the nearest points on them.

OpenCASCADE's are exported. Those of the built-in kernel are sampled, since its export loses the
shape of extruded faces. This runs in the worker's process, and must not import the package.
"""

import contextlib
import os
import pickle
import signal
from pathlib import Path
from typing import Any

import numpy as np

type Entity = tuple[int, int]

_SHAPELESS = ("Discrete", "Partition")
_GIVE_UP = 120  # seconds
_FLAT = 1e-10  # of an entity's size
_SAME = 1e-6  # of an entity's size: what an export may change
_SMOOTH = 1e-7  # sixth differences of the size, at which a quintic spline errs by about 1e-9
_FEWEST_SAMPLES, _MOST_SAMPLES = 9, {1: 8_000, 2: 20_000}
_SKEW = np.array([0.48, 0.6, 0.64])  # a direction in which no drawing is symmetric


def keep_curved(gmsh: Any, folder: Path) -> tuple[dict[Entity, Any], bytes | None]:
    """A description of each curved entity, and their export, which is None if it failed.

    The description is a grid of samples, or the fingerprint of an exported entity.
    """
    model, file = gmsh.model, folder / "curved.pickle"
    suspects = [
        entity
        for dim in range(1, model.getDimension())
        for entity in model.getEntities(dim)
        if not model.getType(*entity).startswith(("Line", "Plane", *_SHAPELESS))
        and len(model.mesh.getElementTypes(*entity))
    ]
    if not suspects:
        return {}, b""
    with contextlib.suppress(Exception):
        if not (child := os.fork()):  # so that not even a crash can lose the mesh
            try:
                signal.alarm(_GIVE_UP)
                file.write_bytes(pickle.dumps(_described(gmsh, suspects, folder / "curved.brep")))
            finally:
                os._exit(0)
        os.waitpid(child, 0)
        described, export = pickle.loads(file.read_bytes())
        return described, export
    return dict.fromkeys(suspects), None


def finished_meshes(gmsh: Any) -> set[Entity]:
    """The entities that have only elements, and no shape."""
    return {e for e in gmsh.model.getEntities() if gmsh.model.getType(*e).startswith(_SHAPELESS)}


def find_nearest(gmsh: Any, folder: Path) -> list[Any]:
    """For each fingerprint and points that are asked for, the nearest points on that entity."""
    gmsh.open(str(folder / "curved.brep"))
    # Tags change on import.
    entities = {dim: gmsh.model.getEntities(dim) for dim in (1, 2)}
    known = {dim: np.array([_fingerprint(gmsh, e) for e in entities[dim]]) for dim in entities}
    found = []
    for dim, fingerprint, points in pickle.loads((folder / "asked.pickle").read_bytes()):
        misfit = np.nan_to_num(np.abs(known[dim] - fingerprint).max(axis=1), nan=np.inf)
        if misfit.min() > _SAME * np.ptp(fingerprint) + _FLAT * np.abs(fingerprint).max():
            raise ValueError("a curve or face has changed in the export")
        found.append(_nearest(gmsh, entities[dim][misfit.argmin()], points))
    return found


def _described(gmsh: Any, suspects: list[Entity], file: Path) -> tuple[dict[Entity, Any], bytes]:
    curved = [entity for entity in suspects if not _is_flat(gmsh, entity)]
    exported = {*curved} & {*gmsh.model.occ.getEntities()}
    if exported:
        gmsh.option.setNumber("Geometry.OCCExportOnlyVisible", 0)
        gmsh.write(str(file))
    described = {e: (_fingerprint if e in exported else _fine_samples)(gmsh, e) for e in curved}
    return described, file.read_bytes() if exported else b""


def _samples(gmsh: Any, entity: Entity, counts: list[int]) -> Any:
    """(*counts, 3): the points at even steps of the parameters."""
    bounds = zip(*gmsh.model.getParametrizationBounds(*entity), counts, strict=True)
    grid = np.stack(np.meshgrid(*(np.linspace(*axis) for axis in bounds), indexing="ij"), axis=-1)
    return gmsh.model.getValue(*entity, grid.ravel()).reshape(*counts, 3)


def _is_flat(gmsh: Any, entity: Entity) -> bool:
    """Whether an entity is straight or plane, as splines and extrusions often are."""
    nodes = gmsh.model.mesh.getNodes(*entity, returnParametricCoord=False)[1]
    points = np.append(_samples(gmsh, entity, entity[0] * [12]), nodes).reshape(-1, 3)
    widths = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(widths[entity[0]] <= _FLAT * widths[0])


def _fingerprint(gmsh: Any, entity: Entity) -> Any:
    """Numbers that tell an entity from others, whichever way its parameters run."""
    with contextlib.suppress(Exception):  # the pole of a sphere is a curve without points
        return np.sort(_samples(gmsh, entity, entity[0] * [6]) @ _SKEW, axis=None)
    return np.full(6 ** entity[0], np.nan)


def _fine_samples(gmsh: Any, entity: Entity) -> Any:
    """Enough samples for a spline through them to stand for the entity."""
    dim = entity[0]
    counts = dim * [_FEWEST_SAMPLES]
    while True:
        grid = _samples(gmsh, entity, counts)
        rough = [np.abs(np.diff(grid, 6, axis=axis)).max() for axis in range(dim)]
        size = np.ptp(grid.reshape(-1, 3), axis=0).max()
        if max(rough) <= _SMOOTH * size or 2 * np.prod(counts) > _MOST_SAMPLES[dim]:
            return grid
        axis = int(np.argmax(rough))
        counts[axis] = 2 * counts[axis] - 1


def _nearest(gmsh: Any, entity: Entity, points: Any) -> Any:
    with contextlib.suppress(Exception):  # gmsh raises nothing more specific
        return gmsh.model.getClosestPoint(*entity, points.ravel())[0].reshape(points.shape)
    if len(points) == 1:
        return np.full((1, 3), np.nan)
    return np.concatenate([_nearest(gmsh, entity, half) for half in np.array_split(points, 2)])
