"""The largest ratio of a quadratic form xᵀ E x to the energy xᵀ A x, by Davidson's method."""

import math
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from ...spaces import dof_points
from ...support.base import Array
from ..discretisation import Discretisation
from ._system import System

_MOST_STEPS = 80
_ROOM = 14  # vectors, before the space shrinks to its outermost Ritz vectors
_TILT = np.array([1.0, 0.61803, 0.41421])
_COLLAR_STIFFNESS = 10.0
_PATIENCE = 12  # steps in which the estimate must hardly grow


def largest_quotient(
    discretisation: Discretisation,
    form: Callable[[Array, Array], Array],
    precision: float,
    transposed: Callable[[Array], Array] | None = None,
) -> float:
    """The largest |xᵀ E x| / xᵀ A x from below, to about the relative `precision`. Collective.

    Each step preconditions a residual, makes the result orthogonal in energy to the vectors so far,
    and adds it to them. The Ritz values of E on their span give the estimate, and the least or the
    greatest Ritz pair gives the next residual.

    Args:
        discretisation: The symmetric part of its matrix is A. If rounding has made it
            indefinite, the result is infinite.
        form: This rank's rows of E x, from those of x and of A x.
        precision: The search ends when the estimate grows by less than this in `_PATIENCE` steps.
        transposed: The product with Eᵀ, if E is not symmetric. The result is then the largest
            |yᵀ E x| over the roots of both energies, and singular values replace the Ritz values.
    """
    system, dofs, floating = System(discretisation), discretisation.dofs, discretisation.floating
    if system.count((system.diagonal <= 0) & ~discretisation.isolated):
        return math.inf
    if discretisation.symbol.has_passive:
        system.set_local(_collar_energy(discretisation))
    elif system.count(discretisation.isolated):  # these rows have no energy to compare with
        rows = dofs.rows[dofs.own]
        springs = system.largest(system.diagonal) * discretisation.isolated
        system.set_local(dofs.matrix(rows, rows, springs))
    system.prepare()
    # A smooth start and a rough one, as either kind of function may be the worst.
    noise = np.random.default_rng(dofs.comm.rank).normal(size=len(dofs.own))
    forces = [dofs.lumped_mass, noise * np.sqrt(system.diagonal)]
    space = np.empty((4, 0, len(dofs.own)))  # x, A x, E x and Eᵀ x, orthonormal in energy
    estimates = [0.0] * _PATIENCE
    for step in range(_MOST_STEPS):
        force = forces.pop(0)
        x = system.preconditioner(force / (system.largest(force) or 1.0))
        if step == 0 and floating.count:  # the smoothest function is a constant, and has no energy
            x = x * (dof_points(dofs.space)[dofs.own] @ _TILT)
        x = floating.without_means(x)
        before = system.largest(x)
        for _ in range(2):
            x = x - dofs.comm.allreduce(space[1] @ x) @ space[0]
        if system.largest(x) > 1e-10 * before:  # a tiny mesh runs out of directions
            x = x / system.largest(x)
            product = system @ x if system.symmetric else (system @ x + system.transposed(x)) / 2
            energy = system.total(x * product)
            if not energy > 0:
                return math.inf
            x, product = x / math.sqrt(energy), product / math.sqrt(energy)
            action = product if system.local is None else discretisation @ x
            image = form(x, action)
            found = x, product, image, transposed(x) if transposed else image
            space = np.concatenate([space, np.array(found)[:, None]], axis=1)

        projected = dofs.comm.allreduce(space[0] @ space[2].T)
        if transposed:
            left, values, right = dofs.comm.bcast(np.linalg.svd(projected))
            y, z = (left[:, 0], right[0])[:: (-1) ** step]  # the two sides take turns
            forces.append(z @ space[2 + step % 2] - values[0] * y @ space[1])
            kept = np.linalg.qr(np.hstack([left[:, :3], right[:3].T]))[0]
        else:
            values, vectors = dofs.comm.bcast(np.linalg.eigh((projected + projected.T) / 2))
            end = -(step % 2)  # the two ends of the spectrum take turns
            forces.append(vectors[:, end] @ (space[2] - values[end] * space[1]))
            kept = np.hstack([vectors[:, :3], vectors[:, -3:]])
        estimates.append(float(np.abs(values).max()))
        if estimates[-1] <= (1 + precision) * estimates[-1 - _PATIENCE]:
            break
        if len(values) >= _ROOM:
            space = kept.T @ space
    return estimates[-1]


def _collar_energy(discretisation: Discretisation) -> PETSc.Mat:
    """Springs along the edges of a Neumann collar, as if its neighbouring points interacted.

    The collar's outermost vertices have next to no energy, and would otherwise set every maximum.
    """
    dofs, symbol = discretisation.dofs, discretisation.symbol
    frequencies, weights = dofs.volumes ** (-1 / dofs.space.mesh.topology.dim), 0 * dofs.volumes
    for k, material in enumerate(symbol.materials):
        weights += material.passive * material.cells * symbol.at(k, frequencies)
    springs = dofs.weighted_mass(-_COLLAR_STIFFNESS * weights * symbol.weights)
    springs.setDiagonal(-springs.getRowSum(), PETSc.InsertMode.ADD_VALUES)
    return springs
