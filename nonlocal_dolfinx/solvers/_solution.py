"""What a solve returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from dolfinx import fem

from ..assembly import NonlocalOperator
from ..output import PathLike, plot_functions, write_functions

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """A converged solution.

    Attributes:
        u: The solution, with the values of g on the fixed dofs.
        iterations: Newton steps; 1 for a linear problem.
        linear_iterations: All Krylov steps.
        residual: The residual relative to the data; for an obstacle, that of complementarity.
        timings: Seconds on this rank by phase, the operator's assembly included.
        operator: The nonlocal operator of the problem.
        time: The time, for a step of `evolve`.
    """

    u: fem.Function
    iterations: int
    linear_iterations: int
    residual: float
    timings: dict[str, float]
    operator: NonlocalOperator
    time: float | None = None

    def write(self, path: PathLike) -> None:
        """Write all fields for ParaView, as `.vtu`, `.xdmf` or `.bp` (VTX). Collective."""
        write_functions(path, fields_of(self), self.time or 0.0)

    def plot(self, path: PathLike | None = None) -> "Figure | None":
        """Draw the solution, and save it as `.png`, `.pdf` or `.svg` or else show it. Collective.

        Returns:
            The Matplotlib figure on rank 0, and None on the others.
        """
        return plot_functions(path, fields_of(self))


@dataclass(frozen=True, eq=False, kw_only=True)
class ObstacleSolution(Solution):
    """A converged solution of an obstacle problem.

    Attributes:
        multiplier: λ = −Lu − f, by its coefficients in the biorthogonal basis. It is zero off
            the contact set, and negative where u touches the upper obstacle.
        contact: 1 where u touches an obstacle, and 0 elsewhere.
        obstacle: The lower bound on each dof.
        upper: The upper bound, if there is one.
    """

    multiplier: fem.Function
    contact: fem.Function
    obstacle: fem.Function
    upper: fem.Function | None = None


def fields_of(solution: Solution) -> dict[str, fem.Function]:
    """The functions of a solution by name, as they are written and drawn."""
    return {name: part for name, part in vars(solution).items() if isinstance(part, fem.Function)}
