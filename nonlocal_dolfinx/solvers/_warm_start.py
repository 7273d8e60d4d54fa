"""A start for the active-set method that is close to the true contact set.

For operators close to −Δ, the free boundary moves only a few cells in a Newton step. A soft
obstacle acts like a coarse mesh: with the spring constant c, only waves whose symbol is below c
feel it. Stiffening the springs step by step moves the boundary first far and then near.
"""

import numpy as np

from .._progress import Stopwatch
from .._types import Array
from ._krylov import LinearSolver
from ._system import System

_STIFFENING = 3.0
_WORTHWHILE = 3000.0  # condition number from which the start saves steps
_OPTIONS = {"ksp_rtol": 0.02}


def warm_start(
    system: System, load: Array, bounds: tuple[Array, Array], start: Array
) -> tuple[Array, int, int]:
    """A better guess than `start`, and the Newton and Krylov steps that it took."""
    mass = system.operator._dofs.lumped_mass
    softest = system.operator._law.floor
    # On a graded mesh the free boundary mostly lies among the coarse cells, which hold the mass.
    stiffest = np.exp(
        system.total(mass * np.log(np.abs(system.diagonal) / mass)) / system.total(mass)
    )
    if (
        stiffest < _WORTHWHILE * softest
        or system.local is not None
        or callable(system.operator.kernel.sigma)
    ):
        return start, 0, 0
    soft = System(system.operator)
    solver, stopwatch = LinearSolver(soft, _OPTIONS), Stopwatch(system.comm)
    x, force = start, system @ start - load
    pressing = ((x <= bounds[0]) & (force > 0)) | ((x >= bounds[1]) & (force < 0))
    steps = linear_steps = 0
    spring = _STIFFENING * softest
    while spring < stiffest and system.count(pressing):
        springs = np.where(pressing, spring * mass, 0.0)
        soft.set_local(soft.diagonal_matrix(springs), symmetric=True)
        outcome = solver.solve(
            -force - springs * (x - np.clip(x, *bounds)), stopwatch, strict=False
        )
        x = x + outcome.x
        force, pressing = system @ x - load, x != np.clip(x, *bounds)
        steps, linear_steps, spring = (
            steps + 1,
            linear_steps + outcome.linear_iterations,
            spring * _STIFFENING,
        )
    return np.clip(x, *bounds), steps, linear_steps
