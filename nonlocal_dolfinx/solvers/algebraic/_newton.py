"""What the Newton solvers share: a SNES that stops when the stopping criterion is met."""

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from ...assembly.preconditioner import System
from ...support.base import Array, Stopwatch, advice, argument
from ...support.petsc import Options, explained, in_database, unique_prefix, warn_of_unread
from ...support.startup import ConvergenceError
from ._krylov import TOLERANCE, Outcome, attempts, configure, reason_name
from ._stopping import StoppingCriterion, Verdict

_LOOSE = 1e-2  # the relative residual of a linear solve while the active set still moves
_TIGHTEST = 1e-6
_MAX_STEPS = 1000
_Reason = PETSc.SNES.ConvergedReason
_GAVE_UP = _Reason.DIVERGED_LOCAL_MIN


class NewtonSolver:
    """A SNES for a piecewise linear problem. Subclasses say what the pieces are.

    The *pieces* are a mask that says in which of its linear regimes each row is, such as on or off
    an obstacle. The *force* is the residual. PETSc's vectors hold x / unit, where the unit is about
    the size of the unknown.
    """

    def __init__(self, system: System, options: Options, method: str, defaults: Options) -> None:
        self._system, self._options, self._prefix = system, options, unique_prefix()
        self._all_options = {"snes_linesearch_type": "basic", **defaults, **options}
        self.petsc = snes = PETSc.SNES().create(system.comm)
        snes.setOptionsPrefix(self._prefix)
        snes.setType(method)
        self._x, force = system.discretisation.mat.createVecs()
        snes.setFunction(self._callback(NewtonSolver._function), force)
        self._set_matrix(system.matrix(options))
        snes.setTolerances(rtol=TOLERANCE, max_it=_MAX_STEPS)
        snes.setConvergenceTest(self._callback(NewtonSolver._test))
        configure(snes.ksp, system, options)
        with explained(options), in_database(self._prefix, self._all_options):
            snes.setFromOptions()
        self._row_keys = _keys_of(system.dofs.points[system.dofs.own])
        self.latest_key: int | None = None  # the pieces' checksum: all that a time step passes on
        self._latest_x: Array = np.zeros(0)

    def _force(self, x: Array) -> Array:
        """The residual whose zero, or complementarity, is sought."""
        return self._system @ x - self._criterion.load

    def _judge(self, x: Array, force: Array) -> Verdict:
        return self._criterion.judge(x, force, self.petsc.rtol)

    def _for_petsc(self, force: Array) -> Array:
        """The function that the SNES sees."""
        return force / self._unit

    def _pieces(self, x: Array, force: Array) -> Array:
        """A mask that says on which linear piece each row is."""
        raise NotImplementedError

    def _linearise(self, pieces: Array) -> None:
        """Fit the system, and the preconditioner if it is the default, to these pieces."""
        raise NotImplementedError

    def _gives_up(self, step: int) -> bool:
        """Whether a better start would now be quicker than more steps."""
        return False

    def _callback(self, method: Callable[..., Any]) -> Callable[..., Any]:
        """`method` bound weakly: a cycle through PETSc would keep the matrix alive."""
        solver = weakref.proxy(self)
        return lambda *arguments: method(solver, *arguments)

    def _set_matrix(self, matrix: PETSc.Mat) -> None:
        self._matrix = matrix
        self.petsc.setJacobian(self._callback(NewtonSolver._jacobian), matrix)

    def _begin(self, criterion: StoppingCriterion, unit: float, stopwatch: Stopwatch) -> None:
        self._criterion, self._unit, self._stopwatch = criterion, unit, stopwatch
        self._steps = self._linear_steps = 0
        if criterion.stage is None:  # a stationary solve must not depend on those before it
            self.latest_key = None

    def _iterate(self, start: Array) -> bool:
        """Run the SNES. Returns False if it gave up, and raises if it failed."""
        snes, ksp = self.petsc, self.petsc.ksp
        self._x.array_w[:] = start / self._unit
        with (
            self._stopwatch.phase("solve"),
            explained(self._options),
            in_database(self._prefix, self._all_options),
        ):
            for _ in attempts(ksp, self._system, self._options):
                self._seen = {self.latest_key}  # in short time steps the pieces mostly stay
                self._evaluated = False
                snes.solve(None, self._x)
                self._steps += snes.its
                self._linear_steps += snes.getLinearSolveIterations()
        warn_of_unread(self._options, "snes")
        self._evaluate(self._x)
        if self._verdict.excess <= 1:
            self._criterion.warn_of_rounding()
            return True
        if snes.reason in (_GAVE_UP, _Reason.DIVERGED_LINE_SEARCH):
            return False
        raise self._failure()

    def _outcome(self) -> Outcome:
        return Outcome(
            self._latest_x,
            self._latest_force,
            self._verdict.residual,
            self._steps,
            self._linear_steps,
        )

    def _failure(self) -> ConvergenceError:
        snes, ksp = self.petsc, self.petsc.ksp
        inner = (
            f" ({reason_name(PETSc.KSP.ConvergedReason, ksp.reason)} in a linear solve)"
            if ksp.reason < 0
            else ""
        )
        reason = "no progress" if snes.reason == _GAVE_UP else reason_name(_Reason, snes.reason)
        return ConvergenceError(
            f"Newton's method stopped with {reason}{inner} after "
            f"{self._steps} steps, at a relative residual of {self._verdict.residual:.2g}. Raise "
            f"snes_max_it or ksp_max_it in {argument('petsc_options')}, remove other PETSc "
            f"options, or check that a {advice('local', 'reaction or drift')} term keeps the "
            "problem positive definite."
        )

    def _evaluate(self, vector: PETSc.Vec) -> None:
        """Find the force and the verdict at this iterate, unless they are known."""
        x = self._unit * vector.array_r
        if not self._evaluated or self._system.count(x != self._latest_x):
            self._evaluated, self._latest_x = True, x
            self._latest_force = self._force(x)
            self._verdict = self._judge(x, self._latest_force)

    def _function(self, snes: PETSc.SNES, x: PETSc.Vec, force: PETSc.Vec) -> None:
        self._evaluate(x)
        force.array_w[:] = self._for_petsc(self._verdict.force)

    def _test(self, snes: PETSc.SNES, step: int, norms: tuple[float, float, float]) -> int:
        self._evaluate(self._x)  # a line search may have evaluated another point last
        residual, excess, _ = self._verdict
        self._stopwatch.report(f"Newton step {self._steps + step}, residual {residual:.1e}")
        if not np.isfinite(excess):
            return int(_Reason.DIVERGED_FUNCTION_DOMAIN)
        if excess <= 1:
            return int(_Reason.CONVERGED_FNORM_RELATIVE)
        if self._steps + step >= snes.max_it:
            return int(_Reason.DIVERGED_MAX_IT)
        return int(_GAVE_UP if self._gives_up(step) else _Reason.ITERATING)

    def _jacobian(self, snes: PETSc.SNES, x: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        """Linearise at the latest iterate, and set the tolerance of the linear solve.

        An accurate solve is wasted while the pieces still change. So it is loose until they repeat.
        They have then either settled, or loose solves have made them cycle; both need accuracy.
        """
        pieces = self._pieces(self._latest_x, self._verdict.force)
        self._linearise(pieces)
        # One checksum of all ranks' pieces, so that all ranks agree on whether they repeat.
        key = self._system.comm.allreduce(int(self._row_keys[pieces].sum())) % 2**64
        if "ksp_rtol" not in self._options:
            wanted = max(0.1 / self._verdict.excess, _TIGHTEST if key in self._seen else _LOOSE)
            snes.ksp.setTolerances(rtol=wanted)
        self._seen.add(key)
        self.latest_key = key


def _keys_of(points: Array) -> Array:
    """A number that looks random for each point, and is the same in any run on any ranks."""
    keys: Array = np.ones(len(points), dtype=np.uint64)
    for bits in np.ascontiguousarray(points.T).view(np.uint64):
        keys ^= bits
        for _ in range(2):
            keys = (keys ^ (keys >> 32)) * np.uint64(0x9E3779B97F4A7C15)
    return keys
