"""Bodies that only a kernel's tail joins, across the gaps between them.

With a free exterior, a function that is constant on each body has only the energy of the pairs
across the gaps, which may be far below the errors that `tol` allows within a body. So bodies that
are weakly joined get terms of their own, which give constants no energy. The terms between them
take the tail of the kernel alone, and are as accurate as their own small energy needs. A *unit
step* is the function that is 1 on one body or group of bodies, and 0 on the other.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.special
from scipy.spatial import KDTree

from ...kernels import Kernel
from ...kernels.laws import RadialLaw
from ...spaces import LocalMesh
from ...support import budget
from ...support.base import Array, all_gathered, collectively, components
from ...support.geometry import cell_gradients, distance_between, facet_measures
from ._terms import Term

_DEPTHS = np.geomspace(1e-4, 1, 15)  # depths below a body's surface, relative to its thickness
_UNSEEN = 1e-20  # of the least energy of a function of unit size: far below any rounding error
_STEEP = 100.0  # γ is tapered below a gap's width if it is this many times larger there
_OVERSHOOT = 20.0  # the largest ratio of the tapered γ below that width to γ beyond it


class Gap(NamedTuple):
    """A term between two groups of bodies.

    Attributes:
        gain: The factor by which the term must be more accurate than `tol`.
        energy: About a lower bound on the energy of a unit step between the groups.
    """

    term: Term
    gain: float
    energy: float


class _Surfaces(NamedTuple):
    """The boundary of a set of regions, the same on all ranks, and its volume in each body."""

    corners: Array
    areas: Array
    bodies: Array
    volumes: Array


def has_gaps(mesh: LocalMesh) -> bool:
    """Whether the exterior is free, and the mesh has several bodies. Collective."""
    return mesh.setting.free_exterior and mesh.bodies[1] > 1


class Groups:
    """The bodies of a mesh, in groups whose members a kernel joins strongly. Collective.

    Attributes:
        of_cell: The group of each owned cell.
        count: The number of groups.
        lost: The pairs of groups that `separated` gave no term, as rounding hides their energy.
    """

    def __init__(
        self, mesh: LocalMesh, terms: Sequence[tuple[Term, RadialLaw, float]], tol: float
    ) -> None:
        """Group the bodies. Each term comes with its law, and a typical value of a function σ."""
        self._mesh, self._terms, self._tol = mesh, terms, tol
        bodies, count = mesh.bodies
        sets = {regions.tobytes(): regions for term, *_ in terms for regions in term.sets}
        self._surfaces = {key: _surfaces(mesh, regions) for key, regions in sets.items()}
        energy, exposure = np.zeros((2, count, count))
        with collectively(mesh.comm):
            for term, law, sigma in terms:
                first, second = (self._surfaces[term.sets[k].tobytes()] for k in (0, -1))
                for body in np.unique(first.bodies).tolist():
                    found = sigma * _across(first, second, np.arange(count) == body, law)
                    energy[body] += found[0]
                    exposure[body] += found[1]
        self._energy = energy = np.maximum(energy, energy.T)
        strong = budget.STRONG_JOINT * energy > np.maximum(exposure, exposure.T)
        # One rank decides, since rounding on different processors might break a tie differently.
        self._of_body = mesh.comm.bcast(components(count, *np.nonzero(strong)))
        self.of_cell, self.count = self._of_body[bodies], int(self._of_body.max()) + 1
        self.lost = np.zeros((self.count, self.count), dtype=bool)

    def separated(self) -> tuple[LocalMesh, list[Term], list[Gap]]:
        """The mesh with its regions labelled by group, the terms within groups, and the gaps."""
        mesh, size = self._mesh, len(self._terms[0][0].first)
        labels = mesh.labels + size * self.of_cell
        present = mesh.comm.allreduce(np.bincount(labels, minlength=size * self.count)) > 0
        sets: dict[bytes, Array] = {}

        def within(regions: Array, group: int) -> Array:
            """The mask of a group's `regions`. Equal masks are one object, as terms use `is`."""
            members = present & np.outer(np.arange(self.count) == group, regions).ravel()
            return sets.setdefault(members.tobytes(), members)

        terms, gaps, paths = [], [], self._strongest_paths()
        with collectively(mesh.comm):
            groups = range(self.count)
            for (term, law, sigma), a, b in itertools.product(self._terms, groups, groups):
                part = Term(term.kernel, within(term.first, a), within(term.sets[-1], b))
                if (term.is_own and a > b) or not all(map(np.any, part.sets)):
                    continue
                if a == b:
                    terms.append(part)
                elif gap := self._gap(term, (a, b), law, paths[a, b] / sigma):
                    gaps.append(Gap(part._replace(kernel=gap[0]), *gap[1:]))
        return mesh.with_labels(labels), terms, gaps

    @property
    def weakest_joint(self) -> float:
        """The least energy of a unit step between groups that a term joins. Collective."""
        return min((gap.energy for gap in self.separated()[2]), default=math.inf)

    def _strongest_paths(self) -> Array:
        """For two groups, the energy of the weakest link in the strongest chain that joins them."""
        members = np.eye(self.count)[self._of_body]
        paths = members.T @ self._energy @ members
        for k in range(self.count):
            paths = np.maximum(paths, np.minimum(paths[:, k, None], paths[k]))
        return paths

    def _rounding(self, law: RadialLaw) -> float:
        """A low guess of the rounding error in the energy of a constant."""
        mesh, vertices = self._mesh, float(self._mesh.first_dof[-1])
        size = (mesh.volume / vertices) ** (1 / law.dim)
        diagonal = float(law.symbol(1 / size)) * size**law.dim
        return 0.1 * float(np.finfo(float).eps) * diagonal * math.sqrt(vertices / self.count)

    def _gap(
        self, term: Term, groups: tuple[int, int], law: RadialLaw, path: float
    ) -> tuple[Kernel, float, float] | None:
        """The kernel between two groups with its gain and energy, or None if they need no term."""
        surfaces = [self._surfaces[term.sets[k].tobytes()] for k in (0, -1)]
        ours, theirs = (self._of_body == group for group in groups)
        first, second = (
            s.corners[m[s.bodies]] for s, m in zip(surfaces, (ours, theirs), strict=True)
        )
        volumes = surfaces[0].volumes @ ours, surfaces[1].volumes @ theirs
        negligible = max(
            budget.TAIL * self._tol * path / self.count, _UNSEEN * law.floor * min(volumes)
        ) / (2 * math.prod(volumes))
        ends = [(part.min(axis=(0, 1)), part.max(axis=(0, 1))) for part in (first, second)]
        apart = np.array([ends[0][0] - ends[1][1], ends[1][0] - ends[0][1]])
        far = float(np.linalg.norm(apart.min(axis=0)))
        if _peak(law, float(np.linalg.norm(apart.max(axis=0).clip(0))), far) <= negligible:
            return None
        width = distance_between(first, second, far)
        if (peak := _peak(law, width, far)) <= negligible:
            return None
        area = min(s.areas @ m[s.bodies] for s, m in zip(surfaces, (ours, theirs), strict=True))
        rounding = self._rounding(law)
        if (
            peak == _values(law, np.array([width]))[0]
            and area * _facing(law, width, far) < rounding
        ):
            self.lost[groups] = self.lost[groups[::-1]] = True
            return None
        tail = _tail(law, width, peak, self._tol)
        if tail is not law.kernel:
            law = RadialLaw(tail, law.dim, law.finest, law.diameter)
        exposure = _across(surfaces[0], surfaces[1], ours, law)[1] @ theirs
        # Where the closest points are corners, only the cells around them count.
        depths = _DEPTHS * min(volumes) ** (1 / law.dim)
        at_corners = float((depths ** (2 * law.dim) * _values(law, width + 2 * depths)).max())
        energy = max(path, at_corners, budget.JOINT_ABOVE_ROUNDING * rounding)
        return tail, max(1.0, budget.JOINT_GAIN * exposure / energy), energy


