"""The assembled nonlocal operator."""

import copy
import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy.sparse
from dolfinx import fem
from numpy.typing import ArrayLike
from petsc4py import PETSc
from scipy.sparse.linalg import LinearOperator

from ..kernels import (
    Kernel,
    constants_in,
    has_passive_collar,
    passive_regions,
    require_functions,
    summands_of,
    without_constants,
)
from ..results.output import PathLike
from ..spaces import (
    FreeDofs,
    GivenRegions,
    Jumps,
    LocalMesh,
    Setting,
    check_space,
    interior_mask,
    is_constant_on_cells,
    known_collars,
    read_setting,
)
from ..support.base import Array, all_gathered, argument, collectively, comm_of, keyword, real, warn
from ..support.storage import Record, Writer
from ._accuracy import doubt_about, measure_error
from ._build import Built, build, narrowed
from ._saving import save_file
from .discretisation import Discretisation, save_discretisation
from .plans import FORMATS
from .terms import jumps_for, tightest_tol


class NonlocalOperator:
    """The Galerkin matrix of a(u, v) on the free dofs. Made by `assemble_operator`.

    Attributes:
        function_space: The space it was assembled on.
        kernel: The kernel it was assembled for, with the value that a constant σ had then.
        tol: The accuracy it promises.
        free_dofs: This rank's dofs that are not fixed, in increasing order: its rows of `mat`.
            A vertex at a jump between regions is listed once for each side.
        format: How `mat` is stored.
        nbytes: The bytes that all ranks hold for `mat`.
        timings: Seconds spent on each phase of the assembly.

    Example:
        >>> V = fem.functionspace(nl.meshes.interval(200, -1, 1).mesh, ("Lagrange", 1))
        >>> operator = nl.assemble_operator(V, nl.kernels.fractional(0.5))
        >>> u = fem.Function(V)
        >>> u.interpolate(lambda x: np.sqrt(np.maximum(1 - x[0] ** 2, 0)))  # −Lu = 1
        >>> print(f"{np.median(operator.apply(u).x.array):.2f}")
        1.00
        >>> print(f"{operator.energy_norm(u) ** 2:.2f}")  # ∫ u = π/2
        1.57
        >>> operator.measure_error() < operator.tol
        True
    """

    _constants: Sequence[fem.Constant] = ()  # those that the kernel was given as σ
    _takes_any_bcs: bool = False

    def __init__(
        self,
        V: fem.FunctionSpace,
        kernel: Kernel,
        setting: Setting,
        format: str = "auto",
        tol: float = 1e-4,
        *,
        entries: bool | None = None,
    ) -> None:
        """Assemble, for a `setting` from `checked_setting`. A solver says if it needs `entries`."""
        self._constants, kernel = constants_in(kernel), without_constants(kernel)
        self.function_space, self.kernel, self.tol = V, kernel, float(tol)
        self._asked_format = format
        # One rank may read `mat` while the others do not, so on several it cannot assemble.
        entries = V.mesh.comm.size > 1 if entries is None else entries
        shared = setting.space_of_u(V), kernel, format, self.tol, setting.inside, setting
        self._take(build(*shared, keep_entries=entries))
        if all(self._dofs.comm.allgather(self._built.discretisation.isolated.all())):
            raise ValueError(
                "Every point floats free of the rest, as the kernel is zero at all distances "
                "within the mesh. Use one that begins at a shorter distance."
            )
        self._doubt = doubt_about(self._built, kernel)
        if self._doubt:
            warn(self._doubt)

    def _take(self, built: Built) -> None:
        self._built, self._dofs = built, built.discretisation.dofs
        self.free_dofs, self.format = self._dofs.given, built.format
        self.nbytes, self.timings = built.discretisation.matrix.nbytes, built.timings

    @property
    def mat(self) -> PETSc.Mat:
        """A distributed PETSc matrix."""
        if self._dofs.comm.size == 1:
            restore_entries(self)
        return self._built.discretisation.mat

    def __repr__(self) -> str:
        return (
            f"<NonlocalOperator of {self.kernel}: {self._dofs.size:,} dofs, {self.format}, "
            f"{self.nbytes / 1e6:.3g} MB, tol={self.tol:g}>"
        )

    def energy_norm(self, u: fem.Function) -> float:
        """√a(u, u), for `u` as it is on the free dofs and zero elsewhere. Collective.

        Args:
            u: A function in the operator's space, or a solution's `broken`.
        """
        self._dofs.require_unmoved_mesh()
        values = self._dofs.values_of(u)[self._dofs.own]
        energy = self._dofs.comm.allreduce(values @ (self._built.discretisation @ values))
        return math.sqrt(max(energy, 0.0))

    def action(self, u: fem.Function) -> fem.Function:
        """The function whose free dofs are a(u, φ_i), and whose others are zero. Collective.

        Args:
            u: A function in the operator's space. Its values on fixed dofs count, and then need a
                collar that is a horizon wide.
        """
        return self._dofs.summed_for_user("action", self._rows_of(u))

    def _rows_of(self, u: fem.Function) -> Array:
        matrix, values = self._built.discretisation, self._dofs.values_of(u)
        self._dofs.require_unmoved_mesh()
        largest = max(matrix.comm.allgather(float(np.abs(values).max(initial=0))))
        exterior = values[self._dofs.fixed]
        exterior = np.where(np.abs(exterior) <= 1e-13 * largest, 0.0, exterior)  # as sin(π) is
        return matrix @ values[self._dofs.own] + matrix.action_of_fixed(exterior, "u")

    def apply(self, u: fem.Function) -> fem.Function:
        """−Lu at the free dofs, as a(u, φ_i) / ∫ φ_i, and zero at the others. Collective.

        Args:
            u: A function in the operator's space. Its values on fixed dofs count, and then need a
                collar that is a horizon wide.
        """
        return self._dofs.for_user("minus_Lu", self._rows_of(u) / self._dofs.lumped_mass)

    def measure_error(self) -> float:
        """A measured estimate of what `tol` bounds, ‖A^(−1/2) (Ã − A) A^(−1/2)‖₂. Collective.

        A second matrix, 10 to 30 times more accurate, stands in for the exact A. That takes a few
        times the time and memory of the assembly.
        """
        self._dofs.require_unmoved_mesh()
        require_functions(self.kernel)
        return measure_error(self._built, self.kernel)

    def save(self, path: PathLike) -> None:
        """Keep the matrix and its mesh in an HDF5 file, for `nl.load` on any ranks. Collective.

        The block between the free dofs and a collar or `bcs` is assembled too, if it is not yet.

        Args:
            path: A `.h5` file. An earlier saved file is replaced once the new one is whole.
        """
        saved = self._built.discretisation
        if saved.wider and not is_constant_on_cells(saved.dofs.space):
            raise ValueError(
                "This operator was pinned for a local term. Save the one that it was made from, or "
                f"assemble one with {keyword('jumps', False)}."
            )
        save_with_operator(path, self, "matrix", partial(save_discretisation, saved.wider or saved))

    def to_numpy(self) -> Array:
        """The whole matrix on every rank; its rows are the ranks' `free_dofs`. Collective."""
        self._dofs.require_unmoved_mesh()
        restore_entries(self)
        return self._built.discretisation.matrix.to_numpy()

    def to_scipy(self) -> scipy.sparse.csr_array | LinearOperator:
        """The whole matrix on every rank: a CSR array if it is sparse, else a `LinearOperator`.

        Collective, as is every product of the `LinearOperator`.
        """
        self._dofs.require_unmoved_mesh()
        restore_entries(self)
        matrix, own = self._built.discretisation.matrix, slice(*self.mat.getOwnershipRange())
        if matrix.storage == "sparse":
            return matrix.to_csr()

        def product(x: Array) -> Array:
            return all_gathered(matrix.dofs.comm, matrix @ x.ravel()[own])

        def transposed(x: Array) -> Array:
            return all_gathered(matrix.dofs.comm, matrix.transposed(x.ravel()[own]))

        return LinearOperator(self.mat.size, product, transposed, dtype=float)


