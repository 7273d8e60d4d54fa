"""The Jacobian for `vinewtonssls`, which scales the rows of its matrix and adds to the diagonal."""

import numpy as np
from petsc4py import PETSc

from ...assembly.preconditioner import System
from ...support.base import Array
from ...support.petsc import Context, Options
from ._krylov import choose_method

_RIGID = 1e-12  # the preconditioner divides a row by at least this / `System.scale`


class SemismoothJacobian:
    """A + B with its rows divided by their scale, in a matrix that PETSc may change."""

    def __init__(self, system: System, ksp: PETSc.KSP, options: Options) -> None:
        self._system, self._original = system, system.matrix(options)
        if "ksp_type" not in options:
            choose_method(ksp, definite=False)
        self._rows: _ScaledRows | None = None
        if self._original.getType() != PETSc.Mat.Type.PYTHON:
            self.matrix = self._original.copy()
            self.matrix.setOption(PETSc.Mat.Option.SYMMETRIC, False)
            return
        self._rows = _ScaledRows(system)
        self.matrix = PETSc.Mat().createPython(self._original.sizes, self._rows, comm=system.comm)
        self.matrix.setUp()
        if "pc_type" not in options:
            ksp.pc.setPythonContext(self._rows)

    def restore(self) -> None:
        """Undo PETSc's scaling of the rows and its shift of the diagonal."""
        if self._rows is not None:
            self._rows.restore()
        else:
            self._original.copy(self.matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            factors = self.matrix.createVecLeft()
            factors.array_w[:] = 1 / self._system.scale
            self.matrix.diagonalScale(factors, None)
            factors.destroy()
        self.matrix.assemble()


class _ScaledRows(Context):
    """diag(factors) (A + B) + diag(shift), as the context of a matrix and of its preconditioner.

    PETSc sets the factors through `diagonalScale`, and the shift through `setDiagonal`. Dividing
    each row by its factor leaves A + B plus a diagonal, which the multilevel preconditioner suits.
    """

    def __init__(self, system: System) -> None:
        self._system, self._stiffened = system, System(system.discretisation)
        self.restore()

    def restore(self) -> None:
        self._factors: Array = 1 / self._system.scale
        self._shift: Array = np.zeros(len(self._factors))

    def diagonalScale(self, mat: PETSc.Mat, left: PETSc.Vec, right: PETSc.Vec | None) -> None:
        self._factors = self._factors * left.array_r

    def setDiagonal(self, mat: PETSc.Mat, values: PETSc.Vec, adding: bool) -> None:
        self._shift = values.array_r.copy()
        least = _RIGID / self._system.scale
        self._divisors = np.where(
            np.abs(self._factors) > least, self._factors, np.copysign(least, self._shift)
        )
        self._stiffened.stiffen(self._system, np.abs(self._shift / self._divisors))

    def getDiagonal(self, mat: PETSc.Mat, diagonal: PETSc.Vec) -> None:
        diagonal.array_w[:] = self._factors * self._system.diagonal + self._shift

    def mult(self, mat: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self._factors * (self._system @ x.array_r) + self._shift * x.array_r

    def multTranspose(self, mat: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self._system.transposed(self._factors * x.array_r) + self._shift * x.array_r

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._stiffened.prepare()
        y.array_w[:] = self._stiffened.preconditioner(x.array_r / self._divisors)
