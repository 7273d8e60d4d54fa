"""The interface between the assembly and everything that solves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ...spaces import FreeDofs
from ...support.base import Array, all_gathered
from ...support.petsc import diagonal_of
from ..assemblers import Assembled
from ..exterior import Outside, Values
from ..integrals import IntegralMatrix
from ..parts import Part, RestrictedMatrix, restricted_action, sparse_part
from ..plans import Format
from ..terms import Job
from ._collar import Collar
from ._coupling import Coupling
from ._floating import Floating, floating_parts
from ._symbol import LocalSymbol


@dataclass(eq=False, kw_only=True)
class Discretisation:
    """The matrix A of a(u, v), with all that a solver may ask about it.

    Arrays have one value for each of this rank's rows, and methods are collective.

    Attributes:
        tol: The accuracy of A, to which data are integrated too.
        matrix: A, on the free dofs.
        coupling: The kernel's form between the free dofs and the values that are given.
        symbol: The energy that a wave has in each place.
        floating: The parts of the mesh on which a constant has no energy.
        uncoupled: Which rows are out of reach of all points that they interact with.
        spreads_rounding: Whether a product spreads one row's rounding error over all rows.
        first_moments: For each term of the kernel that is not even, about ∫ z γ(z) dz over balls of
            some radii, as (n, m).
        integral: The integral term that A includes, if any.
        wider: The discretisation on a space with more jumps, if this one was derived from it.
    """

    tol: float
    matrix: RestrictedMatrix
    coupling: Coupling
    symbol: LocalSymbol
    floating: Floating
    uncoupled: Array
    spreads_rounding: bool
    first_moments: list[Callable[[Array], Array]]
    integral: Part | None = None
    wider: "Discretisation | None" = None

    @property
    def dofs(self) -> FreeDofs:
        """The free and the fixed dofs, and the mass matrices on the free ones."""
        return self.matrix.dofs

    @property
    def comm(self) -> MPI.Intracomm:
        """The communicator."""
        return self.dofs.comm

    @property
    def mat(self) -> PETSc.Mat:
        """A for PETSc."""
        return self.matrix.mat

    @property
    def symmetric(self) -> bool:
        """Whether A is symmetric."""
        return self.matrix.symmetric

    @cached_property
    def capacity(self) -> PETSc.Mat:
        """The mass matrix that goes with u_t and with eigenvalues; see `LocalSymbol.capacities`."""
        return self.dofs.weighted_mass(self.symbol.capacities)

    @cached_property
    def isolated(self) -> Array:
        """Which of the `uncoupled` rows have a mass. The others lie in a Neumann collar."""
        if not self.comm.allreduce(bool(self.uncoupled.any()), MPI.LOR):
            return self.uncoupled
        return self.uncoupled & (diagonal_of(self.capacity) > 0)

    def __matmul__(self, x: Array) -> Array:
        return self.matrix @ x

    def transposed(self, x: Array) -> Array:
        """Aᵀ x."""
        return self.matrix.transposed(x)

    def diagonal(self) -> Array:
        """The diagonal of A without an integral term, which is positive."""
        return self.coupling.matrix.diagonal()

    def action_of_fixed(
        self, values: Array, name: str, beyond: Values | float | None = None
    ) -> Array:
        """a(u, φ_i) for the u that has these `values` on the fixed dofs, and is zero on the free.

        Args:
            values: The values at this rank's fixed dofs.
            name: What an error calls them, should the collar be too thin for them.
            beyond: The values beyond the mesh, if they are known.
        """
        owned = np.zeros(len(self.dofs.numbers))
        owned[self.dofs.fixed] = values
        rows = self.coupling.action_of_fixed(owned, name, beyond)
        return (
            rows + restricted_action([self.integral], self.dofs, owned) if self.integral else rows
        )


def discretisation_from(job: Job, format: Format, assembled: Assembled) -> Discretisation:
    """The discretisation of one kernel. Collective."""
    dofs, law, uncoupled = job.dofs, job.directional, assembled.uncoupled
    matrix = RestrictedMatrix(assembled.parts, dofs, symmetric=assembled.symmetric)
    cut_off = job.cutoff < job.law.kernel.horizon
    collar = Collar(job.mesh, dofs, assembled.collar_parts, job.cutoff, cut_off=cut_off)
    outside = Outside.of(job, assembled.within_mesh)
    coupling = Coupling(matrix, [collar], [lambda: outside])
    return Discretisation(
        tol=job.tol,
        matrix=matrix,
        coupling=coupling,
        symbol=LocalSymbol(job.materials(assembled.method.law), dofs),
        floating=floating_parts(job, coupling.action, matrix.diagonal()),
        uncoupled=np.zeros(len(dofs.own), bool) if uncoupled is None else uncoupled,
        spreads_rounding=format.spreads_rounding,
        first_moments=[] if law is None or law.is_even else [law.moments_within],
    )


def sum_of(terms: Sequence[Discretisation]) -> Discretisation:
    """The discretisation of a sum of kernels. The stiffest guides the preconditioner."""
    stiffest = max(terms, key=lambda term: term.comm.allreduce(float(term.diagonal().sum())))
    parts = [part for term in terms for part in term.matrix.parts]
    matrix = RestrictedMatrix(parts, stiffest.dofs, symmetric=all(t.symmetric for t in terms))
    collars = [collar for term in terms for collar in term.coupling.collars]
    outsides = [outside for term in terms for outside in term.coupling.outsides]
    return replace(
        stiffest,
        matrix=matrix,
        coupling=Coupling(matrix, collars, outsides),
        symbol=stiffest.symbol.plus([term.symbol for term in terms if term is not stiffest]),
        floating=min((t.floating for t in terms), key=lambda f: (f.count, -f.least_eigenvalue)),
        uncoupled=np.all([term.uncoupled for term in terms], axis=0),
        spreads_rounding=any(term.spreads_rounding for term in terms),
        first_moments=[moments for term in terms for moments in term.first_moments],
    )


def with_integral(
    plain: Discretisation, integral: IntegralMatrix, tol: float, *, entries: bool
) -> Discretisation:
    """Add an integral term of accuracy `tol`. The preconditioner stays the kernel's. Collective.

    With `entries`, a sum with a stored matrix is stored too.
    """
    dofs, whole, floating = plain.dofs, Part(integral), plain.floating
    ones = dofs.restriction.extend(np.ones(len(dofs.own)))
    sums = sum(abs(dofs.restriction.restrict(y)) for y in (whole @ ones, whole.transposed(ones)))
    if dofs.comm.allreduce(bool(np.any(sums > 10 * tol * integral.size * dofs.lumped_mass))):
        floating = Floating(dofs)  # the integral term acts on constants
    part = whole
    if entries and plain.matrix.storage:
        columns = all_gathered(dofs.comm, dofs.numbers[dofs.own])
        part = sparse_part(dofs, integral.to_sparse()[dofs.own][:, columns], dofs.own)
    symmetric = plain.symmetric and integral.is_symmetric
    matrix = RestrictedMatrix([*plain.matrix.parts, part], dofs, symmetric=symmetric)
    return replace(plain, matrix=matrix, floating=floating, integral=whole)