def assemble_operator(
    V: fem.FunctionSpace,
    kernel: Kernel,
    *,
    format: str = "auto",
    tol: float = 1e-4,
    interior: ArrayLike | None = None,
    exterior: str = "fixed",
    bcs: Sequence[fem.DirichletBC] | None = None,
    regions: GivenRegions | None = None,
    jumps: bool | str = "auto",
) -> NonlocalOperator:
    """Assemble a(u, v) = ∬ (u(x) − u(y)) (v(x) − v(y)) γ(x, y) dy dx. Collective.

    Args:
        V: The scalar P1, DG0 or DG1 space on a simplex mesh. DG needs a kernel under which a jump
            has finite energy, as for s < 0.5.
        kernel: γ, from `nl.kernels`.
        format: "dense", "sparse", "hierarchical", "split", "toeplitz" (uniform grids only), or
            "auto" for the quickest of the first four.
        tol: A bound on ‖A^(−1/2) (Ã − A) A^(−1/2)‖₂ against the exact Galerkin matrix A, from
            1e-2 to 1e-8 (1e-6 in 3D; with a function sigma, 1e-6 in 2D and 1e-5 in 3D). If A
            is not symmetric, its symmetric part takes its place in the two roots.
        interior: The local indices of the cells of Ω; the others are a collar. By default all, but
            for a collar that the mesh was made or read with.
        exterior: "fixed" if u is given outside the mesh. "free" if nothing lies there: x and y
            then run over the mesh alone, and its boundary vertices are unknowns.
        bcs: A list of `fem.DirichletBC`s on `V`, which fix further dofs.
        regions: For a piecewise kernel and for data by region: a `Domain`, whose physical groups
            are the regions, or a dictionary from names to local cell indices.
        jumps: Where u may jump. "auto" allows it at the boundary of Ω if the kernel is integrable,
            and between regions where the exact solution can. True allows it at both wherever the
            energy stays finite, and False nowhere.

    Returns:
        The matrix A_ij = a(φ_j, φ_i), for the hat functions φ of the vertices that are not fixed.

    Raises:
        MemoryError: Before allocating a matrix that cannot fit.

    Warns:
        UserWarning: If rounding keeps the matrix from `tol`.

    Example:
        >>> V = fem.functionspace(nl.meshes.interval(200, -1, 1).mesh, ("Lagrange", 1))
        >>> operator = nl.assemble_operator(V, nl.kernels.fractional(0.5))
        >>> operator.format, operator.mat.size
        ('dense', (199, 199))
        >>> print(f"{operator.to_numpy()[0, 0]:.4f}")  # (4 log 2) / π on any uniform mesh
        0.8825
    """
    check_space(V)
    setting = checked_setting(
        V, kernel, read_setting(V, exterior, bcs, regions), interior, format, tol, jumps
    )
    return NonlocalOperator(V, kernel, setting, format, tol)


