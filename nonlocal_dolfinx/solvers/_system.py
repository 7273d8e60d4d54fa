"""The matrix A + B of a problem, with its preconditioner and its measure of residuals."""

import math
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from .._types import Array
from ..assembly import NonlocalOperator
from ..assembly._shell import multiply, shell_matrix
from ._multilevel import Multilevel
from ._options import Options

_NOISE = 20 * np.finfo(float).eps  # of a row's largest term, the rounding in a product


class System:
    """A nonlocal operator plus a sparse local part B, which may change between solves.

    Attributes:
        local: B, or None.
        diagonal: This rank's part of the diagonal of A + B.
        symmetric: Whether B is.
    """

    def __init__(self, operator: NonlocalOperator) -> None:
        self.operator, self.comm = operator, operator._dofs.comm
        self._own_diagonal = _diagonal(operator.mat)
        self.local: PETSc.Mat | None = None
        self.set_local(None)

    def set_local(self, local: PETSc.Mat | None, *, symmetric: bool | None = None) -> None:
        """Replace B, which the system then owns."""
        if self.local is not None:
            self.local.destroy()
        self.local = local
        self.diagonal = self._own_diagonal + (0 if local is None else _diagonal(local))
        self._scale = np.maximum(self._own_diagonal, self.diagonal)
        self.symmetric = symmetric or local is None or _is_symmetric(local)
        self._prepared_for: Array | None = None

    def __matmul__(self, x: Array) -> Array:
        product = self.operator._multiply(x)
        return product if self.local is None else product + multiply(self.local, x)

    @cached_property
    def preconditioner(self) -> Multilevel:
        """The default preconditioner; `prepare` must be called before it is applied."""
        return Multilevel(self.operator)

    def prepare(self, inactive: Array | None = None) -> None:
        """Fit the preconditioner to B and to the rows in the mask."""
        mask = np.ones(len(self.diagonal), dtype=bool) if inactive is None else inactive
        if self._prepared_for is None or self.count(mask != self._prepared_for):
            self.preconditioner.update(self.local, inactive)
            self._prepared_for = mask

    def matrix(self, options: Options) -> PETSc.Mat:
        """A + B for PETSc. It has entries only if another preconditioner may want them.

        The active-set method would otherwise copy most of the matrix in every step.
        """
        if "pc_type" not in options or self.operator.format not in ("dense", "sparse"):
            return shell_matrix(self.comm, self)
        if self.local is None:
            return self.operator.mat
        total = self.operator.mat.copy()
        total.setOption(PETSc.Mat.Option.SYMMETRIC, self.symmetric)
        total.axpy(1.0, self.local)
        return total

    def count(self, mask: Array) -> int:
        """The number of marked rows on all ranks."""
        return int(self.comm.allreduce(np.count_nonzero(mask)))

    def total(self, values: Array) -> float:
        """The sum over all ranks."""
        return float(self.comm.allreduce(values.sum()))

    def diagonal_matrix(self, values: Array) -> PETSc.Mat:
        """A diagonal matrix with this rank's `values`."""
        dofs = self.operator._dofs
        numbers = dofs.own + dofs.space.dofmap.index_map.local_range[0]
        return dofs.matrix(numbers, numbers, values)

    def largest(self, values: Array) -> float:
        """The largest finite magnitude on all ranks."""
        return max(self.comm.allgather(float(np.abs(values[np.isfinite(values)]).max(initial=0.0))))

    def misfit(
        self, x: Array, force: Array, load: Array, bounds: tuple[Array, Array] | None = None
    ) -> tuple[float, float]:
        """The relative residual for the `force` (A + B) x − load, and the part due to rounding.

        Rows are weighted by the diagonal, so that neither units nor grading matter. With bounds,
        a force that presses x against a bound counts only as far as x is from it.
        """
        scale, residual = self._scale, force
        if bounds is not None:
            residual = np.clip(force, scale * (x - bounds[1]), scale * (x - bounds[0]))
        squares = np.array(
            [np.sum(np.square(part) / scale) for part in (residual, load, force + load, scale * x)]
        )
        error, given, response, terms = np.sqrt(self.comm.allreduce(squares))
        size = given + response
        return (0.0, 0.0) if size == 0 else (float(error / size), float(_NOISE * terms / size))

    def unit_for(self, load: Array, *values: Array) -> float:
        """A power of two near the size of the solution; PETSc's own tolerances are absolute."""
        size = max(self.largest(part) for part in (load / self._scale, *values))
        return 2.0 ** round(math.log2(size)) if size > 0 else 1.0


def _diagonal(mat: PETSc.Mat) -> Array:
    vector = mat.getDiagonal()
    values = vector.array_r.copy()
    vector.destroy()
    return values


def _is_symmetric(mat: PETSc.Mat) -> bool:
    skew = mat.transpose(PETSc.Mat())
    skew.axpy(-1.0, mat)
    symmetric = skew.norm() <= 1e-14 * mat.norm()
    skew.destroy()
    return bool(symmetric)
