"""Stationary problems that are nearly singular, as a drift cuts u off from all fixed values.

Where the flow comes from a free end, or spreads from a point, the inverse of the matrix grows like
exp(|b| L / κ), for a drift b, a length L and a diffusion κ. A small residual then says little about
the error. One rough solve for a positive load measures that growth.
"""

from typing import NamedTuple

import numpy as np

from ...assembly.preconditioner import System
from ...support.base import Array, advice, keyword
from ._stopping import NOISE

_ORDINARY = 100.0  # the growth that the default tolerances leave room for
_SPOILT = 1e-3  # the largest relative error in u that rounding may cause


class Amplification(NamedTuple):
    """The growth of residuals into errors under the inverse of a matrix.

    Attributes:
        tightening: The factor, at most 1, on the solver's tolerance that offsets the growth.
        rounding: The relative error in u that rounding may cause; zero if the growth is ordinary.
    """

    tightening: float = 1.0
    rounding: float = 0.0


def a_reaction() -> str:
    """The words by which a message names a reaction term."""
    return advice("a reaction with local=", "a [problem] reaction")


def amplification_of(system: System, response: Array, *, solved: bool) -> Amplification:
    """The amplification that a rough solve shows, or a refusal if rounding would spoil u.

    Collective.

    Args:
        system: The system of a stationary problem.
        response: Its solution for the load `scale`, whose maximum is about the condition number.
        solved: Whether the solve for `response` converged. If not, the matrix counts as singular.
    """
    sizes = np.where(np.isfinite(response), np.abs(response), np.finfo(float).max)
    condition = system.largest(sizes)
    # Beside a far stronger drift or local diffusion, the kernel's condition number is no measure.
    if solved and condition <= _ORDINARY * min(system.condition, float(system.dofs.size) ** 2):
        return Amplification()
    if not solved or NOISE * condition > _SPOILT:
        raise ValueError(
            f"The drift cuts u near {system.dofs.worst(sizes)[1]} off from all that fixes it, as "
            "where a flow comes from a free end, spreads from a point or goes round. Only a weak "
            "diffusion or kernel determines u there, so the matrix is nearly singular, and "
            f"rounding would spoil u. Fix u where the flow begins with {keyword('bcs')}, or add "
            f"{a_reaction()}."
        )
    return Amplification(min(_ORDINARY * system.condition / condition, 1.0), NOISE * condition)