def checked_setting(
    V: fem.FunctionSpace,
    kernel: Kernel,
    setting: Setting,
    interior: ArrayLike | None = None,
    format: str = "auto",
    tol: float = 1e-4,
    jumps: bool | str = "auto",
) -> Setting:
    """Check the arguments of an assembly, and add Ω and the jumps to `setting`. Collective."""
    with collectively(comm_of(V.mesh)):
        _check_options(kernel, format, tol, V.mesh.topology.dim)
    setting = setting._replace(inside=_cells_of_omega(V, kernel, interior, setting))
    return setting._replace(jumps=jumps_for(V, without_constants(kernel), setting, jumps, format))


def with_fewer_jumps(operator: NonlocalOperator, jumps: Jumps) -> NonlocalOperator:
    """An operator that shares the matrix of another, for some of its functions. Collective."""
    V, setting = operator.function_space, operator._dofs.setting._replace(jumps=jumps)
    mesh = LocalMesh(setting.space_of_u(V), setting.inside, setting, operator._dofs.comm)
    built = narrowed(operator._built, FreeDofs(mesh.stretched(operator._dofs.stretch)))
    result = copy.copy(operator)
    result._take(built)
    return result


def save_with_operator(
    path: PathLike,
    operator: NonlocalOperator,
    name: str,
    save: Callable[[Writer], Record],
    solved: tuple[Setting, Array] | None = None,
) -> None:
    """Write an operator's mesh and kernel, and what `save` puts into the group `name`. Collective.

    `solved` is the setting of a solution, and its values. They replace the operator's `bcs`.
    """
    facts = {
        "tol": operator.tol,
        "format": operator.format,
        "asked_format": operator._asked_format,
        "nbytes": operator.nbytes,
        "timings": operator.timings,
        "warning": operator._doubt,
    }
    save_file(path, operator._dofs, operator.kernel, facts, {name: save}, solved)


