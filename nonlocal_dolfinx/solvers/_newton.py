"""What the Newton solvers share: a SNES whose convergence is judged relative to the data."""

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._errors import ConvergenceError
from .._progress import Stopwatch
from .._types import Array
from ._krylov import TOLERANCE, Outcome, attempts, configure, reason_name, uses_multilevel
from ._options import Options, explained, in_database, unique_prefix
from ._system import System
from ._warm_start import warm_start

_LOOSE = 1e-2  # of a linear solve while the active set still moves
_TIGHTEST = 1e-6
_Reason = PETSc.SNES.ConvergedReason


class NewtonSolver:
    """A SNES for a piecewise linear problem. Subclasses say what the pieces are.

    It works on x / unit, where the unit is about the size of the solution.
    """

    def __init__(self, system: System, options: Options, method: str, defaults: Options) -> None:
        self._system, self._options, self._prefix = system, options, unique_prefix()
        self._all_options = {"snes_linesearch_type": "basic", **defaults, **options}
        self.petsc = snes = PETSc.SNES().create(system.comm)
        snes.setOptionsPrefix(self._prefix)
        snes.setType(method)
        self._x, force = system.operator.mat.createVecs()
        snes.setFunction(self._callback(NewtonSolver._function), force)
        self._set_matrix()
        snes.setTolerances(
            rtol=TOLERANCE,
            max_it=200
            + 2 * round(self._x.size ** (1 / system.operator.function_space.mesh.topology.dim)),
        )
        snes.setConvergenceTest(self._callback(NewtonSolver._test))
        configure(snes.ksp, system, options)
        with explained(options), in_database(self._prefix, self._all_options):
            snes.setFromOptions()
        self._load: Array = np.zeros(0)
        self._bounds: tuple[Array, Array] | None = None

    def _force(self, x: Array) -> Array:
        """The residual whose zero, or complementarity, is sought."""
        return self._system @ x - self._load

    def _pieces(self, x: Array, force: Array) -> Array:
        """A mask that says on which linear piece each row is."""
        raise NotImplementedError

    def _linearise(self, pieces: Array) -> None:
        """Fit the system, and the preconditioner if it is the default, to these pieces."""
        raise NotImplementedError

    def _callback(self, method: Callable[..., Any]) -> Callable[..., Any]:
        """`method` bound weakly: a cycle through PETSc would keep the matrix alive."""
        solver = weakref.proxy(self)
        return lambda *arguments: method(solver, *arguments)

    def _set_matrix(self) -> None:
        self._matrix = self._system.matrix(self._options)
        self.petsc.setJacobian(self._callback(NewtonSolver._jacobian), self._matrix)

    def _run(self, start: Array, unit: float, stopwatch: Stopwatch) -> Outcome:
        snes, ksp = self.petsc, self.petsc.ksp
        self._stopwatch = stopwatch
        steps = linear_steps = 0
        self._x.array_w[:] = start
        with (
            stopwatch.phase("solve"),
            explained(self._options),
            in_database(self._prefix, self._all_options),
        ):
            for _ in attempts(ksp, self._system, self._options):
                self._residual = np.inf
                self._seen: dict[int, int] = {}
                snes.solve(None, self._x)
                steps += snes.its
                linear_steps += snes.getLinearSolveIterations()
        x = self._x.array_r.copy()
        force = self._force(x)
        residual, noise = self._system.misfit(x, force, self._load, self._bounds)
        if snes.reason <= 0 or not residual <= 10 * max(snes.rtol, noise):
            inner = (
                f" ({reason_name(PETSc.KSP.ConvergedReason, ksp.reason)} in a linear solve)"
                if ksp.reason < 0
                else ""
            )
            raise ConvergenceError(
                f"Newton's method stopped with {reason_name(_Reason, snes.reason)}{inner} after "
                f"{steps} steps, at a relative residual of {residual:.2g}. Raise snes_max_it or "
                "ksp_max_it, remove other PETSc options, or check that a local term keeps the "
                "problem positive definite."
            )
        return Outcome(unit * x, unit * force, residual, steps, linear_steps)

    def _function(self, snes: PETSc.SNES, x: PETSc.Vec, force: PETSc.Vec) -> None:
        force.array_w[:] = self._latest_force = self._force(x.array_r)
        self._latest_x = x.array_r.copy()

    def _test(self, snes: PETSc.SNES, step: int, norms: tuple[float, float, float]) -> int:
        self._residual, noise = self._system.misfit(
            self._latest_x, self._latest_force, self._load, self._bounds
        )
        self._target = max(snes.rtol, noise)
        self._stopwatch.report(f"Newton step {step}, residual {self._residual:.1e}")
        if not np.isfinite(self._residual):
            return int(_Reason.DIVERGED_FUNCTION_DOMAIN)
        if self._residual <= self._target:
            return int(_Reason.CONVERGED_FNORM_RELATIVE)
        return int(_Reason.DIVERGED_MAX_IT if step >= snes.max_it else _Reason.ITERATING)

    def _jacobian(self, snes: PETSc.SNES, x: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        pieces = self._pieces(x.array_r, self._latest_force)
        self._linearise(pieces)
        # Accuracy is wasted until the pieces repeat: they have then settled, or loose solves cycle.
        key = hash(tuple(self._system.comm.allgather(hash(np.packbits(pieces).tobytes()))))
        repeated, self._seen[key] = key in self._seen, snes.its
        if "ksp_rtol" not in self._options:
            wanted = max(0.1 * self._target / self._residual, _TIGHTEST)
            snes.ksp.setTolerances(
                rtol=min(wanted, 0.1) if repeated else min(max(wanted, _LOOSE), 0.1)
            )


class ActiveSetSolver(NewtonSolver):
    """PETSc's reduced-space active-set method for lower ≤ x ≤ upper."""

    _TOUCHING = 1e-14

    def __init__(self, system: System, options: Options) -> None:
        super().__init__(
            system,
            options,
            PETSc.SNES.Type.VINEWTONRSLS,
            {"snes_vi_zero_tolerance": self._TOUCHING},
        )
        self._touching = float(self._all_options["snes_vi_zero_tolerance"])
        self._limits = system.operator.mat.createVecs()

    def solve(
        self,
        load: Array,
        bounds: tuple[Array, Array],
        stopwatch: Stopwatch,
        guess: Array | None = None,
    ) -> Outcome:
        """Solve, starting from `guess` if there is one."""
        start = np.clip(np.zeros(len(load)) if guess is None else guess, *bounds)
        steps = linear_steps = 0
        if guess is None:
            with stopwatch.phase("warm start"):
                start, steps, linear_steps = warm_start(self._system, load, bounds, start)
        unit = self._system.unit_for(load, start)
        self._load, self._bounds = load / unit, (bounds[0] / unit, bounds[1] / unit)
        for vector, bound in zip(self._limits, self._bounds, strict=True):
            vector.array_w[:] = np.clip(bound, PETSc.NINFINITY, PETSc.INFINITY)
        self.petsc.setVariableBounds(*self._limits)
        if self._system.local is not None:
            self._set_matrix()
        outcome = self._run(start / unit, unit, stopwatch)
        return outcome._replace(
            iterations=outcome.iterations + steps,
            linear_iterations=outcome.linear_iterations + linear_steps,
        )

    def _pieces(self, x: Array, force: Array) -> Array:
        """The inactive rows, by PETSc's own rule."""
        assert self._bounds is not None
        lower, upper = self._bounds
        return ((x > lower + self._touching) | (force <= 0)) & (
            (x < upper - self._touching) | (force >= 0)
        )

    def _linearise(self, pieces: Array) -> None:
        if uses_multilevel(self.petsc.ksp):
            self._system.prepare(pieces)
