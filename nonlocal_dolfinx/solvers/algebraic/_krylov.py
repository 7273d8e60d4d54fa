"""Solving (A + B) x = b with a PETSc KSP."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from ...assembly.preconditioner import System
from ...support.base import Array, Stopwatch, advice, argument
from ...support.petsc import (
    Context,
    Options,
    explained,
    in_database,
    method_of,
    multiply,
    unique_prefix,
    warn_of_unread,
)
from ...support.startup import ConvergenceError
from ._amplification import Amplification, amplification_of
from ._stopping import StoppingCriterion

TOLERANCE = 1e-10
_MAX_STEPS = 5000
_ROUNDS = 8  # of correction; each gains up to ten digits
# For `find_amplification`: the residual that its solve aims at, and the largest that it accepts,
# both relative to each row's load.
_ROUGH, _MOST_LEFT = 0.3, 0.9
_ROUGH_STEPS = 1000
_BREAKDOWN = PETSc.KSP.ConvergedReason.DIVERGED_BREAKDOWN
_BY_ATOL = PETSc.KSP.ConvergedReason.CONVERGED_ATOL
_INDEFINITE = PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_MAT


class Outcome(NamedTuple):
    """A converged solve: this rank's rows of x and of (A + B) x − b, and what it took."""

    x: Array
    force: Array
    residual: float
    iterations: int
    linear_iterations: int

    def after(self, earlier: "Outcome") -> "Outcome":
        """This outcome, with the steps of an earlier solve added."""
        return self._replace(
            iterations=earlier.iterations + self.iterations,
            linear_iterations=earlier.linear_iterations + self.linear_iterations,
        )


def configure(ksp: PETSc.KSP, system: System, options: Options) -> None:
    """Give a KSP the library's defaults, before it reads the user's options."""
    if "ksp_type" not in options:
        choose_method(ksp, definite=system.symmetric)
    ksp.setTolerances(rtol=TOLERANCE, atol=0.0, divtol=1e30, max_it=_MAX_STEPS)
    if "pc_type" not in options:
        ksp.pc.setType(PETSc.PC.Type.PYTHON)
        ksp.pc.setPythonContext(_Deferred(system))


def choose_method(ksp: PETSc.KSP, *, definite: bool) -> None:
    """Conjugate gradients for a symmetric positive definite matrix, else GMRES."""
    ksp.setType(PETSc.KSP.Type.CG if definite else PETSc.KSP.Type.GMRES)
    if not definite:
        ksp.setGMRESRestart(200)
    ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)


def attempts(ksp: PETSc.KSP, system: System, options: Options) -> Iterator[None]:
    """Yield once for each solve to try: a second time, with GMRES, if CG met an indefinite matrix.

    A negative reaction can make the matrix indefinite. A method that the user chose is left alone.
    """
    replaceable = "ksp_type" not in options and ksp.getType() == PETSc.KSP.Type.CG
    if replaceable and not system.symmetric:
        choose_method(ksp, definite=False)
    yield
    if replaceable and ksp.reason == _INDEFINITE:
        choose_method(ksp, definite=False)
        yield


def uses_multilevel(ksp: PETSc.KSP) -> bool:
    """Whether the KSP still has the default preconditioner."""
    return ksp.pc.getType() == PETSc.PC.Type.PYTHON and isinstance(
        ksp.pc.getPythonContext(), _Deferred
    )


def reason_name(reasons: Any, code: int) -> str:
    """PETSc's name for a converged or diverged reason."""
    return next(
        (name for name, value in vars(reasons).items() if name.isupper() and value == code),
        str(code),
    )


class _Deferred(Context):
    """The multilevel preconditioner as a PETSc PC. Its levels are built only on first use."""

    def __init__(self, system: System) -> None:
        self._system = system

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self._system.preconditioner(x.array_r)

    applyTranspose = apply


