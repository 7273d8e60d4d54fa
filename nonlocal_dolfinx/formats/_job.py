"""One assembly in progress: all that the builder of a format may ask for."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

from .. import budget
from ..base import Array, Stopwatch, Team, collectively
from ..geometry import Geometry, diameter_of
from ..hierarchical import CellClustering, Clustering, HatClustering
from ..kernels import Kernel
from ..quadrature import Integrator
from ..quadrature.cells import ExtendedMesh
from ..radial import PointKernel, RadialLaw
from ..spaces import WholeMesh
from ._layout import Layout
from ._parts import Part


class Assembled(NamedTuple):
    """What the builder of a format returns.

    Attributes:
        parts: The terms whose sum is the matrix.
        row_of_dof: The row of each global dof, or −1 if it is fixed. A dof's owner has its row.
        geometry: The mesh, or a sample that has all its shapes of cells.
        integrator: The kernel that the entries were computed with, whose tail may be cut off.
    """

    parts: list[Part]
    row_of_dof: Array
    geometry: Geometry
    integrator: PointKernel


class Job[C: Clustering](ABC):
    """A mesh, a kernel and a tolerance. Each method of quadrature is a subclass.

    The layout and the clustering are made when they are first asked for, which is collective.

    Attributes:
        tightest_tol: The least `tol` that users may ask for, in each dimension that is supported.
        small_matrix: The bytes up to which a matrix with all its entries is as quick as any.
        law: The kernel, resolved for this mesh.
        horizon: The kernel's horizon, or less if the kernel dies away before it.
    """

    tightest_tol: ClassVar[dict[int, float]]
    small_matrix: ClassVar[float]

    def __init__(
        self, mesh: WholeMesh, kernel: Kernel, tol: float, team: Team, stopwatch: Stopwatch
    ) -> None:
        self.mesh, self.tol, self.team, self.stopwatch = mesh, tol, team, stopwatch
        with collectively(team.comm):
            self.law = RadialLaw(kernel, mesh.dim, mesh.finest, diameter_of(mesh.points))
            self.horizon = self.law.without_tail(budget.TAIL * tol).horizon

    @cached_property
    def layout(self) -> Layout:
        """The vertices and rows, numbered by a cluster tree."""
        with self.stopwatch.phase("mesh and tables"), collectively(self.team.comm):
            return Layout(self.mesh, self.team)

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
        layout = self.layout
        return Assembled([*parts], layout.row_of_dof, layout.geometry, self.clustering.integrator)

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
