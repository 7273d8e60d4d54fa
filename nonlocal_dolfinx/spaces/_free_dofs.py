"""The free dofs of a space, and the local matrices on them."""

from functools import cached_property

from mpi4py import MPI

import numpy as np
import scipy.sparse
from dolfinx import fem
from petsc4py import PETSc

from ..support.base import Array
from ..support.geometry import cell_gradients, cell_mass
from ._cutting import CutSpace, given_space
from ._functions import for_user, new_function, values_on
from ._local_mesh import LocalMesh
from ._restriction import Restriction
from ._space import all_cells, dof_points, owned_cells, simplices, summed


class FreeDofs:
    """The free dofs of a space, and the mass and stiffness matrices on them.

    Attributes:
        space: The space of u, which is cut from the user's wherever u may jump.
        size: The number of free dofs on all ranks.
        own: This rank's free dofs, in increasing order. They are its rows.
        given: The dof of the user's space for each of them.
        fixed: Its other owned dofs.
        numbers: The global numbers of all its owned dofs.
        rows: The global row of each local dof, ghosts included, or −1 if it is fixed.
        restriction: The map between the rows and the owned dofs.
        ghosts: Links the ghost dofs to their owners.
        interior_cells: Its cells in Ω.
        collar_cells: Its other cells.
        cells_of_g: The collar's cells if any rank has some, and else the cells in Ω.
        setting: The exterior, the `bcs` and the regions.
        points: The coordinates of the local dofs, stretched by the kernel's metric if it has one.
        stretch: The map that stretches them.
        simplices: The stretched vertices, and those of each owned cell.
        vertices: The global dof of P1 at each owned dof.
        has_jumps: Whether any unknown's function jumps.
        exposed: Which of this rank's rows lie on the boundary of the mesh, with an outside there.
        held: Which local dofs `bcs` fix.
        beyond: Which of `fixed` take the values of g, and not only those of `bcs`.
    """

    def __init__(self, mesh: LocalMesh) -> None:
        """Number the free dofs. Collective."""
        own = np.flatnonzero(~mesh.fixed[: mesh.owned])
        self.space, self.comm, self.ghosts = mesh.space, mesh.comm, mesh.ghosts
        self.own: Array = own.astype(np.int32)
        self.given = (
            self.space.origin[own].astype(np.int32)
            if isinstance(self.space, CutSpace)
            else self.own
        )
        self.own.flags.writeable = self.given.flags.writeable = False
        self.size = int(mesh.free_counts.sum())
        self.fixed = np.flatnonzero(mesh.fixed[: mesh.owned])
        self.setting, self.beyond = mesh.setting, mesh.beyond[self.fixed]
        rows = np.full(len(mesh.points), -1)
        rows[own] = mesh.free_counts[: mesh.comm.rank].sum() + np.arange(len(own))
        self.rows = mesh.largest(rows).astype(PETSc.IntType)
        self.restriction = Restriction(mesh.comm, self.rows[: mesh.owned], len(own))
        self.interior_cells = np.flatnonzero(mesh.interior).astype(np.int32)
        self.collar_cells = np.flatnonzero(~mesh.interior).astype(np.int32)
        self.cells_of_g = self.collar_cells if mesh.has_collar else self.interior_cells
        self.points, self.stretch = mesh.points, mesh.stretch
        self.numbers = mesh.numbers[: mesh.owned]
        self._coordinates, self.simplices = mesh.coordinates, (mesh.glued.points, mesh.glued.cells)
        self.vertices, self.has_jumps = mesh.vertices[: mesh.owned], mesh.has_jumps
        self.held = mesh.held
        self.exposed = mesh.on_boundary[own] & (not mesh.setting.free_exterior)

    def require_unmoved_mesh(self) -> None:
        """Refuse to go on if any rank's coordinates have changed since. Collective."""
        moved = not np.array_equal(self.space.mesh.geometry.x, self._coordinates)
        if self.comm.allreduce(moved, MPI.LOR):
            raise ValueError(
                "The mesh's coordinates have changed since the operator was assembled. Assemble a "
                "new operator, and make a new problem with it."
            )

    def values_of(self, u: fem.Function) -> Array:
        """The values at the local dofs of a user's function, which must fit them. Collective."""
        if not isinstance(u, fem.Function):
            raise TypeError(f"u must be a fem.Function, not {type(u).__name__}.")
        if (values := values_on(self.space, u)) is None:
            raise ValueError("u lives on another space than the operator. Interpolate it first.")
        return values

    def with_jumps(self, u: fem.Function) -> fem.Function:
        """A copy of a user's function in the space of u. Collective."""
        result = new_function(self.space, u.name)
        result.x.array[:] = self.values_of(u)
        return result

    @cached_property
    def lumped_mass(self) -> Array:
        """∫ φ_i for this rank's rows."""
        return self.integrals(1.0)

    @cached_property
    def on_boundary(self) -> Array:
        """Which of the fixed dofs lie on the boundary of Ω."""
        ones = np.ones((len(self.interior_cells), self.space.mesh.topology.dim + 1))
        return summed(self.space, self.interior_cells, ones)[self.fixed] > 0

    @cached_property
    def mass(self) -> PETSc.Mat:
        """The mass matrix."""
        return self.from_cells(cell_mass(self.volumes, self.space.mesh.topology.dim))

    def weighted_matrices(self, weights: Array | float) -> tuple[PETSc.Mat, PETSc.Mat]:
        """The mass and stiffness matrices, with a weight on each owned cell."""
        volumes, gradients = cell_gradients(*self.simplices)
        volumes = volumes * weights
        stiffness = self.from_cells(np.einsum("c,cik,cjk->cij", volumes, gradients, gradients))
        return self.weighted_mass(weights), stiffness

    def weighted_mass(self, weights: Array | float) -> PETSc.Mat:
        """The mass matrix, with a weight on each owned cell."""
        if self.comm.allreduce(bool(np.all(weights == 1)), MPI.LAND):
            return self.mass
        return self.from_cells(cell_mass(self.volumes * weights, self.space.mesh.topology.dim))

    def integrals(self, weights: Array | float) -> Array:
        """∫ φ_i for this rank's rows, with a weight on each owned cell."""
        return self.mass_times(np.ones(len(self.rows)), weights)

    def mass_times(self, values: Array, weights: Array | float = 1.0) -> Array:
        """∫ u φ_i for this rank's rows, where u has `values` at all local dofs, fixed ones too."""
        by_cell = values[owned_cells(self.space)]
        corners = by_cell.shape[1]
        shares = (
            (by_cell + by_cell.sum(axis=1)[:, None])
            * (self.volumes * weights)[:, None]
            / (corners * (corners + 1))
        )
        return summed(self.space, all_cells(self.space), shares)[self.own]

    def l2_norm(self, values: Array) -> float:
        """The norm on Ω of the function with `values` at all local dofs."""
        by_cell = values[owned_cells(self.space)[self.interior_cells]]
        mass = cell_mass(self.volumes[self.interior_cells], by_cell.shape[1] - 1)
        return float(np.sqrt(self.comm.allreduce(np.einsum("ci,cij,cj->", by_cell, mass, by_cell))))

    def function(self, name: str, free: Array | float, fixed: Array | float = 0.0) -> fem.Function:
        """A function from its values at this rank's free and fixed dofs."""
        result = new_function(self.space, name)
        result.x.array[self.own], result.x.array[self.fixed] = free, fixed
        result.x.scatter_forward()
        return result

    def for_user(self, name: str, free: Array | float, fixed: Array | float = 0.0) -> fem.Function:
        """Like `function`, in the user's space; see `for_user`."""
        return for_user(self.function(name, free, fixed), self.setting.inside, self.held)

    def summed_for_user(self, name: str, rows: Array) -> fem.Function:
        """The function of the user's space in which the sides of a vertex add their `rows`."""
        result = new_function(given_space(self.space), name)
        np.add.at(result.x.array, self.given, rows)
        result.x.scatter_forward()
        return result

    def peaks(self, values: Array) -> Array:
        """Which of this rank's `values` are positive, and exceeded at no neighbour."""
        by_cell = self.function("values", values).x.array[owned_cells(self.space)]
        exceeded = by_cell < by_cell.max(axis=1, keepdims=True)
        return (summed(self.space, all_cells(self.space), exceeded)[self.own] == 0) & (values > 0)

    def worst(self, values: Array) -> tuple[Array, list[float]]:
        """A mask of the one row of all ranks with the largest value, and its vertex. Collective."""
        row, mask = int(values.argmax()) if len(values) else 0, np.zeros(len(values), dtype=bool)
        places = dof_points(self.space)[self.own[row : row + 1], : self.space.mesh.topology.dim]
        facts = values.max(initial=-np.inf), places.tolist(), self.comm.rank
        _, (point,), rank = max(self.comm.allgather(facts))
        mask[row : row + 1] = rank == self.comm.rank
        return mask, [float(f"{x:.6g}") for x in point]

    def matrix(
        self, rows: Array, columns: Array, values: Array, source: "FreeDofs | None" = None
    ) -> PETSc.Mat:
        """The sum of entries given by global rows and columns, without those numbered −1.

        The columns are the rows of `source`, by default these dofs.
        """
        sizes = len(self.own), len((source or self).own)
        return summed_entries(self.comm, sizes, rows, columns, values)

    def largest_around(self, values: Array) -> Array:
        """At the local dofs, the largest of zero and the `values` of the cells there. Collective.

        There is one for each owned cell, or one for each of its corners.
        """
        largest = np.zeros(len(self.rows))
        by_corner = values if values.ndim == 2 else values[:, None]
        np.maximum.at(largest, owned_cells(self.space), by_corner)
        return self.ghosts.join(largest, np.maximum)

    @cached_property
    def volumes(self) -> Array:
        """The volumes of the owned cells."""
        return cell_gradients(*simplices(self.space))[0]

    def from_cells(self, blocks: Array) -> PETSc.Mat:
        """The matrix with these blocks on the owned cells. SciPy adds them, being much quicker."""
        cells = owned_cells(self.space)
        places = np.repeat(cells, cells.shape[1]), np.tile(cells, cells.shape[1]).ravel()
        local = scipy.sparse.csr_array((blocks.ravel(), places), shape=2 * [len(self.rows)])
        rows = np.repeat(self.rows, np.diff(local.indptr))
        return self.matrix(rows, self.rows[local.indices], local.data)


def summed_entries(
    comm: MPI.Intracomm, sizes: tuple[int, int], rows: Array, columns: Array, values: Array
) -> PETSc.Mat:
    """The PETSc matrix that sums entries, with any `sizes` on this rank; see `FreeDofs.matrix`."""
    mat = PETSc.Mat().create(comm)
    mat.setSizes([(size, None) for size in sizes])
    mat.setType(PETSc.Mat.Type.AIJ)
    kept = (rows >= 0) & (columns >= 0)
    mat.setPreallocationCOO(*(part[kept].astype(PETSc.IntType) for part in (rows, columns)))
    mat.setValuesCOO(values[kept])
    compact = mat.convert(
        PETSc.Mat.Type.AIJ, PETSc.Mat()
    )  # a copy does not keep the large index arrays of the COO assembly
    mat.destroy()
    return compact
