"""Meshes of standard shapes.

All take `collar`, the least width of a layer of cells around Ω for values of g, and `grading`,
a power μ ≥ 1: cells at the distance d from the boundary have the size h · d^(1 − 1/μ), down
to h^μ, with lengths measured in about the shape's inner radius.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..support.base import Array, argument, non_negative, positive, real, whole_number
from ..support.geometry import boundary_facets
from ._domain import Domain, distribute
from .files import (
    BoundarySimplices,
    PhysicalGroup,
    SerialMesh,
    Spheres,
    TrueBoundary,
    clean,
    require_room,
    run_gmsh,
)

# A mesh of this many vertices is made by halving the cells of one that has at least that many.
_LARGE, _LEAST_HALVED = 80_000, 5_000


def interval(
    n: int,
    a: float = 0,
    b: float = 1,
    *,
    collar: float = 0,
    grading: float = 1,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Domain:
    """The interval (a, b). Collective.

    Args:
        n: The number of cells in Ω.
        a: The left end.
        b: The right end.
        collar: The width of a layer of cells outside Ω.
        grading: 1 for cells of one size. With a power μ > 1 they shrink to h^μ at the boundary.
        comm: The ranks that share the mesh.

    Example:
        >>> points = nl.meshes.interval(4, grading=2).mesh.geometry.x
        >>> print(np.sort(points[:, 0]))
        [0.    0.125 0.5   0.875 1.   ]
    """
    n, (lower, upper) = whole_number("n", n), _corners([real("a", a)], [real("b", b)], 1, "a", "b")
    _check_options(collar, grading)
    return _tensor_grid(np.array([float(min(n, 10**300))]), lower, upper, collar, grading, comm)


def rectangle(
    h: float,
    lower: Sequence[float] = (0, 0),
    upper: Sequence[float] = (1, 1),
    *,
    collar: float = 0,
    grading: float = 1,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Domain:
    """A rectangle. Without grading it is a uniform grid, each square cut in two. Collective.

    Args:
        h: The largest step of the grid.
        lower: The corner with the least coordinates.
        upper: The opposite corner.
        collar: The width of a layer of cells outside Ω.
        grading: 1 for cells of one size. With a power μ > 1 they shrink to h^μ at the boundary.
        comm: The ranks that share the mesh.

    Example:
        >>> len(nl.meshes.rectangle(0.1, (0, 0), (2, 1)).interior)  # 20 by 10 squares
        400
    """
    low, high = _corners(lower, upper, 2)
    if grading != 1:
        corners = [low, (high[0], low[1]), high, (low[0], high[1])]
        return polygon(np.array(corners), h, collar=collar, grading=grading, comm=comm)
    return _uniform_grid(h, low, high, collar, comm)


def box(
    h: float,
    lower: Sequence[float] = (0, 0, 0),
    upper: Sequence[float] = (1, 1, 1),
    *,
    collar: float = 0,
    grading: float = 1,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Domain:
    """A box. Without grading it is a uniform grid, each cube cut in six. Collective.

    Args:
        h: The largest step of the grid.
        lower: The corner with the least coordinates.
        upper: The opposite corner.
        collar: The width of a layer of cells outside Ω.
        grading: 1 for cells of one size. With a power μ > 1 they shrink to h^μ at the boundary.
        comm: The ranks that share the mesh.

    Example:
        >>> len(nl.meshes.box(0.25).interior)  # 4³ cubes
        384
    """
    low, high = _corners(lower, upper, 3)
    if grading == 1:
        return _uniform_grid(h, low, high, collar, comm)
    unit = float((high - low).min()) / 2
    sides = (high - low) / unit
    measures = sides.prod(), 2 * (sides * np.roll(sides, 1)).sum()
    return _by_gmsh("box", sides.tolist(), (low, unit), measures, h, collar, grading, comm)


def disk(
    h: float,
    radius: float = 1,
    *,
    collar: float = 0,
    grading: float = 1,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Domain:
    """The disk about the origin, meshed by gmsh. Collective.

    Args:
        h: About the length of the edges.
        radius: The radius of Ω.
        collar: The width of a layer of cells outside Ω.
        grading: 1 for cells of one size. With a power μ > 1 they shrink to h^μ at the boundary.
        comm: The ranks that share the mesh.

    Example:
        >>> points = nl.meshes.disk(0.1, collar=0.3).mesh.geometry.x
        >>> print(f"{np.linalg.norm(points, axis=1).max():.1f}")
        1.3
    """
    frame, measures = (np.zeros(2), positive("radius", radius)), (math.pi, 2 * math.pi)
    return _by_gmsh("round", None, frame, measures, h, collar, grading, comm)


def ball(
    h: float,
    radius: float = 1,
    *,
    collar: float = 0,
    grading: float = 1,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Domain:
    """The ball about the origin, meshed by gmsh. Collective.

    Args:
        h: About the length of the edges.
        radius: The radius of Ω.
        collar: The width of a layer of cells outside Ω.
        grading: 1 for cells of one size. With a power μ > 1 they shrink to h^μ at the boundary.
        comm: The ranks that share the mesh.

    Example:
        >>> points = nl.meshes.ball(0.5, radius=2).mesh.geometry.x
        >>> print(f"{np.linalg.norm(points, axis=1).max():.1f}")
        2.0
    """
    frame, measures = (np.zeros(3), positive("radius", radius)), (4 / 3 * math.pi, 4 * math.pi)
    return _by_gmsh("round", None, frame, measures, h, collar, grading, comm)


def lshape(
    h: float, *, collar: float = 0, grading: float = 1, comm: MPI.Intracomm = MPI.COMM_WORLD
) -> Domain:
    """(−1, 1)² without the quadrant x > 0, y < 0, meshed by gmsh. Collective.

    Args:
        h: About the length of the edges.
        collar: The width of a layer of cells outside Ω.
        grading: 1 for cells of one size. With a power μ > 1 they shrink to h^μ at the boundary.
        comm: The ranks that share the mesh.

    Example:
        >>> points = nl.meshes.lshape(0.2).mesh.geometry.x
        >>> print(((points[:, 0] > 0.01) & (points[:, 1] < -0.01)).any())
        False
    """
    corners = [(-1, -1), (0, -1), (0, 0), (1, 0), (1, 1), (-1, 1)]
    return polygon(corners, h, collar=collar, grading=grading, comm=comm)


def polygon(
    vertices: ArrayLike,
    h: float,
    *,
    holes: Sequence[ArrayLike] = (),
    collar: float = 0,
    grading: float = 1,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Domain:
    """A polygon with holes, meshed by gmsh. A collar fills the box around it. Collective.

    Args:
        vertices: The corners (x, y), in order along the boundary.
        h: About the length of the edges.
        holes: The corners of each hole, in the same way.
        collar: The width of a layer of cells outside Ω.
        grading: 1 for cells of one size. With a power μ > 1 they shrink to h^μ at the boundary.
        comm: The ranks that share the mesh.

    Example:
        >>> points = nl.meshes.polygon([(0, 0), (2, 0), (0, 1)], 0.2).mesh.geometry.x
        >>> print(points.max(axis=0).round(6))
        [2. 1. 0.]
    """
    outlines = [_outline(corners) for corners in (vertices, *holes)]
    _refuse_crossings(outlines)
    area = _area(outlines[0]) - sum(map(_area, outlines[1:]))
    perimeter = sum(np.linalg.norm(np.roll(o, -1, axis=0) - o, axis=1).sum() for o in outlines)
    origin, unit = outlines[0].min(axis=0), float(2 * area / perimeter)
    scaled = [((outline - origin) / unit).tolist() for outline in outlines]
    measures = area / unit**2, perimeter / unit
    return _by_gmsh("polygon", scaled, (origin, unit), measures, h, collar, grading, comm)


def _by_gmsh(
    shape: str,
    outline: Any,
    frame: tuple[Array, float],
    measures: tuple[float, float],
    h: float,
    collar: float,
    grading: float,
    comm: MPI.Intracomm,
) -> Domain:
    """Mesh a shape given in a frame (origin, unit): gmsh's tolerances suit sizes near one.

    `measures` are about its volume and its boundary's size, in that frame.
    """
    origin, unit = frame
    dim, size = len(origin), positive("h", h) / unit
    _check_options(collar, grading)

    def make() -> SerialMesh:
        vertices = _estimated_vertices(*measures, dim, size, collar / unit, grading)
        require_room(vertices, dim)
        options = {"dim": dim, "h": size, "collar": collar / unit, "grading": float(grading)}
        plain = dim == 2 and grading == 1 and vertices >= _LARGE
        options["halvings"] = _halvings(vertices, size, outline, collar / unit) if plain else 0
        serial = clean(
            run_gmsh("the shape", {}, shape=shape, outline=outline, **options),
            "The shape",
            glued=True,
        )
        interior = np.isin(np.arange(len(serial.cells)), serial.groups["interior"][1])
        serial = serial._replace(points=origin + unit * serial.points, interior=interior)
        return serial._replace(boundary=_spheres(serial, unit)) if shape == "round" else serial

    return distribute(comm, make)


def _spheres(mesh: SerialMesh, radius: float) -> TrueBoundary:
    """The boundaries of a round Ω and of its collar."""
    dim, distance = mesh.points.shape[1], np.linalg.norm(mesh.points, axis=1)
    radii = np.array([radius, distance.max()])
    facets = []
    for size, within in zip(radii, [mesh.cells[mesh.interior], mesh.cells], strict=True):
        on = np.abs(distance - size) < 1e-9 * size
        found = boundary_facets(within[on[within].sum(axis=1) >= dim])
        facets.append(found[on[found].all(axis=1)])
        if mesh.interior.all():
            break
    pieces = np.repeat(np.arange(len(facets)), [len(listed) for listed in facets])
    lining = BoundarySimplices(np.concatenate(facets), pieces)
    return TrueBoundary(Spheres(radii), [lining], mesh.points, np.eye(dim + 1, dim))


def _halvings(vertices: float, h: float, outlines: Any, collar: float) -> int:
    """The number of times to halve a coarser mesh, which is far quicker than meshing finely.

    The coarse cells must still fit the collar and the polygon's details.
    """
    detail = min(collar or 1.0, 1.0)
    if outlines:
        corners = np.concatenate(outlines)
        detail = min(detail, KDTree(corners).query(corners, [2])[0].min())
    most = min(math.log(vertices / _LEAST_HALVED, 4), math.log2(max(detail / (2 * h), 1)))
    return max(0, math.floor(most))


def _estimated_vertices(
    volume: float, boundary: float, dim: int, h: float, collar: float, grading: float
) -> float:
    with np.errstate(all="ignore"):
        size, width = np.float64(h), np.float64(collar)
        whole = volume + boundary * width + math.pi * width**dim
        smallest = size * min(size, 1.0) ** (grading - 1)
        return float(whole / size**dim + boundary / smallest ** (dim - 1))


def _uniform_grid(
    h: float, lower: Array, upper: Array, collar: float, comm: MPI.Intracomm
) -> Domain:
    _check_options(collar, 1)
    with np.errstate(over="ignore"):
        steps = np.maximum(1, np.ceil((upper - lower) / positive("h", h) * (1 - 1e-12)))
    return _tensor_grid(steps, lower, upper, collar, 1, comm)


def _tensor_grid(
    steps: Array, lower: Array, upper: Array, collar: float, grading: float, comm: MPI.Intracomm
) -> Domain:
    def make() -> SerialMesh:
        with np.errstate(all="ignore"):
            require_room((steps * (1 + 2 * collar / (upper - lower)) + 1).prod(), len(steps))
        sides = zip(lower, upper, steps.astype(int), strict=True)
        return _grid([_axis(a, b, n, collar, grading) for a, b, n in sides], lower, upper)

    return distribute(comm, make)


def _axis(a: float, b: float, n: int, collar: float, grading: float) -> Array:
    """The nodes of (a, b), and whole cells of the mean size on both sides for the collar."""
    t = np.arange(n + 1) / n
    inward = (b - a) * (2 * np.minimum(t, 1 - t)) ** grading / 2
    nodes = np.where(t <= 0.5, a + inward, b - inward)
    if not (np.diff(nodes) > 0).all():
        raise ValueError(
            "The smallest cells are lost in rounding. Use less grading or fewer cells."
        )
    step = (b - a) / n
    outward = step * np.arange(1, math.ceil(collar / step * (1 - 1e-12)) + 1)
    return np.concatenate([a - outward[::-1], nodes, b + outward])


def _grid(axes: list[Array], lower: Array, upper: Array) -> SerialMesh:
    """A tensor grid with each box cut into n! simplices around its main diagonal."""
    dim, shape = len(axes), [len(axis) for axis in axes]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dim)
    lowest = np.arange(len(points)).reshape(shape)[dim * (slice(-1),)].ravel()
    strides = [math.prod(shape[axis + 1 :]) for axis in range(dim)]
    paths = np.array([np.cumsum([0, *steps]) for steps in itertools.permutations(strides)])
    cells = (lowest[:, None, None] + paths).reshape(-1, dim + 1)
    middle = (points[cells[:, 0]] + points[cells[:, -1]]) / 2
    interior = ((middle > lower) & (middle < upper)).all(axis=1)
    masks = enumerate({"interior": interior, "collar": ~interior}.items(), start=1)
    groups = {
        name: (PhysicalGroup(dim, tag), np.flatnonzero(mask))
        for tag, (name, mask) in masks
        if mask.any()
    }
    return SerialMesh(points, cells, interior, groups)


def _check_options(collar: float, grading: float) -> None:
    non_negative("collar", collar)
    if positive("grading", grading) < 1:
        raise ValueError(f"{argument('grading')} must be at least 1, not {grading}.")


def _corners(lower: ArrayLike, upper: ArrayLike, dim: int, *names: str) -> tuple[Array, Array]:
    low, high = np.asarray(lower, dtype=float), np.asarray(upper, dtype=float)
    if (
        low.shape != (dim,)
        or high.shape != (dim,)
        or not (np.isfinite(high - low) & (high > low)).all()
    ):
        first, second = names or ("lower", "upper")
        raise ValueError(
            f"{first} must lie below {second}, each with {dim} finite coordinate(s), not "
            f"{low.tolist()} and {high.tolist()}."
        )
    return low, high


def _outline(corners: ArrayLike) -> Array:
    outline = np.asarray(corners, dtype=float)
    if outline.ndim == 2:
        outline = outline[(outline != np.roll(outline, -1, axis=0)).any(axis=1)]
    if (
        outline.ndim != 2
        or outline.shape[1] != 2
        or len(outline) < 3
        or not np.isfinite(outline).all()
    ):
        raise ValueError("A polygon needs at least three different finite vertices (x, y).")
    return outline


def _area(outline: Array) -> float:
    z = (outline - outline[0]) @ np.array([1, 1j])
    return abs(float((z.conj() * np.roll(z, -1)).imag.sum())) / 2


def _refuse_crossings(outlines: list[Array]) -> None:
    """gmsh may never finish on sides that cross, or on a hole outside its polygon."""
    loops = [outline @ np.array([1, 1j]) for outline in outlines]
    start, end = np.concatenate(loops), np.concatenate([np.roll(loop, -1) for loop in loops])
    side = (end - start).conj()[:, None]
    straddles = (
        np.sign((side * (start - start[:, None])).imag)
        * np.sign((side * (end - start[:, None])).imag)
        < 0
    )
    straddles &= (start != end[:, None]) & (end != start[:, None]) & (end != end[:, None])

    def encloses(loop: Array, point: complex) -> bool:
        return bool(
            abs(np.angle((np.roll(loop, -1) - point) * (loop - point).conj()).sum()) > math.pi
        )

    misplaced = any(
        encloses(other, hole[0]) != (other is loops[0])
        for hole in loops[1:]
        for other in loops
        if other is not hole
    )
    if (straddles & straddles.T).any() or misplaced or min(map(_area, outlines)) == 0:
        raise ValueError(
            "The polygon's sides cross or enclose nothing, or a hole is not inside it. "
            "List the vertices in their order along the boundary."
        )
