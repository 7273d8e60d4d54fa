"""The errors of solutions from their distances to a reference that has an error of its own.

The error for the step h is taken to have the norm C h^p, and the errors for h and for t h, t < 1,
the cosine t^κ between them. By Galerkin orthogonality κ = p in energy, and κ = 0 if the errors have
one shape. The three distances between two solutions and the reference give C, p and κ. For the
steps 4h, 2h and h that is the usual order from three grids.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ..assembly import dofs_of
from ..kernels import record_of, records_agree
from ..support.base import Array, all_gathered
from ._solution import Solution

_SAME = 1.02  # steps that differ by less are the same
_UNLIKE = 2.0  # a reference whose smallest cells are so much smaller than foreseen is graded anew
# Ratios of steps. Meshes that are not nested have erratic distances below the first, and slightly
# so below the second.
_APART, _FAR = 1.7, 3.0
_ORDERS = 0.05, 8.0  # the least and the largest p
_FOR_KAPPA = 0.1  # the weight of the distance between the two solutions, which is to give only κ
_FITS = 0.1  # the largest misfit of the logarithms of the distances


class Resolution(NamedTuple):
    """The sizes of a solution's cells and time step.

    Attributes:
        mean: The size of a cell of the mean volume in Ω.
        small: The size of the smallest cells.
        step: The time step, or one. It is NaN if a file has not kept it.
        kernel: The kernel's record.
    """

    mean: float
    small: float
    step: float
    kernel: object

    @staticmethod
    def of(solution: Solution, box: Array) -> "Resolution":
        """The resolution of a solution.

        Functions in the kernel are sampled in `box`. Collective.
        """
        dofs = dofs_of(solution.operator)
        volumes = all_gathered(dofs.comm, dofs.volumes[dofs.interior_cells])
        power = 1 / dofs.space.mesh.topology.dim
        sizes = volumes.mean() ** power, np.quantile(volumes, 0.01, method="lower") ** power
        step = 1.0 if solution.time is None else solution._step or math.nan
        return Resolution(*sizes, step, record_of(solution.operator.kernel, box))


class ExtrapolationError(Exception):
    """The reference's error cannot be found, for the reason in the message."""


def relative_steps(solutions: list[Resolution], reference: Resolution) -> Array | None:
    """The steps of the solutions over that of the reference, in space or else in time.

    None if the solutions all have the same, as in a study of the horizon.
    """
    means, smalls, steps = (np.array([one[:3] for one in solutions]) / reference[:3]).T
    own = np.array([one.step for one in solutions])
    in_space, in_time = (ratios.max() > _SAME * ratios.min() for ratios in (means, own))
    if in_time and not in_space and math.isnan(reference.step):
        raise ExtrapolationError("it was loaded from a file, which does not hold its time step")
    if not (in_space or in_time):
        return None
    if not all(records_agree(one.kernel, reference.kernel) for one in solutions):
        raise ExtrapolationError("its kernel differs from theirs")
    if in_space:
        grading = max(np.polyfit(np.log(means), np.log(smalls), 1)[0], 1.0)
        if (smalls / means**grading).min() > _UNLIKE:
            raise ExtrapolationError("its mesh is graded more strongly than theirs")
    return means if in_space else steps


def pair_to_fit(steps: Array) -> list[int]:
    """The two finest solutions that are far enough from each other and from the reference."""
    order = [int(k) for k in np.argsort(steps) if steps[k] >= _APART]
    pairs = [[k, fine] for fine in order for k in order if steps[k] >= _APART * steps[fine]]
    if not pairs:
        raise ExtrapolationError("no two steps are about twice and four times its own, or larger")
    is_sound = (steps >= _FAR) | (np.abs(steps - np.round(steps)) < _SAME - 1)  # or else nested
    return next((pair for pair in pairs if is_sound[pair[1]]), pairs[0])


def extrapolated(steps: Array, distances: Array, pair: list[int], between: float) -> Array:
    """The errors in one norm; NaN for a solution that is nearly as fine as the reference.

    Args:
        steps: The steps of the solutions, over the reference's.
        distances: The solutions' distances from the reference.
        pair: The coarser and the finer of the two that give C, p and κ.
        between: The distance of those two from each other.
    """
    failure = ExtrapolationError("the distances do not fall like a power of the step")
    if not (distances[pair].min() > 0 and between > 0):
        raise failure
    coarse, fine = steps[[*pair, pair[0]]], np.array([1.0, 1.0, steps[pair[1]]])
    seen = np.log([*distances[pair], between])

    def gaps(order: float, kappa: float) -> Array:
        """The logarithm of the reference's error, by each of the three distances."""
        first, second = coarse**order, fine**order
        squares = (first - second) ** 2 + 2 * first * second * (1 - (fine / coarse) ** kappa)
        return seen - np.log(squares) / 2

    def misfit(unknowns: Array) -> Array:
        first, second, third = gaps(*unknowns)
        return np.array([first - second, _FOR_KAPPA * (third - (first + second) / 2)])

    plain = np.clip((seen[0] - seen[1]) / math.log(coarse[0] / coarse[1]), *_ORDERS)
    fit = least_squares(misfit, [plain, plain], bounds=([_ORDERS[0], 0], [_ORDERS[1], np.inf]))
    if fit.active_mask[0] or np.abs(fit.fun).max() > _FITS:
        raise failure
    own, cosines = math.exp(gaps(*fit.x)[1]), np.maximum(steps, 1) ** -fit.x[1]
    errors = own * (cosines + np.sqrt(np.maximum((distances / own) ** 2 - 1 + cosines**2, 0)))
    return np.where(steps >= _APART, errors, np.nan)
