"""The public integral term."""

import math
from collections.abc import Callable

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ..spaces import CutSpace, check_space, given_space, new_function, same_space
from ..support.base import Array, argument, collectively, comm_of, real
from ..support.petsc import collect_garbage, shell_matrix
from .integrals import IntegralMatrix, PairFunction

type PairValues = Callable[[Array, Array], Array | float] | float


class IntegralOperator:
    """The matrix of ∬ v(x) K(x, y) u(y) dy dx on all dofs. Made by `assemble_integral`.

    Attributes:
        function_space: The space it was assembled on.
        tol: The accuracy it promises.
        mat: A distributed PETSc matrix, whose rows and columns are the space's global dofs.
        nbytes: The bytes that all ranks hold for it.
    """

    def __init__(self, V: fem.FunctionSpace, K: PairValues, horizon: float, tol: float) -> None:
        check_space(V)
        comm = comm_of(V.mesh)
        with collectively(comm):
            function = PairFunction(K, horizon, V.mesh.topology.dim)
            if not 1e-8 * (1 - 1e-9) <= real("tol", tol) <= 1e-2 * (1 + 1e-9):
                raise ValueError(f"{argument('tol')} must lie between 1e-08 and 0.01, not {tol}.")
        collect_garbage(comm)
        self.function_space, self.tol, self._coordinates = V, float(tol), V.mesh.geometry.x.copy()
        self._matrix, self._given = IntegralMatrix(V, function, self.tol), (K, horizon)
        self._cut: tuple[CutSpace, IntegralMatrix] | None = None  # for the latest space with jumps
        self.mat = shell_matrix(comm, self._matrix, self._matrix.owned)
        self.nbytes = comm.allreduce(self._matrix.nbytes)

    def __repr__(self) -> str:
        size = f"{self.mat.size[0]:,} dofs, {self.nbytes / 1e6:.3g} MB"
        return f"<IntegralOperator: {size}, tol={self.tol:g}>"

    def action(self, u: fem.Function) -> fem.Function:
        """The function whose dofs are ∬ φ_i(x) K(x, y) u(y) dy dx. Collective.

        Args:
            u: A function in the operator's space.
        """
        if not isinstance(u, fem.Function):
            raise TypeError(f"u must be a fem.Function, not {type(u).__name__}.")
        matrix = matrix_on(u.function_space, self)
        result = new_function(self.function_space, "action")
        result.x.array[: matrix.owned] = matrix @ u.x.array[: matrix.owned]
        result.x.scatter_forward()
        return result


def assemble_integral(
    V: fem.FunctionSpace, K: PairValues, horizon: float = math.inf, *, tol: float = 1e-4
) -> IntegralOperator:
    """Assemble ∬ v(x) K(x, y) u(y) dy dx, with x and y in the mesh. Collective.

    The matrix is compressed where K is smooth. A problem adds it to a(u, v) with `integral=`.

    Args:
        V: The scalar P1, DG0 or DG1 space on a simplex mesh.
        K: A number, or a bounded function of two (3, m) arrays of points x and y. It may have any
            sign, and need not be symmetric.
        horizon: K counts as zero where |x − y| is larger.
        tol: A bound on the error of the form, over ‖u‖ ‖v‖ in L² and over the largest integral of
            |K| along x or y. From 1e-2 to 1e-8.

    Returns:
        An operator with a PETSc matrix `mat` on all dofs, its `nbytes`, and `action(u)`.

    Warns:
        UserWarning: If K is too rough for `tol`.

    Example:
        >>> V = fem.functionspace(nl.meshes.interval(50, 0, 1).mesh, ("Lagrange", 1))
        >>> integral = nl.assemble_integral(V, lambda x, y: x[0] * y[0] ** 2)
        >>> u = fem.Function(V)
        >>> u.interpolate(lambda x: x[0])
        >>> print(f"{integral.action(u).x.array.sum():.4f}")  # ∫ x dx ∫ y³ dy
        0.1250
    """
    return IntegralOperator(V, K, horizon, tol)


def matrix_on(V: fem.FunctionSpace, integral: IntegralOperator) -> IntegralMatrix:
    """The matrix of an integral term, which must fit a space or be cut with it. Collective."""
    if not isinstance(integral, IntegralOperator):
        raise TypeError(
            f"integral must come from nl.assemble_integral(V, K), not be {integral!r:.80}."
        )
    if not same_space(given_space(V), integral.function_space):
        raise ValueError("The integral was assembled on another space. Assemble it on this one.")
    moved = not np.array_equal(V.mesh.geometry.x, integral._coordinates)
    if comm_of(V.mesh).allreduce(moved, MPI.LOR):
        raise ValueError(
            "The mesh's coordinates have changed since the integral was assembled. Make a new one."
        )
    if not isinstance(V, CutSpace):
        return integral._matrix
    if integral._cut is None or integral._cut[0] is not V:
        function = PairFunction(*integral._given, V.mesh.topology.dim)
        integral._cut = V, IntegralMatrix(V, function, integral.tol)
    return integral._cut[1]


def integral_on(V: fem.FunctionSpace, integral: IntegralOperator, tol: float) -> IntegralOperator:
    """An integral term on another mesh, to `tol` unless its own is looser. Collective."""
    return IntegralOperator(V, *integral._given, max(tol, integral.tol))
