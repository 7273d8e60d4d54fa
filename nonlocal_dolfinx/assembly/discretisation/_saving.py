"""Writing a discretisation to a file, and reading it. The names in the file must not change."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ...spaces import FreeDofs, LocalMesh, Numbering
from ...support.base import Array, collectively, team_of
from ...support.storage import Reader, Record, Writer
from ..exterior import Outside
from ..parts import PartLoader, RestrictedMatrix, restricted_diagonal
from ._collar import Collar
from ._coupling import Coupling
from ._discretisation import Discretisation
from ._floating import Floating
from ._symbol import LoadedSymbol


def save_discretisation(saved: Discretisation, out: Writer) -> Record:
    """Write all that `load_discretisation` needs. A file's vertices are the global dofs."""
    dofs, parts, radii = saved.dofs, saved.matrix.parts, 1 / saved.symbol.frequencies[::-1]
    out.shared("rows", dofs.numbers[dofs.own])
    out.shared("fixed", dofs.numbers[dofs.fixed])
    out.shared("diagonals", np.column_stack([restricted_diagonal(part, dofs) for part in parts]))
    out.shared("floating_parts", saved.floating.part)
    out.shared("stranded", saved.uncoupled.view(np.int8))
    out.whole("radii", radii)
    out.whole("first_moments", np.array([moments(radii) for moments in saved.first_moments]))
    return {
        "parts": [part.save(out, dofs.numbers) for part in parts],
        "collars": [collar.save(out) for collar in saved.coupling.collars],
        "medium": saved.symbol.save(out.within("medium")),
        "stretch": dofs.stretch.tolist(),
        "symmetric": saved.symmetric,
        "spreads_rounding": saved.spreads_rounding,
        "floating": saved.floating.count,
    }


def load_discretisation(
    source: Reader,
    record: Record,
    mesh: LocalMesh,
    numbers: tuple[Array, Array],
    tol: float,
    outsides: list[Callable[[], Outside]],
) -> Discretisation:
    """Read a discretisation. `numbers` are the file's, of the owned dofs and cells. Collective.

    It needs no kernel, unless values on or beyond the boundary of the mesh vary. Only then are the
    `outsides` called, which resolve the terms of the kernel.
    """
    dofs, count = FreeDofs(mesh.stretched(np.array(record["stretch"]))), int(mesh.first_dof[-1])
    with collectively(mesh.comm):
        free, fixed = source.indices("rows", count), source.indices("fixed", count)
        source.require(np.array_equal(~np.isin(numbers[0], free), mesh.fixed[: mesh.owned]))
    numbering = Numbering(dofs, *numbers, free, fixed)
    loader, rows = PartLoader(source, numbering, team_of(mesh.comm)), numbering.rows
    parts = map(loader.part, record["parts"], np.ascontiguousarray(source["diagonals"][rows].T))
    matrix = RestrictedMatrix(list(parts), dofs, symmetric=record["symmetric"])
    collars = [_collar(saved, mesh, dofs, loader) for saved in record["collars"]]
    return Discretisation(
        tol=tol,
        matrix=matrix,
        coupling=Coupling(matrix, collars, [*map(cache, outsides)]),
        symbol=LoadedSymbol(source.within("medium"), record["medium"], numbering.cells),
        floating=Floating(dofs, source["floating_parts"][rows], record["floating"]),
        uncoupled=source["stranded"][rows] != 0,
        spreads_rounding=record["spreads_rounding"],
        first_moments=[partial(_moments, source["radii"], m) for m in source["first_moments"]],
    )


def _collar(record: Record, mesh: LocalMesh, dofs: FreeDofs, loader: PartLoader) -> Collar:
    parts, mesh = [*map(loader.part, record["parts"])], mesh.stretched(np.array(record["stretch"]))
    return Collar(mesh, dofs, parts.copy, record["reach"], cut_off=record["cut_off"])


def _moments(radii: Array, moments: Array, r: Array) -> Array:
    return np.array([np.interp(r, radii, component) for component in moments])
