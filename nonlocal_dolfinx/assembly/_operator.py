"""The assembled nonlocal operator."""

import math

from mpi4py import MPI

import numpy as np
import scipy.sparse
from dolfinx import fem
from numpy.typing import ArrayLike
from petsc4py import PETSc
from scipy.sparse.linalg import LinearOperator

from ..base import (
    Array,
    Stopwatch,
    all_gathered,
    collectively,
    offsets,
    real,
    single_threaded_blas,
    team_of,
)
from ..kernels import Kernel
from ..petsc import collect_garbage, diagonal_of, multiply
from ..spaces import (
    FreeDofs,
    check_space,
    gather_mesh,
    interior_mask,
    same_space,
    warn_of_seams,
    warn_of_unused_collar,
)
from ._build import FORMATS, build
from ._rounding import Rounding


class NonlocalOperator:
    """The Galerkin matrix of a(u, v) on the free dofs. Made by `assemble_operator`.

    Attributes:
        function_space: The space it was assembled on.
        kernel: The kernel it was assembled for.
        tol: The accuracy it promises.
        mat: A distributed PETSc matrix.
        free_dofs: This rank's owned dofs of the space, in the order of its rows of `mat`.
        format: How `mat` is stored.
        nbytes: The bytes that all ranks hold for `mat`.
        timings: Seconds spent on each phase of the assembly.
    """

    def __init__(
        self,
        V: fem.FunctionSpace,
        kernel: Kernel,
        format: str,
        tol: float,
        interior: ArrayLike | None,
        *,
        _reference: bool = False,
    ) -> None:
        check_space(V)
        self._team = team = team_of(V.mesh.comm)
        with collectively(team.comm):
            if not _reference:  # which may be more accurate than users can ask
                _check_options(kernel, format, tol, V.mesh.topology.dim)
            inside = interior_mask(V, interior)
        if interior is None:
            warn_of_unused_collar(V)
        self.function_space, self.kernel, self.tol = V, kernel, float(tol)
        self._coordinates = V.mesh.geometry.x.copy()
        collect_garbage(team.comm)

        stopwatch = Stopwatch(team.comm)
        with single_threaded_blas():
            with stopwatch.phase("mesh and tables"):
                mesh = gather_mesh(V, inside, team.comm)
                if not _reference:
                    warn_of_seams(mesh)
            built = build(mesh, kernel, format, self.tol, team, stopwatch)
        self.mat, self.format, self.timings = built.mat, built.format, stopwatch.seconds
        self.mat.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self.nbytes: int = team.comm.allreduce(int(built.own_bytes))

        own_rows = built.row_of_dof[slice(*V.dofmap.index_map.local_range)]
        free = np.flatnonzero(own_rows >= 0)
        self.free_dofs: Array = free[np.argsort(own_rows[free])].astype(np.int32)
        self.free_dofs.flags.writeable = False
        self._dofs = FreeDofs(V, team.comm, self.free_dofs, built.row_of_dof, inside)
        self._law, self._collar = built.law, built.collar
        if not _reference:
            self._check_rounding(built.rounding)

    def __repr__(self) -> str:
        return (
            f"<NonlocalOperator of {self.kernel}: {self.mat.size[0]:,} dofs, {self.format}, "
            f"{self.nbytes / 1e6:.3g} MB, tol={self.tol:g}>"
        )

    def energy_norm(self, u: fem.Function) -> float:
        """√a(u, u), for `u` as it is on the free dofs and zero elsewhere."""
        self._require_unmoved_mesh()
        values = self._values_of(u)[self.free_dofs]
        return math.sqrt(max(self._team.comm.allreduce(values @ self._multiply(values)), 0.0))

    def action(self, u: fem.Function) -> fem.Function:
        """The function whose free dofs are a(u, φ_i), and whose others are zero. Collective.

        Values of `u` on fixed dofs count, and then need a collar as `g` does.
        """
        values = self._values_of(u)
        largest = max(self._team.comm.allgather(float(np.abs(values).max(initial=0))))
        exterior = values[self._dofs.fixed]
        exterior = np.where(np.abs(exterior) <= 1e-13 * largest, 0.0, exterior)  # as sin(π) is
        rows = self._multiply(values[self.free_dofs]) + self._action_of_fixed(exterior, "u")
        return self._dofs.function("action", rows)

    def apply(self, u: fem.Function) -> fem.Function:
        """−Lu at the free dofs, as a(u, φ_i) / ∫ φ_i, and zero at the others. Collective."""
        return self._dofs.function(
            "minus_Lu", self.action(u).x.array[self.free_dofs] / self._dofs.lumped_mass
        )

    def measure_error(self) -> float:
        """A measured estimate of what `tol` bounds, ‖A^(−1/2) (Ã − A) A^(−1/2)‖₂. Collective.

        A second matrix, 10 to 30 times more accurate, stands in for the exact A. That takes a few
        times the time and memory of the assembly.
        """
        from ..solvers import measure_error

        self._require_unmoved_mesh()
        return measure_error(self)

    def to_numpy(self) -> Array:
        """The whole matrix on every rank; its rows are the ranks' `free_dofs`. Collective."""
        self._require_unmoved_mesh()
        size = self.mat.size[0]
        self._team.require_memory(
            16.0 * size**2, f"A NumPy array of {size:,} rows", "Use `mat` or `to_scipy`."
        )
        if self.format == "sparse":
            return self.to_scipy().toarray()
        if self.format == "dense":
            local = self.mat.getDenseArray().copy()
        else:
            rows = np.arange(*self.mat.getOwnershipRange())
            local = np.column_stack([self._multiply(rows == column) for column in range(size)])
        return all_gathered(self._team.comm, local)

    def to_scipy(self) -> scipy.sparse.csr_array | LinearOperator:
        """The whole matrix on every rank: a CSR array if it is sparse, else a `LinearOperator`.

        Collective, as is every product of the `LinearOperator`.
        """
        self._require_unmoved_mesh()
        comm, own = self._team.comm, slice(*self.mat.getOwnershipRange())
        if self.format == "sparse":
            start, columns, values = self.mat.getValuesCSR()
            parts = (
                all_gathered(comm, values),
                all_gathered(comm, columns),
                offsets(all_gathered(comm, np.diff(start))),
            )
            return scipy.sparse.csr_array(parts, shape=self.mat.size)

        def product(x: Array) -> Array:
            return all_gathered(comm, self._multiply(x.ravel()[own]))

        return LinearOperator(self.mat.size, product, product, dtype=float)

    def _check_rounding(self, foreseen: Rounding) -> None:
        """Look closer if quick bounds cannot rule out that rounding exceeds `tol`."""
        ratios = diagonal_of(self.mat) / self._dofs.lumped_mass
        largest = float(np.where(ratios > 0, ratios, np.inf).max(initial=0.0))
        condition = self._team.comm.allreduce(largest, MPI.MAX) / foreseen.least_eigenvalue
        if foreseen.bound(condition) > self.tol:
            from ..solvers import warn_of_rounding

            warn_of_rounding(self, foreseen)

    def _require_unmoved_mesh(self) -> None:
        """Refuse to go on if any rank's coordinates differ from those of the assembly."""
        moved = not np.array_equal(self.function_space.mesh.geometry.x, self._coordinates)
        if self._team.comm.allreduce(moved, MPI.LOR):
            raise ValueError(
                "The mesh's coordinates have changed since the operator was assembled. Assemble a "
                "new operator, and make a new problem with it."
            )

    def _values_of(self, u: fem.Function) -> Array:
        """The local values of `u`, which must live on this operator's dofs."""
        if not isinstance(u, fem.Function):
            raise TypeError(f"u must be a fem.Function, not {type(u).__name__}.")
        if not same_space(u.function_space, self.function_space):
            raise ValueError("u lives on another space than the operator. Interpolate it first.")
        return u.x.array

    def _action_of_fixed(self, values: Array, name: str) -> Array:
        """This rank's rows of a(g, φ_i), for the g that is `values` on the fixed dofs alone."""
        self._require_unmoved_mesh()
        if not self._team.comm.allreduce(bool(values.any()), MPI.LOR):
            return np.zeros(len(self.free_dofs))
        # A constant has no energy, but the computed rows sum to zero only within tol. So a part
        # that all values share takes the sums of the free columns, with which it cancels exactly.
        ends = self._team.comm.allgather((values.min(initial=np.inf), values.max(initial=-np.inf)))
        shared = float(np.clip(0.0, min(low for low, _ in ends), max(high for _, high in ends)))
        owned = np.zeros(len(self.free_dofs) + len(values))
        owned[self._dofs.fixed] = values - shared
        rows = self._collar.action(owned, name)[self.free_dofs]
        return rows - self._multiply(np.full(len(rows), shared)) if shared else rows

    def _multiply(self, values: Array) -> Array:
        """This rank's rows of the product with `mat`."""
        return multiply(self.mat, values)


