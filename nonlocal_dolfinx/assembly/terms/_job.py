"""One assembly in progress: all that the builder of a format may ask for."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np

from ...kernels import Kernel
from ...kernels.laws import RadialLaw
from ...matrices.directional import DirectionalLaw, SpaceLaw
from ...matrices.grid import BoundaryJumps
from ...matrices.hierarchical import CellClustering, Clustering, HatClustering, HierarchicalMatrix
from ...quadrature import Integrator
from ...quadrature.cells import ExtendedMesh, SigmaRefused
from ...spaces import FreeDofs, LocalMesh, gather_mesh
from ...support import budget
from ...support.base import Array, Stopwatch, Team, all_gathered, collectively
from ...support.geometry import Geometry, z_order
from ._census import Census
from ._gaps import Groups, has_gaps
from ._layout import Layout
from ._parts import CollarPart, Part, Restricted
from ._terms import Term

_LEAST_CELL_TOL = {1: 1e-10, 2: 1e-7}


class Method(Protocol):
    """What the bounds on rounding need to know of the quadrature; see `PointKernel`."""

    @property
    def law(self) -> RadialLaw:
        """The kernel that the entries were computed with, whose tail may be cut off."""

    @property
    def differences(self) -> int:
        """How many it takes across a cell."""

    @property
    def least_sigma(self) -> float:
        """The least factor on `law` anywhere."""

    @property
    def cancellation(self) -> float:
        """By how much it magnifies rounding errors besides."""


class Material(NamedTuple):
    """Some cells, and the kernel that gives their functions energy.

    Attributes:
        cells: Which of this rank's.
        passive: Whether their points do not interact with each other. The law is then that of
            another region, with which they do.
    """

    cells: Array
    law: RadialLaw
    passive: bool = False


class Workload(NamedTuple):
    """How much there is to do in a job, for the estimates of time.

    Attributes:
        rows: The number of vertices.
        box: The corners (2, 3) of the box that a grid must cover.
        rim: The number of vertices on boundaries at which hats are cut off.
        spread: The number of hats that a product spreads.
        transforms: The number of convolutions in it.
        crossing: Whether only the entries between two regions count.
        weighted: Whether σ is a function.
        contrast: The largest value of σ over the least.
        change: About how much σ changes across a large star, over itself.
        cuts: The jumps that a grid would see, if any.
    """

    rows: float
    box: Array
    rim: float = 0.0
    spread: float = 0.0
    transforms: float = 1.0
    crossing: bool = False
    weighted: bool = False
    contrast: float = 1.0
    change: float = 0.0
    cuts: BoundaryJumps | None = None


class WithinMesh(NamedTuple):
    """The terms of a piecewise kernel between points of the mesh. Arrays go by the owned dofs.

    Attributes:
        of_fixed: Their action on values that are zero at the free dofs. Collective.
        of_linear: Their action (3, dofs) on the coordinates, before a metric has stretched them.
    """

    of_fixed: Callable[[Array], Array]
    of_linear: Array


class Assembled(NamedTuple):
    """What the builder of a format returns.

    Attributes:
        parts: The terms whose sum is the matrix.
        dofs: The free dofs, in the order of the rows.
        geometry: This rank's part of the mesh, or a sample that has all its shapes of cells.
        integrator: The quadrature, with the kernel that the entries were computed with.
        collar_block: Assembles the terms of the block between free and fixed dofs, if needed.
        uncoupled: Which of this rank's rows are out of reach of all points that they interact with.
        symmetric: Whether the matrix is. If not, the parts that are not have `transposed`.
        leaks: The form of `leaks_of`, if the error between distant places needs a check.
        within_mesh: What values on the boundary need, unless the job `has_one_kernel`.
    """

    parts: list[Part]
    dofs: FreeDofs
    geometry: Geometry
    integrator: Method
    collar_block: Callable[[], list[CollarPart]]
    uncoupled: Array | None = None
    symmetric: bool = True
    leaks: Callable[[Array], Array] | None = None
    within_mesh: WithinMesh | None = None


def row_order(mesh: LocalMesh) -> Array:
    """This rank's free dofs, in an order that keeps neighbours together."""
    mesh = mesh.original or mesh  # all terms of a sum need the same order
    free = np.flatnonzero(~mesh.fixed[: mesh.owned])
    return free[z_order(mesh.points[free], mesh.low, mesh.high)]


