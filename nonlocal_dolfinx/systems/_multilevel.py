"""An additive multilevel preconditioner that needs no coarse nonlocal matrix.

With Π_l the L² projection onto level l, and d_l the operator's symbol at that level's frequency,

    A⁻¹ ≈ Π_0 / d_0 + Σ_l (1 / d_l − 1 / d_(l−1)) Π_l.

The levels are the smoothed aggregates of the local Laplacian, and level 0 is the mesh. Each basis
function has its own frequency: the root of its local stiffness over its mass.

An obstacle problem is solved only on the *inactive* rows, which no bound holds. The coarse
functions are then *cut off*, that is, set to zero on the other rows, and their frequencies are
measured again. The local part adds to d_l, unless it has strong drift: see `_drift.py`.
"""

from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from petsc4py import PETSc

from ..base import Array
from ..petsc import in_database, unique_prefix
from ._discretisation import Discretisation
from ._drift import CoupledLevels

_STRONG = 0.7  # the Péclet number from which drift is worth a factorisation
_LEAST_SHARE = 0.02  # of 1 / d_l, the least factor of Π_l in a factorisation, which divides by it
_GAMG = {
    "pc_gamg_threshold": 0.0,
    "pc_gamg_aggressive_coarsening": 0,
    "pc_gamg_coarse_eq_limit": 4,
    "pc_gamg_parallel_coarse_grid_solver": True,
    "pc_gamg_process_eq_limit": 1,
    # Only the prolongations are used.
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "none",
    "mg_coarse_pc_type": "none",
}


class _Hierarchy(NamedTuple):
    """What all preconditioners of one discretisation share.

    Attributes:
        mass, stiffness: The matrices of the local Laplacian, weighted by σ if that is a function.
        prolongations: From each level to the next finer one, finest first.
        magnitudes: The same with their entries squared, as weights for averages.
    """

    mass: PETSc.Mat
    stiffness: PETSc.Mat
    prolongations: list[PETSc.Mat]
    magnitudes: list[PETSc.Mat]


_hierarchies: WeakKeyDictionary[Discretisation, _Hierarchy] = WeakKeyDictionary()


class Multilevel:
    """The preconditioner for A + B on a subset of the rows."""

    def __init__(self, discretisation: Discretisation) -> None:
        self._dofs = discretisation.dofs
        self._symbol = discretisation.symbol
        self._mass, self._stiffness, self._prolongations, self._magnitudes = _hierarchy(
            discretisation
        )
        self._vectors = [
            self._mass.createVecLeft(),
            *(p.createVecRight() for p in self._prolongations),
        ]
        self._rows: Array | slice = slice(None)
        self._weights: list[Array] = []
        self._factorised = False

    def update(
        self, local: PETSc.Mat | None, drift: Array | None, inactive: Array | None = None
    ) -> None:
        """Prepare for the local part B and the size of its skew part, on the `inactive` rows.

        For each basis function of each level this finds the mass, the frequency, and the energy,
        which is the mass times the symbol plus the diagonal entry of B. The weights follow from
        those. If the drift is strong, B stays out of the weights and is factorised with them.
        """
        self._rows = slice(None) if inactive is None else np.flatnonzero(inactive)
        kept = np.ones(len(self._dofs.own)) if inactive is None else inactive.astype(float)
        masses = self._diagonals(self._mass, kept)
        frequencies = [
            np.sqrt(_ratio(np.maximum(stiffness, 0), mass))
            for stiffness, mass in zip(self._diagonals(self._stiffness, kept), masses, strict=True)
        ]
        symbols = [
            np.where(frequency > 0, mass * self._symbol(np.where(frequency > 0, frequency, 1)), 0)
            for frequency, mass in zip(frequencies, masses, strict=True)
        ]
        diagonals = symbols
        if local is not None:
            diagonals = [
                np.where(symbol > 0, symbol + np.maximum(extra, 0), 0)
                for symbol, extra in zip(symbols, self._diagonals(local, kept), strict=True)
            ]
        self._factorised = (
            drift is not None and self._peclet(drift, masses, frequencies, diagonals) > _STRONG
        )
        if self._factorised:
            self._levels.factorise(self._weighted(masses, symbols, _LEAST_SHARE), local)
        else:
            self._weights = self._weighted(masses, diagonals, 0.0)

    @cached_property
    def _levels(self) -> CoupledLevels:
        return CoupledLevels(self._mass, self._prolongations)

    def _weighted(self, masses: list[Array], diagonals: list[Array], least: float) -> list[Array]:
        """For each function of each level, (1 / d_l − 1 / d_(l−1)) over its mass.

        d_l is `diagonals` over `masses`, and 1 / d_(l−1) is averaged over the finer functions under
        it. The difference is kept at or above `least` / d_l.
        """
        weights, finer = [], np.zeros(0)
        for level, (mass, diagonal) in enumerate(zip(masses, diagonals, strict=True)):
            inverse = _ratio(mass, diagonal)
            gain = inverse - self._averaged(level, finer, masses[level - 1]) if level else inverse
            weights.append(_ratio(np.maximum(gain, least * inverse), mass))
            finer = inverse
        return weights

    def _peclet(
        self, drift: Array, masses: list[Array], frequencies: list[Array], diagonals: list[Array]
    ) -> float:
        """The largest Péclet number, drift over the rest of the operator, of any level's function.

        The drift's speed is found on the mesh, and averaged from each level to the next.
        """
        speed, worst = _ratio(drift, masses[0] * frequencies[0]), 0.0
        for level, mass in enumerate(masses):
            if level:
                speed = self._averaged(level, speed, masses[level - 1])
            ratios = _ratio(speed * frequencies[level] * mass, diagonals[level])
            worst = max(worst, ratios.max(initial=0.0))
        return max(self._dofs.comm.allgather(float(worst)))

    def __call__(self, residual: Array) -> Array:
        """The correction for this rank's part of a residual."""
        vectors = self._vectors
        vectors[0].zeroEntries()
        vectors[0].array_w[self._rows] = residual
        if self._factorised:
            return self._levels.solve(vectors[0].array_r)[self._rows]
        for level, prolongation in enumerate(self._prolongations):
            prolongation.multTranspose(vectors[level], vectors[level + 1])
        for vector, weights in zip(vectors, self._weights, strict=True):
            vector.array_w[:] *= weights
        for level, prolongation in reversed(list(enumerate(self._prolongations))):
            prolongation.multAdd(vectors[level + 1], vectors[level], vectors[level])
        return vectors[0].array_r[self._rows].copy()

    def _diagonals(self, matrix: PETSc.Mat, kept: Array) -> list[Array]:
        """The diagonal of Pᵀ `matrix` P on each level, with P cut off where `kept` is zero."""
        self._vectors[0].array_w[:] = kept
        current = matrix.copy()
        current.diagonalScale(self._vectors[0], self._vectors[0])
        diagonals = []
        for level, vector in enumerate(self._vectors):
            if level:
                finer, current = current, current.ptap(self._prolongations[level - 1])
                finer.destroy()
            current.getDiagonal(vector)
            diagonals.append(vector.array_r.copy())
        current.destroy()
        return diagonals

    def _averaged(self, level: int, values: Array, weights: Array) -> Array:
        """For each function of a level, the mean of `values` on the next finer level under it."""
        sums = []
        magnitudes = self._magnitudes[level - 1]
        for summand in (values * weights, weights):
            self._vectors[level - 1].array_w[:] = summand
            magnitudes.multTranspose(self._vectors[level - 1], self._vectors[level])
            sums.append(self._vectors[level].array_r.copy())
        return sums[0] / np.where(sums[1] > 0, sums[1], 1.0)


