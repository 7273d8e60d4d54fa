"""The arguments that describe a mesh to an operator: `exterior`, `bcs` and `regions`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from dolfinx import fem

from ..support.base import Array, collectively, comm_of
from ._regions import GivenRegions, Regions, read_regions


class Setting(NamedTuple):
    """The arguments `exterior`, `bcs` and `regions`, checked.

    Attributes:
        free_exterior: Whether nothing lies outside the mesh.
        bcs: Dirichlet conditions, which fix further dofs.
        regions: None if none were given.
        inside: Which of the owned cells lie in Ω, once a problem or a `LocalMesh` has said so.
    """

    free_exterior: bool = False
    bcs: tuple[fem.DirichletBC, ...] = ()
    regions: Regions | None = None
    inside: Array = np.empty(0, dtype=bool)

    def held(self, count: int) -> Array:
        """Which of the first `count` local dofs `bcs` fix."""
        listed = [np.empty(0, dtype=np.int32), *(bc.dof_indices()[0] for bc in self.bcs)]
        return np.isin(np.arange(count), np.concatenate(listed))


def read_setting(
    V: fem.FunctionSpace,
    exterior: str,
    bcs: Sequence[fem.DirichletBC] | None,
    regions: GivenRegions | None,
) -> Setting:
    """Check the arguments. Collective."""
    with collectively(comm_of(V.mesh)):
        if not (isinstance(exterior, str) and exterior in ("fixed", "free")):
            raise ValueError(f'exterior must be "fixed" or "free", not {exterior!r}.')
        listed = _checked_bcs(V, () if bcs is None else bcs)
    return Setting(exterior == "free", listed, read_regions(V, regions))


def _checked_bcs(V: fem.FunctionSpace, bcs: object) -> tuple[fem.DirichletBC, ...]:
    listed = tuple(bcs) if isinstance(bcs, list | tuple) else (bcs,)
    for bc in listed:
        if not isinstance(bc, fem.DirichletBC):
            raise TypeError(
                f"bcs must be a list of what fem.dirichletbc returns, but has {bc!r:.60}."
            )
        space = getattr(bc.function_space, "_cpp_object", bc.function_space)
        same_mesh = space.mesh.topology is V.mesh.topology._cpp_object
        if not (same_mesh and space.element.signature == V.element.signature):
            raise ValueError("One of bcs belongs to another space. Make it on V.")
    return listed
