"""A start for the active-set method that is close to the true contact set.

For operators close to −Δ, the free boundary moves only a few cells in a Newton step. A soft
obstacle acts like a coarse mesh: with the spring constant c, only waves whose symbol is below c
feel it. Stiffening the springs step by step moves the boundary first far and then near.
"""

import math
from typing import NamedTuple

import numpy as np

from .._types import Array
from ._goal import Goal
from ._krylov import LinearSolver
from ._system import System

_STIFFENING = 3.0
# The condition numbers from which springs save steps: at once, and if a guess turns out poor.
_WORTHWHILE, _WORTH_A_LOOK = 3000.0, 300.0
_REDUCTION = 0.02  # of the residual in each linear solve


class Start(NamedTuple):
    """A guess, and the Newton and Krylov steps that it took."""

    x: Array
    steps: int
    linear_steps: int


def worth_warming(system: System, *, cold: bool) -> bool:
    """Whether the system is so ill-conditioned that the free boundary moves slowly."""
    return system.condition >= (_WORTHWHILE if cold else _WORTH_A_LOOK)


def backlog(goal: Goal, x: Array, force: Array) -> float:
    """About how many cells the contact set must still shrink, after a Newton step.

    Its rim bears the load of all that should have come loose, and so pulls that much harder than
    the rest pushes.
    """
    system, (lower, upper) = goal.system, goal.bounds
    push = (force * (x <= lower) - force * (x >= upper)) / system.operator._dofs.lumped_mass
    pull, pushing = system.largest(np.minimum(push, 0)), system.count(push > 0)
    if not pushing:
        return math.inf if pull else 0.0
    return pull / math.exp(system.total(np.log(push[push > 0])) / pushing)


def warm_start(goal: Goal, start: Array, cells: float) -> Start:
    """A better guess than `start`, whose free boundary may be so many `cells` off."""
    system, (lower, upper) = goal.system, goal.bounds
    soft = System(system.operator)
    solver = LinearSolver(soft, {})
    x, force = start, system @ start - goal.load
    pressing = ((x <= lower) & (force > 0)) | ((x >= upper) & (force < 0))
    steps = linear_steps = 0
    stiffness = max(_STIFFENING, system.condition / cells**2)
    while stiffness < system.condition and system.count(pressing):
        springs = np.where(pressing, stiffness * system.softness, 0.0)
        soft.stiffen(system, springs)
        change, more = solver.approximate(
            -force - springs * (x - np.clip(x, lower, upper)), _REDUCTION
        )
        x = x + change
        force, pressing = system @ x - goal.load, (x < lower) | (x > upper)
        steps, linear_steps, stiffness = steps + 1, linear_steps + more, stiffness * _STIFFENING
    return Start(np.clip(x, lower, upper), steps, linear_steps)
