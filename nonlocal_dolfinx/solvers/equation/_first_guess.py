"""Passing an initial guess from `adapt` to the problem that the user's function makes."""

from collections.abc import Iterator
from contextlib import contextmanager

import dolfinx.mesh
import ufl

from ...spaces import FreeDofs, from_corners
from ...support.base import Array

_guesses: dict[ufl.Mesh, Array | None] = {}


@contextmanager
def starting_from(mesh: dolfinx.mesh.Mesh, values: Array | None) -> Iterator[None]:
    """Let the stationary solves on `mesh` within the block start from some `values`.

    They are given at the corners of the owned cells.
    """
    _guesses[mesh.ufl_domain()] = values
    try:
        yield
    finally:
        _guesses.pop(mesh.ufl_domain(), None)


def first_guess(dofs: FreeDofs) -> Array | None:
    """The initial guess for this rank's rows, if `starting_from` has set one. Collective."""
    values = _guesses.get(dofs.space.mesh.ufl_domain())
    return None if values is None else from_corners(dofs.space, values, "u").x.array[dofs.own]
