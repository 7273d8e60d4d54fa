"""An assembly that goes term by term: for a free exterior, for regions, and for a smooth σ."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from ...kernels.laws import RadialLaw, interpolated_symbol
from ...matrices.grid import BoundaryJumps
from ...quadrature.cells import Coefficient, require_smooth_profile
from ...quadrature.smooth import SeparatedSigma, Sites, Smoothness, separate_sigma
from ...spaces import FreeDofs, LocalMesh, Rim, is_discontinuous
from ...support import budget
from ...support.base import Array, Stopwatch, Team, collectively, quoted
from ...support.geometry import distance_between, radii
from ._gaps import Groups, has_gaps
from ._job import IN_DG, HatJob, Job, Material, Workload
from ._terms import Term

_LEAST_TOL = {1: 1e-11, 2: 1e-10, 3: 1e-7}  # the least `tol` of a term, by dimension
_LEAST_TOL_VARYING = {1: 1e-9, 2: 2e-6, 3: 1e-5}  # the same if its σ is a function
_DOUBT = 3.0  # a job is `in_doubt` if a term's `tol` is this many times looser than it should be
_ROUNDING = 1e-12  # of a term's largest entries: the error of those that should nearly vanish
_ONCE = 0.05  # the cost of a convolution done only in assembly, relative to one in every product


class Extent(NamedTuple):
    """The cells of a set of regions, on all ranks.

    Attributes:
        vertices: About the number of their vertices.
        volume: Their volume.
        free: Whether any vertex is an unknown.
        rim: Their boundary.
    """

    vertices: float
    volume: float
    free: bool
    rim: Rim

    @property
    def box(self) -> Array:
        """The corners (2, 3) of the box around them."""
        return np.array([self.rim.points.min(axis=0), self.rim.points.max(axis=0)])


class TermJob(HatJob):
    """One term, with a `tol` of its own.

    Attributes:
        extents: The `Extent` of each of the term's sets of regions.
        smoothness: The survey of its σ, if that is a function.
        may_leak: Whether the term may link points a little beyond its horizon, as a grid does.
        gain_for_gap: The `gain` of its `Gap`, if it has one.
    """

    gain_for_gap = 1.0

    def __init__(self, job: "RegionJob", term: Term, law: RadialLaw) -> None:
        self.mesh, self.dofs, self.sample = job.mesh, job.dofs, job.sample
        self.team, self.stopwatch = job.team, job.stopwatch
        self.worst_errors = job.worst_errors
        self.term, self.law = term, law
        self.extents = [job.extent(regions) for regions in term.sets]
        self.tol, self.horizon = job.tol, law.without_tail(budget.TAIL * job.tol).horizon
        self.smoothness: Smoothness | None = None
        self.may_leak, self.has_successor = True, job.has_successor

    def is_passive(self, jobs: Sequence["TermJob"]) -> bool:
        """Whether one of the term's sets of regions interacts with itself in none of the `jobs`."""
        own = [job.term.first for job in jobs if job.term.is_own]
        return not all(any(regions is other for other in own) for regions in self.term.sets)

    def symbol(self, frequencies: Array) -> Array:
        """The kernel's symbol, times a typical value of a function σ."""
        return self.typical_sigma * interpolated_symbol(self.law.symbol, frequencies)

    def confined_symbol(self, frequencies: Array) -> Array:
        """About the Fourier symbol of γ, counting only pairs x, y within the term's regions."""
        law, sides = self.law, np.ptp(self.box, axis=0)[: self.law.dim]
        r, filled = law.panels.r, sum(extent.volume for extent in self.extents) / sides.prod()
        share = np.minimum(1, sides / (2 * r[..., None])).prod(axis=2) * (
            2 * r < np.linalg.norm(sides)
        )
        share *= np.where(r < self.sample.radii.min(), 1.0, filled)
        density = 2 * self.typical_sigma * law.sphere * law.values * r ** (law.dim - 1) * share
        # For an order s near 1, much of the symbol comes from r below the first panel.
        head = self.typical_sigma * law.stiffness_within(law.panels.edges[0]) * frequencies**2
        waves = np.minimum(1, (frequencies[:, None, None] * r) ** 2 / (2 * law.dim))
        return head + (density * waves).mean(axis=2) @ law.panels.widths

    @cached_property
    def typical_sigma(self) -> float:
        """The median of σ(x, x) along the boundary, if σ is a function; otherwise 1."""
        sigma, points = self.law.kernel.sigma, np.ascontiguousarray(self.extents[0].rim.points.T)
        if not callable(sigma):
            return 1.0
        beside = points + 1e-3 * min(self.law.finest, self.horizon) * np.eye(3, 1)
        values = Coefficient(sigma, self.law.dim).unchecked(points, beside)
        return float(np.median(np.abs(np.nan_to_num(values)))) or 1.0

    def survey(self) -> None:
        """Measure how smooth a function σ is, or refuse it as too rough. Does not communicate."""
        law, sample = self.law, self.sample
        if not callable(law.kernel.sigma):
            return
        require_smooth_profile(law)
        low, high = self.box
        within = ((low <= sample.points) & (sample.points <= high)).all(axis=1)
        within |= not within.any()
        sites = Sites(
            np.clip(sample.points[within], low, high), sample.radii[within], sample.size, self.box
        )
        sigma = Coefficient(law.kernel.sigma, law.dim)
        self.smoothness = Smoothness(
            sigma, sites, self.horizon, self.tol, confined=self.term.second is not None
        )

    @cached_property
    def separation(self) -> SeparatedSigma | None:
        """A function σ as Σ w_k p_k(x) p_k(y), if a few terms suffice; else None. Collective."""
        smoothness, comm = self.smoothness, self.team.comm
        if smoothness is None or self.term.second is None:
            return None
        with collectively(comm):
            return separate_sigma(smoothness, self.tol)

    @cached_property
    def box(self) -> Array:
        """The corners (2, 3) of the box around the term's sets."""
        boxes = np.array([extent.box for extent in self.extents])
        return np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])

    @cached_property
    def workload(self) -> Workload:
        """The size of the term. Collective."""
        term, mesh, separation = self.term, self.mesh, self.separation
        vertices = sum(extent.vertices for extent in self.extents)
        within = (
            self.mesh.cut_vertices - len(mesh.boundary.dofs) if is_discontinuous(mesh.space) else 0
        )
        rims = [
            len(extent.rim.dofs) + within * extent.vertices / mesh.first_dof[-1]
            for extent in self.extents
        ]
        if term.second is None:
            load = Workload(
                0.0,
                np.array([mesh.low, mesh.high]),
                rim=len(mesh.boundary.dofs),
                spread=self.sample.size / 3,
                transforms=_ONCE,
            )
        elif term.is_own:
            load = Workload(vertices, self.box, rim=rims[0], spread=vertices)
        else:
            load = Workload(
                vertices,
                self.box,
                rim=2 * min(rims),
                spread=vertices,
                transforms=2.0,
                crossing=True,
            )
        weighted, large = self.smoothness is not None, float(np.quantile(self.sample.radii, 0.9))
        is_whole = self.extents[0].rim is mesh.boundary
        held = term.second is None or (is_whole and not mesh.setting.free_exterior)
        held &= not mesh.has_jumps
        count = self.may_leak * (separation.count if separation else not weighted)
        return load._replace(
            spread=count * load.spread,
            transforms=count * load.transforms,
            weighted=weighted,
            contrast=self.smoothness.contrast if self.smoothness else 1.0,
            change=float(self.smoothness.size(1, large)) if self.smoothness else 0.0,
            cuts=BoundaryJumps.of(sum(rims) / vertices, in_hats=not held, gaps=True),
        )

    def frozen(self) -> Self:
        """A copy that keeps the present values of a user's profile."""
        job = copy.copy(self)
        job.law = self.law.frozen()
        return job


