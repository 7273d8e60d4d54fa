"""The interface between the assembly and everything that solves."""

from functools import cached_property

from mpi4py import MPI

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from ..base import Array, all_gathered, offsets, team_of
from ..formats import Assembled, Collar, Format, Job, add_parts, floating_parts
from ..petsc import diagonal_of, multiply
from ._floating import Floating
from ._medium import Medium

_STORAGE = {"dense": "dense", "aij": "sparse"}  # by the type of the PETSc matrix


class Discretisation:
    """The matrix A of a(u, v), with all that a solver may ask about it.

    Arrays have one value for each of this rank's rows, and methods are collective.

    Attributes:
        dofs: The free and the fixed dofs, and the mass matrices on the free ones.
        tol: The accuracy of A, to which data are integrated too.
        mat: A for PETSc.
        storage: "dense" or "sparse" if `mat` has entries, and None if it can only multiply.
        spreads_rounding: Whether a product spreads one row's rounding error over all rows.
        medium: How much energy a wave has in each place.
        floating: The parts on which a constant has no energy.
        stranded: Which rows are out of reach of all points that they interact with.
    """

    def __init__(self, assembled: Assembled, job: Job, format: Format) -> None:
        dofs = assembled.dofs
        self.dofs, self.comm, self.tol = dofs, dofs.comm, job.tol
        self.mat = add_parts(assembled.parts, dofs.comm)
        self.mat.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self.storage = _STORAGE.get(self.mat.getType().removeprefix("seq").removeprefix("mpi"))
        self.spreads_rounding = format.spreads_rounding
        self.medium = Medium(job.materials(assembled.integrator.law), dofs)
        self.floating = Floating(dofs, *floating_parts(job.mesh, job.links()))
        self.stranded = (
            np.zeros(len(dofs.own), bool) if assembled.stranded is None else assembled.stranded
        )
        self._collar = Collar(job, assembled)

    def become(self, other: "Discretisation") -> None:
        """Take over another matrix on the same dofs, so that all who hold this one use it."""
        vars(self).update(vars(other))

    @cached_property
    def capacity(self) -> PETSc.Mat:
        """The mass matrix that goes with u_t and with eigenvalues; see `Medium.capacities`."""
        return self.dofs.weighted_mass(self.medium.capacities)

    def __matmul__(self, x: Array) -> Array:
        """A x."""
        return multiply(self.mat, x)

    def diagonal(self) -> Array:
        """The diagonal of A."""
        return diagonal_of(self.mat)

    def action_of_fixed(self, values: Array, name: str) -> Array:
        """a(g, φ_i) for the g that has these `values` on the fixed dofs, and is zero on the free.

        `name` is what an error calls g, should the collar be too thin for it.
        """
        dofs = self.dofs
        if not self.comm.allreduce(bool(values.any()), MPI.LOR):
            return np.zeros(len(dofs.own))
        # A constant c has no energy, so c on the fixed dofs acts like −c on the free ones. The
        # computed rows sum to zero only within tol, and a large c would magnify that error. So the
        # constant that all values share acts through the free columns, where it cancels exactly.
        ends = self.comm.allgather((values.min(initial=np.inf), values.max(initial=-np.inf)))
        shared = float(np.clip(0.0, min(low for low, _ in ends), max(high for _, high in ends)))
        owned = np.zeros(len(dofs.own) + len(values))
        owned[dofs.fixed] = values
        self._collar.require_width(owned, name)
        owned[dofs.fixed] -= shared
        rows = self._collar.action(owned)
        return rows - self @ np.full(len(rows), shared) if shared else rows

    def to_numpy(self) -> Array:
        """All of A on every rank."""
        size = self.mat.size[0]
        team_of(self.comm).require_memory(
            16.0 * size**2, f"A NumPy array of {size:,} rows", "Use `mat` or `to_scipy`."
        )
        if self.storage == "sparse":
            return self.to_csr().toarray()
        if self.storage == "dense":
            return all_gathered(self.comm, self.mat.getDenseArray().copy())
        rows = np.arange(*self.mat.getOwnershipRange())
        columns = [self @ (rows == column) for column in range(size)]
        return all_gathered(self.comm, np.column_stack(columns))

    def to_csr(self) -> scipy.sparse.csr_array:
        """All of A on every rank, if its storage is sparse."""
        start, columns, values = self.mat.getValuesCSR()
        gathered = [all_gathered(self.comm, part) for part in (values, columns, np.diff(start))]
        return scipy.sparse.csr_array((*gathered[:2], offsets(gathered[2])), shape=self.mat.size)
