"""Solving (A + B) x = b with a PETSc KSP."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from petsc4py import PETSc

from .._errors import ConvergenceError
from .._garbage import Context
from .._progress import Stopwatch
from .._types import Array
from ._options import Options, explained, in_database, unique_prefix
from ._system import System

TOLERANCE = 1e-10
_MAX_STEPS = 5000
_INDEFINITE = PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_MAT


class Outcome(NamedTuple):
    """A converged solve: this rank's rows of x and of (A + B) x − b, and what it took."""

    x: Array
    force: Array
    residual: float
    iterations: int
    linear_iterations: int


def configure(ksp: PETSc.KSP, system: System, options: Options) -> None:
    """Give a KSP the library's defaults, before it reads the user's options."""
    if "ksp_type" not in options:
        _choose_method(ksp, definite=system.symmetric)
    ksp.setTolerances(rtol=TOLERANCE, atol=0.0, divtol=1e30, max_it=_MAX_STEPS)
    if "pc_type" not in options:
        ksp.pc.setType(PETSc.PC.Type.PYTHON)
        ksp.pc.setPythonContext(_Deferred(system))


def _choose_method(ksp: PETSc.KSP, *, definite: bool) -> None:
    """Conjugate gradients for a symmetric positive definite matrix, else GMRES."""
    ksp.setType(PETSc.KSP.Type.CG if definite else PETSc.KSP.Type.GMRES)
    if not definite:
        ksp.setGMRESRestart(200)
    ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)


def attempts(ksp: PETSc.KSP, system: System, options: Options) -> Iterator[None]:
    """One round, and a second with GMRES if CG met a matrix that is not definite.

    A negative reaction term can make it so. A method that the user chose is left alone.
    """
    replaceable = "ksp_type" not in options and ksp.getType() == PETSc.KSP.Type.CG
    if replaceable and not system.symmetric:
        _choose_method(ksp, definite=False)
    yield
    if replaceable and ksp.reason == _INDEFINITE:
        _choose_method(ksp, definite=False)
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
    """A PC context that builds the hierarchy only if it is really used."""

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
        configure(ksp, system, options)
        with explained(options), in_database(self._prefix, options):
            ksp.setFromOptions()

    def solve(
        self, load: Array, stopwatch: Stopwatch, guess: Array | None = None, *, strict: bool = True
    ) -> Outcome:
        """Solve, starting from `guess` if there is one. Unless `strict`, take what comes."""
        system, ksp = self._system, self.petsc
        unit = system.unit_for(load)
        if system.local is not None:
            ksp.setOperators(system.matrix(self._options))
        if uses_multilevel(ksp):
            with stopwatch.phase("preconditioner"):
                system.prepare()
        x, b = system.operator.mat.createVecs()
        b.array_w[:] = load / unit
        ksp.setInitialGuessNonzero(guess is not None and ksp.getType() != PETSc.KSP.Type.PREONLY)
        steps = 0
        with (
            stopwatch.phase("solve"),
            explained(self._options),
            in_database(self._prefix, self._options),
        ):
            for _ in attempts(ksp, system, self._options):
                x.array_w[:] = 0.0 if guess is None else guess / unit
                ksp.solve(b, x)
                steps += ksp.its
        solution, force = x.array_r.copy(), system @ x.array_r - b.array_r
        residual, noise = system.misfit(solution, force, b.array_r)
        x.destroy()
        b.destroy()
        # The KSP judges its own norm, and some of its types judge nothing at all.
        converged = ksp.reason > 0 and residual <= max(
            min(1e4 * ksp.rtol, 0.5), 1e-4 * bool(self._options), 1e-6, noise
        )
        if strict and not converged:
            raise ConvergenceError(
                "The linear solve stopped with "
                f"{reason_name(PETSc.KSP.ConvergedReason, ksp.reason)} after {steps} steps, at a "
                f"relative residual of {residual:.2g}. Raise ksp_max_it, remove other PETSc "
                "options, or check that a local term does not make the problem singular."
            )
        return Outcome(unit * solution, unit * force, residual, 1, steps)
