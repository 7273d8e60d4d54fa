"""All formats for a `RegionJob`: its terms are added up on one patch.

A term between two parts of the mesh gives a constant no energy. So only the entries off its
diagonal are computed, and the diagonal is what makes each row sum to zero. Constants then stay
exact whatever `tol` is, which keeps the mass of an insulated body, and lets a stiff inclusion move
as a whole.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ...kernels.laws import RadialLaw, ShortLaw
from ...quadrature import CutIntegrator, cancellation_of
from ...quadrature.facets import assembled
from ...quadrature.regions import CutMesh
from ...support import budget
from ...support.base import Array, collectively
from ._frame import RowPatch
from ._grid_terms import GridTerm
from ._job import Assembled, Job, WithinMesh
from ._leaks import leaks_of
from ._parts import CollarPart, FixedColumns, Restricted
from ._region_job import RegionJob, TermJob
from ._short_terms import compressed_term, listed_term
from ._split_plan import Plan, listing_plan, plan_of
from ._times import hierarchical_seconds

_LISTED, _COMPRESSED = Plan(None, False, 0.0, 0.0), Plan(None, True, 0.0, 0.0)


def dense_by_terms(job: RegionJob) -> Assembled:
    """Every entry is listed, as for the sparse format."""
    return _Sum(job, _plans_for_entries(job)).assembled(dense=True)


def sparse_by_terms(job: RegionJob) -> Assembled:
    """A rank needs only the cells within the horizon of its own."""
    return _Sum(job, _plans_for_entries(job)).assembled()


def hierarchical_by_terms(job: RegionJob) -> Assembled:
    """The terms of the boundaries are not compressed."""
    if any(term.smoothness for term in job.terms):
        raise ValueError(
            'format="hierarchical" takes a function sigma only in 1D and 2D, and not in a '
            'piecewise kernel. Use format="auto".'
        )
    return _Sum(job, [_COMPRESSED for _ in job.terms]).assembled()


def split_by_terms(job: RegionJob) -> Assembled:
    """Each term has a plan and grids of its own."""
    return _Sum(job, [plan_of(term) for term in job.terms]).assembled()


def _plans_for_entries(job: RegionJob) -> list[Plan]:
    """Rules notice narrow features of σ that a grid misses, so that a successor can take over."""
    return [(not job.has_successor and listing_plan(term)) or _LISTED for term in job.terms]


class _Method(NamedTuple):
    law: RadialLaw
    differences: int
    least_sigma: float
    cancellation: float


class _Sum:
    """The terms so far.

    Attributes:
        _between: The lower triangle of those within the mesh.
        _outward: That of those with the outside.
        _products: The parts that have no entries.
        _laws: Those of the entries.
    """

    def __init__(self, job: RegionJob, plans: list[Plan]) -> None:
        """Collective."""
        with collectively(job.team.comm):
            for term in job.terms:
                if term.smoothness:
                    term.smoothness.require_unchanged()
        self._grids = [plan.grids for plan in plans]
        self._job, self._products, self._laws = job, list[Restricted](), list[RadialLaw]()
        margins = [
            math.inf
            if plan.compressed and term.term.second is not None
            else plan.grids.radius
            if plan.grids and not plan.listed
            else term.horizon
            for term, plan in zip(job.terms, plans, strict=True)
        ]
        with job.stopwatch.phase("mesh and tables"):
            self._frame = frame = RowPatch(job.mesh, job.dofs, max(margins))
        self._between = self._outward = scipy.sparse.csr_array((frame.size, frame.size))
        for term, plan in zip(job.terms, plans, strict=True):
            self._add(term, plan)

    def assembled(self, *, dense: bool = False) -> Assembled:
        """Find the diagonal, and cut the block of the free dofs. Collective."""
        job, frame, dofs, products = self._job, self._frame, self._job.dofs, self._products
        with job.stopwatch.phase("near blocks"):
            ones = np.ones(job.mesh.owned)
            sums = sum((part.action(ones) for part in products), np.zeros(len(dofs.own)))
            with collectively(job.team.comm):
                rows = frame.own_rows(self._between)
                del self._between
                sums += rows @ np.ones(frame.size)
                diagonal = self._outward.diagonal()[frame.rows] - sums
            whole = diagonal + sum(part.diagonal for part in products)
            ties, uncoupled = self._ties(whole)
            uncoupled |= self._within_rings(whole)
            with collectively(job.team.comm):
                local = (
                    frame.own_rows(self._outward)
                    + ties
                    + frame.on_diagonal(diagonal - ties @ np.ones(frame.size))
                )
                rows = rows + local
                method = self._method()
            square, coupling = (
                frame.stored(rows, dofs.own, dense=dense),
                FixedColumns(frame.stored(rows, dofs.fixed), dofs),
            )
        block: list[CollarPart] = [coupling, *products]
        return Assembled(
            [square, *products],
            dofs,
            frame.patch.geometry,
            method,
            lambda: block,
            uncoupled,
            leaks=leaks_of(job, self._grids),
            within_mesh=self._within_mesh(rows, block),
        )

    def _within_mesh(
        self, rows: scipy.sparse.csr_array, block: list[CollarPart]
    ) -> WithinMesh | None:
        """From this rank's `rows` of all entries, and the `block` of the fixed dofs. Collective."""
        mesh, frame, own = self._job.mesh, self._frame, self._job.dofs.own
        if mesh.setting.free_exterior or self._job.has_one_kernel:
            return None

        def of_fixed(values: Array) -> Array:
            action = np.zeros(len(values))
            action[own] = sum(part.action(values) for part in block)
            return action

        x, outward = frame.patch.geometry.points - mesh.low, self._outward
        of_linear = np.zeros((mesh.owned, 3))
        of_linear[own] = (
            rows @ x - frame.own_rows(outward) @ x - (outward.diagonal() * x.T).T[frame.rows]
        )
        for part, axis in itertools.product(self._products, range(mesh.dim)):
            of_linear[own, axis] += part.action(mesh.points[: mesh.owned, axis] - mesh.low[axis])
        return WithinMesh(of_fixed, np.linalg.solve(mesh.stretch, of_linear.T))

    def _add(self, job: TermJob, plan: Plan) -> None:
        frame, grids, outward = self._frame, plan.grids, job.term.second is None
        dofs = self._job.dofs
        with job.stopwatch.phase("mesh and tables"), collectively(job.team.comm):
            mesh, window = self._cut(job), grids.windows[0] if grids else None
            law = ShortLaw(job.law, window) if window else job.law
        if grids is None or window:
            self._laws.append(law)
            if plan.compressed and not outward:
                matrix, lower = compressed_term(job, law, mesh, frame)
                self._products.append(Restricted(matrix, dofs, matrix.diagonal[dofs.own]))
            else:
                lower = listed_term(job, law, mesh, frame)
            self._take(job, lower)
        if grids is None:
            return
        with job.stopwatch.phase("grid"):
            if outward:
                mesh = frame.cut(np.ones_like(job.term.first))
            term, rows = GridTerm(job, grids, mesh, frame), frame.wanted[mesh.origin]
            cells = [rows[side.cells].any(axis=1) for side in mesh.sides]
            if outward:
                cells[0] &= job.term.first[frame.patch.labels]
                blocks = [term.towards_outside(cells[0])]
            else:
                blocks = term.masses(cells)
                if plan.listed:
                    self._take(job, term.entries())
                else:
                    self._products.append(Restricted(term, dofs, term.find_diagonal()[dofs.own]))
            corners = np.concatenate(
                [side.cells[chosen] for side, chosen in zip(mesh.sides, cells, strict=True)]
            )
            masses = assembled(
                np.concatenate(blocks) / 2, corners, corners, 2 * (len(mesh.origin),)
            )
            self._take(job, frame.lower(mesh, [masses.tocoo()]))

    def _take(self, job: TermJob, lower: scipy.sparse.csr_array) -> None:
        if job.term.second is None:
            self._outward = self._outward + lower
        else:
            self._between = self._between + lower

    def _cut(self, job: TermJob) -> CutMesh:
        """The term's cells. Those of two sets count only within the horizon of the other's box."""
        frame, sets = self._frame, job.term.sets
        if len(sets) == 1:
            return frame.cut(sets[0])
        whole, masks = frame.patch.geometry, []
        for regions, other in zip(sets, reversed(job.extents), strict=True):
            gaps = np.linalg.norm(whole.points - np.clip(whole.points, *other.box), axis=1)
            near = gaps < job.horizon + 2 * frame.patch.coarsest
            masks.append(regions[frame.patch.labels] & near[whole.cells].any(axis=1))
        return CutMesh(whole, *masks)

    def _ties(self, diagonal: Array) -> tuple[scipy.sparse.csr_array, Array]:
        """Weak links at the vertices that reach no others, and those rows. Collective.

        Such vertices lie in a region that has no kernel of its own. They have no energy, and the
        links give them the values of their neighbours.
        """
        job, frame, whole = self._job, self._frame, self._frame.patch.geometry
        active = [term.term.first for term in job.all_terms if term.term.is_own]
        limited = [
            term for term in job.terms if term.horizon < term.law.diameter and not term.term.is_own
        ]
        is_passive = ~np.any([np.zeros_like(job.terms[0].term.first), *active], axis=0)
        if not (limited and is_passive.any()):
            return frame.on_diagonal(0 * diagonal), np.zeros(len(diagonal), dtype=bool)
        noise = np.max([term.tol * term.symbol(1 / whole.star_radius) for term in limited], axis=0)
        least = budget.OUT_OF_REACH * noise * whole.mass
        passive = np.ones(frame.size, dtype=bool)
        passive[whole.cells[~is_passive[frame.patch.labels]]] = False
        uncoupled, by_dof = (
            passive[frame.rows] & (diagonal < least[frame.rows]),
            np.zeros(job.mesh.owned),
        )
        by_dof[job.dofs.own] = uncoupled
        weights = least * frame.patch.fetched(by_dof)
        cells = whole.cells[weights[whole.cells].any(axis=1)]
        blocks = -np.maximum(weights[cells, None], weights[cells][:, None]) * (
            1 - np.eye(cells.shape[1])
        )
        return assembled(blocks, cells, cells, (frame.size, frame.size))[frame.rows], uncoupled

    def _within_rings(self, diagonal: Array) -> Array:
        """Which rows have no partners, as their kernel begins only at some distance."""
        mesh, rows = self._frame.patch.geometry, self._frame.rows
        found = np.zeros(len(rows), dtype=bool)
        for term in self._job.terms:
            law, cells = term.law, mesh.cells[term.term.first[self._frame.patch.labels]]
            beyond = law.values[law.panels.r > law.finest].max(initial=0.0)
            if term.term.is_own and law(np.array([law.finest / 2]))[0] < term.tol * beyond:
                noise = term.tol * term.symbol(1 / mesh.star_radius[rows]) * mesh.mass[rows]
                found |= np.isin(rows, cells) & (diagonal < budget.OUT_OF_REACH * noise)
        return found

    def _method(self) -> _Method:
        """That of the term which rounding harms most."""
        law = max(self._laws, key=cancellation_of, default=self._job.law)
        # A weak term may be all that joins two parts.
        softest = min(term.typical_sigma * term.law.floor for term in self._job.terms)
        return _Method(law, CutIntegrator.differences, softest / law.floor, cancellation_of(law))


def compressed_seconds(job: Job) -> float:
    """The estimate for the hierarchical format, which leaves a function σ to pairs of cells."""
    if (
        isinstance(job, RegionJob)
        and not job.has_successor
        and any(t.smoothness for t in job.terms)
    ):
        return math.inf
    return sum(hierarchical_seconds(term, term.horizon) for term in job.terms)
