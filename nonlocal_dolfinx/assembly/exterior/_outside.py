"""The data that an operator keeps from its assembly, to compute the load of exterior values."""

from collections.abc import Callable
from typing import NamedTuple

from ...matrices.directional import DirectionalLaw
from ...spaces import LocalMesh
from ...support.base import Array, collectively
from ..assemblers import WithinMesh
from ..terms import Job, Material
from ._boundary import Boundary
from ._kernel import ExteriorKernel
from ._region_sources import RegionSources
from ._sources import Sources

#: Data at points (3, m) outside the mesh. Calling it is not collective.
type Values = Callable[[Array], Array]


class Outside(NamedTuple):
    """The kernels between a mesh and its outside, for one term of a sum.

    `within_mesh` has a piecewise kernel's terms within the mesh, and is None for a single kernel.
    """

    mesh: LocalMesh
    materials: list[Material]
    directional: DirectionalLaw | None
    tol: float
    within_mesh: WithinMesh | None

    @classmethod
    def of(cls, job: Job, within_mesh: WithinMesh | None = None) -> "Outside":
        """The kernels of an assembly `job` towards the outside."""
        return cls(job.mesh, job.outward(), job.directional, job.tol, within_mesh)

    def sources(self, boundary: Boundary, rows: Array) -> list[Sources]:
        """The `Sources` of each material. `boundary` is in coordinates that no metric stretched."""
        mesh, found = self.mesh, []
        boundary = boundary if mesh.original is None else Boundary(mesh)
        for cells, law, _ in self.materials:
            with collectively(mesh.comm):
                kernel = ExteriorKernel(law, self.directional, self.tol)
            kind = RegionSources if self.within_mesh else Sources
            found.append(kind(mesh, boundary, rows, cells, kernel, self.tol))
        return found
