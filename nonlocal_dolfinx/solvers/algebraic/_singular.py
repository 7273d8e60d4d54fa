"""Stationary problems whose matrix is singular, since constants solve the homogeneous problem.

A term on the diagonal, the *link*, ties one row to zero, which makes the matrix definite for every
solver. If the load *balances*, that is, lies in the range of the singular matrix, then the link
exerts no force, and the solution is that of the problem without the link.
"""

from typing import NamedTuple

import numpy as np

from ...assembly.preconditioner import System
from ...support.base import Array, Stopwatch, keyword
from ...support.petsc import Options, diagonal_of
from ._amplification import a_reaction
from ._krylov import LinearSolver, Outcome
from ._stopping import StoppingCriterion


class Balanced(NamedTuple):
    """The solution of mean zero, for a load from which the constant `excess` was taken."""

    outcome: Outcome
    excess: float


def require_held(system: System) -> None:
    """Refuse a system that leaves a constant undetermined on only part of the mesh. Collective."""
    floating, dofs = system.discretisation.floating, system.dofs
    alone = system.discretisation.isolated & (system.diagonal <= system.discretisation.diagonal())
    if system.count(alone):
        raise ValueError(
            f"The part of the mesh at {dofs.worst(1.0 * alone)[1]} floats free of the rest: the "
            f"kernel is zero at its distances from all other points. Add {a_reaction()}, or "
            "use a kernel that begins at a shorter distance."
        )
    if system.is_loose and not floating.whole:
        sizes = np.where(system.resistance == 0, floating.totals(dofs.lumped_mass), np.inf)
        rows = floating.constants(np.arange(floating.count) == sizes.argmin())
        raise ValueError(
            f"The part of the mesh at {dofs.worst(rows)[1]} floats free of the rest: no kernel "
            "reaches across to it, and no value on it is fixed. Fix u on "
            f"some of its cells with {keyword('bcs')}, add {a_reaction()}, or use a longer horizon."
        )
    if system.local is not None and floating.hanging:
        _require_joints_above_rounding(system)


def _require_joints_above_rounding(system: System) -> None:
    """The rows of a local diffusion sum to zero only up to rounding, which acts as a reaction."""
    dofs, by_dof = system.dofs, np.zeros((2, len(system.dofs.rows)))
    by_dof[:, dofs.own] = np.abs(diagonal_of(system.local)), system.local_sums(transposed=False)
    for listed, joint in system.discretisation.floating.hanging:
        size, reaction = system.comm.allreduce(by_dof[:, listed].sum(axis=1))
        if np.finfo(float).eps * size > system.discretisation.tol * (joint + abs(reaction)):
            place = dofs.worst(1.0 * np.isin(dofs.own, listed))[1]
            raise ValueError(
                f"The part of the mesh at {place} nearly floats free of the rest: the rounding of "
                "the local terms hides the far tail of the kernel that joins it. Fix u on some of "
                f"its cells with {keyword('bcs')}, or add {a_reaction()}."
            )


def excess_is_negligible(system: System, load: Array, excess: float) -> bool:
    """Whether a load's imbalance is within the accuracy to which loads are integrated."""
    total = abs(excess) * system.total(system.dofs.lumped_mass)
    return total <= system.discretisation.tol * system.total(np.abs(load))


def imbalance(system: System, excess: float) -> str:
    """The sentence of an error message that says by how much the load fails to balance."""
    total = excess * system.total(_carriers(system))
    what = (
        "it integrates to"
        if system.conserves
        else "with this drift, it is too large by an integral of"
    )
    return f"Nothing fixes u, so the load must balance, but {what} {total:.6g}."


def _surplus(system: System, excess: float) -> str:
    passive = system.discretisation.symbol.has_passive
    return f"{excess:.6g} from f" + passive * " in the regions that have a kernel of their own"


