"""A bound on the errors that act between distant places of a region.

A grid couples points beyond each other's horizon, and cutting off γ's tail uncouples distant ones.
On a convex region both errors are within `tol`. Where a region is folded, or has a neck or islands,
u may differ between such places at far less cost in energy. The quotient of the bound and the
energy then tells how much more accurate the region's term must be.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse
from scipy.spatial import ConvexHull, KDTree

from ...matrices.grid import RadialSplit
from ...spaces import FreeDofs, Rim
from ...support import budget
from ...support.base import Array, all_gathered
from ...support.geometry import facet_measures
from ..plans import Plan
from ..terms import RegionJob, TermJob

_CONTRAST = 30.0  # the ratio of two terms' stiffness from which the softer may act like a gap
_FADED = 15.0  # gaps count up to the kernel's support plus this times `LEAK_STEPS` grid steps
_BRIDGED = 0.6  # the kernel itself couples across gaps narrower than this fraction of the horizon
_PROBES = 12  # distances at which the opposite surface is sought

type Form = Callable[[Array], Array]


def leaks_of(job: RegionJob, plans: Sequence[Plan]) -> Form | None:
    """x ↦ E x, where `tol` xᵀ E x bounds these errors; None if no term has them. Collective."""
    grids = [plan.grids if isinstance(plan.grids, RadialSplit) else None for plan in plans]
    softest = min(term.typical_sigma * term.law.floor for term in job.terms)
    forms = [
        _Leak(term, split, job.dofs, term.tol / job.tol)
        for term, split in zip(job.terms, grids, strict=True)
        if term.term.is_own
        and term.horizon < term.law.diameter
        and (split or term.horizon < term.law.kernel.horizon)
        and (
            job.mesh.setting.free_exterior
            or term.typical_sigma * term.law.floor > _CONTRAST * softest
        )
        and not job.team.comm.bcast(_is_convex(term))
    ]
    return (lambda x: sum((form(x) for form in forms), 0 * x)) if forms else None


def _is_convex(term: TermJob) -> bool:
    (extent,), dim = term.extents, term.law.dim
    points = extent.rim.points[:, :dim] - extent.rim.points[0, :dim]
    hull = ConvexHull(points).volume if dim > 1 else np.ptp(points)
    return bool(extent.volume > (1 - 1e-3) * hull)


class _Leak:
    """The variance of u on a region, plus the squared differences of u between facing surfaces."""

    def __init__(
        self, term: TermJob, grids: RadialSplit | None, dofs: FreeDofs, share: float
    ) -> None:
        """Build the form. `share` is the term's `tol` over the operator's. Collective."""
        mesh, rim, size = term.mesh, term.extents[0].rim, share * term.typical_sigma
        self._comm, self._volume = mesh.comm, term.extents[0].volume
        self._masses = dofs.integrals(1.0 * term.term.first[mesh.labels])
        ending = "tail" if term.horizon < term.law.kernel.horizon else "jump"
        cut_off = float(term.law.mass_beyond(term.horizon)) / term.tol
        self._stiffness = size * (cut_off + budget.LEAK_AROUND * term.law.floor * bool(grids))
        self._rows = np.flatnonzero(np.isin(dofs.vertices[dofs.own], rim.dofs) & (self._masses > 0))
        own = np.searchsorted(rim.dofs, dofs.vertices[dofs.own[self._rows]])
        springs = scipy.sparse.csr_array(2 * (len(rim.dofs),))
        for level in grids.terms()[1] if grids else ():
            strength = 2 * level.step * float(level.symbol([np.zeros(1)])[0])
            fading = budget.LEAK_STEPS * level.step
            steps, areas, widths = _across(rim, level.support + _FADED * fading, mesh.dim)
            areas = areas / (1 + (widths - level.support).clip(0) / fading)
            if ending == "jump":  # the kernel itself bridges the narrower gaps
                areas *= widths > _BRIDGED * term.horizon
            weights = size * budget.LEAK_ACROSS[ending] * strength * areas
            springs += steps.T @ steps.multiply(weights[:, None])
        # A vertex takes the mean of its dofs.
        copies = np.bincount(all_gathered(mesh.comm, own), minlength=len(rim.dofs)).clip(1)
        springs = springs.multiply(1 / copies[:, None]).multiply(1 / copies)
        self._springs = springs.tocsr()[own][:, all_gathered(mesh.comm, own)]

    def __call__(self, x: Array) -> Array:
        """The product of the form's matrix with `x`. Collective."""
        mean = self._comm.allreduce(self._masses @ x) / self._volume
        force = self._stiffness * self._masses * (x - mean)
        force[self._rows] += self._springs @ all_gathered(self._comm, x[self._rows])
        return force


def _across(rim: Rim, widest: float, dim: int) -> tuple[scipy.sparse.csr_array, Array, Array]:
    """For facets facing each other within `widest`: u's difference (a matrix), area and gap."""
    corners = rim.points[rim.facets]
    centres, areas = corners.mean(axis=1), facet_measures(corners)
    edges = np.concatenate(
        [corners[:, 1:] - corners[:, :1], np.tile(np.eye(3)[dim:], (len(areas), 1, 1))], 1
    )
    normals = np.cross(edges[:, 0], edges[:, 1]) / (math.factorial(dim - 1) * areas[:, None])
    tree, pairs = KDTree(centres), []
    for side in (-1, 1):
        opposite = np.full(len(areas), -1)
        for distance in widest * 0.7 ** np.arange(_PROBES):  # the nearest comes last
            found = tree.query(centres + side * distance * normals)[1]
            gaps = centres[found] - centres
            depths = side * np.einsum("fk,fk->f", gaps, normals)
            ahead = (depths > 0.7 * np.linalg.norm(gaps, axis=1)) & (depths < widest)
            ahead &= np.abs(np.einsum("fk,fk->f", normals[found], normals)) > 0.5  # and no corner
            opposite[ahead] = found[ahead]
        pairs.append([np.flatnonzero(opposite >= 0), opposite[opposite >= 0]])
    first, second = np.hstack(pairs)
    means = scipy.sparse.csr_array(
        (np.full(rim.facets.size, 1 / dim), rim.facets.ravel(), dim * np.arange(len(areas) + 1)),
        (len(areas), len(rim.dofs)),
    )
    widths = np.linalg.norm(centres[first] - centres[second], axis=1)
    return means[first] - means[second], areas[first], widths
