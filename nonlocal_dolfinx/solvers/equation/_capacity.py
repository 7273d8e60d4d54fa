"""Whether values fixed on a surface, a curve or a point hold u: whether that set has capacity.

They do if the set has a capacity: if the operator's order exceeds the set's codimension. Otherwise
u leaves them within one cell, at a cost in energy that vanishes with the cells' size.
"""

import math
from functools import cached_property

from mpi4py import MPI

import numpy as np

from ...assembly import NonlocalOperator, takes_any_bcs
from ...assembly.discretisation import Discretisation
from ...assembly.terms import terms_of
from ...kernels import Kernel, summands_of
from ...spaces import (
    FreeDofs,
    dof_points,
    is_discontinuous,
    on_mesh_boundary,
    owned_cells,
    simplices,
)
from ...support.base import Array, advice, argument, keyword, warn
from ...support.geometry import cell_gradients
from ._local_terms import LocalTerms

_SHORTEST = 256.0  # the wavenumber at which an order is measured, times the least altitude
_MARGIN = 0.01  # of an order: a finite horizon raises it a little
_RESOLVED = 0.01  # of the kernel's hold within one cell, the least of a local term that counts
_GRAZING = 0.1  # the sine of the angle up to which a flow runs along a surface
_STRAY = 3  # edges: so far a jagged layer or surface may reach beyond its whole cells or facets
_CAUSE = (
    "do not hold u: it would leave them within one cell, and depend on the mesh. A surface needs a "
    "kernel with s over 0.505, or a local diffusion or an inflow across it that the cells resolve. "
    "A point in 2D or a curve in 3D never holds. Fix u on a layer of cells instead, such as a "
    "collar, and only on the vertices of whole cells."
)


class FixedValues:
    """The fixed dofs that the kernel alone cannot enforce. Collective throughout."""

    def __init__(self, matrix: Discretisation, kernel: Kernel) -> None:
        self._matrix, dofs, comm = matrix, matrix.dofs, matrix.comm
        # Where nothing interacts with the outside, the boundary's values are like those of `bcs`.
        insulated = dofs.largest_around(_exposed_cells(dofs, kernel))[dofs.fixed] == 0
        self._weak = dofs.fixed[insulated | ~dofs.beyond]
        if comm.allreduce(len(self._weak)):
            self._codimension = _codimension(dofs)
            self._weak = self._weak[(self._order <= self._codimension)[self._weak]]
        self._any = comm.allreduce(len(self._weak)) > 0

    def fault(self, terms: LocalTerms | None = None, *, in_time: bool = False) -> str | None:
        """The cause and the cure, if fixed values or a Robin term do not hold u."""
        dofs = self._matrix.dofs
        if self._any:
            unheld = self._unheld(terms, in_time=in_time)
            if place := _first(dofs, np.setdiff1d(unheld, dofs.fixed[dofs.beyond])):
                layer = advice("", ' For a layer, let "on" name a group of cells.')
                return f"The values of {argument('bcs')} near {place} {_CAUSE}{layer}"
            if place := _first(dofs, unheld):
                return (
                    f"The values of the boundary near {place}, with None towards the outside, "
                    f"{_CAUSE} To insulate that boundary, take {keyword('exterior', 'free')}."
                )
        if terms and terms.acts_on_boundary and dofs.setting.free_exterior:
            held = (self._order[on_mesh_boundary(dofs.space)] > 1).any()
            if not dofs.comm.allreduce(bool(held), MPI.LOR):
                drift, diffusion = terms.coefficients(dofs)
                if not dofs.comm.allreduce(bool(drift.any() or diffusion.any()), MPI.LOR):
                    return (
                        "The integral over ds in local does not hold u, and its effect would "
                        "vanish as the mesh is refined. It needs a kernel with s over 0.505, or a "
                        "local diffusion. Give a reaction on a layer of cells instead."
                    )
        return None

    def _unheld(self, terms: LocalTerms | None, *, in_time: bool) -> Array:
        """The fixed dofs that neither the kernel nor a local term can enforce.

        Where the flow enters at some, u may leave the others in a layer, as at any outflow.
        """
        dofs, symbol, weak = self._matrix.dofs, self._matrix.symbol, self._weak
        if terms is None or terms.matrix is None:
            return weak
        cells, (drift, diffusion) = owned_cells(dofs.space), terms.coefficients(dofs)
        fixed, gradients = dofs.rows[cells] < 0, cell_gradients(*simplices(dofs.space))[1]
        # That of the one free hat, in the cells on a fixed facet.
        inward = (gradients * ~fixed[..., None]).sum(axis=1) * (
            fixed.sum(axis=1) == cells.shape[1] - 1
        )[:, None]
        steepness, least = np.linalg.norm(inward, axis=1), np.zeros(len(cells))
        for number, material in enumerate(symbol.materials):
            least += _RESOLVED * material.cells * symbol.weights * symbol.at(number, steepness)
        inflow, grazing = (drift * inward).sum(axis=1), np.linalg.norm(drift, axis=1) * steepness
        # In time, a drift may start from zero.
        enters = (inflow > _GRAZING * grazing) & (inflow > least * (not in_time))
        if dofs.comm.allreduce(bool(dofs.largest_around(1.0 * enters)[weak].any()), MPI.LOR):
            return weak[:0]
        across = np.einsum("ci,cij,cj->c", inward, diffusion, inward) > least
        held = _spread(dofs, dofs.largest_around(1.0 * across)) > 0
        return weak[~(held & (self._codimension == 1))[weak]]

    @cached_property
    def _order(self) -> Array:
        return _order(self._matrix)


