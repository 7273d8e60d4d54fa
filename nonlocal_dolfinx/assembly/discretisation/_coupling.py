"""The form of a kernel between the free dofs and the values that are given."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from ...support.base import Array, extremes
from ..exterior import ExteriorLoad, Outside, Values
from ..parts import RestrictedMatrix
from ._collar import Collar


class Coupling:
    """The action of values at the fixed dofs and beyond the mesh. All methods are collective.

    They take values at all of this rank's dofs, and return its free rows.

    Attributes:
        matrix: The kernel's matrix on the free dofs.
        collars: For each term of a sum of kernels, its block between free and fixed dofs.
        outsides: For each term, a function that gives what values beyond the mesh need.
    """

    def __init__(
        self, matrix: RestrictedMatrix, collars: list[Collar], outsides: list[Callable[[], Outside]]
    ) -> None:
        self.matrix, self.collars, self.outsides = matrix, collars, outsides
        self._load: ExteriorLoad | None = None

    @property
    def is_insulated(self) -> bool:
        """Whether nothing interacts with the outside of the mesh."""
        return all(collar.is_insulated for collar in self.collars)

    @property
    def reaches_outside(self) -> bool:
        """Whether points of Ω interact with the outside of the mesh, past any collar."""
        return not all(collar.is_wide for collar in self.collars)

    @property
    def reads_beyond(self) -> bool:
        """Whether `action_of_fixed` has had to integrate a function beyond the mesh."""
        return self._load is not None

    def action(self, values: Array) -> Array:
        """a(u, φ_i) for the u with these `values`, as far as the mesh goes."""
        dofs = self.matrix.dofs
        free, fixed = values[dofs.own], values.copy()
        fixed[dofs.own] = 0.0
        has_free, has_fixed = (dofs.comm.allreduce(bool(x.any()), MPI.LOR) for x in (free, fixed))
        rows = self.matrix @ free if has_free else np.zeros(len(free))
        for collar, outside in zip(self.collars, self.outsides, strict=True) if has_fixed else ():
            rows = rows + collar.action(fixed)
            rest = collar.left_out(fixed)
            if rest is not None and (within := outside().within_mesh):
                rows = rows + within.of_fixed(rest)
        return rows

    def action_of_fixed(self, values: Array, name: str, beyond: Values | float | None) -> Array:
        """`Discretisation.action_of_fixed`, for `values` that are zero at the free dofs."""
        dofs = self.matrix.dofs
        if callable(beyond) and (load := self._exterior_load()):
            return load(values, beyond, self.action)
        level = beyond if isinstance(beyond, float) else 0.0
        self.require_width(values[dofs.fixed[dofs.beyond]] - level, name)
        # A constant c has no energy, so c on the fixed dofs acts like −c on the free ones. The
        # computed rows sum to zero only within tol, and a large c would magnify that error. So the
        # constant that all values share acts through the free columns, where it cancels exactly.
        given = np.append(values[dofs.fixed], [level] * self.reaches_outside)
        return self.action(values - (level or shared_constant(given, dofs.comm)))

    def require_width(self, outer: Array, name: str) -> None:
        """`Collar.require_width`, for all terms."""
        for collar in self.collars:
            collar.require_width(outer, name)

    def take_limits(self, values: Array, vertices: Array, beyond: Values | float | None) -> None:
        """Let `values` at some `vertices` be the limits from outside, where data jump there."""
        if callable(beyond) and (load := self._exterior_load()):
            load.take_limits(values, vertices, beyond)

    def _exterior_load(self) -> ExteriorLoad | None:
        """The load of values beyond the mesh, or None if the collar is wide enough."""
        if self._load is None and self.reaches_outside:
            outsides = [outside() for outside in self.outsides]
            terms = list(zip(self.collars, outsides, strict=True))
            thin = [outside for collar, outside in terms if not collar.is_wide]
            # Only the sources of a σ that varies can tell what it does to a linear function.
            unknown = any(
                not outside.within_mesh and callable(outside.materials[0].law.kernel.sigma)
                for collar, outside in terms
                if collar.is_wide
            )
            own = self.matrix.dofs.own
            within = [outside.within_mesh.of_linear for outside in outsides if outside.within_mesh]
            of_linear = None if unknown else sum(within, np.zeros((3, len(own))))
            self._load = ExteriorLoad(thin, own, of_linear)
        return self._load


def shared_constant(values: Array, comm: MPI.Intracomm) -> float:
    """The number nearest to zero in the range of all ranks' `values`. Collective."""
    low, high = extremes(comm, values)
    return float(np.clip(0.0, low, high)) if low <= high else 0.0
