"""The values that data had in a solve, since users may change them afterwards."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

import ufl

from ...support.base import Array
from .. import FreeDofs, Setting
from ._by_region import read_field
from ._symbolic import live_arrays


class Snapshot:
    """Copies of the functions and constants in some data, and digests of the Python functions."""

    def __init__(self, data: Mapping[str, Any], dofs: FreeDofs, setting: Setting) -> None:
        """Copy the `data`, which go by the names of a problem's arguments. Collective."""
        self._dofs, self._setting = dofs, setting
        self._arrays: list[tuple[Array, Array]] = []
        self._functions: dict[str, Any] = {}
        for name, given in data.items():
            by_region = given if isinstance(given, Mapping) else {"": given}
            for value in filter(_is_symbolic, by_region.values()):
                self._arrays += [(array, array.copy()) for array in live_arrays(value)]
            if plain := {k: v for k, v in by_region.items() if callable(v) and not _is_symbolic(v)}:
                self._functions[name] = plain if by_region is given else given
        self._digests = {name: self._digest(name) for name in self._functions}

    def changed(self) -> str | None:
        """The name of a Python function that now gives other values, if any. Collective."""
        for name, before in self._digests.items():
            if self._dofs.comm.allreduce(self._digest(name) != before, MPI.LOR):
                return name
        return None

    @contextmanager
    def restored(self) -> Iterator[None]:
        """Give the functions and constants their old values during the block."""
        present = [(live, live.copy()) for live, _ in self._arrays]
        try:
            for live, values in self._arrays:
                live[...] = values
            yield
        finally:
            for live, values in present:
                live[...] = values

    def _digest(self, name: str) -> bytes:
        """A hash of a function's values. It is read only where a solve reads it too."""
        dofs = self._dofs
        field = read_field(name, self._functions[name], dofs.space, self._setting)
        if name == "f":
            values = field.sample(dofs.interior_cells)[0]
        elif name == "g":
            values = field.at_dofs(dofs.fixed[dofs.beyond], dofs.cells_of_g, checked=False)
        else:
            values = field.at_dofs(dofs.own, dofs.interior_cells, checked=False)
        return hashlib.sha256(values.tobytes()).digest()


def _is_symbolic(value: object) -> bool:
    return isinstance(value, ufl.core.expr.Expr | ufl.Form)
