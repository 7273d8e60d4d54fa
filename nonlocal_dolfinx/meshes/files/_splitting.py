"""Cutting polygons into triangles and solids into tetrahedra, so that neighbours match.

How a four-sided face is cut depends on that face alone, so both of its cells cut it alike. A solid
is then the cone over the triangles of its surface from one of its corners, or if need be from a
new point inside. The corner and the diagonals are the first in an order of all points by place.
So the result does not depend on the numbering, and a grid of boxes becomes a regular lattice.
Where diagonals leave a distorted solid no such point, its faces get a point in their middle.
"""

import numpy as np

from ...support.base import Array
from ._elements import FACES, QUADRILATERAL, TETRAHEDRON, Shape, edges_of, positions

_SWEEP = np.array([1.0, 0.7548776662, 0.5698402910])  # along no edge or diagonal of a usual grid
_FAIR_SHARE = 0.05  # of a face or a solid: no better cut is sought if each part has that much
_LEAST_SHARE = 1e-9
_BATCH = 20_000


class Splitter:
    """Cuts the elements of one mesh. `points` grows by the centres that some of them need."""

    def __init__(self, points: Array, tetrahedra: Array, subject: str) -> None:
        self.points, self._subject = points, subject
        self._rank = np.empty(len(points), dtype=np.int64)
        self._rank[np.argsort(points @ _SWEEP, kind="stable")] = np.arange(len(points))
        self._tetrahedra = tetrahedra
        self._edges: Array | None = None
        self._failed: list[tuple[Shape, Array]] = []
        self._starred, self._middles = np.zeros((2, 0), dtype=np.int64)  # faces' keys, new points

    def cells(self, shape: Shape, corners: Array) -> tuple[Array, Array]:
        """The simplices of all cells, one cell after the other, and how many each has."""
        if shape.corners == shape.dim + 1:
            return corners, np.ones(len(corners), dtype=np.int64)
        if shape.dim == 2:
            cut = self._quadrilaterals if shape == QUADRILATERAL else self._polygons
            return _proper(cut(corners))
        batches = np.array_split(corners, -(-len(corners) // _BATCH))
        simplices, counts = zip(*(_proper(self._solids(shape, b)) for b in batches), strict=True)
        return np.concatenate(simplices), np.concatenate(counts)

    def facets(self, shape: Shape, corners: Array) -> Array:
        """The simplices into which the cells cut these facets of theirs."""
        return _proper(self._faces(corners))[0] if shape == QUADRILATERAL else corners

    def must_cut_again(self) -> bool:
        """Whether some solids could not be cut, so that their faces were given middle points."""
        failed, self._failed = self._failed, []
        if not failed:
            return False
        sides = [own[:, face] for shape, own in failed for face in FACES[shape] if len(face) == 4]
        faces = self._from_first(np.concatenate(sides))
        faces = faces[_is_proper(faces) & (self._middle(faces) < 0)]
        faces = faces[~self._is_edge(faces[:, ::2]) & ~self._is_edge(faces[:, 1::2])]
        self._require(np.array([len(faces) > 0]), failed[0][1][:1])
        keys, first = np.unique(self._key(faces[:, ::2]), return_index=True)
        self._starred = np.append(self._starred, keys)
        self._middles = np.append(self._middles, self._added(self.points[faces[first]].mean(1)))
        return True

    def _quadrilaterals(self, corners: Array) -> Array:
        """Cut along the shorter diagonal, but a non-convex one through its inward corner."""
        a, b, c, d = self.points[corners.T]
        first, second = _lesser_share(a, b, c, d), _lesser_share(b, c, d, a)
        self._require(np.maximum(first, second) > -_LEAST_SHARE, corners)
        shorter = np.linalg.norm(d - b, axis=1) < (1 - 1e-6) * np.linalg.norm(c - a, axis=1)
        return _halves(corners, (second > _LEAST_SHARE) & (shorter | (first <= _LEAST_SHARE)))

    def _polygons(self, corners: Array) -> Array:
        sides = _sides(corners)
        centres = self.points[corners].mean(axis=1)
        spokes = self.points[sides] - centres[:, None, None]
        areas = np.cross(spokes[:, :, 0], spokes[:, :, 1])[..., 2]
        self._require(_least_share(areas, sides[..., 0] != sides[..., 1]) > _LEAST_SHARE, corners)
        return _cones(self._added(centres), sides)

    def _faces(self, corners: Array) -> Array:
        """Each face's triangles: cut from its first point, unless the other cut is far better."""
        corners = self._from_first(corners)
        # Both cells must do the very same arithmetic, though they go round the face both ways.
        backwards = self._rank[corners[:, 1]] > self._rank[corners[:, 3]]
        a, b, c, d = self.points[np.where(backwards[:, None], corners[:, [0, 3, 2, 1]], corners).T]
        first, second = _lesser_share(a, b, c, d), _lesser_share(b, c, d, a)
        other = (first < _FAIR_SHARE) & (second > first + np.abs(first))
        # Two tetrahedra may lie against the face.
        other = (other | self._is_edge(corners[:, 1::2])) & ~self._is_edge(corners[:, ::2])
        halves, middle = _halves(corners, other), self._middle(corners)
        if (middle < 0).all():
            return halves
        padded = np.concatenate([halves, halves[:, :, [0, 0, 0]]], axis=1)
        return np.where((middle < 0)[:, None, None], padded, _cones(middle, _sides(corners)))

    def _from_first(self, corners: Array) -> Array:
        turn = self._rank[corners].argmin(axis=1)[:, None] + np.arange(4)
        return np.take_along_axis(corners, turn % 4, axis=1)

    def _middle(self, faces: Array) -> Array:
        """The point in the middle of each face, or −1."""
        return np.append(self._middles, -1)[positions(self._starred, self._key(faces[:, ::2]))]

    def _key(self, ends: Array) -> Array:
        return ends.min(axis=-1) * len(self._rank) + ends.max(axis=-1)

    def _is_edge(self, ends: Array) -> Array:
        if self._edges is None:
            keys = self._key(self._tetrahedra[:, edges_of(TETRAHEDRON)])
            self._edges = np.sort(np.append(keys, -1))
        keys = self._key(ends)
        return self._edges[np.searchsorted(self._edges, keys, side="right") - 1] == keys

    def _solids(self, shape: Shape, corners: Array) -> Array:
        surface = np.concatenate(
            [
                self._faces(corners[:, face]) if len(face) == 4 else corners[:, None, face]
                for face in FACES[shape]
            ],
            axis=1,
        )
        apex = corners[np.arange(len(corners)), self._rank[corners].argmin(axis=1)]
        poor = ~(self._cone_share(surface, self.points[apex], apex) > _FAIR_SHARE)
        if poor.any():
            apex[poor] = self._best_apex(shape, corners[poor], surface[poor])
        return _cones(apex, surface)

    def _best_apex(self, shape: Shape, corners: Array, surface: Array) -> Array:
        """The corner, or else the new point, from which the smallest tetrahedron is largest."""
        given, corners = corners, np.take_along_axis(corners, self._rank[corners].argsort(1), 1)
        places, cells = self.points[corners], np.arange(len(corners))
        centres = places.mean(axis=1, keepdims=True)
        # A cell with an inward corner may be seen whole only from near that corner.
        inner = np.concatenate([centres, (centres + places) / 2, (centres + 9 * places) / 10], 1)
        from_corners = [self._cone_share(surface, self.points[apex], apex) for apex in corners.T]
        from_inside = [self._cone_share(surface, place, None) for place in inner.swapaxes(0, 1)]
        old, new = np.max(from_corners, axis=0), np.max(from_inside, axis=0)
        if (failed := np.maximum(old, new) <= _LEAST_SHARE).any():
            self._failed.append((shape, given[failed]))
        apex = corners[cells, np.argmax(np.array(from_corners) >= old - _LEAST_SHARE, axis=0)]
        better = (old <= _FAIR_SHARE) & (new > old)
        apex[better] = self._added(inner[cells, np.argmax(from_inside, axis=0)][better])
        return apex

    def _cone_share(self, surface: Array, place: Array, apex: Array | None) -> Array:
        """The share of its solid that the smallest tetrahedron has; negative if one is inverted."""
        a, b, c = np.moveaxis(self.points[surface] - place[:, None, None], 2, 0)
        counted = _is_proper(surface if apex is None else _cones(apex, surface))
        return _least_share(np.einsum("ctk,ctk->ct", np.cross(a, b), c), counted)

    def _added(self, places: Array) -> Array:
        self.points = np.concatenate([self.points, places])
        return np.arange(len(self.points) - len(places), len(self.points))

    def _require(self, sound: Array, corners: Array) -> None:
        if not sound.all():
            place = np.round(self.points[corners[~sound][0]].mean(axis=0), 12).tolist()
            raise ValueError(
                f"{self._subject} has cells that are flat, twisted or too distorted to be split "
                f"into simplices: one lies at {place}. Check the order of their nodes, or mesh it "
                "with triangles or tetrahedra."
            )


def _lesser_share(a: Array, b: Array, c: Array, d: Array) -> Array:
    """The share of the smaller triangle, if a quadrilateral is cut from a to c."""
    normal = np.cross(c - a, d - b)
    halves = [np.cross(b - a, c - a), np.cross(c - a, d - a)]
    areas = np.column_stack([np.einsum("qk,qk->q", half, normal) for half in halves])
    return _least_share(areas, np.ones(areas.shape, dtype=bool))


def _least_share(parts: Array, counted: Array) -> Array:
    total = parts.sum(axis=1, keepdims=True)
    shares = np.divide(parts, total, out=np.full(parts.shape, -1.0), where=total != 0)
    return shares.min(axis=1, where=counted, initial=1.0)


def _sides(corners: Array) -> Array:
    return np.stack([corners, np.roll(corners, -1, axis=1)], axis=2)


def _halves(corners: Array, other: Array) -> Array:
    turned = np.where(other[:, None], np.roll(corners, -1, axis=1), corners)
    return turned[:, [[0, 1, 2], [0, 2, 3]]]


def _cones(apex: Array, bases: Array) -> Array:
    return np.concatenate([np.broadcast_to(apex[:, None, None], bases[..., :1].shape), bases], 2)


def _is_proper(simplices: Array) -> Array:
    """Which elements have no corner twice. Some programs write a prism as such a hexahedron."""
    return np.diff(np.sort(simplices, axis=-1), axis=-1).all(axis=-1)


def _proper(simplices: Array) -> tuple[Array, Array]:
    kept = _is_proper(simplices)
    return simplices[kept], kept.sum(axis=1)
