"""A discretisation from a file."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ...spaces import FreeDofs, LocalMesh, Numbering, places_in
from ...support.base import Array, collectively, team_of
from ...support.storage import Reader, Record
from ..exterior import Outside
from ..terms import Collar, PartLoader, Parts
from ._discretisation import Discretisation
from ._floating import Floating
from ._symbol import LoadedSymbol


class LoadedDiscretisation(Discretisation):
    """It needs no kernel, unless values on or beyond the boundary of the mesh vary."""

    def __init__(
        self,
        source: Reader,
        record: Record,
        mesh: LocalMesh,
        numbers: tuple[Array, Array],
        tol: float,
        outsides: list[Callable[[], Outside]],
    ) -> None:
        """`numbers` are the file's, of the owned dofs and cells. Collective.

        `outsides` resolve the terms of the kernel, should that be needed.
        """
        self.comm, self.tol, count = mesh.comm, tol, int(mesh.first_dof[-1])
        with collectively(self.comm):
            free, fixed = source.indices("rows", count), source.indices("fixed", count)
            row = places_in(free, count)[numbers[0]]
            source.require(np.array_equal(row < 0, mesh.fixed[: mesh.owned]))
        own = np.flatnonzero(row >= 0)
        self.dofs = dofs = FreeDofs(_stretched(mesh, record), own[np.argsort(row[own])])
        numbering = Numbering(dofs, *numbers, free, fixed)
        loader, rows = PartLoader(source, numbering, team_of(self.comm)), numbering.rows
        diagonals = np.ascontiguousarray(source["diagonals"][rows].T)
        self._take([*map(loader.part, record["parts"], diagonals)], symmetric=record["symmetric"])
        self.spreads_rounding = record["spreads_rounding"]
        self.symbol = LoadedSymbol(source.within("medium"), record["medium"], numbering.cells)
        parts = np.full(mesh.owned, -1)
        parts[dofs.own] = source["floating_parts"][rows]
        self.floating = Floating(dofs, Parts(parts, record["floating"]))
        self.uncoupled = source["stranded"][rows] != 0
        self.first_moments = [
            partial(_moments, source["radii"], m) for m in source["first_moments"]
        ]
        self._collars = [_collar(saved, mesh, loader) for saved in record["collars"]]
        self.outsides, self._exterior = [*map(cache, outsides)], None


def _stretched(mesh: LocalMesh, record: Record) -> LocalMesh:
    stretch = np.array(record["stretch"])
    return mesh if np.array_equal(stretch, np.eye(3)) else mesh.stretched(stretch)


def _collar(record: Record, mesh: LocalMesh, loader: PartLoader) -> Collar:
    parts = [*map(loader.collar_part, record["parts"])]
    return Collar(_stretched(mesh, record), parts.copy, record["reach"], cut_off=record["cut_off"])


def _moments(radii: Array, moments: Array, r: Array) -> Array:
    return np.array([np.interp(r, radii, component) for component in moments])
