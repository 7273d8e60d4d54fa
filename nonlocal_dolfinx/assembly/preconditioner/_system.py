"""The matrix A + B of a problem, with its preconditioner and the sizes of its rows.

A *force* is a vector in the units of the load, such as (A + B) x or a residual. A *spring* is a
term on the diagonal, which ties one row to a value. A part of the mesh *floats* if a function that
is constant on it has no energy under A.
"""

import math
from functools import cached_property

import numpy as np
import scipy.linalg
from petsc4py import PETSc

from ...support.base import Array
from ...support.petsc import Options, diagonal_of, multiply, reads_entries, shell_matrix
from ..discretisation import Discretisation
from ._multilevel import LocalPart, Multilevel, weighted_mass


class System:
    """The nonlocal matrix A plus a sparse local part B, which may change between solves.

    Attributes:
        local: B, or None.
        diagonal: This rank's part of the diagonal of A + B.
        symmetric: Whether A + B is symmetric.
        resolution: Values of u below this are lost in the errors of the data.
        drift: The size of B's skew part in each row, or None if B is symmetric.
        scale: About the size of each row's largest entries: its diagonal, or that of A if it is
            larger, plus `drift`. force / `scale` is about Jacobi's correction.
    """

    def __init__(self, discretisation: Discretisation) -> None:
        self.discretisation, self.dofs = discretisation, discretisation.dofs
        self.comm, self._own_diagonal = discretisation.comm, discretisation.diagonal()
        self.local: PETSc.Mat | None = None
        self.resolution = 0.0
        self.set_local(None)

    def set_local(self, local: PETSc.Mat | None, drift: Array | None = None) -> None:
        """Replace B, which the system then owns. `drift` is `drift_of(local)`."""
        if self.local is not None:
            self.local.destroy()
        self.local, self.drift = local, drift
        self.symmetric = drift is None and self.discretisation.symmetric
        self.diagonal = self._own_diagonal + (0 if local is None else diagonal_of(local))
        self.scale = np.maximum(self._own_diagonal, self.diagonal) + (0 if drift is None else drift)
        self._parts = LocalPart(local, local, None, drift)
        self._prepared_for: Array | None = None
        for name in ("softness", "condition", "resistance", "conserves"):
            vars(self).pop(name, None)

    def stiffen(self, base: "System", springs: Array) -> None:
        """Become `base` plus the diagonal matrix of `springs`."""
        dofs = self.dofs
        local = dofs.matrix(dofs.rows[dofs.own], dofs.rows[dofs.own], springs)
        if base.local is not None:
            local.axpy(1.0, base.local)
        self.set_local(local, base.drift)
        self.resolution = base.resolution
        self._parts = LocalPart(local, base.local, springs, base.drift)

    @cached_property
    def softness(self) -> Array:
        """For each row, about the force that keeps the smoothest function at a height of one.

        It is the least eigenvalue of −L times ∫ σ φ, plus B's reaction and mass terms. So load /
        `softness` is about the solution for a smooth load. `scale` is its counterpart for the
        roughest function, and is never smaller.
        """
        own = self.discretisation.symbol.floor * weighted_mass(self.discretisation)
        # Diffusion and drift cancel in B's row sums, except next to fixed dofs.
        return np.minimum(own + np.maximum(self.local_sums(transposed=False), 0.0), self.scale)

    @cached_property
    def resistance(self) -> Array:
        """For each floating part, the sum of B 1 over its rows.

        It is zero if B 1 vanishes on the part, and NaN if B 1 does not vanish but sums to about 0.
        """
        return self._resistance(transposed=False)

    @cached_property
    def conserves(self) -> bool:
        """Whether the whole mesh floats and B's columns sum to zero, so that ∫ u is conserved."""
        whole = self.discretisation.floating.whole
        return whole and self._resistance(transposed=True)[0] == 0

    def local_sums(self, *, transposed: bool) -> Array:
        """The sums of B's rows, or of its columns."""
        if self.local is None:
            return np.zeros(len(self.diagonal))
        return multiply(self.local, np.ones(len(self.diagonal)), transposed=transposed)

    def _resistance(self, *, transposed: bool) -> Array:
        floating = self.discretisation.floating
        if self.local is None or not floating.count:
            return np.zeros(floating.count)
        forces = self.local_sums(transposed=transposed)
        size, noise = (floating.totals(np.abs(part)) for part in (forces, diagonal_of(self.local)))
        noise = 1e-13 * (noise + (0 if self.drift is None else floating.totals(self.drift)))
        total = floating.totals(forces)
        return np.where(size <= noise, 0.0, np.where(np.abs(total) > 1e-3 * size, total, np.nan))

    @property
    def is_loose(self) -> bool:
        """Whether a constant on some part solves the homogeneous problem."""
        return bool((self.resistance == 0).any())

    @cached_property
    def condition(self) -> float:
        """About the condition number, were all cells of the typical size."""
        return self.typical(self.scale / self.softness)

    def __matmul__(self, x: Array) -> Array:
        product = self.discretisation @ x
        return product if self.local is None else product + multiply(self.local, x)

    def transposed(self, x: Array) -> Array:
        """(A + B)ᵀ x."""
        product = self.discretisation.transposed(x)
        return product if self.local is None else product + multiply(self.local, x, transposed=True)

    @cached_property
    def preconditioner(self) -> Multilevel:
        """The default preconditioner; `prepare` must be called before it is applied."""
        return Multilevel(self.discretisation)

    def prepare(self, inactive: Array | None = None) -> None:
        """Fit the preconditioner to B and to the rows in the mask."""
        mask = np.ones(len(self.diagonal), dtype=bool) if inactive is None else inactive
        if self._prepared_for is None or self.count(mask != self._prepared_for):
            self.preconditioner.update(self._parts, inactive)
            self._prepared_for = mask

    def matrix(self, options: Options) -> PETSc.Mat:
        """A + B for PETSc. It has entries only if another preconditioner may want them.

        With entries, the active-set method would copy most of the matrix in every step.
        """
        if not reads_entries(options) or (storage := self.discretisation.matrix.storage) is None:
            return shell_matrix(self.comm, self)
        # On several ranks, and with a package such as MUMPS, PETSc factorises only sparse matrices.
        needs_sparse = self.comm.size > 1 or "pc_factor_mat_solver_type" in options
        own, convert = self.discretisation.mat, needs_sparse and storage == "dense"
        if self.local is None and not convert:
            return own
        total = own.convert(PETSc.Mat.Type.AIJ, PETSc.Mat()) if convert else own.copy()
        total.setOption(PETSc.Mat.Option.SYMMETRIC, self.symmetric)
        if self.local is not None:
            total.axpy(1.0, self.local)
        return total

    def count(self, mask: Array) -> int:
        """The number of marked rows on all ranks."""
        return int(self.comm.allreduce(np.count_nonzero(mask)))

    def total(self, values: Array) -> float:
        """The sum over all ranks."""
        return float(self.comm.allreduce(values.sum()))

    def largest(self, values: Array) -> float:
        """The largest finite magnitude on all ranks."""
        return max(self.comm.allgather(float(np.abs(values[np.isfinite(values)]).max(initial=0.0))))

    def norms(self, *forces: Array) -> Array:
        """Euclidean norms with the rows weighted, so that neither units nor grading matter."""
        root = np.sqrt(self.scale)
        parts = [scipy.linalg.norm(force / root, check_finite=False) for force in forces]
        return np.hypot.reduce(self.comm.allgather(parts), axis=0)  # squares might overflow

    def typical(self, values: Array) -> float:
        """The geometric mean over Ω. On a graded mesh it follows the coarse cells."""
        mass = self.dofs.lumped_mass
        return math.exp(self.total(mass * np.log(values)) / self.total(mass))

    def nearby(self, values: Array) -> Array:
        """For each row, the mean of `values` there and at its neighbours, by the mass matrix."""
        return multiply(self.dofs.mass, values) / self.dofs.lumped_mass

    def least_peak(self, values: Array) -> float:
        """The least peak of `values` on all ranks; infinite if there is none.

        A *peak* is a positive value that no neighbouring vertex exceeds.
        """
        if not self.count(values > 0):
            return math.inf
        peaks = values[self.dofs.peaks(values)]
        return min(self.comm.allgather(float(peaks.min(initial=np.inf))))

    def unit_for(self, load: Array, *values: Array) -> float:
        """A power of two near the size of the solution; PETSc's own tolerances are absolute."""
        size = max(self.largest(part) for part in (load / self.scale, *values))
        return 2.0 ** math.floor(math.log2(size)) if size > 0 else 1.0
