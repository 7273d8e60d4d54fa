"""Where u lies on an obstacle without pressing on it, rounding decides whether it touches.

Such a *slack* part is contact, like the middle of a flat stamp that is wider than the horizon,
unless a gap fades away into it. It is then the tail of that gap. So is a floor at the *foot* of a
slope that u presses on, like the payoff of a put beyond the strike: its gap may be too thin for
the cells, or too small for the solver.
"""

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ...spaces import at_any_corner, owned_cells
from ...support.base import Array, comm_of, components


def apart_from(V: fem.FunctionSpace, slack: Array, fading: Array) -> Array:
    """The `slack` dofs that no path of slack dofs joins to a `fading` dof. Collective."""
    comm, cells = comm_of(V.mesh), owned_cells(V)
    some = cells[slack[cells].any(axis=1)]
    first, second = np.repeat(some, cells.shape[1]), np.tile(some, cells.shape[1]).ravel()
    linked = slack[first] & slack[second]
    part, reached = components(len(slack), first[linked], second[linked]), fading
    while True:  # each round spreads `reached` across one more boundary between ranks
        beside = at_any_corner(V, reached[cells].any(axis=1, keepdims=True))
        before, reached = reached, reached | np.isin(part, part[slack & beside])
        if not comm.allreduce(bool((reached != before).any()), MPI.LOR):
            return slack & ~reached


def at_feet(u: fem.Function, side: Array, pressing: Array, flat: Array, steep: Array) -> Array:
    """Which local dofs have a `pressing` neighbour above them, and no neighbour below. Collective.

    `side` is −1 where the obstacle is an upper one, which swaps above and below. A neighbour must
    be higher by `steep`, or lower by `flat`, to count.
    """
    V, cells = u.function_space, owned_cells(u.function_space)
    values = u.x.array[cells]
    rises = side[cells, None] * (values[:, None, :] - values[:, :, None])
    above = (rises > steep[cells, None]) & pressing[cells][:, None, :]
    return at_any_corner(V, above.any(axis=2)) & ~at_any_corner(V, rises.min(axis=2) < -flat[cells])
