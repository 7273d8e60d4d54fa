"""A discretisation to whose matrix an integral term is added."""

import numpy as np

from ...spaces import FreeDofs
from ...support.base import Array, all_gathered
from ..exterior import Values
from ..integrals import IntegralMatrix
from ..terms import Part, Parts, merged, stored_rows
from ._discretisation import Discretisation
from ._floating import Floating


class WithIntegral(Discretisation):
    """The preconditioner and the sizes of the rows stay those of the kernel."""

    def __init__(
        self, plain: Discretisation, integral: IntegralMatrix, tol: float, *, entries: bool
    ) -> None:
        """`tol` is the integral's. With `entries` the sum keeps them if it can. Collective."""
        self.become(plain)
        self._plain, self._integral, dofs = plain, integral, plain.dofs
        self._diagonal = plain.diagonal()
        free, ones = _OnFreeDofs(integral, dofs), np.ones(len(dofs.own))
        sums = np.abs(free @ ones) + np.abs(free.transposed(ones))
        if self.comm.allreduce(bool((sums > 10 * tol * integral.size * dofs.lumped_mass).any())):
            # The integral term acts on constants, so no part floats.
            self.floating = Floating(dofs, Parts(np.full(len(dofs.rows), -1), 0))
        part: Part = free
        if entries and plain.storage:
            first = dofs.space.dofmap.index_map.local_range[0]
            columns = all_gathered(self.comm, first + dofs.own.astype(np.int64))
            part = stored_rows(integral.to_sparse()[dofs.own][:, columns], self.comm)
        self._take(
            merged([*self._parts, part]), symmetric=plain.symmetric and integral.is_symmetric
        )

    @property
    def reads_beyond(self) -> bool:
        """As for the kernel alone."""
        return self._plain.reads_beyond

    def take_limits(self, values: Array, beyond: Values | float | None) -> None:
        """As for the kernel alone."""
        self._plain.take_limits(values, beyond)

    def diagonal(self) -> Array:
        """That of the kernel alone, which is positive."""
        return self._diagonal

    def action_of_fixed(
        self, values: Array, name: str, beyond: Values | float | None = None
    ) -> Array:
        """The same for the sum."""
        owned = np.zeros(self._integral.owned)
        owned[self.dofs.fixed] = values
        return (
            self._plain.action_of_fixed(values, name, beyond)
            + (self._integral @ owned)[self.dofs.own]
        )


class _OnFreeDofs:
    def __init__(self, integral: IntegralMatrix, dofs: FreeDofs) -> None:
        self._integral, self._own = integral, dofs.own
        self.diagonal, self.nbytes = np.zeros(len(dofs.own)), integral.nbytes  # see `WithIntegral`

    def __matmul__(self, x: Array) -> Array:
        return (self._integral @ self._padded(x))[self._own]

    def transposed(self, x: Array) -> Array:
        return self._integral.transposed(self._padded(x))[self._own]

    def _padded(self, x: Array) -> Array:
        owned = np.zeros(self._integral.owned)
        owned[self._own] = x
        return owned