class Job:
    """A mesh, a kernel and a tolerance. Each method of quadrature is a subclass.

    The census and the dofs are made when they are first asked for, which is collective.

    Attributes:
        small_matrix: The bytes up to which a matrix with all its entries is as quick as any.
        in_doubt: Whether it may miss `tol`, so that the error must be measured.
        law: The kernel, resolved for this mesh.
        horizon: The kernel's horizon, or less if the kernel dies away before it.
        directional: The kernel, if it is not radial. `law` is then its `radial` one.
        groups: Those of the bodies, if the exterior is free and there are several.
    """

    small_matrix: ClassVar[float]
    directional: DirectionalLaw | None = None
    groups: Groups | None = None
    in_doubt = False

    def __init__(
        self, mesh: LocalMesh, kernel: Kernel, tol: float, team: Team, stopwatch: Stopwatch
    ) -> None:
        self.mesh, self.tol, self.team, self.stopwatch = mesh, tol, team, stopwatch
        with collectively(team.comm):
            self.law = RadialLaw(kernel, mesh.dim, mesh.finest, mesh.diameter)
            self.horizon = self.law.without_tail(budget.TAIL * tol).horizon

    def with_law(self, law: RadialLaw) -> Self:
        """The same job for another kernel. It shares all that does not depend on the kernel."""
        job = copy.copy(self)
        job.law, job.horizon = law, law.without_tail(budget.TAIL * self.tol).horizon
        return job

    def frozen(self) -> Self:
        """The same job, for use when a user's profile may have changed since."""
        return self.with_law(self.law.frozen())

    @property
    def terms(self) -> Sequence["Job"]:
        """The jobs whose matrices add up to this one's."""
        return [self]

    @cached_property
    def workload(self) -> Workload:
        """That of the whole mesh."""
        size = self.census.size
        return Workload(size, np.array([self.mesh.low, self.mesh.high]), spread=size)

    def materials(self, law: RadialLaw) -> list[Material]:
        """The whole mesh, with the `law` that its entries were computed with."""
        return [Material(np.ones(len(self.mesh.cells), dtype=bool), law)]

    @property
    def has_one_kernel(self) -> bool:
        """Whether the same kernel acts between all points, those outside the mesh too."""
        return True

    def outward(self) -> list[Material]:
        """The cells that interact with the outside of the mesh, with the kernels of that."""
        return [] if self.mesh.setting.free_exterior else self.materials(self.law)

    @cached_property
    def census(self) -> Census:
        """A sample of the dofs, from which sizes and times are estimated."""
        return Census(self.mesh)

    @cached_property
    def dofs(self) -> FreeDofs:
        """The free dofs."""
        return FreeDofs(self.mesh, row_order(self.mesh))

    @property
    def cutoff(self) -> float:
        """How far from Ω the values of u count."""
        return self.horizon


class GridJob(Job):
    """For a bounded kernel in 2D or 3D that is not radial: all of it goes on a grid."""

    directional: SpaceLaw

    @property
    def cutoff(self) -> float:
        """As far as the kernel is not negligible."""
        return self.directional.cutoff(budget.TAIL * self.tol * self.law.floor)


class ClusteredJob[C: Clustering](Job, ABC):
    """A job with one kernel, and so with one tree of clusters.

    The layout and the clustering are made when they are first asked for. That is collective, and
    puts the whole mesh on every rank.
    """

    def with_law(self, law: RadialLaw) -> Self:
        """The layout is shared too, but the clustering is made anew."""
        job = super().with_law(law)
        vars(job).pop("clustering", None)
        return job

    @cached_property
    def layout(self) -> Layout:
        """The vertices, numbered by a cluster tree, and their rows."""
        with self.stopwatch.phase("mesh and tables"):
            whole = gather_mesh(self.mesh)
            rows = all_gathered(self.team.comm, self.dofs.rows[: self.mesh.owned])
            with collectively(self.team.comm):
                return Layout(whole, rows, self.team)

    @cached_property
    def clustering(self) -> C:
        """The clusters, with the integrator that gives their entries."""
        layout = self.layout
        with self.stopwatch.phase("mesh and tables"), collectively(self.team.comm):
            return self._cluster(layout)

    def in_layout(self, *parts: Part) -> Assembled:
        """The result of a builder whose `parts` have the rows of `layout`."""
        dofs = self.dofs
        return Assembled(
            [*parts],
            dofs,
            self.layout.geometry,
            self.clustering.integrator,
            lambda: self.hierarchical_collar(dofs),
        )

    def hierarchical_collar(self, dofs: FreeDofs) -> list[CollarPart]:
        """The block between free and fixed dofs, in the hierarchical format. Collective."""
        clustering, roots = self.clustering.towards_fixed()
        quiet = Stopwatch(self.team.comm)
        matrix = HierarchicalMatrix(clustering, roots, self.layout.dofs, self.team, quiet)
        return [Restricted(matrix, dofs)]

    @abstractmethod
    def _cluster(self, layout: Layout) -> C: ...


class HatJob(ClusteredJob[HatClustering]):
    """For a constant σ: each entry is computed by itself, from its two hats."""

    small_matrix = 64e6

    def _cluster(self, layout: Layout) -> HatClustering:
        return HatClustering(layout.tree, Integrator(layout.geometry, self.law, self.tol))


class CellJob(ClusteredJob[CellClustering]):
    """For any σ(x, y): entries are sums over pairs of cells."""

    small_matrix = 16e6

    def __init__(
        self, mesh: LocalMesh, kernel: Kernel, tol: float, team: Team, stopwatch: Stopwatch
    ) -> None:
        """Bodies that are weakly joined make all of the matrix more accurate. Collective."""
        super().__init__(mesh, kernel, tol, team, stopwatch)
        if not has_gaps(mesh):
            return
        whole = np.ones(len(mesh.setting.regions.names) if mesh.setting.regions else 1, dtype=bool)
        self.groups = Groups(mesh, [(Term(kernel, whole, whole), self.law, 1.0)], tol)
        self.tol = min(tol, tol * self.groups.weakest_joint / (self.law.floor * mesh.volume))
        if self.tol < min(tol, _LEAST_CELL_TOL[mesh.dim]):
            raise SigmaRefused(
                "Parts of the mesh are joined only by the far tail of the kernel. For that, sigma "
                'must be smooth and format not "hierarchical". Where sigma jumps, make each '
                "material a region of kernels.piecewise."
            )
        self.horizon = self.law.without_tail(budget.TAIL * self.tol).horizon

    @property
    def cutoff(self) -> float:
        """As far as the outer cells go, or to the horizon if a tail beyond them counts."""
        extended = self.clustering.mesh
        return self.law.kernel.horizon if extended.tail else extended.law.horizon

    def _cluster(self, layout: Layout) -> CellClustering:
        extended = ExtendedMesh(
            layout.geometry, layout.size, self.law, self.tol, alone=self.mesh.setting.free_exterior
        )
        return CellClustering(extended, self.tol)
