"""The arguments that describe a mesh to an operator: `exterior`, `bcs`, `regions` and `jumps`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from dolfinx import fem

from ..support.base import Array, collectively, comm_of
from ._cutting import CutSpace, given_space
from ._regions import GivenRegions, Regions, read_regions
from ._space import at_any_corner, on_mesh_boundary, owned_cells


class Jumps(NamedTuple):
    """Where u may jump. By default it does nowhere.

    Attributes:
        asked: The argument `jumps`.
        space: The space of u, if that is not P1.
        unpinned: Which owned cells do not fix their vertices on the boundary of the mesh, if any.
        bodies: P1 with cuts between the regions that no kernel joins, if there are any.
        smooth: Which owned cells have a local term that needs u to be continuous, if any.
    """

    asked: bool | str = False
    space: fem.FunctionSpace | None = None
    unpinned: Array | None = None
    bodies: fem.FunctionSpace | None = None
    smooth: Array | None = None

    @property
    def anywhere(self) -> bool:
        """Whether u may jump at all."""
        return self.space is not None or self.unpinned is not None


class Setting(NamedTuple):
    """The arguments `exterior`, `bcs`, `regions` and `jumps`, checked.

    Attributes:
        free_exterior: Whether nothing lies outside the mesh.
        bcs: Dirichlet conditions, which fix further dofs.
        regions: None if none were given.
        inside: Which of the owned cells lie in Ω, once a problem or a `LocalMesh` has said so.
        jumps: Where u may jump, once the kernel has said so.
        also_held: Which local dofs of u are fixed besides those of `bcs`.
    """

    free_exterior: bool = False
    bcs: tuple[fem.DirichletBC, ...] = ()
    regions: Regions | None = None
    inside: Array = np.empty(0, dtype=bool)
    jumps: Jumps = Jumps()
    also_held: Array | bool = False

    @property
    def holds_dofs(self) -> bool:
        """Whether any dofs are fixed besides those of the exterior."""
        return bool(self.bcs) or self.also_held is not False

    def space_of_u(self, V: fem.FunctionSpace) -> fem.FunctionSpace:
        """The user's space, or the one that is cut from it."""
        return V if self.jumps.space is None else self.jumps.space

    def listed(self, V: fem.FunctionSpace) -> Array:
        """Which local dofs of a space lie at a dof of `bcs`, on any side."""
        index_map = given_space(V).dofmap.index_map
        mask = np.zeros(index_map.size_local + index_map.num_ghosts, dtype=bool)
        for bc in self.bcs:
            mask[bc.dof_indices()[0]] = True
        return mask[V.origin] if isinstance(V, CutSpace) else mask

    def layer(self, V: fem.FunctionSpace) -> Array:
        """Which owned cells have only dofs of `bcs`, other than in a mere corner. Collective."""
        cells = owned_cells(V)
        if not self.bcs:
            return np.zeros(len(cells), dtype=bool)
        whole = at_any_corner(V, self.listed(V)[cells])[cells].all(axis=1)
        thick = whole & ~on_mesh_boundary(V)[cells].all(axis=1)
        return whole & at_any_corner(V, thick[:, None])[cells].any(axis=1)

    def held(self, V: fem.FunctionSpace) -> Array:
        """Which local dofs of a space `bcs` fix. Collective.

        Beside a `layer` they fix only its own side, and the sides that they follow along the
        boundary. Elsewhere they fix all sides.
        """
        held = self.listed(V)
        if self.bcs and isinstance(V, CutSpace):
            layer, cells = self.layer(V)[:, None], owned_cells(V)
            held = at_any_corner(V, held[cells])
            along = (held & on_mesh_boundary(V))[cells]
            along &= along.sum(axis=1, keepdims=True) >= V.mesh.topology.dim
            held &= at_any_corner(V, layer | along) | ~at_any_corner(V.uncut, layer)[V.origin]
        return held | self.also_held

    def set_held(self, V: fem.FunctionSpace, held: Array, values: Array) -> None:
        """Put the present values of `bcs` among `values` at the local dofs that are `held`."""
        index_map = given_space(V).dofmap.index_map
        given = np.zeros(index_map.size_local + index_map.num_ghosts)
        for bc in self.bcs:
            bc.set(given)
        values[held] = (given[V.origin] if isinstance(V, CutSpace) else given)[held]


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
