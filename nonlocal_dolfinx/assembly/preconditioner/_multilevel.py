"""An additive multilevel preconditioner that needs no coarse nonlocal matrix.

With Π_l the L² projection onto level l, and d_l the operator's symbol at that level's frequency,

    A⁻¹ ≈ Π_0 / d_0 + Σ_l (1 / d_l − 1 / d_(l−1)) Π_l.

The levels are the smoothed aggregates of the local Laplacian, and level 0 is the mesh. Each basis
function has its own frequency: the root of its local stiffness over its mass.

An obstacle problem is solved only on the *inactive* rows, which no bound holds. The coarse
functions are then *cut off*, that is, set to zero on the other rows, and their frequencies are
estimated again. The local part adds to d_l, unless it has strong drift: see `_drift.py`.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ...support.base import Array, ratio
from ..discretisation import Discretisation
from ._drift import CoupledLevels
from ._hierarchy import LevelForm, TruncatedBasis, hierarchy_of
from ._kernel_drift import KernelDrift

_STRONG = 0.7  # the Péclet number from which drift is worth a factorisation
_STRONG_LEANING = 3.0  # the same for the drift of a kernel, which the levels follow less closely
_FIRM = 2.0  # the factor by which a row's estimated energy may differ from its true one
_LEAST_SHARE = 0.02  # Π_l's factor is at least this / d_l in a factorisation, which divides by it


class LocalPart(NamedTuple):
    """The local part B of a system.

    Attributes:
        matrix: B, or None.
        terms: B without the springs, or None.
        springs: A part of B's diagonal that changes often, such as a penalty, or None.
        drift: The size of its skew part in each row, or None if it is symmetric.
    """

    matrix: PETSc.Mat | None
    terms: PETSc.Mat | None
    springs: Array | None
    drift: Array | None


class Multilevel:
    """The preconditioner for A + B on a subset of the rows."""

    def __init__(self, discretisation: Discretisation) -> None:
        self._dofs = discretisation.dofs
        self._symbol, self._diagonal = discretisation.symbol, discretisation.diagonal()
        self._hierarchy = hierarchy_of(discretisation)
        self._prolongations, self._vectors = self._hierarchy.prolongations, self._hierarchy.vectors
        self._terms: LevelForm | None = None
        self._rows: Array | slice = slice(None)
        self._weights: list[Array] = []
        self._factorised = False
        self._kernel_drift = (
            KernelDrift(discretisation, self._hierarchy) if discretisation.first_moments else None
        )

    def update(self, local: LocalPart, inactive: Array | None = None) -> None:
        """Prepare for the local part B, on the `inactive` rows.

        For each basis function of each level this finds the mass, the frequency, and the energy,
        which is the mass times the symbol plus the diagonal entry of B. The weights follow from
        those. If the drift is strong, B stays out of the weights and is factorised with them.
        """
        hierarchy = self._hierarchy
        self._rows = slice(None) if inactive is None else np.flatnonzero(inactive)
        cut = hierarchy.cut(np.ones(len(self._dofs.own), bool) if inactive is None else inactive)
        masses, stiffnesses = cut.masses, cut.energies(hierarchy.stiffness)
        frequencies = [
            np.maximum(np.sqrt(ratio(stiffness, mass)), self._symbol.lowest * (mass > 0))
            for stiffness, mass in zip(stiffnesses, masses, strict=True)
        ]
        symbols = [
            mass
            * sum(
                shares[level] * self._symbol.at(k, frequency)
                for k, shares in enumerate(hierarchy.shares)
            )
            for level, (frequency, mass) in enumerate(zip(frequencies, masses, strict=True))
        ]
        extras = [] if local.springs is None else [cut.of_springs(local.springs)]
        if self._dofs.has_jumps:
            symbols = self._with_jumps(symbols, cut, masses[0] > 0)
        if len(self._symbol.materials) > 1:
            # The kernel between two materials may add more to the diagonal than their own kernels.
            firmer = cut.of_springs(np.maximum(self._diagonal - _FIRM * symbols[0], 0.0))
            symbols = [symbol + more for symbol, more in zip(symbols, firmer, strict=True)]
            # Rows of a passive material, which has no kernel with itself, have next to no energy.
            symbols[0] = np.minimum(symbols[0], _FIRM * self._diagonal)
        if local.terms is not None:
            if self._terms is None or self._terms.matrix is not local.terms:
                self._terms = hierarchy.form(local.terms)
            extras.append(cut.energies(self._terms))
        diagonals = [
            np.where(symbol > 0, symbol + sum(extra), 0)
            for symbol, *extra in zip(symbols, *extras, strict=True)
        ]
        drift = local.drift
        self._factorised = (
            drift is not None and self._peclet(drift, masses, frequencies, diagonals) > _STRONG
        )
        drifts = []
        if self._kernel_drift is not None:
            parts = zip(self._kernel_drift.speeds, frequencies, masses, diagonals, strict=True)
            worst = max(
                ratio(speed * k * mass, diagonal).max(initial=0.0)
                for speed, k, mass, diagonal in parts
            )
            if max(self._dofs.comm.allgather(float(worst))) > _STRONG_LEANING:
                self._factorised, drifts = True, self._kernel_drift.matrices()
        if self._factorised:
            self._levels.factorise(
                self._weighted(masses, symbols, _LEAST_SHARE), local.matrix, drifts
            )
        else:
            self._weights = self._weighted(masses, diagonals, 0.0)

    def _with_jumps(self, symbols: list[Array], cut: TruncatedBasis, kept: Array) -> list[Array]:
        """The energies of each level's functions, with those of their jumps."""
        hierarchy, finest = self._hierarchy, symbols[0]
        # A continuous hat jumps after all if only some of its parts are cut off.
        torn = hierarchy.spread_over_copies(1.0 * ~kept) > 0
        springs = hierarchy.springs + torn * np.maximum(self._diagonal - finest, 0.0)
        symbols = [own + more for own, more in zip(symbols, cut.of_springs(springs), strict=True)]
        symbols[0] = np.where(hierarchy.jumping, kept * self._diagonal, symbols[0])
        return symbols

    @cached_property
    def _levels(self) -> CoupledLevels:
        return CoupledLevels(self._hierarchy.mass.matrix, self._prolongations)

    def _weighted(self, masses: list[Array], diagonals: list[Array], least: float) -> list[Array]:
        """For each function of each level, (1 / d_l − 1 / d_(l−1)) over its mass.

        d_l is `diagonals` over `masses`, and 1 / d_(l−1) is averaged over the finer functions under
        it. The difference is kept at or above `least` / d_l.
        """
        weights, finer = [], np.zeros(0)
        for level, (mass, diagonal) in enumerate(zip(masses, diagonals, strict=True)):
            inverse = ratio(mass, diagonal)
            gain = (
                inverse - self._hierarchy.averaged(level, finer, masses[level - 1])
                if level
                else inverse
            )
            weights.append(ratio(np.maximum(gain, least * inverse), mass))
            finer = inverse
        return weights

    def _peclet(
        self, drift: Array, masses: list[Array], frequencies: list[Array], diagonals: list[Array]
    ) -> float:
        """The largest Péclet number, drift over the rest of the operator, of any level's function.

        The drift's speed is found on the mesh, and averaged from each level to the next.
        """
        speed, worst = ratio(drift, masses[0] * frequencies[0]), 0.0
        for level, mass in enumerate(masses):
            if level:
                speed = self._hierarchy.averaged(level, speed, masses[level - 1])
            ratios = ratio(speed * frequencies[level] * mass, diagonals[level])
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


def weighted_mass(discretisation: Discretisation) -> Array:
    """∫ φ_i for this rank's rows, with the weights of the symbol."""
    dofs = discretisation.dofs
    if discretisation.symbol.uniform:
        return dofs.lumped_mass
    weighted = hierarchy_of(discretisation).mass.matrix.getDiagonal()
    plain = dofs.mass.getDiagonal()
    # σ may vanish between near points.
    sigma = weighted.array_r / plain.array_r
    return dofs.lumped_mass * np.where(sigma > 0, sigma, 1.0)
