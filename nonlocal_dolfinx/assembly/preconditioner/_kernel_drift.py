"""The drift of a kernel that is not even, shared among the levels of the preconditioner.

On a function of the wavelength ℓ, the odd part of γ acts like a drift of the speed −2 ∫ z γ(z) dz,
integrated over |z| < ℓ. So each level gets that integral over the z between its own wavelength and
the next finer level's.
"""

import numpy as np
from petsc4py import PETSc

from ...spaces import FreeDofs, owned_cells, simplices
from ...support.base import Array, ratio
from ...support.geometry import cell_gradients
from ..discretisation import Discretisation
from ._hierarchy import Hierarchy

_REACH = 3.0  # jumps z shorter than this / k act as a drift on a function of the frequency k


class KernelDrift:
    """A kernel's drift on each level. Making one is collective, and so is `matrices`.

    Attributes:
        speeds: For each basis function of each level, |2 ∫ z γ(z) dz| up to its wavelength.
    """

    def __init__(self, discretisation: Discretisation, hierarchy: Hierarchy) -> None:
        self._dofs = discretisation.dofs
        self._hierarchy = hierarchy
        self._matrices = list[PETSc.Mat]()
        masses, self._velocities = hierarchy.mass.diagonals, []
        for mass, stiffness in zip(masses, hierarchy.stiffness.diagonals, strict=True):
            radii = _REACH / np.maximum(
                np.sqrt(ratio(stiffness, mass)), discretisation.symbol.lowest
            )
            self._velocities.append(
                -2 * np.sum([moments(radii) for moments in discretisation.first_moments], axis=0)
            )
        self.speeds = [np.linalg.norm(velocity, axis=0) for velocity in self._velocities]

    def matrices(self) -> list[PETSc.Mat]:
        """For each level, the skew matrix of its share of the drift."""
        if not self._matrices:
            by_axis = map(self._along, range(len(self._velocities[0])))
            for first, *others in zip(*by_axis, strict=True):
                for other in others:
                    first.axpy(1.0, other)
                first.axpy(-1.0, first.transpose(PETSc.Mat()))
                self._matrices.append(first)
        return self._matrices

    def _along(self, axis: int) -> list[PETSc.Mat]:
        """For each level, half the matrix of its share of the drift along one axis."""
        hierarchy, derivative, found = self._hierarchy, _derivative(self._dofs, axis), []
        for level, velocity in enumerate(self._velocities):
            share = velocity[axis]
            if level:
                derivative = derivative.ptap(hierarchy.prolongations[level - 1])
                finer = self._velocities[level - 1][axis], hierarchy.mass.diagonals[level - 1]
                share = share - hierarchy.averaged(level, *finer)
            found.append(derivative.copy())
            hierarchy.vectors[level].array_w[:] = share / 2
            found[-1].diagonalScale(hierarchy.vectors[level], None)
        return found


def _derivative(dofs: FreeDofs, axis: int) -> PETSc.Mat:
    """∫ φ_i ∂φ_j/∂x along an axis."""
    cells = owned_cells(dofs.space)
    volumes, gradients = cell_gradients(*simplices(dofs.space))
    shares: Array = volumes[:, None, None] / cells.shape[1] * gradients[:, None, :, axis]
    return dofs.from_cells(np.repeat(shares, cells.shape[1], axis=1))