def assemble_operator(
    V: fem.FunctionSpace,
    kernel: Kernel,
    *,
    format: str = "auto",
    tol: float = 1e-4,
    interior: ArrayLike | None = None,
) -> NonlocalOperator:
    """Assemble a(u, v) = ∬ (u(x) − u(y)) (v(x) − v(y)) γ(x, y) dy dx. Collective.

    Args:
        V: The scalar P1 space on a simplex mesh.
        kernel: γ, from `nl.kernels`.
        format: "dense", "sparse", "hierarchical", "toeplitz" (uniform grids only), or "auto" for
            the quickest of the first three.
        tol: A bound on ‖A^(−1/2) (Ã − A) A^(−1/2)‖₂ against the exact Galerkin matrix A, from
            1e-2 to 1e-8 (1e-6 in 3D, and in 2D with a function sigma).
        interior: The local indices of the cells of Ω; the others are a collar. By default all.

    Raises:
        MemoryError: Before allocating a matrix that cannot fit.

    Warns:
        UserWarning: If rounding keeps the matrix from `tol`.
    """
    return NonlocalOperator(V, kernel, format, tol, interior)


def tightest_tol(kernel: Kernel, dim: int) -> float:
    """The least `tol` that users may ask for."""
    return 1e-6 if dim == 3 or (callable(kernel.sigma) and dim == 2) else 1e-8


def _check_options(kernel: Kernel, format: str, tol: float, dim: int) -> None:
    if not isinstance(kernel, Kernel):
        raise TypeError(
            f"kernel must come from nl.kernels, such as fractional(s=0.5), not {kernel!r}."
        )
    if format not in ("auto", *FORMATS):
        raise ValueError(
            f"format must be 'auto' or one of {', '.join(map(repr, FORMATS))}, not {format!r}."
        )
    if callable(kernel.sigma) and dim == 3:
        raise ValueError("A function sigma is not supported in 3D. Give a number.")
    if callable(kernel.sigma) and format == "toeplitz":
        raise ValueError('format="toeplitz" needs a constant sigma. Use format="hierarchical".')
    tightest = tightest_tol(kernel, dim)
    if not tightest * (1 - 1e-9) <= real("tol", tol) <= 1e-2 * (1 + 1e-9):
        raise ValueError(
            f"tol must lie between {tightest:g} and 0.01 for this kernel in {dim}D, not {tol}."
        )