def _surfaces(mesh: LocalMesh, regions: Array) -> _Surfaces:
    """The boundary of a set of regions. Collective."""
    (bodies, count), chosen, mesh = mesh.bodies, regions[mesh.labels], mesh.glued
    rim, own = mesh.rim(chosen), slice(mesh.owned)
    of_vertex = mesh.largest_around(bodies * chosen).astype(int)[own]
    of_vertex = all_gathered(mesh.comm, of_vertex[np.isin(mesh.numbers[own], rim.dofs)])
    volumes = np.bincount(bodies[chosen], cell_gradients(mesh.points, mesh.cells[chosen])[0], count)
    corners = rim.points[rim.facets]
    return _Surfaces(
        corners,
        facet_measures(corners),
        of_vertex[rim.facets[:, 0]],
        mesh.comm.allreduce(volumes.astype(float)),
    )


def _across(first: _Surfaces, second: _Surfaces, ours: Array, law: RadialLaw) -> Array:
    """Two energies of a unit step from the bodies `ours` of `first` to each body of `second`.

    The first is about a lower bound on the true energy. The second is the energy if the bodies
    touched, which the error models take as their reference.
    """
    count, own, n = len(ours), ours[first.bodies], law.dim
    others = np.flatnonzero(~ours[second.bodies])
    tree = KDTree(first.corners[own].mean(axis=1))
    horizon = min(law.horizon, law.diameter)
    distances = tree.query(second.corners[others].mean(axis=1), distance_upper_bound=horizon)[0]
    others, distances = (part[np.isfinite(distances)] for part in (others, distances))
    bodies, areas = second.bodies[others], second.areas[others]
    volumes, surface = first.volumes @ ours, first.areas[own].sum()
    theirs = n * second.volumes / np.bincount(second.bodies, second.areas, count).clip(1e-300)
    thickness = np.minimum(theirs, n * volumes / surface).clip(max=horizon)[bodies]
    volumes = np.minimum(volumes, second.volumes)
    energy, exposure = np.zeros(count), law.floor * volumes
    for share in _DEPTHS:
        depth, radius = share * thickness, share * horizon
        shares = areas * depth ** (n + 1) * _values(law, distances + depth)
        # A small body faces only so much of a large one.
        most = np.zeros(count)
        np.maximum.at(most, bodies, shares / areas * surface)
        energy = np.maximum(energy, np.minimum(most, np.bincount(bodies, shares, count)))
        layer = radius * np.bincount(bodies, areas * (distances < radius), count)
        exposure = np.maximum(exposure, law.symbol(1 / radius) * np.minimum(volumes, layer))
    return np.array([energy, exposure])


