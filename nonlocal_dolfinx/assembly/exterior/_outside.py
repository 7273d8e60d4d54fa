"""What an assembly leaves behind, so that values beyond the mesh can be added later."""

from collections.abc import Callable
from typing import NamedTuple

from ...matrices.directional import DirectionalLaw
from ...spaces import LocalMesh
from ...support.base import Array, collectively
from ..terms import Job, Material, WithinMesh
from ._boundary import Boundary
from ._pieces import PieceSources
from ._reach import Reach
from ._sources import Sources

#: Data at points (3, m) outside the mesh. Calling it is not collective.
type Values = Callable[[Array], Array]


class Outside(NamedTuple):
    """The kernels between a mesh and its outside, for one term of a sum.

    Attributes:
        within_mesh: The rest of a piecewise kernel; None if one kernel acts between all points.
    """

    mesh: LocalMesh
    materials: list[Material]
    directional: DirectionalLaw | None
    tol: float
    within_mesh: WithinMesh | None

    @classmethod
    def of(cls, job: Job, within_mesh: WithinMesh | None = None) -> "Outside":
        """Those of a job."""
        return cls(job.mesh, job.outward(), job.directional, job.tol, within_mesh)

    def sources(self, boundary: Boundary, rows: Array) -> list[Sources]:
        """One for each material. `boundary` is that of the mesh before it was stretched."""
        mesh, found = self.mesh, []
        boundary = boundary if mesh.original is None else Boundary(mesh)
        for cells, law, _ in self.materials:
            with collectively(mesh.comm):
                reach = Reach(law, self.directional, self.tol)
            kind = PieceSources if self.within_mesh else Sources
            found.append(kind(mesh, boundary, rows, cells, reach, self.tol))
        return found
