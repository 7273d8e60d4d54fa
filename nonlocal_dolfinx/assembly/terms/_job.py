"""One assembly in progress: a mesh, a kernel, a tolerance, and the method of quadrature."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ...kernels import Kernel
from ...kernels.laws import RadialLaw
from ...matrices.directional import DirectionalLaw, SpaceLaw
from ...matrices.grid import BoundaryJumps
from ...matrices.hierarchical import CellClustering, Clustering, HatClustering
from ...quadrature import Integrator, JumpIntegrator
from ...quadrature.cells import ExtendedMesh, SigmaRefused
from ...spaces import FreeDofs, LocalMesh, gather_mesh, is_discontinuous
from ...support import budget
from ...support.base import Array, Stopwatch, Team, advice, all_gathered, collectively, keyword
from ...support.geometry import Geometry, Glued
from ._gaps import Groups, has_gaps
from ._layout import Layout
from ._sample import RowSample
from ._terms import Term

IN_DG = 4.0  # how much more the rules may err on single cells than on whole stars

_LEAST_CELL_TOL = {1: 1e-10, 2: 1e-7}


class Material(NamedTuple):
    """Some cells, and the kernel that gives their functions energy.

    Attributes:
        cells: A mask of this rank's cells.
        passive: Whether points of these cells do not interact with each other. `law` is then
            the kernel with another region.
    """

    cells: Array
    law: RadialLaw
    passive: bool = False


class Workload(NamedTuple):
    """The size of a job, for the estimates of time.

    Attributes:
        rows: The number of vertices.
        box: The corners (2, 3) of the box that a grid must cover.
        rim: The number of vertices on boundaries, where hats are cut off.
        spread: The number of hats that a matrix-vector product spreads onto a grid.
        transforms: The number of convolutions in a matrix-vector product.
        crossing: Whether only the entries between two regions count.
        weighted: Whether σ is a function.
        contrast: The largest value of σ over the least.
        change: About the relative change of σ across a large star.
        cuts: The jumps of functions at boundaries that a grid would see, if any.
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


class Job:
    """A mesh, a kernel and a tolerance. Each method of quadrature is a subclass.

    The sample is made when it is first asked for, which is collective.

    Attributes:
        small_matrix: The size in bytes up to which storing all entries is as quick as any format.
        in_doubt: Whether the matrix may miss `tol`, so that its error must be measured.
        has_successor: Whether a `CellJob` takes over if this job refuses a function σ.
        dofs: The free dofs.
        worst_errors: The `worst_error` of each integrator that the job or its terms have `watched`.
        law: The kernel, resolved for this mesh.
        horizon: The kernel's horizon, or less if the kernel dies away before it.
        directional: The kernel, if it is not radial. `law` is then its `radial` one.
        groups: The groups of strongly joined bodies, if the exterior is free and there are several.
    """

    small_matrix: ClassVar[float]
    directional: DirectionalLaw | None = None
    groups: Groups | None = None
    in_doubt = False
    has_successor = False

    def __init__(
        self, mesh: LocalMesh, kernel: Kernel, tol: float, team: Team, stopwatch: Stopwatch
    ) -> None:
        self.mesh, self.tol, self.team, self.stopwatch = mesh, tol, team, stopwatch
        self.dofs, self.worst_errors = FreeDofs(mesh), list[Array]()
        with collectively(team.comm):
            self.law = RadialLaw(kernel, mesh.dim, mesh.finest, mesh.diameter)
            self.horizon = self.law.without_tail(budget.TAIL * tol).horizon

    def with_law(self, law: RadialLaw) -> Self:
        """A copy for another kernel, which shares all that does not depend on the kernel."""
        job = copy.copy(self)
        vars(job).pop("clustering", None)
        job.law, job.horizon = law, law.without_tail(budget.TAIL * self.tol).horizon
        return job

    def frozen(self) -> Self:
        """A copy that keeps the present values of a user's profile, for a later assembly."""
        return self.with_law(self.law.frozen())

    @property
    def terms(self) -> Sequence["Job"]:
        """The jobs whose matrices add up to this one's."""
        return [self]

    @cached_property
    def workload(self) -> Workload:
        """The size of the job, for the estimates of time."""
        size = self.sample.size
        load = Workload(size, np.array([self.mesh.low, self.mesh.high]), spread=size)
        if not self.mesh.has_jumps:
            return load
        rim = self.mesh.cut_vertices
        return load._replace(rim=rim, cuts=BoundaryJumps.of(rim / size, in_hats=True, gaps=False))

    @property
    def has_jumps(self) -> bool:
        """Whether the quadrature must allow for functions that jump."""
        return self.mesh.has_jumps and self.law.allows_jumps

    def integrator(
        self, geometry: Geometry, glued: Glued, coarsest: float | None = None
    ) -> Integrator:
        """The entries for a constant σ, on all of the mesh or on a patch."""
        if self.has_jumps:
            tol = self.tol / IN_DG ** is_discontinuous(self.mesh.space)
            return self.watched(JumpIntegrator(geometry, self.law, tol, coarsest, glued))
        return self.watched(Integrator(geometry, self.law, self.tol, coarsest))

    def watched[I: Integrator](self, integrator: I) -> I:
        """The `integrator`, whose worst error will now count in the check of rounding."""
        self.worst_errors.append(integrator.worst_error)
        return integrator

    def materials(self, law: RadialLaw) -> list[Material]:
        """The whole mesh, with the `law` that its entries were computed with."""
        return [Material(np.ones(len(self.mesh.cells), dtype=bool), law)]

    @property
    def has_one_kernel(self) -> bool:
        """Whether the same kernel acts between all points, those outside the mesh too."""
        return True

    def outward(self) -> list[Material]:
        """The cells that interact with the outside of the mesh, and their kernels with it."""
        return [] if self.mesh.setting.free_exterior else self.materials(self.law)

    @cached_property
    def sample(self) -> RowSample:
        """A sample of the dofs, from which sizes and times are estimated."""
        return RowSample(self.mesh)

    @property
    def cutoff(self) -> float:
        """The distance from Ω up to which the values of u affect the form."""
        return self.horizon


