"""One assembly in progress: all that the builder of a format may ask for."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from .. import budget
from ..base import Array, Stopwatch, Team, all_gathered, collectively
from ..geometry import Geometry, z_order
from ..hierarchical import CellClustering, Clustering, HatClustering, HierarchicalMatrix
from ..kernels import Kernel
from ..quadrature import Integrator
from ..quadrature.cells import ExtendedMesh
from ..radial import PointKernel, RadialLaw
from ..spaces import FreeDofs, LocalMesh, gather_mesh
from ._census import Census
from ._layout import Layout
from ._parts import Part

#: a(g, φ_i) for this rank's rows, from the values at its owned dofs of a g that is zero in Ω.
type CollarBlock = Callable[[Array], Array]


class Assembled(NamedTuple):
    """What the builder of a format returns.

    Attributes:
        parts: The terms whose sum is the matrix.
        dofs: The free dofs, in the order of the rows.
        geometry: This rank's part of the mesh, or a sample that has all its shapes of cells.
        integrator: The kernel that the entries were computed with, whose tail may be cut off.
        collar_block: Assembles the block between free and fixed dofs, should that be needed.
    """

    parts: list[Part]
    dofs: FreeDofs
    geometry: Geometry
    integrator: PointKernel
    collar_block: Callable[[], CollarBlock]


class Job[C: Clustering](ABC):
    """A mesh, a kernel and a tolerance. Each method of quadrature is a subclass.

    The census, the dofs, the layout and the clustering are made when they are first asked for,
    which is collective. The last two put the whole mesh on every rank.

    Attributes:
        tightest_tol: The least `tol` that users may ask for, in each dimension that is supported.
        small_matrix: The bytes up to which a matrix with all its entries is as quick as any.
        law: The kernel, resolved for this mesh.
        horizon: The kernel's horizon, or less if the kernel dies away before it.
    """

    tightest_tol: ClassVar[dict[int, float]]
    small_matrix: ClassVar[float]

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
        vars(job).pop("clustering", None)
        return job

    @cached_property
    def census(self) -> Census:
        """A sample of the dofs, from which sizes and times are estimated."""
        return Census(self.mesh)

    @cached_property
    def dofs(self) -> FreeDofs:
        """The free dofs, in an order of rows that keeps neighbours together."""
        mesh = self.mesh
        free = np.flatnonzero(~mesh.fixed[: mesh.owned])
        return FreeDofs(mesh, free[z_order(mesh.points[free], mesh.low, mesh.high)])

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

    @property
    def reach(self) -> float:
        """How far from Ω the values of u count."""
        return self.horizon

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

    def hierarchical_collar(self, dofs: FreeDofs) -> CollarBlock:
        """The block between free and fixed dofs, in the hierarchical format. Collective."""
        clustering, roots = self.clustering.towards_fixed()
        quiet = Stopwatch(self.team.comm)
        matrix = HierarchicalMatrix(clustering, roots, self.layout.dofs, self.team, quiet)
        return lambda values: (matrix @ values)[dofs.own]

    @abstractmethod
    def _cluster(self, layout: Layout) -> C: ...


class HatJob(Job[HatClustering]):
    """For a constant σ: each entry is computed by itself, from its two hats."""

    tightest_tol: ClassVar = {1: 1e-8, 2: 1e-8, 3: 1e-6}
    small_matrix = 64e6

    def _cluster(self, layout: Layout) -> HatClustering:
        return HatClustering(layout.tree, Integrator(layout.geometry, self.law, self.tol))


class CellJob(Job[CellClustering]):
    """For σ(x, y): entries are sums over pairs of cells."""

    tightest_tol: ClassVar = {1: 1e-8, 2: 1e-6}
    small_matrix = 16e6

    @property
    def reach(self) -> float:
        """As far as the outer cells go, or to the horizon if a tail beyond them counts."""
        extended = self.clustering.mesh
        return self.law.kernel.horizon if extended.tail else extended.law.horizon

    def _cluster(self, layout: Layout) -> CellClustering:
        extended = ExtendedMesh(layout.geometry, layout.size, self.law, self.tol)
        return CellClustering(extended, self.tol)


def job_type(kernel: Kernel) -> type[Job[Any]]:
    """The method of quadrature for a kernel. This is the one place that chooses it."""
    return CellJob if callable(kernel.sigma) else HatJob
