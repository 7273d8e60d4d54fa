"""The smallest eigenvalues, on SLEPc."""

from collections.abc import Callable
from typing import Any, Unpack

from mpi4py import MPI

import numpy as np
import scipy.linalg
from dolfinx import fem
from petsc4py import PETSc

from ..assembly import NonlocalOperator, matrix_on
from ..assembly.discretisation import Discretisation
from ..assembly.preconditioner import System
from ..kernels import Kernel
from ..spaces import LocalMesh, Setting
from ..support.base import Array, Task, Team, advice, all_gathered, argument, team_of, whole_number
from ..support.petsc import (
    Context,
    Options,
    collect_garbage,
    diagonal_of,
    explained,
    in_database,
    multiply,
    shell_matrix,
    unique_prefix,
    warn_of_unread,
)
from ..support.startup import ConvergenceError
from .equation import (
    FixedValues,
    SharedOptions,
    discretisation_for,
    operator_for,
    refuse,
    setting_for,
    solver_options,
    takes_shared_options,
)

_TOLERANCE = 1e-7  # of the residual; the eigenvalues' error is about its square
_SPARE = 3  # extra vectors in a block, which speed up its last pairs
_BLOCKS = 16  # about how many blocks of vectors LOBPCG holds
_MOST_WORK = 1e15  # floating-point operations on one rank: about a day


@takes_shared_options
def eigenpairs(
    V: fem.FunctionSpace,
    kernel: Kernel | NonlocalOperator,
    count: int,
    **options: Unpack[SharedOptions],
) -> tuple[Array, list[fem.Function]]:
    """The smallest eigenvalues of −Lu = λu in Ω with u = 0 outside. Collective.

    With a free exterior and nothing fixed, the first is zero. In a region whose points do not
    interact with each other the equation is −Lu = 0, which makes it a Neumann collar.

    `petsc_options` reach SLEPc's LOBPCG, whose options begin with `eps_`, as `eps_monitor` does.

    Args:
        V: The scalar P1, DG0 or DG1 space on a simplex mesh.
        kernel: γ from `nl.kernels`, or an operator assembled on `V`.
        count: How many to find.
        **options: Those that all problems share.

    Returns:
        The eigenvalues in increasing order, and their functions. These are orthonormal in L², and
        positive where they are largest.

    Example:
        >>> V = fem.functionspace(nl.meshes.interval(200, -1, 1).mesh, ("Lagrange", 1))
        >>> values, functions = nl.eigenpairs(V, nl.kernels.fractional(0.5), 3)
        >>> print(values.round(2))  # about (k/2 − 1/8) π for k = 1, 2, 3
        [1.16 2.76 4.32]
    """
    petsc_options, count = solver_options(options, "eigenpairs"), whole_number("count", count)
    check_count(V, count, setting := setting_for(V, kernel, options))
    matrix = discretisation_for(operator := operator_for(V, kernel, options, setting), options)
    if not matrix.symmetric:
        cure = advice(
            "pass the operator's to_numpy() and a mass matrix to scipy.linalg.eig",
            "leave that key out, and write the matrix with [output] matrix",
        )
        raise ValueError(
            f"{advice('eigenpairs', argument('count'))} needs a symmetric matrix: an even kernel, "
            f"and K(x, y) = K(y, x) in an integral term. For any other, {cure}."
        )
    if fault := FixedValues(matrix, operator.kernel).fault():
        refuse(fault, operator)
    dofs = matrix.dofs
    dofs.require_unmoved_mesh()
    collect_garbage(dofs.comm)
    system = System(matrix)
    size = system.count(diagonal_of(matrix.capacity) > 0)
    if count > size:
        raise ValueError(
            f"{argument('count')} is {count}, but only {size} free dofs have a mass. Refine the "
            "mesh."
        )
    shift = _gap(system, size) + _lift(matrix, options)
    if shift:
        shifted = matrix.capacity.copy()
        shifted.scale(shift)
        system.set_local(shifted)
    with Task(dofs.comm, f"finding {count:,} eigenpairs on {dofs.size:,} dofs").running():
        if _suits_lapack(dofs.size, count):
            values, vectors = _by_lapack(matrix, shift, count)
        elif size < dofs.size:
            values, vectors = _with_massless_rows(system, count, petsc_options)
        else:
            values, vectors = _by_lobpcg(system, count, petsc_options, inverted=False, locking=True)
    warn_of_unread(petsc_options, "eps")
    values -= shift
    for part in range(min(count, matrix.floating.count * (options.get("integral") is None))):
        values[part] = 0.0
        vectors[part] = matrix.floating.constants(np.arange(matrix.floating.count) == part)
    functions = []
    for k, vector in enumerate(vectors):
        norm = np.sqrt(dofs.comm.allreduce(vector @ multiply(matrix.capacity, vector)))
        peak = max(dofs.comm.allgather(max(vector.tolist(), key=abs, default=0.0)), key=abs)
        functions.append(dofs.for_user(f"mode_{k}", np.sign(peak) * vector / norm))
    return values, functions