class DirectionalJob(Job):
    """The job of a bounded kernel in 2D or 3D that is not radial, which goes on a grid."""

    directional: SpaceLaw

    @property
    def cutoff(self) -> float:
        """The distance from which the kernel is negligible."""
        return self.directional.cutoff(budget.TAIL * self.tol * self.law.floor)


class ClusteredJob[C: Clustering](Job, ABC):
    """A job with one kernel, and so with one tree of clusters.

    The layout and the clustering are made when they are first asked for. That is collective, and
    puts the whole mesh on every rank.
    """

    @cached_property
    def layout(self) -> Layout:
        """The vertices, numbered by a cluster tree, and their rows."""
        with self.stopwatch.phase("mesh and tables"):
            whole = gather_mesh(self.mesh)
            rows = all_gathered(self.team.comm, self.dofs.rows[: self.mesh.owned])
            with collectively(self.team.comm):
                return Layout(whole, rows, self.team, is_cut=self.mesh.is_cut)

    @cached_property
    def clustering(self) -> C:
        """The clusters, with the integrator that gives their entries."""
        layout = self.layout
        with self.stopwatch.phase("mesh and tables"), collectively(self.team.comm):
            return self._cluster(layout)

    @abstractmethod
    def _cluster(self, layout: Layout) -> C: ...


class HatJob(ClusteredJob[HatClustering]):
    """The job of a constant σ. Each entry is computed by itself, from its two hats."""

    small_matrix = 64e6

    def _cluster(self, layout: Layout) -> HatClustering:
        return HatClustering(layout.tree, self.integrator(layout.geometry, layout.glued))


class CellJob(ClusteredJob[CellClustering]):
    """The job of any σ(x, y). Entries are sums over pairs of cells."""

    small_matrix = 16e6

    def __init__(
        self, mesh: LocalMesh, kernel: Kernel, tol: float, team: Team, stopwatch: Stopwatch
    ) -> None:
        """Tighten `tol` for the whole matrix, if bodies are only weakly joined. Collective."""
        super().__init__(mesh, kernel, tol, team, stopwatch)
        if not has_gaps(mesh):
            return
        whole = np.ones(len(mesh.setting.regions.names) if mesh.setting.regions else 1, dtype=bool)
        self.groups = Groups(mesh, [(Term(kernel, whole, whole), self.law, 1.0)], tol)
        self.tol = min(tol, tol * self.groups.weakest_joint / (self.law.floor * mesh.volume))
        if self.tol < min(tol, _LEAST_CELL_TOL[mesh.dim]):
            piecewise = advice("kernels.piecewise", keyword("type", "piecewise"))
            raise SigmaRefused(
                "Parts of the mesh are joined only by the far tail of the kernel. For that, sigma "
                'must be smooth and format not "hierarchical". Where sigma jumps, make each '
                f"material a region of {piecewise}."
            )
        self.horizon = self.law.without_tail(budget.TAIL * self.tol).horizon

    @property
    def cutoff(self) -> float:
        """The width of the layer of cells added around the mesh; the horizon if γ reaches past."""
        extended = self.clustering.mesh
        return self.law.kernel.horizon if extended.tail else extended.law.horizon

    def _cluster(self, layout: Layout) -> CellClustering:
        extended = ExtendedMesh(
            layout.geometry,
            layout.glued,
            layout.size,
            self.law,
            self.tol,
            alone=self.mesh.setting.free_exterior,
        )
        return CellClustering(extended, self.tol)
