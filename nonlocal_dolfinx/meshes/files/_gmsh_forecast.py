"""Predicting that gmsh's mesh cannot fit in memory, from coarse trials in a forked process.

The trials run beside the real meshing and do not change its result. They begin after a pause, so a
quick mesh is done before them. This runs in the worker's process, and must not import the package.
"""

import contextlib
import math
import os
import signal
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

_PATIENCE = 0.5  # seconds of meshing, after which it is worth asking how large the mesh will be
_TRIAL_VERTICES = 10_000  # enough to extrapolate from
_GIVE_UP = 120  # seconds; nobody watches a trial's memory
_COARSEST = 2.0**40  # a factor on all sizes that leaves only what the geometry needs
_SAMPLES_ACROSS = {1: 1000, 2: 100, 3: 30}  # of the diagonal, by dimension


class SizeForecast:
    """Meshes or opens a model, and calls `refuse` with the number of vertices if it is too large.

    The *rehearsal* is a copy of a script up to its own `Mesh` command. That file exists only if the
    script has such a command, and the part before it can safely run twice.
    """

    def __init__(
        self,
        gmsh: Any,
        most_vertices: dict[int, float],
        rehearsal: Path,
        refuse: Callable[[float], None],
    ) -> None:
        self._gmsh, self._most, self._refuse = gmsh, most_vertices, refuse
        self._rehearsal = rehearsal

    def generate(self, dim: int) -> None:
        """Mesh the model, and meanwhile predict the mesh's size."""
        with self._beside(self._foresee):
            self._gmsh.model.mesh.generate(dim)

    def open(self, path: str) -> None:
        """Open a file. If it is a script that meshes, predict the size from a trial run."""
        beside = self._beside(lambda: self._foresee(self._rehearsal))
        with beside if self._rehearsal.exists() else contextlib.nullcontext():
            self._gmsh.open(path)

    def check_overflow(self) -> None:
        """Refuse a small mesh if it is small only because gmsh's count of cells overflowed.

        Where a curve needs over 2³¹ cells, gmsh silently gives it a single one.
        """
        if self._option("NbNodes") < _TRIAL_VERTICES:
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
        """Run `trial` in a child with a copy of gmsh's state, and return the child's process id.

        A trial returns the number of vertices if they are too many, and else zero.
        """
        if child := os.fork():
            return child
        try:
            signal.alarm(_GIVE_UP)
            self._gmsh.option.setNumber("General.AbortOnError", 0)  # coarse cells may not fit
            self._gmsh.option.setNumber("General.NumThreads", 1)  # threads do not survive a fork
            self._gmsh.option.setNumber("Mesh.MaxNumThreads1D", 1)
            if vertices := trial():
                self._refuse(vertices)
        finally:
            os._exit(0)

    def _count(self, dim: int, **options: float) -> int:
        self._gmsh.model.mesh.clear()
        for name, value in (options | {"ElementOrder": 1, "Optimize": 0}).items():
            self._gmsh.option.setNumber(f"Mesh.{name}", value)
        self._gmsh.model.mesh.generate(dim)
        return max(1, int(self._option("NbNodes")))

    def _foresee(self, script: Path | None = None) -> float:
        time.sleep(_PATIENCE)
        if script:
            self._gmsh.open(str(script))
        dim, own = self._gmsh.model.getDimension(), self._option("MeshSizeFactor")
        if own >= 1:  # transfinite counts then follow the factor, and are never overrated
            self._gmsh.option.setNumber("Mesh.FlexibleTransfinite", 1)
        if len(self._gmsh.model.mesh.field.list()):
            vertices = self._sample_fields(dim, own)
            if vertices > self._most[dim]:
                return vertices
        return self._extrapolate(dim, own)

    def _sample_fields(self, dim: int, own: float) -> float:
        """Estimate the number of vertices that the model's size fields ask for.

        A coarse mesh is made with a lower limit on the sizes, while the sizes that were asked for
        are noted. The estimate adds up how many cells of those sizes would fill each coarse cell.
        """
        mesh, floor = self._gmsh.model.mesh, self._diagonal() / _SAMPLES_ACROSS[dim]
        low, high = self._option("MeshSizeMin"), self._option("MeshSizeMax")
        inside: dict[tuple[float, ...], float] = {}

        def size(at_dim: int, tag: int, x: float, y: float, z: float, asked: float) -> float:
            asked = own * min(max(asked, low), high)
            if at_dim == dim:
                inside[x, y, z] = asked
            return max(asked, floor) / _COARSEST

        mesh.setSizeCallback(size)
        self._count(dim, MeshSizeFactor=_COARSEST, MeshSizeMin=0, Smoothing=0)
        mesh.removeSizeCallback()
        self._gmsh.option.setNumber("Mesh.MeshSizeMin", low)
        simplex = {1: 1, 2: 2, 3: 4}[dim]  # gmsh's number for this type of element
        corners = mesh.getNodesByElementType(simplex)[1].reshape(-1, dim + 1, 3)
        # A cell's largest size, so that tiny ones at a point or along a line do not count.
        sizes = [max(inside.get(tuple(p), math.inf) for p in cell) for cell in corners.tolist()]
        edges = corners[:, 1:] - corners[:, :1]
        volumes = np.sqrt(np.abs(np.linalg.det(edges @ edges.mT))) / math.factorial(dim)
        # Nor do the few cells whose corners all happen to lie on such lines.
        return 0.5 * float(np.sort(volumes / np.power(sizes, dim))[:-10].sum())

    def _extrapolate(self, dim: int, own: float) -> float:
        """Mesh with all sizes enlarged by ever smaller factors, and continue the growth to 1.

        The count is a sum of powers of the factor, so the growth seen so far errs on the low side.
        """
        factor = _COARSEST
        coarsest = vertices = self._count(dim, MeshSizeFactor=own * factor)
        pause = 8 * _PATIENCE
        while factor > 2:
            if vertices * factor**dim < self._most[dim]:
                time.sleep(pause)  # it fits, unless finer cells find a small region of tiny ones
                pause = 0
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
        """∞ if a lower limit on the sizes gives far more vertices, which shows overflow; else 0."""
        floor = self._diagonal() / (4 * _TRIAL_VERTICES) / self._option("MeshSizeFactor")
        sizes = {name: max(floor, self._option(name)) for name in ("MeshSizeMin", "MeshSizeMax")}
        return math.inf if self._count(1, **sizes) > 2 * _TRIAL_VERTICES else 0.0

    def _option(self, name: str) -> float:
        return float(self._gmsh.option.getNumber(f"Mesh.{name}"))

    def _diagonal(self) -> float:
        box = self._gmsh.model.getBoundingBox(-1, -1)
        return math.dist(box[:3], box[3:])