def _cells_of_omega(
    V: fem.FunctionSpace, kernel: Kernel, interior: ArrayLike | None, setting: Setting
) -> Array:
    """Which owned cells `interior` lists, or else which lie in no known collar. Collective.

    With a free exterior, the passive regions of a known collar are those of the Neumann problem.
    """
    collar = known_collars.get(V.mesh.ufl_domain()) if interior is None else None
    with collectively(comm_of(V.mesh)):
        inside = interior_mask(V, collar.interior if collar else interior)
    if collar and setting.free_exterior and (regions := setting.regions):
        inside |= np.isin(regions.names, passive_regions(kernel))[regions.labels]
    return inside


def values_of_constants(operator: NonlocalOperator) -> list[float]:
    """The present values of the `fem.Constant`s that an operator's kernel was given as σ."""
    return [float(constant) for constant in operator._constants]


def takes_any_bcs(operator: NonlocalOperator) -> bool:
    """Whether problems on an operator only warn of fixed values that do not hold u."""
    return operator._takes_any_bcs


def discretisation_of(operator: NonlocalOperator) -> Discretisation:
    """An operator's `Discretisation`. It is no attribute, so that it stays private."""
    return operator._built.discretisation


def dofs_of(operator: NonlocalOperator) -> FreeDofs:
    """An operator's free and fixed dofs. A loaded solution's knows them without a matrix."""
    return operator._dofs


def serves_as(operator: NonlocalOperator, format: str) -> bool:
    """Whether an operator has this format, or "auto" has replaced it by a quicker one."""
    return format in ("auto", operator.format, operator._built.replaces)


def restore_entries(operator: NonlocalOperator) -> None:
    """Assemble an operator's entries, if "auto" left them out to save time. Collective."""
    before = operator._built
    if before.with_entries is not None:
        built = before.with_entries()
        vars(before.discretisation).update(vars(built.discretisation))  # problems hold this one
        operator._take(built._replace(discretisation=before.discretisation))


def _check_options(kernel: Kernel, format: str, tol: float, dim: int) -> None:
    if not isinstance(kernel, Kernel):
        raise TypeError(
            f"kernel must come from nl.kernels, such as fractional(s=0.5), not {kernel!r}."
        )
    require_functions(kernel)
    if len(terms := summands_of(kernel)) > 1 and any(map(has_passive_collar, terms)):
        raise ValueError(
            "A kernel with a Neumann collar cannot be a term of a sum. Give its pairs a radial "
            "kernel whose profile is the sum."
        )
    if format not in ("auto", *FORMATS):
        raise ValueError(
            f"{argument('format')} must be 'auto' or one of {', '.join(map(repr, FORMATS))}, not "
            f"{format!r}."
        )
    tightest = tightest_tol(without_constants(kernel), dim)
    if not tightest * (1 - 1e-9) <= real("tol", tol) <= 1e-2 * (1 + 1e-9):
        raise ValueError(
            f"{argument('tol')} must lie between {tightest:g} and 0.01 for this kernel in {dim}D, "
            f"not {tol}."
        )