def weighted_mass(discretisation: Discretisation) -> Array:
    """∫ σ φ_i for this rank's rows, where σ is 1 unless it is a function."""
    dofs = discretisation.dofs
    if not callable(discretisation.sigma):
        return dofs.lumped_mass
    weighted, plain = _hierarchy(discretisation).mass.getDiagonal(), dofs.mass.getDiagonal()
    # σ may vanish between near points.
    sigma = weighted.array_r / plain.array_r
    return dofs.lumped_mass * np.where(sigma > 0, sigma, 1.0)


def _ratio(top: Array, bottom: Array) -> Array:
    """The quotient, or zero for the functions that were cut off."""
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


def _hierarchy(discretisation: Discretisation) -> _Hierarchy:
    if discretisation not in _hierarchies:
        _hierarchies[discretisation] = _new_hierarchy(discretisation)
    return _hierarchies[discretisation]


def _new_hierarchy(discretisation: Discretisation) -> _Hierarchy:
    mass, stiffness = discretisation.dofs.weighted_matrices(discretisation.sigma_on_cells())
    prolongations = _prolongations(stiffness)
    return _Hierarchy(
        mass, stiffness, prolongations, [_squared(matrix) for matrix in prolongations]
    )


def _squared(matrix: PETSc.Mat) -> PETSc.Mat:
    """The matrix of the squares of the entries."""
    start, columns, values = matrix.getValuesCSR()
    result = matrix.duplicate()
    result.setValuesCSR(start, columns, values**2)
    result.assemble()
    return result


def _prolongations(stiffness: PETSc.Mat) -> list[PETSc.Mat]:
    """The prolongations of smoothed aggregation, finest first."""
    if stiffness.size[0] <= 20:
        return []
    scaled = stiffness.copy()
    scaled.scale(1 / scaled.norm(PETSc.NormType.INFINITY))  # GAMG has absolute thresholds
    scaled.setOption(PETSc.Mat.Option.SPD, True)
    pc, prefix = PETSc.PC().create(stiffness.comm), unique_prefix()
    pc.setOptionsPrefix(prefix)
    pc.setType(PETSc.PC.Type.GAMG)
    pc.setOperators(scaled)
    with in_database(prefix, _GAMG):
        pc.setFromOptions()
        pc.setUp()
    prolongations = [pc.getMGInterpolation(level) for level in range(pc.getMGLevels() - 1, 0, -1)]
    pc.destroy()
    scaled.destroy()
    return prolongations