def refuse(fault: str, operator: NonlocalOperator) -> None:
    """Raise the `fault` of some `FixedValues`, or warn if the operator `takes_any_bcs`."""
    if not takes_any_bcs(operator):
        raise ValueError(fault)
    warn(fault)


def bear_no_force(matrix: Discretisation, load: Array, fixed: Array) -> bool:
    """Whether the `fixed` values only select the constant in the solution of −Lu = f. Collective.

    So it is if they are equal and f is zero, or if there is only one and f balances.
    """
    dofs, comm = matrix.dofs, matrix.comm
    values = np.concatenate(comm.allgather(np.unique(fixed)))
    if not matrix.coupling.is_insulated or values.min(initial=np.inf) != values.max(
        initial=-np.inf
    ):
        return False
    # The load lacks the share of the fixed vertex.
    share = (comm.allreduce(len(fixed)) == 1) * (dofs.volumes.sum() - dofs.lumped_mass.sum())
    total, size, share = comm.allreduce(np.array([load.sum(), np.abs(load).sum(), share]))
    density = max(comm.allgather(np.abs(load / dofs.lumped_mass).max(initial=0.0)))
    return bool(size == 0 or (share > 0 and abs(total) <= matrix.tol * size + 2 * density * share))


def _exposed_cells(dofs: FreeDofs, kernel: Kernel) -> Array:
    """Which owned cells lie in a collar, or interact with the outside of the mesh."""
    setting, exposed = dofs.setting, np.zeros(len(dofs.volumes), dtype=bool)
    exposed[dofs.collar_cells] = True
    for summand in summands_of(kernel):
        for term in terms_of(summand, setting):
            if term.second is None:
                exposed |= term.first[setting.regions.labels if setting.regions else 0]
    return exposed


def _order(matrix: Discretisation) -> Array:
    """For each local dof, the power of the wavenumber by which the kernel's energy grows there.

    It is infinite on cells that are far larger than the horizon. Such a mesh asks for the local
    limit, in which fixed values hold as well as they do for the Laplacian.
    """
    dofs, symbol = matrix.dofs, matrix.symbol
    dim = dofs.space.mesh.topology.dim
    sizes = (math.factorial(dim) * dofs.volumes) ** (1 / dim)
    wavenumbers = np.append(math.sqrt(2 * dim) / sizes, _SHORTEST / symbol.lengths[0])
    orders = np.zeros(len(sizes))
    for number, material in enumerate(symbol.materials):
        if not material.passive:
            low, high = np.split(symbol.at(number, np.append(wavenumbers, 2 * wavenumbers)), 2)
            found = np.log2(high / low)
            found = np.where(found[:-1] > 2 - _MARGIN, np.inf, found[-1] - _MARGIN)
            orders = np.maximum(orders, np.where(material.cells, found, 0))
    return dofs.largest_around(orders)


def _codimension(dofs: FreeDofs) -> Array:
    """For each local dof, the codimension of the largest fixed simplex at it or near it.

    A layer has none, which is given as −1.
    """
    cells, fixed = owned_cells(dofs.space), dofs.rows < 0
    dim, corners = cells.shape[1] - 1, fixed[cells].sum(axis=1)
    if not is_discontinuous(dofs.space):  # a cell in a corner of the boundary is no layer
        corners = np.minimum(corners, dim + 1 - on_mesh_boundary(dofs.space)[cells].all(axis=1))
    beside_layer = (dofs.setting.listed(dofs.space) & ~fixed)[cells].any(axis=1)
    corners = np.where(beside_layer, dim + 1, corners)
    missing = dim + 1 - _spread(dofs, dofs.largest_around(corners))
    return np.where(missing > 0, missing, -1)


def _spread(dofs: FreeDofs, values: Array) -> Array:
    """At the local dofs, the largest of the `values` that a short path of fixed dofs leads to."""
    for _ in range(_STRAY):
        at_corners = (values * (dofs.rows < 0))[owned_cells(dofs.space)]
        values = dofs.largest_around(at_corners.max(axis=1, initial=0))
    return values


def _first(dofs: FreeDofs, listed: Array) -> list[float] | None:
    """The lexicographically first point of all ranks' `listed` dofs, if any. Collective."""
    points = dof_points(dofs.space)[listed, : dofs.space.mesh.topology.dim].tolist()
    found = [point for point in dofs.comm.allgather(min(points, default=None)) if point is not None]
    return [float(f"{x:.6g}") for x in min(found)] if found else None