class PinnedSolver:
    """A linear solver that also accepts a singular system, in which constants have no energy.

    Attributes:
        petsc: Its KSP.
    """

    def __init__(self, system: System, options: Options) -> None:
        self._system, self._floats = system, system.discretisation.floating.count > 0
        self._tied = System(system.discretisation) if self._floats else system
        self._singular = False
        require_held(system)
        if self._floats:
            self._tie()
        self._solver = LinearSolver(self._tied, options)
        self.petsc = self._solver.petsc

    def solve(self, load: Array, stopwatch: Stopwatch, guess: Array | None = None) -> Outcome:
        """The solution. If the matrix is singular it has mean zero, and the load must balance."""
        system = self._system
        if self._floats and system.local is not self._local:
            self._tie()
        if not self._floats:  # a local term may have changed
            require_held(system)
        if not self._singular:
            criterion = StoppingCriterion(self._tied, load)
            return self._solver.solve(criterion, stopwatch, criterion.vetted(guess))
        excess = self._excess(load, stopwatch)
        if not excess_is_negligible(system, load, excess):
            raise ValueError(
                f"{imbalance(system, excess)} Subtract {_surplus(system, excess)}, fix u somewhere "
                f"with {keyword('bcs')} or a collar, or add {a_reaction()}."
            )
        return self._solved(load, excess, stopwatch)

    def balanced(self, load: Array, stopwatch: Stopwatch) -> Balanced:
        """Solve a singular system, for the load less the constant that balances it."""
        excess = self._excess(load, stopwatch)
        return Balanced(self._solved(load, excess, stopwatch), excess)

    def _tie(self) -> None:
        system, self._local = self._system, self._system.local
        require_held(system)
        self._singular, merit = system.is_loose or system.conserves, system.scale
        if not system.symmetric:  # a link far from where the drift gathers mass would barely hold
            merit = -system.local_sums(transposed=False) - system.local_sums(transposed=True)
        self._link = system.scale * system.dofs.worst(merit)[0] * self._singular
        self._tied.stiffen(system, self._link)
        self._borne_of_one: float | None = None
        self._steady: Array | float | None = None

    def _excess(self, load: Array, stopwatch: Stopwatch) -> float:
        """The constant to subtract from f to balance it; with drift, from the link's force."""
        system = self._system
        if self._borne_of_one is None:
            self._borne_of_one = self._borne(_carriers(system), stopwatch)
        return self._borne(load, stopwatch) / self._borne_of_one

    def _borne(self, load: Array, stopwatch: Stopwatch) -> float:
        """The force on the link under this load."""
        if not self._system.conserves:
            load = self._link * self._solver.solve(StoppingCriterion(self._tied, load), stopwatch).x
        return self._system.total(load)

    def _solved(self, load: Array, excess: float, stopwatch: Stopwatch) -> Outcome:
        system = self._system
        # If the null vector is not a constant, it is the solution for a load at the link alone.
        if self._steady is None:
            criterion = StoppingCriterion(self._tied, self._link)
            self._steady = 1.0 if system.is_loose else self._solver.solve(criterion, stopwatch).x
        outcome = self._solver.solve(
            StoppingCriterion(self._tied, load - excess * _carriers(system)), stopwatch
        )
        floating = system.discretisation.floating
        return outcome._replace(x=floating.without_means(outcome.x, self._steady))


def _carriers(system: System) -> Array:
    """The load vector of f = 1 in the regions that have a kernel of their own, and 0 elsewhere."""
    return system.dofs.integrals(system.discretisation.symbol.capacities)


def start_for_bounds(
    criterion: StoppingCriterion, options: Options, stopwatch: Stopwatch
) -> tuple[Outcome, bool]:
    """A start for an obstacle problem with a singular matrix, and whether it is the solution.

    The load's excess presses u onto a bound. So the solution for the rest of the load is moved
    until it touches that bound. Without an excess, it is moved as little as the bounds allow.
    """
    system, (lower, upper) = criterion.system, criterion.bounds
    outcome, excess = PinnedSolver(system, options).balanced(criterion.load, stopwatch)
    rises = system.comm.allgather(
        ((lower - outcome.x).max(initial=-np.inf), (outcome.x - upper).max(initial=-np.inf))
    )
    least, most = np.max(rises, axis=0) * (1, -1)
    if least <= most and excess_is_negligible(system, criterion.load, excess):
        x = np.clip(outcome.x + np.clip(0.0, least, most), lower, upper)
        return outcome._replace(x=x, force=0 * x), True
    shift, bound = (least, lower) if excess < 0 else (most, upper)
    if np.isinf(shift):
        raise ValueError(
            f"{imbalance(system, excess)} That drives u {'down' if excess < 0 else 'up'}, where no "
            f"obstacle holds it. Give {'an obstacle' if excess < 0 else keyword('upper')}, "
            f"subtract {_surplus(system, excess)}, or fix u somewhere with {keyword('bcs')}."
        )
    x = np.clip(outcome.x + shift, lower, upper)
    x = np.where(system.dofs.worst(-np.abs(x - bound))[0], bound, x)  # despite rounding
    return outcome._replace(x=x), False