def _gap(system: System, rows_with_mass: int) -> float:
    """A shift that moves the constants' eigenvalue from zero to near the next one. Collective.

    Were it far smaller, the other eigenvalues would be lost in its rounding errors.
    """
    floating, capacity = system.discretisation.floating, system.discretisation.capacity
    if not floating.count:
        return 0.0
    least = float((system.softness / system.dofs.lumped_mass).min(initial=np.inf))
    least = min(system.comm.allgather(least))  # a wide Neumann collar makes this far too small
    if rows_with_mass <= floating.count:
        return least
    mass = multiply(capacity, np.ones(len(system.diagonal)))

    def centred(x: Array) -> Array:
        x = floating.without_means(x, mass=mass)
        return x / system.largest(x)

    system.prepare()
    x = centred(np.random.default_rng(system.comm.rank).normal(size=len(mass)))
    for _ in range(5):  # of inverse iteration, with the preconditioner for the inverse
        x = centred(system.preconditioner(multiply(capacity, x)))
    quotient = system.total(x * (system @ x)) / system.total(x * multiply(capacity, x))
    return max(least, quotient / 10)  # the quotient errs upwards


def _lift(matrix: Discretisation, options: SharedOptions) -> float:
    """A shift of the eigenvalues that makes up for a negative integral term. Collective."""
    if (integral := options.get("integral")) is None:
        return 0.0
    dofs, term = matrix.dofs, matrix_on(matrix.dofs.space, integral)
    x, size = np.zeros(term.owned), 0.0
    x[dofs.own] = np.random.default_rng(dofs.comm.rank).normal(size=len(dofs.own))
    for _ in range(20):  # of the power method, for the largest magnitude with a lumped mass
        x[dofs.own] = (term @ x)[dofs.own] / dofs.lumped_mass
        size = max(dofs.comm.allgather(float(np.abs(x).max(initial=0.0))))
        x /= size or 1.0
    return 2 * max(size, term.size)


def check_count(
    V: fem.FunctionSpace,
    count: int,
    setting: Setting,
) -> None:
    """Refuse a number of eigenpairs that exceeds the dofs, the memory or a day's work."""
    team = team_of(V.mesh.comm)
    size = int(
        LocalMesh(setting.space_of_u(V), setting.inside, setting, team.comm).free_counts.sum()
    )
    if count > size:
        raise ValueError(
            f"{argument('count')} is {count}, but there are only {size} free dofs. Refine the mesh."
        )
    what = f"Finding {count:,} eigenpairs on {size:,} dofs"
    cure = "Ask for fewer eigenvalues, or use a coarser mesh."
    _require_affordable(team, what, *_cost(size, count, team.comm.size), cure)


def check_count_alone(comm: MPI.Intracomm, count: int) -> None:
    """Refuse a number of eigenpairs that is too large on every mesh."""
    count, team = whole_number("count", count), team_of(comm)
    # Each method is cheapest on the smallest mesh that it is used for.
    sizes = (float(count), 6.0 * (count + _SPARE) + 1)
    nbytes, work = np.min([_cost(size, count, comm.size) for size in sizes], axis=0)
    what = f"Even on the coarsest mesh that has them, finding {count:,} eigenpairs"
    _require_affordable(team, what, nbytes, work, "Ask for fewer eigenvalues.")


def _cost(size: float, count: int, ranks: int) -> tuple[float, float]:
    """The memory in bytes, and the number of operations, of an eigensolve on each rank."""
    if _suits_lapack(size, count):  # every rank holds about seven full matrices
        return 56.0 * size * size, 4.0 * size * size * size
    rows = size / ranks  # each step makes a block orthogonal to all the pairs found so far
    return 32.0 * rows * count, 400.0 * rows * count * count


def _require_affordable(team: Team, what: str, nbytes: float, work: float, cure: str) -> None:
    team.require_memory(nbytes, what, cure)
    if work > _MOST_WORK:
        raise ValueError(
            f"{what} takes about {work:.1g} operations on each rank, which is more than a day's "
            f"work. {cure}"
        )


def _suits_lapack(size: float, count: int) -> bool:
    return size <= max(100, 6 * (count + _SPARE))  # LOBPCG needs room for several blocks


def _by_lapack(matrix: Discretisation, shift: float, count: int) -> tuple[Array, list[Array]]:
    dofs, rows = matrix.dofs, np.arange(*matrix.mat.getOwnershipRange())
    mass = np.column_stack(
        [multiply(matrix.capacity, rows == column) for column in range(matrix.mat.size[0])]
    )
    mass = all_gathered(dofs.comm, mass)
    # The inverse problem has the wanted eigenvalues as its largest, which keep their digits.
    inverses, vectors = dofs.comm.bcast(
        scipy.linalg.eigh(mass, matrix.matrix.to_numpy() + shift * mass)
    )
    return 1 / inverses[::-1][:count], list(vectors[rows].T[::-1][:count])


