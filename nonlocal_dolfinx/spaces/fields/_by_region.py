"""Data that are given region by region."""

import numbers
from collections.abc import Mapping

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ...support.base import Array, advice, argument, comm_of, keyword, quoted
from .. import Regions, Setting, continuous_space, on_mesh_boundary, owned_cells, summed
from ._field import Data, Datum, Field, Reader


def read_field(
    name: str, value: Data, V: fem.FunctionSpace, setting: Setting, *, may_be: float | None = None
) -> Field:
    """The `Field` for any datum of the user's. Collective."""
    V = setting.space_of_u(V)
    if not isinstance(value, Mapping):
        return Field(name, value, V, may_be=may_be, setting=setting)
    if setting.regions is None:
        cure = advice(
            "Pass regions=domain, or a dictionary from names to local cell indices.",
            "Read a mesh file that has groups of cells.",
        )
        raise ValueError(f"{argument(name)} is given by region, but there are no regions. {cure}")
    setting.regions.require_known(value, argument(name))
    field = _ByRegion(name, value, V, setting.regions, may_be)
    _require_effect(name, value, V, setting, may_be or 0.0)
    return field


def _require_effect(
    name: str,
    values: Mapping[str, Datum],
    V: fem.FunctionSpace,
    setting: Setting,
    default: float,
) -> None:
    """Refuse a value other than the `default` for a region in which it is never read."""
    regions, inside = setting.regions, setting.inside
    assert regions is not None
    comm, (first, *others) = comm_of(V.mesh), [*values.values()] or [default]
    alike = all(
        other is first or (_is_number(other) and _is_number(first) and other == first)
        for other in others
    )
    if alike and len(values) == len(regions.names):  # the same as that datum alone
        return
    if name != "g":
        read = inside & ~setting.listed(V)[owned_cells(V)].all(axis=1)
        place = "where u is fixed, as in a collar"
        cure = (
            f"Leave it out, or free u there: name the region in {quoted('interior')}, and in no "
            f"{quoted('bcs')}"
        )
    else:
        has_collar, P1 = comm.allreduce(not inside.all(), MPI.LOR), continuous_space(V)
        read = ~inside if has_collar else on_mesh_boundary(P1)[owned_cells(P1)].any(axis=1)
        place = "where u is unknown"
        cure = f"Fix u there with {keyword('bcs')}, or leave that region out"
    counts = comm.allreduce(np.bincount(regions.labels[read], minlength=len(regions.names)))
    for region, value in values.items():
        is_default = _is_number(value) and value == default
        if not (is_default or counts[regions.names.index(str(region))]):
            raise ValueError(
                f"{argument(name)} has no effect in the region {str(region)!r}, {place}. {cure}."
            )


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real)


class _ByRegion(Field):
    """One datum in each region. Where none is given it is zero, or the infinite value allowed.

    A vertex that several regions share takes the mean of their values, or the strictest bound.
    """

    def __init__(
        self,
        name: str,
        values: Mapping[str, Datum],
        V: fem.FunctionSpace,
        regions: Regions,
        may_be: float | None,
    ) -> None:
        super().__init__(name, _unreadable, V, may_be=may_be)
        given = {str(region): value for region, value in values.items()}
        self._parts = [
            Field(f"{name}[{region!r}]", given.get(region, may_be or 0.0), V, may_be=may_be)
            for region in regions.names
        ]
        self._labels = regions.labels

    def check(self, cells: Array) -> None:
        for label, part in enumerate(self._parts):
            part.check(cells[self._labels[cells] == label])

    def at_dofs(self, dofs: Array, cells: Array, *, checked: bool = True) -> Array:
        V, corners = self._V, self._V.mesh.topology.dim + 1
        values, counts = np.full((len(self._parts), len(dofs)), self.may_be or 0.0), []
        for label, part in enumerate(self._parts):
            own = cells[self._labels[cells] == label]
            counts.append(summed(V, own, np.ones((len(own), corners)))[dofs])
            values[label, counts[-1] > 0] = part.at_dofs(dofs[counts[-1] > 0], own, checked=checked)
        if self.may_be:
            return values.max(axis=0) if self.may_be < 0 else values.min(axis=0)
        return values.sum(axis=0) / np.maximum(np.count_nonzero(counts, axis=0), 1)

    def reader(self) -> Reader:
        readers = [part.reader() for part in self._parts]

        def read(cells: Array, places: Array) -> Array:
            values, labels = np.empty(places.shape[1:]), self._labels[cells]
            for label in np.unique(labels).tolist():
                chosen = labels == label
                values[:, chosen] = readers[label](cells[chosen], places[..., chosen])
            return values

        return read

    def beyond_mesh(self) -> None:
        return None

    @property
    def by_cell(self) -> bool:
        return max(part.by_cell for part in self._parts)

    @property
    def degree(self) -> float:
        return max(part.degree for part in self._parts)


def _unreadable(points: Array) -> Array:
    raise NotImplementedError("Only the parts have values.")