class RegionJob(Job):
    """A sum of `TermJob`s. Its `law` is the one that reaches furthest."""

    small_matrix = HatJob.small_matrix

    def __init__(
        self,
        mesh: LocalMesh,
        terms: list[Term],
        tol: float,
        team: Team,
        stopwatch: Stopwatch,
        *,
        has_successor: bool = False,
        inner_gain: float = 1.0,
    ) -> None:
        """Give each term a job and a tolerance. Collective.

        With `has_successor`, a `CellJob` takes over if this job refuses σ.

        The terms within the mesh are more accurate by the factor `inner_gain`.
        """
        self._given = mesh, terms
        self.has_successor, self.in_doubt = has_successor, False
        self.mesh, self.tol, self.team, self.stopwatch = mesh, tol, team, stopwatch
        self.dofs, self.worst_errors = FreeDofs(mesh), []
        self._extents: dict[bytes, Extent] = {}
        self._laws: list[RadialLaw] = []
        self.all_terms = [self._job_for(term) for term in terms]
        if has_gaps(mesh):
            self._separate_bodies()
        self._terms = [job for job in self.all_terms if self._matters(job)]
        self._require_partners()
        widest = max(self.all_terms, key=lambda job: job.horizon)
        self.law, self.horizon = widest.law, widest.horizon
        for job in self._terms:
            gain, passive = self._gain(job), job.is_passive(self.all_terms)
            least = (_LEAST_TOL_VARYING if callable(job.law.kernel.sigma) else _LEAST_TOL)[mesh.dim]
            wanted = tol / max(min(gain, budget.MOST_GAIN[mesh.dim]), job.gain_for_gap)
            if is_discontinuous(mesh.space):
                wanted /= IN_DG
            if job.term.second is not None:
                wanted, gain = wanted / inner_gain, gain * inner_gain
            job.tol = max(wanted, min(tol, least))
            rounds = _ROUNDING * self._gain(job, grazes=False) > tol
            self.in_doubt |= (job.tol > _DOUBT * tol / gain or rounds) and not passive
            job.may_leak = not passive or job.horizon >= mesh.diameter
            job.horizon = job.law.without_tail(budget.TAIL * job.tol).horizon
        with collectively(team.comm):
            for job in self._terms:
                job.survey()

    def tightened(self, gain: float) -> "RegionJob":
        """A new job whose terms within the mesh are `gain` times more accurate. Collective."""
        mesh, terms = self._given
        shared = self.tol, self.team, self.stopwatch
        return RegionJob(mesh, terms, *shared, has_successor=self.has_successor, inner_gain=gain)

    def _job_for(self, term: Term) -> TermJob:
        """The job of a term. Terms with the same kernel share its law. Collective."""
        mesh = self.mesh
        with collectively(self.team.comm):
            law = next((law for law in self._laws if law.kernel == term.kernel), None)
            if law is None:
                self._laws.append(
                    law := RadialLaw(term.kernel, mesh.dim, mesh.finest, mesh.diameter)
                )
        return TermJob(self, term, law)

    def _separate_bodies(self) -> None:
        """Give each body its own terms if it is only weakly joined to the others. Collective."""
        with collectively(self.team.comm):
            terms = [(job.term, job.law, job.typical_sigma) for job in self.all_terms]
        self.groups = Groups(self.mesh, terms, self.tol)
        if self.groups.count > 1:
            (self.mesh, within, gaps), self._extents = self.groups.separated(), {}
            self.all_terms = [self._job_for(term) for term in within]
            for gap in gaps:
                self.all_terms.append(self._job_for(gap.term))
                self.all_terms[-1].gain_for_gap = gap.gain

    @property
    def terms(self) -> list[TermJob]:
        """The terms that contribute to at least one row of the matrix."""
        return self._terms

    @property
    def cutoff(self) -> float:
        """The longest horizon of the terms with the outside of the mesh; 0 if there are none."""
        return max((job.horizon for job in self._terms if job.term.second is None), default=0.0)

    def frozen(self) -> Self:
        """A copy that keeps the present values of users' profiles."""
        job = copy.copy(self)
        job._terms = [term.frozen() for term in self._terms]
        return job

    def extent(self, regions: Array) -> Extent:
        """The `Extent` of a set of regions. Collective."""
        if regions.tobytes() not in self._extents:
            mesh, comm = self.mesh, self.team.comm
            cells = mesh.cells[regions[mesh.labels]]
            share = comm.allreduce(len(cells)) / comm.allreduce(len(mesh.cells))
            free = comm.allreduce(not mesh.fixed[cells].all(), MPI.LOR)
            volume = comm.allreduce(float(self.dofs.volumes[regions[mesh.labels]].sum()))
            rim = mesh.boundary if share == 1 else mesh.rim(regions[mesh.labels])
            self._extents[regions.tobytes()] = Extent(share * mesh.first_dof[-1], volume, free, rim)
        return self._extents[regions.tobytes()]

    def materials(self, law: RadialLaw) -> list[Material]:
        """Each set of regions with its kernel with itself or, failing that, with another set."""
        found: dict[tuple[RadialLaw, bool], Array] = {}
        left = np.ones_like(self.all_terms[0].term.first)
        for job in sorted(self.all_terms, key=lambda job: not job.term.is_own):
            if (regions := left & np.any(job.term.sets, axis=0)).any():
                key, left = (job.law, not job.term.is_own), left & ~regions
                found[key] = regions | found.get(key, False)
        return [Material(regions[self.mesh.labels], *key) for key, regions in found.items()]

    @property
    def has_one_kernel(self) -> bool:
        """Whether the same kernel acts within the whole mesh and between it and the outside."""
        first, *others = (job.term for job in self.all_terms)
        return (
            len(others) == 1
            and first.is_own
            and others[0].second is None
            and first.kernel == others[0].kernel
        )

    def outward(self) -> list[Material]:
        """The sets of regions that interact with the outside of the mesh, with their kernels."""
        outer = [job for job in self.all_terms if job.term.second is None]
        return [Material(job.term.first[self.mesh.labels], job.law) for job in outer]

    def _matters(self, job: TermJob) -> bool:
        """Whether a term has an unknown, and its two sets lie within its horizon. Collective."""
        mesh, term = self.mesh, job.term
        if not any(extent.free for extent in job.extents):
            return False
        if term.is_own:
            return True
        if term.second is None and mesh.has_collar:
            return collar_width(mesh, job.horizon) < job.horizon * (1 - 1e-9)
        first, second, *_ = *(extent.rim for extent in job.extents), mesh.boundary
        lengths = (2 * radii(rim.points[rim.facets]).max() for rim in (first, second))
        return bool(KDTree(first.points).query(second.points)[0].min() < job.horizon + sum(lengths))

    def _require_partners(self) -> None:
        """Refuse a region with unknowns whose points interact with no others. Collective."""
        mesh = self.mesh
        if mesh.setting.regions is None:
            return
        linked = np.zeros_like(self.all_terms[0].term.first)
        for job in self._terms:
            linked |= np.any(job.term.sets, axis=0)
        served = np.zeros(len(mesh.points), dtype=bool)
        served[mesh.cells[linked[mesh.labels]]] = True
        alone = (~mesh.fixed & (mesh.largest(served) == 0))[mesh.cells].any(axis=1)
        with collectively(mesh.comm):
            if alone.any():
                name = mesh.region_name(mesh.labels[alone.argmax()])
                raise ValueError(
                    f"The region {name!r} floats free of the rest: its points interact with no "
                    "others. Give it a kernel with itself, or fix it by leaving it out of "
                    f"{quoted('interior')}."
                )

    def _gain(self, job: TermJob, *, grazes: bool = True) -> float:
        """The factor by which a term must be more accurate than `tol`.

        The error models measure against the energy that the term's kernel would give all around a
        point. A small or thin region gives less. And a point whose horizon barely reaches another
        region has only the energy from its own region, and a little more if it `grazes`.
        """
        law, n, h = job.law, self.mesh.dim, float(np.median(self.sample.radii))
        horizon = min(job.horizon, law.diameter)
        frequencies = 1 / np.geomspace(min(self.sample.radii.min(), horizon), law.diameter, 12)
        whole, least, gains = job.symbol(frequencies), np.zeros(1), [1.0]
        if grazes and not job.term.is_own:
            touched = budget.GRAZING_VOLUME * min(h, horizon) ** n
            grazing = 2 * job.typical_sigma * touched * law(np.array([horizon]))
            least = (
                grazing
                if horizon < law.diameter
                else budget.GRAZING_VOLUME * job.confined_symbol(frequencies)
            )
        for regions, extent in zip(job.term.sets, job.extents, strict=True):
            own = [
                other
                for other in self.all_terms
                if other.term.is_own and other.term.first is regions
            ]
            energy = sum(other.confined_symbol(frequencies) for other in own) + least
            if extent.free:
                gains.append(
                    budget.CONFINED * float((whole / np.maximum(energy, 1e-100 * whole)).max())
                )
        return max(gains)


def collar_width(mesh: LocalMesh, enough: float) -> float:
    """The distance from Ω to the mesh's boundary, or `enough` if that is less. Collective."""
    inner, outer = mesh.rim(mesh.interior), mesh.boundary
    return distance_between(inner.points[inner.facets], outer.points[outer.facets], enough)