def _facing(law: RadialLaw, width: float, far: float) -> float:
    """About the energy of a unit step between half-spaces, for each unit of their area."""
    t = np.geomspace(1e-6 * far, far, 300)
    caps = (2 * math.pi * (width + t) * t) ** ((law.dim - 1) / 2)
    return 2 * float(np.trapezoid(_values(law, width + t) * t * caps, t))


def _values(law: RadialLaw, r: Array) -> Array:
    return law(r) * (r < law.horizon) if len(r) else r


def _peak(law: RadialLaw, near: float, far: float) -> float:
    """The largest value of γ between two distances."""
    r, near = law.panels.r, max(near, law.panels.edges[0])
    between = law.values[(near < r) & (r < far)].max(initial=0.0)
    return float(max(between, *_values(law, np.array([near, far]))))


@dataclass(frozen=True, eq=False)
class _Tapered:
    """γ, tapered smoothly to zero below `radius`, over a width `spread` in log r."""

    law: RadialLaw
    radius: float
    spread: float

    def __call__(self, r: Array) -> Array:
        return self.law(r) * scipy.special.erfc(np.log(self.radius / r) / self.spread) / 2


def _tail(law: RadialLaw, width: float, peak: float, tol: float) -> Kernel:
    """A kernel equal to γ for r ≥ `width`, and nowhere far above `peak`, γ's maximum for such r."""
    kernel, steps = law.kernel, float(scipy.special.erfcinv(2 * budget.TAIL * tol))
    if law.stiffness_within(width) <= _STEEP * peak * width ** (law.dim + 2):
        return kernel
    for spread in np.geomspace(0.3, 0.003, 14).tolist():
        tapered = _Tapered(law, width * math.exp(-steps * spread), spread)
        if tapered(width * np.exp(-spread * np.linspace(0, 20, 200))).max() <= _OVERSHOOT * peak:
            break
    sigma = kernel.sigma if callable(kernel.sigma) else 1.0
    breaks = tuple(radius for radius in law.all_breaks() if radius < law.horizon) or None
    return Kernel("radial", law.horizon, sigma, singularity=0.0, profile=tapered, breaks=breaks)