class _Scaled(Context):
    """S B S for a diagonal S, where B is known by its product; also a PC's context."""

    def __init__(self, product: Callable[[Array], Array], scale: Array) -> None:
        self._product, self._scale = product, scale
        self.diagonal = np.ones(len(scale))  # only its length is used

    def __matmul__(self, x: Array) -> Array:
        return self._scale * self._product(self._scale * x)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self @ x.array_r


def _with_massless_rows(system: System, count: int, options: Options) -> tuple[Array, list[Array]]:
    """The eigenpairs where some dofs have no mass, from the problem for A⁻¹ M.

    LOBPCG often stalls or breaks down once converged pairs are locked. Without locking it needs
    more memory, and may break down if some pairs converge long before the others.
    """
    comm = system.comm
    nbytes = 8.0 * _BLOCKS * (count + _SPARE) * system.dofs.size / comm.size
    what = f"Finding {count:,} eigenpairs with a Neumann collar"
    team_of(comm).require_memory(nbytes, what, "Ask for fewer eigenvalues.")
    try:
        return _by_lobpcg(system, count, options, inverted=True, locking=False)
    except (ConvergenceError, ValueError):  # with options, a breakdown is blamed on them
        return _by_lobpcg(system, count, options, inverted=True, locking=True)


def _by_lobpcg(
    system: System, count: int, options: Options, *, inverted: bool, locking: bool
) -> tuple[Array, list[Array]]:
    """The eigenpairs by LOBPCG, with the multilevel preconditioner.

    The problem is scaled to a unit diagonal and a first eigenvalue near one, so that units and
    grading drop out. The Rayleigh quotient of a smooth function stands in for that eigenvalue.
    A singular mass matrix needs the `inverted` problem, −M x = μ A x. Without `locking`, all
    pairs share one block and are improved to the end.
    """
    try:
        from slepc4py import SLEPc
    except ImportError as error:
        raise ImportError(
            "Finding eigenvalues needs slepc4py. Install it as you installed petsc4py."
        ) from error
    comm, dofs, capacity = system.comm, system.dofs, system.discretisation.capacity
    system.prepare()
    smooth = system.preconditioner(dofs.lumped_mass)
    unit = system.total(smooth * (system @ smooth)) / system.total(
        smooth * multiply(capacity, smooth)
    )
    scale = system.diagonal**-0.5
    stiffness = shell_matrix(comm, _Scaled(system.__matmul__, scale))
    factor = -unit if inverted else unit
    mass = shell_matrix(comm, _Scaled(lambda x: factor * multiply(capacity, x), scale))

    eps, prefix = SLEPc.EPS().create(comm), unique_prefix()
    eps.setOptionsPrefix(prefix)
    eps.setOperators(*((mass, stiffness) if inverted else (stiffness, mass)))
    eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    eps.setType(SLEPc.EPS.Type.LOBPCG)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
    eps.setDimensions(count)
    eps.setLOBPCGBlockSize(min(count + _SPARE, 24) if locking else count + _SPARE)
    if not locking:
        eps.setLOBPCGLocking(False)
        eps.setLOBPCGRestart(1.0)
    eps.setTolerances(_TOLERANCE, max(3000, 5 * count))
    transform = eps.getST()
    transform.setType(SLEPc.ST.Type.PRECOND)
    transform.setPreconditionerMat(stiffness)
    ksp = transform.getKSP()
    ksp.setType(PETSc.KSP.Type.PREONLY)
    ksp.pc.setType(PETSc.PC.Type.PYTHON)
    ksp.pc.setPythonContext(_Scaled(system.preconditioner, 1 / scale))
    try:
        with explained(options), in_database(prefix, options):
            eps.setFromOptions()
            _solve(eps, options)
        if eps.getConverged() < count:
            raise ConvergenceError(
                f"Only {eps.getConverged()} of {count} eigenpairs converged in "
                f"{eps.getIterationNumber()} steps. Raise eps_max_it in "
                f"{argument('petsc_options')}, or ask for fewer: the eigenvalues of an integrable "
                "kernel crowd together."
            )
        vector = stiffness.createVecRight()
        pairs = [(eps.getEigenpair(k, vector).real, scale * vector.array_r) for k in range(count)]
    finally:
        eps.destroy()
    values = np.array([value for value, _ in pairs])
    return factor / values if inverted else factor * values, [vector for _, vector in pairs]


def _solve(eps: Any, options: Options) -> None:
    try:
        eps.solve()
    except SystemError as error:  # slepc4py's form of an error inside SLEPc
        if options or not isinstance(error.__cause__, PETSc.Error):
            raise
        raise ConvergenceError(
            "The search for eigenpairs broke down, as it does if one material is some 1e8 times as "
            "stiff as another. Use a contrast of 1e6 at most."
        ) from error
