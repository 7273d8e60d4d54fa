"""The interface between the assembly and everything that solves."""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property

from mpi4py import MPI

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from ...support.base import Array, all_gathered, extremes, offsets, team_of
from ...support.petsc import diagonal_of, multiply
from ...support.storage import Record, Writer
from ..exterior import ExteriorLoad, Outside, Values
from ..terms import (
    Assembled,
    Collar,
    Format,
    Job,
    Part,
    Savable,
    add_parts,
    floating_parts,
    merged,
    weak_joint_finder,
)
from ._floating import Floating
from ._symbol import LocalSymbol

_STORAGE = {"dense": "dense", "aij": "sparse"}  # by the type of the PETSc matrix


class Discretisation:
    """The matrix A of a(u, v), with all that a solver may ask about it.

    Arrays have one value for each of this rank's rows, and methods are collective.

    Attributes:
        dofs: The free and the fixed dofs, and the mass matrices on the free ones.
        tol: The accuracy of A, to which data are integrated too.
        mat: A for PETSc.
        symmetric: Whether A is.
        storage: "dense" or "sparse" if `mat` has entries, and None if it can only multiply.
        nbytes: What all ranks hold for `mat`.
        spreads_rounding: Whether a product spreads one row's rounding error over all rows.
        symbol: How much energy a wave has in each place.
        floating: The parts on which a constant has no energy.
        uncoupled: Which rows are out of reach of all points that they interact with.
        first_moments: For each term of the kernel that is not even, about ∫ z γ(z) dz over balls of
            some radii, as (n, m).
        weak_joint: Names two regions that their shared vertices hold together, if there are any.
        outsides: For each term of the kernel, what values beyond the mesh need.
    """

    def __init__(self, assembled: Assembled, job: Job, format: Format) -> None:
        dofs = assembled.dofs
        self.dofs, self.comm, self.tol = dofs, dofs.comm, job.tol
        self._take(assembled.parts, symmetric=assembled.symmetric)
        self.spreads_rounding = format.spreads_rounding
        self.symbol = LocalSymbol(job.materials(assembled.integrator.law), dofs)
        self.uncoupled = (
            np.zeros(len(dofs.own), bool) if assembled.uncoupled is None else assembled.uncoupled
        )
        law, outside = job.directional, Outside.of(job, assembled.within_mesh)
        self.first_moments: list[Callable[[Array], Array]] = (
            [] if law is None or law.is_even else [law.moments_within]
        )
        self.weak_joint = weak_joint_finder(job)
        # One of each for every term of a sum.
        self._collars = [Collar.of(job, assembled)]
        self.outsides: list[Callable[[], Outside]] = [lambda: outside]
        self._exterior: ExteriorLoad | None = None
        self.floating = Floating(dofs, floating_parts(job, self._action, self.diagonal()))

    @staticmethod
    def sum_of(terms: Sequence["Discretisation"]) -> "Discretisation":
        """That of a sum of kernels. The stiffest term guides the preconditioner."""
        comm = terms[0].comm
        stiffest = max(terms, key=lambda term: comm.allreduce(float(term.diagonal().sum())))
        total = copy.copy(stiffest)
        parts = merged([part for term in terms for part in term._parts])
        total._take(parts, symmetric=all(term.symmetric for term in terms))
        total.spreads_rounding = any(term.spreads_rounding for term in terms)
        total.symbol = stiffest.symbol.plus([term.symbol for term in terms if term is not stiffest])
        total.floating = min(
            (term.floating for term in terms), key=lambda own: (own.count, -own.least_eigenvalue)
        )
        total.uncoupled = np.all([term.uncoupled for term in terms], axis=0)
        total.first_moments = [moments for term in terms for moments in term.first_moments]
        total._collars = [collar for term in terms for collar in term._collars]
        total.outsides = [outside for term in terms for outside in term.outsides]
        return total

    def _take(self, parts: list[Part], *, symmetric: bool) -> None:
        self._parts, self.mat, self.symmetric = parts, add_parts(parts, self.comm), symmetric
        self.mat.setOption(PETSc.Mat.Option.SYMMETRIC, symmetric)
        self.storage = _STORAGE.get(self.mat.getType().removeprefix("seq").removeprefix("mpi"))
        self.nbytes = self.comm.allreduce(sum(int(part.nbytes) for part in parts))

    def become(self, other: "Discretisation") -> None:
        """Take over another matrix on the same dofs, so that all who hold this one use it."""
        vars(self).update(vars(other))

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
        """A x."""
        return multiply(self.mat, x)

    def transposed(self, x: Array) -> Array:
        """Aᵀ x."""
        return multiply(self.mat, x, transposed=not self.symmetric)

    def diagonal(self) -> Array:
        """The diagonal of A."""
        return diagonal_of(self.mat)

    def action_of_fixed(
        self, values: Array, name: str, beyond: Values | float | None = None
    ) -> Array:
        """a(u, φ_i) for the u that has these `values` on the fixed dofs, and is zero on the free.

        Args:
            values: Those at this rank's fixed dofs.
            name: What an error calls them, should the collar be too thin for them.
            beyond: The values beyond the mesh, if they are known.
        """
        dofs = self.dofs
        owned = np.zeros(len(dofs.own) + len(values))
        owned[dofs.fixed] = values
        if callable(beyond) and (load := self._exterior_load()):
            return load(owned, beyond, self._action)
        level = beyond if isinstance(beyond, float) else 0.0
        for collar in self._collars:
            collar.require_width(owned - level, name)
        # A constant c has no energy, so c on the fixed dofs acts like −c on the free ones. The
        # computed rows sum to zero only within tol, and a large c would magnify that error. So the
        # constant that all values share acts through the free columns, where it cancels exactly.
        return self._action(owned - (level or shared_constant(values, self.comm)))

    def take_limits(self, values: Array, beyond: Values | float | None) -> None:
        """Let `values` at the dofs be the limits from outside, where data jump at the boundary."""
        if callable(beyond) and (load := self._exterior_load()):
            load.take_limits(values, beyond)

    def _exterior_load(self) -> ExteriorLoad | None:
        """None if the collar is wide enough for all terms."""
        if self._exterior is None and not all(near.is_wide for near in self._collars):
            terms = [(near, far()) for near, far in zip(self._collars, self.outsides, strict=True)]
            thin = [far for near, far in terms if not near.is_wide]
            # Only the sources of a σ that varies can tell what it does to a linear function.
            unknown = any(
                near.is_wide and not far.within_mesh and callable(far.materials[0].law.kernel.sigma)
                for near, far in terms
            )
            own = self.dofs.own
            within = [far.within_mesh.of_linear[:, own] for _, far in terms if far.within_mesh]
            of_linear = None if unknown else sum(within, np.zeros((3, len(own))))
            self._exterior = ExteriorLoad(thin, own, of_linear)
        return self._exterior

    @property
    def is_insulated(self) -> bool:
        """Whether nothing interacts with the outside of the mesh."""
        return all(collar.is_insulated for collar in self._collars)

    @property
    def reads_beyond(self) -> bool:
        """Whether `action_of_fixed` has had to integrate a function beyond the mesh."""
        return self._exterior is not None

    def _action(self, owned: Array) -> Array:
        """a(u, φ_i) from u at all of this rank's dofs, as far as the collars' blocks go."""
        dofs = self.dofs
        free, fixed = owned[dofs.own], owned.copy()
        fixed[dofs.own] = 0.0
        rows = (
            self @ free if self.comm.allreduce(bool(free.any()), MPI.LOR) else np.zeros(len(free))
        )
        if self.comm.allreduce(bool(fixed.any()), MPI.LOR):
            for collar, outside in zip(self._collars, self.outsides, strict=True):
                rows = rows + collar.action(fixed)
                if (rest := collar.left_out(fixed)) is not None and (
                    within := outside().within_mesh
                ):
                    rows = rows + within.of_fixed(rest)[dofs.own]
        return rows

    def save(self, out: Writer) -> Record:
        """Write all that `LoadedDiscretisation` needs."""
        dofs, rows = self.dofs, self.dofs.numbers[self.dofs.own]
        parts = [part for part in self._parts if isinstance(part, Savable)]
        if len(parts) < len(self._parts):
            raise TypeError("This format cannot be saved, as a part of it has no method `save`.")
        out.shared("rows", rows)
        out.shared("fixed", dofs.numbers[dofs.fixed])
        out.shared("diagonals", np.column_stack([part.diagonal for part in self._parts]))
        out.shared("floating_parts", self.floating.part)
        out.shared("stranded", self.uncoupled.view(np.int8))
        radii = 1 / self.symbol.frequencies[::-1]
        out.whole("radii", radii)
        out.whole("first_moments", np.array([moments(radii) for moments in self.first_moments]))
        return {
            "parts": [part.save(out, rows) for part in parts],
            "collars": [collar.save(out, rows) for collar in self._collars],
            "medium": self.symbol.save(out.within("medium")),
            "stretch": dofs.stretch.tolist(),
            "symmetric": self.symmetric,
            "spreads_rounding": self.spreads_rounding,
            "floating": self.floating.count,
        }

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


def shared_constant(values: Array, comm: MPI.Intracomm) -> float:
    """The number nearest to zero in the range of all ranks' `values`. Collective."""
    low, high = extremes(comm, values)
    return float(np.clip(0.0, low, high)) if low <= high else 0.0
