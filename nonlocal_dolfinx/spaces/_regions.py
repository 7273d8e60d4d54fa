"""Regions: named sets of cells that partition a mesh."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from ..support.base import Array, advice, collectively, comm_of, quoted
from ._space import cell_mask, corner_points


@runtime_checkable
class Grouped(Protocol):
    """A mesh with physical groups, as a `Domain` is."""

    @property
    def mesh(self) -> Any:
        """The DOLFINx mesh."""

    @property
    def physical_groups(self) -> Mapping[str, Any]:
        """The dimension and the tag of each group."""

    def entities(self, group: str) -> Array:
        """The local indices of a group's cells."""


class Regions(NamedTuple):
    """The regions of a mesh.

    Attributes:
        names: The regions' names, the same on all ranks.
        tags: The numbers that stand for them in files.
        labels: For each owned cell, the place of its region in `names`.
    """

    names: tuple[str, ...]
    tags: tuple[int, ...]
    labels: Array

    @property
    def cell_tags(self) -> Array:
        """The tag of each owned cell."""
        return np.array(self.tags, dtype=np.int32)[self.labels]

    def on_children(self, parents: Array) -> "Regions":
        """The regions of a refined mesh, whose owned cells lie in these `parents`."""
        return self._replace(labels=self.labels[parents])

    def require_known(self, names: Iterable[object], subject: str) -> None:
        """Refuse names that no region has."""
        if unknown := [name for name in map(str, names) if name not in self.names]:
            raise ValueError(
                f"{subject} names {unknown[0]!r}, but the regions are "
                f"{', '.join(map(repr, self.names))}. Use one of those."
            )

    def same_as(self, other: "Regions | None") -> bool:
        """Whether all of this rank's cells have the same names in both."""
        return other is not None and np.array_equal(
            np.take(self.names, self.labels), np.take(other.names, other.labels)
        )


type GivenRegions = Grouped | Mapping[str, ArrayLike] | Regions


def read_regions(V: fem.FunctionSpace, given: GivenRegions | None) -> Regions | None:
    """Check the argument `regions`. Collective."""
    if given is None or isinstance(given, Regions):
        return given
    comm = comm_of(V.mesh)
    with collectively(comm):
        members, tags = _members(V, given)
    names = comm.bcast(tuple(members))
    with collectively(comm):
        if set(names) != set(members):
            raise ValueError(
                f"regions has the names {list(names)} on one rank and {list(members)} on another. "
                "Give all names on every rank, with no cells where it has none."
            )
        masks = np.array([cell_mask(V, members[name], f"regions[{name!r}]") for name in names])
        _require_partition(V, names, masks, "the physical groups" if tags else "regions")
    return Regions(names, tags or tuple(range(1, len(names) + 1)), masks.argmax(axis=0))


def _members(V: fem.FunctionSpace, given: object) -> tuple[dict[str, ArrayLike], tuple[int, ...]]:
    """The cells by name, and the tags if they come from physical groups."""
    if isinstance(given, Mapping) and given:
        return {str(name): cells for name, cells in given.items()}, ()
    if not isinstance(given, Grouped):
        raise TypeError(
            "regions must be a Domain, or a dictionary from names to local cell indices, not "
            f"{given!r:.60}."
        )
    if given.mesh.ufl_domain() is not V.mesh.ufl_domain():
        raise ValueError("regions is a Domain of another mesh. Pass the one that V was made on.")
    dim = V.mesh.topology.dim
    tags = {name: group.tag for name, group in given.physical_groups.items() if group.dim == dim}
    if not tags:
        raise ValueError(
            advice(
                "regions is a Domain without physical groups of cells. Name some in the mesh file, "
                "or pass a dictionary from names to local cell indices.",
                "The problem goes by regions, but the mesh has no groups of cells. Read a mesh "
                "file that has groups of cells.",
            )
        )
    return {name: given.entities(name) for name in tags}, tuple(tags.values())


def _require_partition(
    V: fem.FunctionSpace, names: tuple[str, ...], masks: Array, subject: str
) -> None:
    counts = masks.sum(axis=0)
    if (counts == 1).all():
        return
    cell = int(np.argmax(counts > 1 if counts.max() > 1 else counts == 0))
    centre = corner_points(V)[cell, :, : V.mesh.topology.dim].mean(axis=0)
    place = [float(f"{x:.6g}") for x in centre]
    if counts[cell]:
        first, second, *_ = (names[k] for k in np.flatnonzero(masks[:, cell]))
        raise ValueError(
            f"In {subject}, {first!r} and {second!r} overlap: both have the cell at {place}. List "
            f"as {quoted('regions')} only groups that hold each cell once."
        )
    raise ValueError(
        f"The cell at {place} is left out of {subject}, which are {', '.join(map(repr, names))}. "
        "Give regions that hold each cell once, those of a collar too."
    )
