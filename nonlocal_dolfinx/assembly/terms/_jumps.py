"""Where u may jump, by the argument `jumps` and by the kernel.

Let γ blow up like r^−(n + order). A jump has finite energy if the order is below 1, and solutions
do jump if it is below 0, where γ is integrable. Between two regions the kernel across decides.
"""

import itertools

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ...kernels import Kernel, pieces_of, summands_of
from ...kernels.laws import order_at_zero
from ...spaces import (
    Jumps,
    Setting,
    all_cells,
    at_any_corner,
    continuous_space,
    cut_space,
    dof_points,
    global_dofs,
    is_discontinuous,
    on_mesh_boundary,
    owned_cells,
    use_p1,
)
from ...support.base import Array, argument, collectively, comm_of, components, extremes, keyword
from ._joints import on_weak_joints
from ._terms import kernel_table


class InfiniteEnergyError(ValueError):
    """A DG space was given with a kernel that is too singular."""


def jumps_for(
    V: fem.FunctionSpace,
    kernel: Kernel,
    setting: Setting,
    asked: bool | str,
    format: str,
    *,
    at_joints: bool = False,
) -> Jumps:
    """Where u may jump. `at_joints` frees it within Ω wherever it would nearly jump. Collective."""
    comm, dim = comm_of(V.mesh), V.mesh.topology.dim
    diameter = np.linalg.norm(np.ptp(extremes(comm, dof_points(V)), axis=0))
    with collectively(comm):
        asked = checked_jumps(asked, V, format)
        if asked is False and (format == "toeplitz" or not at_joints):
            return Jumps()
        rules = _Rules(kernel, setting, dim, float(np.nan_to_num(diameter, posinf=1)) or 1.0)
    if is_discontinuous(V):
        rules.require_finite_energy()
    regions = setting.regions.labels if setting.regions else np.zeros(len(setting.inside), int)
    # The part of a region that lies in the collar, or that `bcs` fix, counts as a region too.
    layer = setting.layer(V)
    labels, count = 2 * regions + (~setting.inside | layer), 2 * rules.count
    pairs, within = [*itertools.product(range(count), repeat=2)], asked or "auto"

    def table(holds: list[bool]) -> Array:
        return np.reshape(holds, (count, count)) & ~np.eye(count, dtype=bool)

    may_jump = table(
        [
            rules.across(a // 2, b // 2, within)
            if a % 2 == b % 2
            else rules.at_rim(a // 2, b // 2, asked)
            for a, b in pairs
        ]
    )
    apart = may_jump & table([not any(rules.kernels(a // 2, b // 2)) for a, b in pairs])
    if is_discontinuous(V):
        return Jumps(asked, V, np.ones(len(labels), dtype=bool), _bodies(V, labels, apart))
    sides = _sides(V, labels, may_jump)
    if (at_joints or asked is True) and (own := rules.with_varying_sigma(regions)):
        cells = count + V.mesh.topology.index_map(dim).local_range[0] + all_cells(V)
        sides = np.where(on_weak_joints(V, own)[owned_cells(V)], cells[:, None], sides)
    unpinned = np.array([rules.at_rim(k, -1, asked) for k in range(rules.count)])[regions]
    unpinned &= not setting.free_exterior
    glued = at_any_corner(V, setting.listed(V)[owned_cells(V)]) & ~at_any_corner(V, layer[:, None])
    return Jumps(
        asked,
        _cut(V, sides, glued),
        unpinned if comm.allreduce(bool(unpinned.any()), MPI.LOR) else None,
        _bodies(V, labels, apart),
    )


def without_jumps_at(V: fem.FunctionSpace, jumps: Jumps, smooth: Array) -> Jumps:
    """Drop the jumps at the owned cells `smooth`; `jumps` itself if it has none. Collective."""
    comm, cells = comm_of(V.mesh), owned_cells(V)
    glued = at_any_corner(V, smooth[:, None])
    space, bodies = (
        None if cut is None else _cut(V, 1 + global_dofs(cut)[owned_cells(cut)], glued)
        for cut in (jumps.space, jumps.bodies)
    )
    unpinned = np.zeros(len(cells), dtype=bool) if jumps.unpinned is None else jumps.unpinned
    pins = (smooth & unpinned & on_mesh_boundary(V)[cells].any(axis=1)).any()
    sizes = {(V if W is None else W).dofmap.index_map.size_global for W in (space, jumps.space)}
    if len(sizes) == 1 and not comm.allreduce(bool(pins), MPI.LOR):
        return jumps
    unpinned = unpinned & ~smooth
    left = comm.allreduce(bool(unpinned.any()), MPI.LOR)
    return Jumps(jumps.asked, space, unpinned if left else None, bodies, smooth)


def checked_jumps(asked: object, V: fem.FunctionSpace, format: str = "auto") -> bool | str:
    """The argument `jumps`, which a Toeplitz matrix takes as False."""
    if not (isinstance(asked, bool | np.bool_) or (isinstance(asked, str) and asked == "auto")):
        raise ValueError(f'{argument("jumps")} must be "auto", True or False, not {asked!r}.')
    checked = asked if isinstance(asked, str) else bool(asked)
    if is_discontinuous(V) and checked is False:
        raise ValueError(
            f"{keyword('jumps', False)} does not fit a DG space, whose functions jump at every "
            f"facet. {use_p1()}."
        )
    if format == "toeplitz" and (checked is True or is_discontinuous(V)):
        raise ValueError(
            f"{keyword('format', 'toeplitz')} needs the same hat function at each vertex, so u "
            f"cannot jump. Use {keyword('format', 'auto')}."
        )
    return format != "toeplitz" and checked


class _Rules:
    """The kernels between regions, which go by their places. The place −1 is the outside."""

    def __init__(self, kernel: Kernel, setting: Setting, dim: int, length: float) -> None:
        self._tables = [kernel_table(term, setting) for term in summands_of(kernel)]
        self._orders = {id(piece): order_at_zero(piece, dim, length) for piece in pieces_of(kernel)}
        self._pieces, self._dim, self.count = pieces_of(kernel), dim, len(self._tables[0])

    def kernels(self, a: int, b: int) -> list[Kernel | None]:
        """The kernel between two regions in each term of a sum."""
        return [table[a][b] for table in self._tables]

    def at_rim(self, a: int, b: int, asked: bool | str) -> bool:
        """Whether u may jump at the boundary of Ω, between a region and a collar or the outside."""
        if asked == "auto":  # None towards the outside asks for fixed values
            return self._order(a, b) < 0 and (b >= 0 or any(self.kernels(a, b)))
        return asked is True and self._order(a, b) < 1

    def across(self, a: int, b: int, asked: bool | str) -> bool:
        """Whether u may jump between two regions.

        A singular kernel keeps it continuous if it is also that of one side. Any other may be weak.
        """
        is_own = self.kernels(a, b) in (self.kernels(a, a), self.kernels(b, b))
        return self._order(a, b) < (0 if asked == "auto" and is_own else 1)

    def with_varying_sigma(self, regions: Array) -> list[tuple[Kernel, Array]]:
        """Each region's own kernels with a function σ, and its cells; if jumps are allowed."""
        allowed = max(self._orders.values()) < 1
        own = [(kernel, regions == k) for k in range(self.count) for kernel in self.kernels(k, k)]
        return [
            (kernel, cells)
            for kernel, cells in own
            if allowed and kernel and callable(kernel.sigma)
        ]

    def require_finite_energy(self) -> None:
        """Refuse a DG space for kernels that are too singular."""
        worst = max(self._pieces, key=lambda piece: self._orders[id(piece)])
        if (order := self._orders[id(worst)]) >= 1:
            raise InfiniteEnergyError(
                f"The space is DG, but a jump has infinite energy under {worst}: it blows up like "
                f"r^-{self._dim + order:g}, and the power must be below {self._dim + 1}, as for "
                f"s < 0.5. {use_p1()}."
            )

    def _order(self, a: int, b: int) -> float:
        return max((self._orders[id(piece)] for piece in self.kernels(a, b) if piece), default=-1.0)


def _sides(V: fem.FunctionSpace, labels: Array, may_jump: Array) -> Array:
    """For the corners of the owned cells, the sides as `cut_space` takes them. Collective.

    The regions at a vertex share a side if a chain of them must be continuous there.
    """
    cells, sides = owned_cells(V), np.zeros(owned_cells(V).shape, dtype=np.int64)
    present = np.flatnonzero(
        comm_of(V.mesh).allreduce(np.bincount(labels, minlength=len(may_jump)))
    )
    tied, places = ~may_jump[np.ix_(present, present)], np.searchsorted(present, labels)
    if tied.all():
        return sides
    meeting = np.column_stack([at_any_corner(V, labels[:, None] == k) for k in present])
    shared = np.flatnonzero(meeting.sum(axis=1) > 1)
    kinds, kind = np.unique(meeting[shared], axis=0, return_inverse=True)
    chains = [components(len(one), *np.nonzero(tied & one & one[:, None])) for one in kinds]
    cell, corner = np.nonzero(np.isin(cells, shared))
    at = kind.ravel()[np.searchsorted(shared, cells[cell, corner])]
    sides[cell, corner] = np.reshape(chains, (-1, len(present)))[at, places[cell]]
    return sides


def _cut(V: fem.FunctionSpace, sides: Array, glued: Array) -> fem.FunctionSpace | None:
    """The space with these `sides` except at the `glued` dofs, or None if that is `V`."""
    space = cut_space(V, sides * ~glued[owned_cells(V)])
    return None if space is V else space


def _bodies(V: fem.FunctionSpace, labels: Array, apart: Array) -> fem.FunctionSpace | None:
    """P1 with cuts between the regions that are `apart`, if there are any. Collective."""
    P1 = continuous_space(V)
    return _cut(P1, _sides(P1, labels, apart), np.zeros(len(global_dofs(P1)), dtype=bool))
