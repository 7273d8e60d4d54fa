"""What a solve returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from dolfinx import fem
from numpy.typing import ArrayLike

from ..assembly import NonlocalOperator
from ..base import Array
from ..measures import values_at
from ..output import PathLike, plot_functions, write_functions
from ..spaces import Regions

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

    Example:
        >>> V = fem.functionspace(nl.meshes.interval(200, -1, 1).mesh, ("Lagrange", 1))
        >>> solution = nl.LinearProblem(V, nl.kernels.fractional(0.5), f=1.0).solve()
        >>> solution.iterations, solution.residual < 1e-9
        (1, True)
        >>> solution.write("u.vtu")
        >>> figure = solution.plot("u.png")
    """

    u: fem.Function
    iterations: int
    linear_iterations: int
    residual: float
    timings: dict[str, float]
    operator: NonlocalOperator
    time: float | None = None
    _regions: Regions | None = field(default=None, repr=False)

    def at(self, points: ArrayLike) -> Array | float:
        """u at points of the mesh, on every rank. Collective.

        Args:
            points: An (n, m) or (3, m) array with a point in each column, or one point. In 1D a
                flat array lists m points.

        Returns:
            The m values, or a number for one point.

        Raises:
            ValueError: If a point lies outside the mesh. One on a curved boundary, which the
                straight cells just miss, gets the value at the nearest point of the mesh.
        """
        return values_at(self.u, points)

    def write(self, path: PathLike) -> None:
        """Write all fields for ParaView, and the regions if there are any. Collective.

        Args:
            path: A `.vtu`, `.xdmf` or `.bp` (VTX) file. Only an earlier result is replaced.
        """
        write_functions(path, fields_of(self), self.time or 0.0, self._regions)

    def save(self, path: PathLike) -> None:
        """Keep the solution and its mesh in an HDF5 file, which `nl.load` opens on any number of
        ranks. Collective.

        Args:
            path: A `.h5` file. Only an earlier result is replaced.
        """
        from ._saving import save_solution  # that module builds solutions

        save_solution(self, path)

    def plot(self, path: PathLike | None = None) -> "Figure | None":
        """Draw the solution. Collective.

        Args:
            path: A `.png`, `.pdf` or `.svg` file. Without it the picture is shown.

        Returns:
            The Matplotlib figure on rank 0, and None on the others.
        """
        return plot_functions(path, fields_of(self), self._regions)


@dataclass(frozen=True, eq=False, kw_only=True)
class ObstacleSolution(Solution):
    """A converged solution of an obstacle problem.

    Attributes:
        multiplier: λ = −Lu − f, by its coefficients in the biorthogonal basis. It is zero off
            the contact set, and negative where u touches the upper obstacle.
        contact: 1 where u touches an obstacle, and 0 elsewhere.
        obstacle: The lower bound on each dof.
        upper: The upper bound, if there is one.

    Example:
        >>> V = fem.functionspace(nl.meshes.interval(200, -1, 1).mesh, ("Lagrange", 1))
        >>> solution = nl.ObstacleProblem(V, nl.kernels.fractional(0.5), -1.0, obstacle=0.0).solve()
        >>> print(f"{solution.multiplier.x.array.max():.2f}")  # u = 0, so λ = −f
        1.00
    """

    multiplier: fem.Function
    contact: fem.Function
    obstacle: fem.Function
    upper: fem.Function | None = None


def fields_of(solution: Solution) -> dict[str, fem.Function]:
    """The functions of a solution by name, as they are written and drawn."""
    return {name: part for name, part in vars(solution).items() if isinstance(part, fem.Function)}
