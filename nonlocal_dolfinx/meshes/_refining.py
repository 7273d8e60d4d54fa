"""Refining a domain, with its groups, its collar and its true boundary."""

from typing import NamedTuple

import dolfinx.mesh
import numpy as np

from ..spaces import known_collars
from ..support.base import Array, single_threaded_blas
from ..support.geometry import boundary_facets, coincident
from ._domain import Domain, distribute
from ._gathering import gathered
from ._halving import Halving, looked_up
from ._moving import as_far_as_sound
from ._snapping import curved_edges_beside, snapped
from .files import SerialMesh, TrueBoundary, distinct_rows, representatives, require_room

_CURE = "Refine fewer cells, or stop at fewer unknowns."
_THINNEST = {2: 0.4, 3: 0.18}  # the quality to which a cut off the middle may bring a cell


class Cuts(NamedTuple):
    """Pairs of vertices, and the share of the way from the first to the second at which to cut."""

    edges: Array
    shares: Array


def as_domain(mesh: dolfinx.mesh.Mesh) -> Domain:
    """A mesh as a domain that has no groups and no true boundary, and a collar if one is known."""
    if collar := known_collars.get(mesh.ufl_domain()):
        return Domain(mesh, collar.interior, {}, None, None, {})
    cells = mesh.topology.index_map(mesh.topology.dim)
    everywhere = np.arange(cells.size_local + cells.num_ghosts, dtype=np.int32)
    return Domain(mesh, everywhere, {}, None, None, {})


def refined(
    domain: Domain, edges: Array | None, cuts: Cuts | None = None
) -> tuple[Domain, Array | None]:
    """Halve some edges, and any others that conformity needs. Collective.

    Rank 0 refines the whole mesh and shares it out anew. So the ranks stay balanced, and the result
    does not depend on their number. Vertices go by their `geometry.input_global_indices`.

    Args:
        domain: What to refine. It is not changed.
        edges: On rank 0, pairs of vertices. A curved boundary is refined beside them too.
        cuts: On rank 0, the edges that should not be cut in the middle, if they are cut at all.

    Returns:
        The new domain, and on rank 0 the two old vertices that each new one lies between. An old
        vertex has itself twice. If the domain has a curved boundary, vertices may have moved from
        there: onto that boundary, or to keep a cell from becoming flat.
    """
    whole, ends = gathered(domain), None

    def make() -> SerialMesh:
        nonlocal ends
        assert whole is not None
        coarse, labels = whole
        pairs = np.asarray(edges, dtype=np.int64).reshape(-1, 2)
        if not np.isin(pairs, labels).all():
            raise ValueError("Some edges end at no vertex. Number them by input_global_indices.")
        fine, between = _refined(
            coarse,
            np.searchsorted(labels, pairs),
            cuts and cuts._replace(edges=np.searchsorted(labels, cuts.edges)),
        )
        ends = labels[between]
        return fine

    return distribute(domain.mesh.comm, make), ends


def _refined(coarse: SerialMesh, edges: Array, cuts: Cuts | None) -> tuple[SerialMesh, Array]:
    """The refined mesh on rank 0. Slits are closed meanwhile, so that their sides match."""
    count, dim = coarse.points.shape
    doubled = coincident(coarse.points, boundary_facets(coarse.cells))
    kept, glued = np.unique(representatives(count, doubled), return_inverse=True)
    boundary = _renumbered(coarse.boundary, kept, glued)
    closed = SerialMesh(coarse.points[kept], glued[coarse.cells], coarse.interior, {}, boundary)
    edges = np.concatenate([glued[edges], curved_edges_beside(closed, glued[edges])])
    edges = edges[distinct_rows(edges)[0]]
    # While DOLFINx refines, it holds the old mesh beside the new one.
    require_room(count + len(edges), dim, _CURE, copies=2)
    halving = Halving(closed.points, closed.cells, edges)
    require_room(len(halving.points), dim, _CURE)
    if cuts is not None and dim > 1:
        halving.points = _off_centre(halving, cuts._replace(edges=glued[cuts.edges]))
    with single_threaded_blas():  # or the rounding, and so the mesh, would depend on the threads
        points, boundary = snapped(closed, halving)
    if len(doubled):
        origin = halving.cut_open(coarse.cells, glued)
        points = points[origin]
        boundary = _renumbered(boundary, origin, np.unique(origin, return_index=True)[1])
    groups = {
        name: (group, np.flatnonzero(np.isin(halving.parents, listed)))
        if group.dim == dim
        else (group, halving.parts_of(listed)[0])
        for name, (group, listed) in coarse.groups.items()
    }
    fine = SerialMesh(points, halving.cells, coarse.interior[halving.parents], groups, boundary)
    return fine, halving.ends


def _renumbered(boundary: TrueBoundary | None, old: Array, new: Array) -> TrueBoundary | None:
    """A boundary in new numbers, from each new vertex's `old` number and the inverse, `new`."""
    if boundary is None:
        return None
    return boundary._replace(
        linings=[own._replace(simplices=new[own.simplices]) for own in boundary.linings],
        points=boundary.points[old],
        goals=None if boundary.goals is None else boundary.goals[old],
    )


def _off_centre(halving: Halving, cuts: Cuts) -> Array:
    """The new vertices slid along their edges. The new mesh still lies within the old cells."""
    points, (vertices, rows) = halving.points, looked_up(halving.ends, cuts.edges)
    start, end = points[cuts.edges[rows].T]
    wanted = points.copy()
    wanted[vertices] = start + cuts.shares[rows, None] * (end - start)
    return as_far_as_sound(points, wanted, halving.cells, _THINNEST[points.shape[1]])
