"""The assembly of a `RegionJob`, whose terms are added up on one patch.

A term between two parts of the mesh gives a constant no energy. So only the entries off its
diagonal are computed, and the diagonal is what makes each row sum to zero. Constants then stay
exact whatever `tol` is, which keeps the mass of an insulated body, and lets a stiff inclusion move
as a whole.
"""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ...kernels.laws import RadialLaw
from ...matrices.grid import RadialSplit
from ...quadrature import cancellation_of
from ...quadrature.facets import assembled
from ...quadrature.regions import CutMesh
from ...spaces import is_discontinuous
from ...support import budget
from ...support.base import Array, collectively
from ...support.geometry import first_copies
from ..parts import Part, restricted_action, restricted_diagonal
from ..plans import Plan
from ..terms import RegionJob, TermJob
from ._assembled import Assembled, WithinMesh
from ._leaks import leaks_of
from ._long_terms import GridTerm
from ._row_patch import RowPatch
from ._short_terms import compressed_term, listed_term


class _Method(NamedTuple):
    law: RadialLaw
    least_sigma: float
    cancellation: float


class RegionAssembler:
    """The `Assembler` for a `RegionJob`. All methods are collective.

    Attributes:
        _between: The lower triangle of the entries so far, for the terms within the mesh.
        _outward: The lower triangle for the terms with the outside.
        _products: The parts that are only applied to vectors, and store no entries.
        _laws: The kernels that entries were integrated with.
    """

    def __init__(self, job: RegionJob, plans: list[Plan]) -> None:
        with collectively(job.team.comm):
            for term in job.terms:
                if term.smoothness:
                    term.smoothness.require_unchanged()
        self._job, self._plans = job, plans
        self._products, self._laws = list[Part](), list[RadialLaw]()
        with job.stopwatch.phase("mesh and tables"):
            self._row_patch = row_patch = RowPatch(
                job.mesh, job.dofs, max(map(_margin, job.terms, plans))
            )
        self._between = self._outward = scipy.sparse.csr_array((row_patch.size, row_patch.size))
        self._cut = lru_cache(1)(partial(_cut, row_patch))  # a term's two parts share their cells

    def add_short_part(self, term: TermJob, plan: Plan, law: RadialLaw) -> None:
        """Integrate the short part of a term. A term with the outside is never compressed."""
        self._laws.append(law)
        mesh = self._cut(term)
        if plan.short == "compressed" and term.term.second is not None:
            matrix, lower = compressed_term(term, law, mesh, self._row_patch)
            self._products.append(Part(matrix, matrix.diagonal))
        else:
            lower = listed_term(term, law, mesh, self._row_patch)
        self._add_entries(term, lower)

    def add_long_part(self, term: TermJob, plan: Plan) -> None:
        """Put the long part of a term on its grids, and its mass matrix among the entries."""
        assert isinstance(plan.grids, RadialSplit)
        row_patch, (_, first, second) = self._row_patch, term.term
        mesh = row_patch.cut(np.ones_like(first)) if second is None else self._cut(term)
        with term.stopwatch.phase("grid"):
            on_grid = GridTerm(term, plan.grids, mesh, row_patch)
            cells = [row_patch.wanted[mesh.origin[side.cells]].any(axis=1) for side in mesh.sides]
            if second is None:
                cells[0] &= first[row_patch.patch.labels]
                blocks = [on_grid.masses_towards_outside(cells[0])]
            else:
                blocks = on_grid.masses(cells)
                if plan.storage:
                    self._add_entries(term, on_grid.entries())
                else:
                    self._products.append(on_grid.part())
            sides, size = zip(mesh.sides, cells, strict=True), len(mesh.origin)
            corners = np.concatenate([side.cells[chosen] for side, chosen in sides])
            masses = assembled(np.concatenate(blocks) / 2, corners, corners, (size, size))
            self._add_entries(term, row_patch.lower(mesh, [masses.tocoo()]))

    def finish(self) -> Assembled:
        """Find the diagonal, and cut the blocks of the free and the fixed dofs from the patch."""
        job, row_patch, dofs, products = self._job, self._row_patch, self._job.dofs, self._products
        self._cut.cache_clear()
        with job.stopwatch.phase("near blocks"):
            sums = restricted_action(products, dofs, np.ones(job.mesh.owned))
            with collectively(job.team.comm):
                rows = row_patch.own_rows(self._between)
                del self._between
                sums += rows @ np.ones(row_patch.size)
                diagonal = self._outward.diagonal()[row_patch.rows] - sums
            whole = diagonal + sum(restricted_diagonal(part, dofs) for part in products)
            ties, uncoupled = self._ties(whole)
            uncoupled |= self._within_rings(whole)
            with collectively(job.team.comm):
                local = (
                    row_patch.own_rows(self._outward)
                    + ties
                    + row_patch.on_diagonal(diagonal - ties @ np.ones(row_patch.size))
                )
                rows = rows + local
                method = self._method()
            dense = any(plan.storage == "dense" for plan in self._plans)
            parts = [row_patch.part(rows, dofs.own, dense=dense), *products]
            collar = [row_patch.part(rows, dofs.fixed), *products]
        return Assembled(
            parts,
            collar.copy,
            row_patch.patch.geometry,
            method,
            uncoupled=uncoupled,
            leaks=leaks_of(job, self._plans),
            within_mesh=self._within_mesh(rows, collar),
        )

    def _add_entries(self, term: TermJob, lower: scipy.sparse.csr_array) -> None:
        if term.term.second is None:
            self._outward = self._outward + lower
        else:
            self._between = self._between + lower

    def _within_mesh(self, rows: scipy.sparse.csr_array, collar: list[Part]) -> WithinMesh | None:
        """The terms within the mesh, from this rank's `rows` of all entries and the `collar`."""
        mesh, row_patch, dofs = self._job.mesh, self._row_patch, self._job.dofs
        if mesh.setting.free_exterior or self._job.has_one_kernel:
            return None
        x, outward = row_patch.patch.geometry.points - mesh.low, self._outward
        of_linear = (
            rows @ x
            - row_patch.own_rows(outward) @ x
            - (outward.diagonal() * x.T).T[row_patch.rows]
        )
        for axis in range(mesh.dim):
            coordinate = mesh.points[: mesh.owned, axis] - mesh.low[axis]
            of_linear[:, axis] += restricted_action(self._products, dofs, coordinate)
        of_fixed = partial(restricted_action, collar, dofs)
        return WithinMesh(of_fixed, np.linalg.solve(mesh.stretch, of_linear.T))

    def _ties(self, diagonal: Array) -> tuple[scipy.sparse.csr_array, Array]:
        """Weak couplings for the vertices that interact with no others, and a mask of their rows.

        Such vertices lie in a region that has no kernel of its own. They have no energy, and the
        couplings give them the values of their neighbours.
        """
        job, row_patch, whole = self._job, self._row_patch, self._row_patch.patch.geometry
        active = [term.term.first for term in job.all_terms if term.term.is_own]
        limited = [
            term for term in job.terms if term.horizon < term.law.diameter and not term.term.is_own
        ]
        is_passive = ~np.any([np.zeros_like(job.terms[0].term.first), *active], axis=0)
        if not (limited and is_passive.any()):
            return row_patch.on_diagonal(0 * diagonal), np.zeros(len(diagonal), dtype=bool)
        noise = np.max([term.tol * term.symbol(1 / whole.star_radius) for term in limited], axis=0)
        least = budget.OUT_OF_REACH * noise * whole.mass
        passive = np.ones(row_patch.size, dtype=bool)
        passive[whole.cells[~is_passive[row_patch.patch.labels]]] = False
        uncoupled = passive[row_patch.rows] & (diagonal < least[row_patch.rows])
        by_dof = np.zeros(job.mesh.owned)
        by_dof[job.dofs.own] = uncoupled
        weights = least * row_patch.patch.fetched(by_dof)
        cells = whole.cells[weights[whole.cells].any(axis=1)]
        blocks = -np.maximum(weights[cells, None], weights[cells][:, None]) * (
            1 - np.eye(cells.shape[1])
        )
        shape = row_patch.size, row_patch.size
        ties = assembled(blocks, cells, cells, shape)
        if is_discontinuous(job.mesh.space):  # the neighbours have other dofs
            first = first_copies(whole.points)
            strengths = np.maximum(weights, weights[first]) * (first != np.arange(len(first)))
            to_first = scipy.sparse.csr_array((strengths, first, np.arange(len(first) + 1)), shape)
            ties -= to_first + to_first.T
        return ties[row_patch.rows], uncoupled

    def _within_rings(self, diagonal: Array) -> Array:
        """Which rows interact with no point, as their kernel is zero up to some distance."""
        mesh, rows = self._row_patch.patch.geometry, self._row_patch.rows
        found = np.zeros(len(rows), dtype=bool)
        for term in self._job.terms:
            law, cells = term.law, mesh.cells[term.term.first[self._row_patch.patch.labels]]
            beyond = law.values[law.panels.r > law.finest].max(initial=0.0)
            if term.term.is_own and law(np.array([law.finest / 2]))[0] < term.tol * beyond:
                noise = term.tol * term.symbol(1 / mesh.star_radius[rows]) * mesh.mass[rows]
                found |= np.isin(rows, cells) & (diagonal < budget.OUT_OF_REACH * noise)
        return found

    def _method(self) -> _Method:
        """The quadrature of the term that rounding harms most."""
        law = max(self._laws, key=cancellation_of, default=self._job.law)
        # A weak term may be all that joins two parts.
        softest = min(term.typical_sigma * term.law.floor for term in self._job.terms)
        return _Method(law, softest / law.floor, cancellation_of(law))


def _margin(term: TermJob, plan: Plan) -> float:
    """The distance from this rank's cells up to which a term needs other ranks' cells."""
    if plan.short == "compressed" and term.term.second is not None:
        return math.inf
    if isinstance(plan.grids, RadialSplit) and not plan.storage:
        return plan.grids.radius
    return term.horizon


def _cut(row_patch: RowPatch, term: TermJob) -> CutMesh:
    """A term's cells. Of two sets, each keeps only cells within the horizon of the other's box."""
    whole, sets, masks = row_patch.patch.geometry, term.term.sets, []
    with term.stopwatch.phase("mesh and tables"), collectively(term.team.comm):
        if len(sets) == 1:
            return row_patch.cut(sets[0])
        for regions, other in zip(sets, reversed(term.extents), strict=True):
            gaps = np.linalg.norm(whole.points - np.clip(whole.points, *other.box), axis=1)
            near = gaps < term.horizon + 2 * row_patch.patch.coarsest
            masks.append(regions[row_patch.patch.labels] & near[whole.cells].any(axis=1))
        return CutMesh(whole, row_patch.patch.glued, *masks)