class LinearSolver:
    """A KSP for one system."""

    def __init__(self, system: System, options: Options) -> None:
        self._system, self._options, self._prefix = system, options, unique_prefix()
        self.petsc = ksp = PETSc.KSP().create(system.comm)
        ksp.setOptionsPrefix(self._prefix)
        ksp.setOperators(system.matrix(options))
        self._local = system.local
        self._amplification: Amplification | None = None
        configure(ksp, system, options)
        with explained(options), in_database(self._prefix, options):
            ksp.setFromOptions()

    def solve(
        self, criterion: StoppingCriterion, stopwatch: Stopwatch, guess: Array | None = None
    ) -> Outcome:
        """Solve, starting from `guess` if there is one.

        The KSP tests only its own norm, and some of its types test nothing. So it solves for
        corrections of x until the stopping criterion is met, which mostly takes one round.
        """
        ksp, system, rtol = self.petsc, self._system, self.petsc.rtol
        self._prepare(stopwatch)
        amplification = Amplification()
        if (
            criterion.stage is None
            and system.drift is not None
            and system.count(criterion.load != 0)
        ):
            with stopwatch.phase("solve"):
                amplification = self._amplification = self._amplification or find_amplification(
                    system, self._options
                )
        least, rtol = max(rtol, amplification.rounding), rtol * amplification.tightening
        x = np.zeros(len(criterion.load)) if guess is None else guess
        force = -criterion.load if guess is None else system @ x - criterion.load
        verdict, steps, failed = criterion.judge(x, force, rtol), 0, False
        with stopwatch.phase("solve"):
            for attempt in range(_ROUNDS):
                if verdict.excess <= 1 or not np.isfinite(verdict.excess) or failed:
                    break
                reduction = max(least, (0.1 if attempt else 0.5) / verdict.excess)
                correction, more = self._solve(-verdict.force, reduction)
                # GMRES breaks down when rounding spoils its residual. A new round mends that.
                failed = ksp.reason < 0 and ksp.reason != _BREAKDOWN
                x, steps = x + correction, steps + more
                force = system @ x - criterion.load
                verdict = criterion.judge(x, force, rtol)
                stopped_by_user = "ksp_atol" in self._options and ksp.reason == _BY_ATOL
                if attempt == 0 and stopped_by_user and verdict.residual <= 1e-4:
                    verdict = verdict._replace(excess=0.0)
        if failed or not verdict.excess <= 1:
            raise ConvergenceError(
                "The linear solve stopped with "
                f"{reason_name(PETSc.KSP.ConvergedReason, ksp.reason)} after {steps} steps, at a "
                f"relative residual of {verdict.residual:.2g}. Raise ksp_max_it in "
                f"{argument('petsc_options')}, remove other PETSc options, or check that a "
                f"{advice('local', 'reaction, drift')} or integral term does not make the problem "
                "singular."
            )
        criterion.warn_of_rounding()
        return Outcome(self._conserving(x, criterion.load), force, verdict.residual, 1, steps)

    def _conserving(self, x: Array, load: Array) -> Array:
        """x plus tiny constants that zero the residual's sum on each part that nothing fixes.

        A x sums to zero there for any x. A time step then keeps the mass to rounding.
        """
        system, floating = self._system, self._system.discretisation.floating
        if not (floating.count and system.local is not None and (system.resistance > 0).all()):
            return x
        return x + floating.constants(
            floating.totals(load - multiply(system.local, x)) / system.resistance
        )

    def approximate(self, load: Array, reduction: float) -> tuple[Array, int]:
        """A rough solution for `load`, to the relative residual `reduction`, and its Krylov steps.

        No criterion is tested, and a KSP that does not converge is no error.
        """
        self._prepare(Stopwatch(self._system.comm))
        return self._solve(load, reduction)

    def _prepare(self, stopwatch: Stopwatch) -> None:
        system = self._system
        if system.local is not self._local:
            self._local, self._amplification = system.local, None
            self.petsc.setOperators(system.matrix(self._options))
        if uses_multilevel(self.petsc):
            with stopwatch.phase("preconditioner"):
                system.prepare()

    def _solve(self, load: Array, reduction: float) -> tuple[Array, int]:
        system, ksp, rtol = self._system, self.petsc, self.petsc.rtol
        unit = system.unit_for(load)
        x, b = system.discretisation.mat.createVecs()
        b.array_w[:] = load / unit
        steps = 0
        ksp.setTolerances(rtol=reduction)
        try:
            with explained(self._options), in_database(self._prefix, self._options):
                for _ in attempts(ksp, system, self._options):
                    x.zeroEntries()
                    ksp.solve(b, x)
                    steps += ksp.its
            warn_of_unread(self._options, "ksp")
            return unit * x.array_r, steps
        finally:
            ksp.setTolerances(rtol=rtol)
            x.destroy()
            b.destroy()


def find_amplification(system: System, options: Options) -> Amplification:
    """The amplification of a stationary system, or a refusal if rounding would spoil u. Collective.

    The method in `options` is tried only if the default fails, since it may factorise anew.
    """
    load = system.scale / system.largest(system.scale)
    least = 1 / system.largest(1 / load)
    # The KSP tests a norm, but the few rows with the least load may amplify most.
    reduction = max(_ROUGH * least / math.sqrt(system.total(load**2)), TOLERANCE)
    for method in [{}, method_of(options)][: 1 + bool(method_of(options))]:
        probe = LinearSolver(system, {**method, "ksp_max_it": _ROUGH_STEPS})
        response = probe.approximate(system.scale, reduction)[0]
        probe.petsc.destroy()
        with np.errstate(all="ignore"):
            left = np.abs(system @ response / system.scale - 1)
        if solved := not system.count(~(left <= _MOST_LEFT)):
            break
    return amplification_of(system, response, solved=solved)
