"""A start for the active-set method that is close to the true contact set.

For operators close to −Δ, the free boundary moves only a few cells in a Newton step. So the bounds
are replaced by *springs*, which push a row back with a constant c times its depth beyond the bound.
Such a soft obstacle acts like a coarse mesh, since only waves whose symbol is below c feel it.
Stiffening the springs step by step moves the boundary first far and then near.
"""

import math
from typing import NamedTuple

import numpy as np

from ...assembly.preconditioner import System
from ...support.base import Array
from ._krylov import LinearSolver
from ._stopping import StoppingCriterion

_STIFFENING = 4.0
_KEPT = 0.65  # a spring is removed if its force falls below this fraction of its previous force
_CRUSHING = 10.0  # a load may push a row past its bound by this times the solution's size
# The condition numbers from which springs save steps: at once, and if a guess turns out poor.
_WORTHWHILE, _WORTH_A_LOOK = 3000.0, 30.0
_REDUCTION = 0.02  # the relative residual of each linear solve


class Start(NamedTuple):
    """A guess, and the Newton and Krylov steps that it took."""

    x: Array
    steps: int
    linear_steps: int


def worth_warming(system: System, *, at_once: bool = False) -> bool:
    """Whether the system is so ill-conditioned that the free boundary moves slowly."""
    return system.condition >= (_WORTHWHILE if at_once else _WORTH_A_LOOK)


def cells_to_shrink(criterion: StoppingCriterion, x: Array, force: Array) -> float:
    """About how many cells the contact set must still shrink, after a Newton step.

    The bound pushes on rows that are rightly in contact. But the rim of too large a contact set
    bears the load of all rows that should have come loose, so the bound must pull on it. The
    estimate is the strongest pull over the typical push, and at most the root of the condition
    number, which is about the number of cells across Ω.
    """
    system, (lower, upper) = criterion.system, criterion.bounds
    push = (force * (x <= lower) - force * (x >= upper)) / system.dofs.lumped_mass
    pull, pushing = system.largest(np.minimum(push, 0)), system.count(push > 0)
    typical = math.exp(system.total(np.log(push[push > 0])) / pushing) if pushing else 0.0
    return pull / max(typical, pull / math.sqrt(system.condition)) if pull else 0.0


def warm_start(criterion: StoppingCriterion, start: Array, cells: float) -> Start:
    """A better guess than `start`, whose free boundary may be `cells` cells from the true one.

    Each step puts springs on the rows that press on a bound, solves roughly, and stiffens the
    springs. The further the boundary has to go, the weaker they begin. They end about as stiff as
    the diagonal of the matrix.
    """
    system, (lower, upper) = criterion.system, criterion.bounds
    soft = System(system.discretisation)
    solver = LinearSolver(soft, {})
    weakest = _weakest_springs(criterion)
    x, force = start, system @ start - criterion.load
    pressing = criterion.pressing(x, force)
    steps = linear_steps = 0
    stiffness, borne = max(_STIFFENING, system.condition / cells**2), np.zeros(len(x))
    # Where constants are free, only the springs hold x.
    while stiffness < system.condition and (not system.is_loose or system.count(pressing)):
        springs = np.where(pressing, stiffness * weakest, 0.0)
        soft.stiffen(system, springs)
        change, more = solver.approximate(
            -force - springs * (x - np.clip(x, lower, upper)), _REDUCTION
        )
        x, steps, linear_steps = x + change, steps + 1, linear_steps + more
        force, depth = system @ x - criterion.load, np.abs(x - np.clip(x, lower, upper))
        if not system.count(depth > 0):
            break
        # A spring that loses much of its load is about to come loose, so it is let go at once.
        bearing = stiffness * depth
        pressing, borne = bearing > _KEPT * borne, bearing * pressing
        stiffness *= _STIFFENING
    return Start(np.clip(x, lower, upper), steps, linear_steps)


def _weakest_springs(criterion: StoppingCriterion) -> Array:
    """The least spring constants: `System.softness`, raised where the load is very large."""
    system = criterion.system
    size = system.largest(np.clip(criterion.load / system.softness, *criterion.bounds))
    return np.maximum(system.softness, np.abs(criterion.load) / (_CRUSHING * size) if size else 0.0)
