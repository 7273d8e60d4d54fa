"""The levels of the preconditioner, and the masses and energies of their basis functions."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from petsc4py import PETSc

from ...spaces import is_constant_on_cells
from ...support.base import Array, ratio, team_of
from ...support.petsc import diagonal_of, in_database, multiply, unique_prefix
from ..discretisation import Discretisation
from ._jumps import continuous_part, inclusion, laplacian_of_cells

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


class LevelForm(NamedTuple):
    """A sparse matrix M, and for each level the values φᵀ M φ of its basis functions φ."""

    matrix: PETSc.Mat
    diagonals: list[Array]


class Hierarchy:
    """The levels that all preconditioners of one discretisation share. Methods are collective.

    Attributes:
        mass, stiffness: The matrices of the local Laplacian, with the symbol's weights.
        prolongations: From each level to the next finer one, finest first.
        vectors: Scratch space, one for each level.
        shares: For each material and level, its share of the mass of each function.
        inclusion: From the continuous functions to the rows, if u may jump and is not DG0.
        jumping: Which rows have a jump that no coarser level has.
        springs: For each row, the energy of a jump that the coarser levels have too.
    """

    def __init__(
        self, discretisation: Discretisation, prolongations: list[PETSc.Mat] | None = None
    ) -> None:
        dofs, symbol = discretisation.dofs, discretisation.symbol
        mass, stiffness = dofs.weighted_matrices(symbol.weights)
        self.jumping, self.springs = np.zeros(len(dofs.own), dtype=bool), np.zeros(len(dofs.own))
        self.inclusion: PETSc.Mat | None = None
        if dofs.has_jumps:
            coarse = continuous_part(discretisation)
            self.springs = coarse.springs
            if is_constant_on_cells(dofs.space):
                stiffness = laplacian_of_cells(dofs, coarse, symbol.weights)
            else:
                self.inclusion = inclusion(dofs, coarse)
                prolongations = self._below_jumps(self.inclusion, stiffness, mass, symbol.lowest)
        if prolongations is None:
            prolongations = _prolongations(stiffness, mass, symbol.lowest)
        self.prolongations = prolongations
        self.vectors = [mass.createVecLeft(), *(p.createVecRight() for p in self.prolongations)]
        self._squares = [_squared(matrix) for matrix in self.prolongations]
        self.mass, self.stiffness = self.form(mass), self.form(stiffness)
        self._totals = [
            self._summed(level, weights)
            for level, weights in enumerate(self.mass.diagonals[:-1], start=1)
        ]
        self.shares = self._shares(discretisation)

    def _below_jumps(
        self, inclusion: PETSc.Mat, stiffness: PETSc.Mat, mass: PETSc.Mat, lowest: float
    ) -> list[PETSc.Mat]:
        """The prolongations that lead through the continuous functions."""
        if not inclusion.size[1]:
            self.jumping[:] = True
            return []
        copies = self.spread_over_copies(np.ones(len(self.jumping)))
        self.jumping = copies != 1
        coarser = _prolongations(stiffness.ptap(inclusion), mass.ptap(inclusion), lowest)
        if any(team_of(mass.comm.tompi4py()).comm.allgather((copies > 1).any())):
            return [inclusion, *coarser]
        # Where no hats are glued, the continuous ones are on the finest level already.
        return [*(inclusion.matMult(first) for first in coarser[:1]), *coarser[1:]]

    def spread_over_copies(self, values: Array) -> Array:
        """For each row, the sum of `values` over the parts of its continuous hat, if it has one."""
        if self.inclusion is None:
            return values
        fine, coarse = self.inclusion.createVecs()[::-1]
        fine.array_w[:] = values
        self.inclusion.multTranspose(fine, coarse)
        self.inclusion.mult(coarse, fine)
        return fine.array_r.copy()

    def _shares(self, discretisation: Discretisation) -> list[list[Array]]:
        dofs, symbol, whole = discretisation.dofs, discretisation.symbol, self.mass.diagonals
        if len(symbol.materials) == 1:
            return [[np.ones(len(mass)) for mass in whole]]
        masses = [dofs.integrals(symbol.weights * part.cells) for part in symbol.materials]
        by_level = (
            self.weighted(whole[0] * ratio(mass, np.sum(masses, axis=0))) for mass in masses
        )
        return [[*map(ratio, levels, whole)] for levels in by_level]

    def form(self, matrix: PETSc.Mat) -> LevelForm:
        """The matrix, with the diagonal of Pᵀ `matrix` P on each level."""
        current, diagonals = matrix, [diagonal_of(matrix)]
        for prolongation in self.prolongations:
            finer, current = current, current.ptap(prolongation)
            diagonals.append(diagonal_of(current))
            if finer is not matrix:
                finer.destroy()
        if current is not matrix:
            current.destroy()
        return LevelForm(matrix, diagonals)

    def cut(self, kept: Array) -> "TruncatedBasis":
        """The basis functions, set to zero on the rows that are not `kept`."""
        return TruncatedBasis(self, kept.astype(float))

    def averaged(self, level: int, values: Array, weights: Array) -> Array:
        """For each function of a level, the mean of `values` on the next finer level under it."""
        return ratio(self._summed(level, values * weights), self._summed(level, weights))

    def weighted(self, values: Array) -> list[Array]:
        """For each function φ of each level, about Σ `values` φ² over the rows."""
        masses = self.mass.diagonals
        sums = [values]
        for level, total in enumerate(self._totals, start=1):
            sums.append(masses[level] * ratio(self._summed(level, sums[-1]), total))
        return sums

    def _summed(self, level: int, values: Array) -> Array:
        self.vectors[level - 1].array_w[:] = values
        self._squares[level - 1].multTranspose(self.vectors[level - 1], self.vectors[level])
        return self.vectors[level].array_r.copy()


class TruncatedBasis:
    """Masses and energies of coarse functions set to zero on some rows, estimated without Pᵀ A P.

    A function keeps the share of its energy that it keeps of its mass. It also gains the energy of
    the step down to zero, which acts like a diagonal term on the rows beside the zeroed ones.

    Attributes:
        masses: For each level, the masses of its functions.
    """

    def __init__(self, hierarchy: Hierarchy, kept: Array) -> None:
        self._hierarchy, self._kept = hierarchy, kept
        self.masses = hierarchy.weighted(kept * hierarchy.mass.diagonals[0])

    def energies(self, form: LevelForm) -> list[Array]:
        """For each level, about φᵀ M φ ≥ 0 for its truncated functions φ, with M from `form`."""
        steps = self.of_springs(np.maximum(-multiply(form.matrix, 1 - self._kept), 0.0))
        whole = self._hierarchy.mass.diagonals
        kept = zip(form.diagonals[1:], self.masses[1:], whole[1:], steps[1:], strict=True)
        return [
            np.maximum(form.diagonals[0], 0.0) * self._kept,
            *(np.maximum(own, 0.0) * ratio(mass, full) + step for own, mass, full, step in kept),
        ]

    def of_springs(self, springs: Array) -> list[Array]:
        """For each level, about φᵀ diag(`springs`) φ for its truncated functions φ."""
        return self._hierarchy.weighted(self._kept * springs)


_hierarchies: WeakKeyDictionary[Discretisation, Hierarchy] = WeakKeyDictionary()


def hierarchy_of(discretisation: Discretisation) -> Hierarchy:
    """The levels for a discretisation, which are made once. Collective."""
    if discretisation not in _hierarchies:
        _hierarchies[discretisation] = Hierarchy(discretisation)
    return _hierarchies[discretisation]


def inherit_levels(fine: Discretisation, coarse: Discretisation, ends: Array) -> None:
    """Let a refined mesh take its parent and the parent's levels as its own. Collective.

    `ends` has the two local coarse dofs that each owned fine dof lies midway between. With jumps
    it does nothing.
    """
    if fine not in _hierarchies and not (fine.dofs.has_jumps or coarse.dofs.has_jumps):
        dofs = fine.dofs
        rows, columns = np.repeat(dofs.rows[dofs.own], 2), coarse.dofs.rows[ends[dofs.own].ravel()]
        means = dofs.matrix(rows, columns, np.full(len(rows), 0.5), coarse.dofs)
        _hierarchies[fine] = Hierarchy(fine, [means, *hierarchy_of(coarse).prolongations])


def _squared(matrix: PETSc.Mat) -> PETSc.Mat:
    """The matrix of the squares of the entries."""
    start, columns, values = matrix.getValuesCSR()
    result = matrix.duplicate()
    result.setValuesCSR(start, columns, values**2)
    result.assemble()
    return result


def _prolongations(stiffness: PETSc.Mat, mass: PETSc.Mat, lowest: float) -> list[PETSc.Mat]:
    """The prolongations of smoothed aggregation, finest first. `lowest` is the least frequency."""
    if stiffness.size[0] <= 20:
        return []
    # An insulated body's matrix is singular, and GAMG's estimate of its eigenvalues can break down.
    scaled = stiffness.copy()
    scaled.setDiagonal(1e-4 * lowest**2 * mass.getDiagonal(), PETSc.InsertMode.ADD_VALUES)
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
