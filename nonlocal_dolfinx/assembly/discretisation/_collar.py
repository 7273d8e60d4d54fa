"""The action of values on the collar, and the check that the collar is wide enough.

The collar is the part of the mesh outside Ω, where the values of u are given.
"""

import math
from collections.abc import Callable
from functools import cached_property

from mpi4py import MPI

import numpy as np

from ...spaces import FreeDofs, LocalMesh
from ...support.base import Array, advice, keyword, single_threaded_blas
from ...support.storage import Record, Writer
from ..parts import Part, restricted_action
from ..terms import collar_width


class Collar:
    """The block of the matrix between free and fixed dofs, assembled when first needed.

    Its methods are collective, and take values at this rank's owned dofs.
    """

    def __init__(
        self,
        mesh: LocalMesh,
        dofs: FreeDofs,
        make: Callable[[], list[Part]],
        horizon: float,
        *,
        cut_off: bool,
    ) -> None:
        """Values of u count up to the `horizon`, which with `cut_off` is less than the kernel's."""
        self._mesh, self._dofs, self._horizon, self._cut_off = mesh, dofs, horizon, cut_off
        # Without such columns nothing can be asked later, and the job need not be kept.
        pinned = mesh.has_jumps and dofs.size < mesh.first_dof[-1]
        self._make = make if mesh.has_collar or mesh.setting.holds_dofs or pinned else None
        self._block: list[Part] = []

    def save(self, out: Writer) -> Record:
        """Write the block, which is assembled for that if need be."""
        return {
            "reach": self._horizon,
            "cut_off": self._cut_off,
            "stretch": self._mesh.stretch.tolist(),
            "parts": [part.save(out, self._dofs.numbers) for part in self._parts()],
        }

    @cached_property
    def is_wide(self) -> bool:
        """Whether no point beyond the mesh interacts with Ω."""
        return self.is_insulated or self._width >= self._horizon * (1 - 1e-9)

    @property
    def is_insulated(self) -> bool:
        """Whether no point of Ω interacts with the outside of the mesh, however far it lies."""
        return self._mesh.setting.free_exterior or self._horizon == 0

    def action(self, values: Array) -> Array:
        """a(g, φ_i) in this rank's rows, for a g that is 0 on the free dofs.

        The hats on the mesh's boundary are left out, unless the collar is wide or u may jump.
        """
        if (parts := self._parts()) and not (self._mesh.has_jumps or self.is_wide):
            values = np.where(self._on_boundary, 0.0, values)
        return restricted_action(parts, self._dofs, values)

    def left_out(self, values: Array) -> Array | None:
        """The `values` on the mesh's boundary, if there are any and `action` leaves them out."""
        mesh = self._mesh
        if mesh.has_jumps or (self.is_wide and (mesh.has_collar or mesh.setting.holds_dofs)):
            return None
        values = np.where(self._on_boundary, values, 0.0)
        return values if mesh.comm.allreduce(bool(values.any()), MPI.LOR) else None

    def require_width(self, outer: Array, name: str) -> None:
        """Refuse values in the collar or on the boundary that need u beyond the mesh.

        Any but zero say that u is not zero there either. An error calls them `name`.
        """
        if self._mesh.comm.allreduce(bool(outer.any()), MPI.LOR) and not self.is_wide:
            raise ValueError(self._too_thin(name))

    def _parts(self) -> list[Part]:
        if self._make is not None:
            with single_threaded_blas():
                self._block, self._make = self._make(), None
        return self._block

    @cached_property
    def _width(self) -> float:
        return collar_width(self._mesh, self._horizon) if self._mesh.has_collar else 0.0

    @cached_property
    def _on_boundary(self) -> Array:
        return self._mesh.on_boundary[: self._mesh.owned]

    def _too_thin(self, name: str) -> str:
        cure = (
            f"Give all the values as g, in one {advice('Python function of x', 'formula')}, which "
            "needs no collar. If nothing lies outside the mesh, give "
            f"{keyword('exterior', 'free')}."
        )
        if math.isinf(self._horizon):
            return f"{name} has no values beyond the mesh, where the kernel reaches. {cure}"
        # A kernel that dies away is cut off a little further out on a larger mesh.
        width = self._horizon * (
            self._mesh.original is None or np.linalg.norm(np.linalg.inv(self._mesh.stretch), 2)
        )
        advised = keyword("collar", float(f"{1.5 * width:.2g}") if self._cut_off else None)
        found = (
            f"the collar is only {self._width * width / self._horizon:.6g} wide"
            if self._width
            else "there is no collar all around Ω"
        )
        return (
            f"{name} has no values beyond the mesh, so it needs a collar of width {width:.6g}, but "
            f"{found}. {cure} Or mesh one: with {advised} for a shape, or as a group of cells "
            'named "collar" in a mesh file.'
        )
