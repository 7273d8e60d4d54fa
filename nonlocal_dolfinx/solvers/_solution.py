"""What a solve returns."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from dolfinx import fem
from numpy.typing import ArrayLike

from ..assembly import NonlocalOperator, dofs_of, save_regions, save_with_operator
from ..results.measures import ContactSet, FreeBoundary, contact_set, values_at
from ..results.output import GivenAxes, PathLike, plot_functions, write_functions
from ..spaces import Regions, as_broken, is_constant_on_cells, is_discontinuous
from ..support.base import Array
from ..support.storage import Record, Writer
from .equation import SolvedProblem
from .estimates import Estimate, estimate_error

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SAVED_ATTRIBUTES = ("iterations", "linear_iterations", "residual", "timings", "time")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Solution:
    """A converged solution.

    Attributes:
        u: The solution in `V`, with the values of g on the fixed dofs. At a jump that `V` lacks, it
            has the value of Ω's side, or the mean of the regions'.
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
        >>> print(f"{solution.at(0.6):.2f}")  # u = √(1 − x²)
        0.80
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
    _regions: Regions | None = None
    _bcs: tuple[fem.DirichletBC, ...] = ()
    _problem: SolvedProblem | None = None
    _step: float | None = None

    @cached_property
    def broken(self) -> fem.Function:
        """u with its jumps, as a function of DG1. Reading it for the first time is collective."""
        return as_broken(self.u)

    def __repr__(self) -> str:
        V = self.u.function_space
        kind = "dofs" if is_discontinuous(V) else "vertices"
        when = "" if self.time is None else f" at t = {self.time:g}"
        return (
            f"<{type(self).__name__}{when}: {V.dofmap.index_map.size_global:,} {kind} in "
            f"{V.mesh.topology.dim}D, residual {self.residual:.1e}>"
        )

    def at(self, points: ArrayLike) -> Array | float:
        """u at points of the mesh, on every rank. Collective.

        Args:
            points: An (n, m) or (3, m) array with a point in each column, or one point. In 1D a
                flat array lists m points.

        Returns:
            The m values, or a number for one point. Right on a jump it is the value of `u`, or in a
            DG space the middle of the jump.

        Raises:
            ValueError: If a point lies outside the mesh. One on a curved boundary, which the
                straight cells just miss, gets the value at the nearest point of the mesh.
        """
        return values_at(self.u, points)

    def estimate(self) -> Estimate:
        """The error that the mesh causes, in the energy norm. Collective.

        It solves the problem roughly on a mesh whose edges are all halved, which takes a few times
        the time and memory of the assembly and solve. The result is kept for later calls.

        Returns:
            An object with the error as `total`, its ratio to the norm of u as `relative`, and as
            `cells` a DG0 function whose squares sum to the square of `total`.

        Raises:
            ValueError: For a step of `evolve` or a loaded solution, or if a Python function among
                the data gives other values than it did in the solve.
            MemoryError: If the finer problem cannot fit.
        """
        if self.time is not None:
            raise ValueError(
                "A step of evolve has no estimate, as its error also comes from all earlier steps. "
                "Compare runs on several meshes with nl.convergence_study."
            )
        if self._problem is None:
            raise ValueError(
                "A loaded solution has no estimate, as its file does not hold f and the other "
                "data. Call estimate() before saving, or solve again on its mesh."
            )
        # Warnings would point at the code of a `cached_property`, and not at the user's.
        if "_estimate" not in vars(self):
            vars(self)["_estimate"] = estimate_error(self._problem, self.u, self.operator)
        return vars(self)["_estimate"]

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
        fields, dofs = fields_of(self), dofs_of(self.operator)

        def save(out: Writer) -> Record:
            for name, function in fields.items():
                out.shared(name, dofs.values_of(function)[: len(dofs.numbers)])
            record = {name: getattr(self, name) for name in SAVED_ATTRIBUTES}
            return record | {"fields": [*fields], "regions": save_regions(out, self._regions)}

        # The problem's bcs may differ from the operator's, and their values may have changed since.
        setting = dofs.setting._replace(bcs=self._bcs)
        save_with_operator(path, self.operator, "solution", save, (setting, dofs.values_of(self.u)))

    def plot(
        self,
        path: PathLike | None = None,
        *,
        ax: GivenAxes = None,
        dpi: float | None = None,
        mesh: bool = False,
    ) -> "Figure | None":
        """Draw u, and with an obstacle the free boundary and the multiplier. Collective.

        Args:
            path: A `.png`, `.pdf` or `.svg` file. Only an earlier result is replaced. Without it
                and without `ax`, the picture is shown.
            ax: Matplotlib axes to draw u on, in place of a new figure. A second one in a list takes
                the multiplier, or in 3D the free boundary, for which it needs `projection="3d"`.
            dpi: Dots per inch: by default 150 in a PNG, and 400 for what a PDF or SVG holds as
                pixels.
            mesh: Whether to draw the cells too.

        Returns:
            The Matplotlib figure on rank 0, and None on the others.
        """
        fields = fields_of(self)
        if is_constant_on_cells(self.u.function_space):  # a graph, and not a diagram of cells
            fields = {name: as_broken(function) for name, function in fields.items()}
        return plot_functions(
            path,
            fields,
            self._regions,
            interior=dofs_of(self.operator).interior_cells,
            rims=self._rims(),
            time=self.time,
            ax=ax,
            dpi=dpi,
            mesh=mesh,
        )

    def _rims(self) -> list[FreeBoundary]:
        return []


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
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
        >>> print(f"{solution.contact_measure:.2f}", solution.free_boundary())  # all of Ω, no rim
        2.00 []
    """

    multiplier: fem.Function
    contact: fem.Function
    obstacle: fem.Function
    upper: fem.Function | None = None

    def __post_init__(self) -> None:
        if self.u.function_space.mesh.comm.size > 1:
            _ = self._contact_set  # now, so that one rank may ask for it without the others

    @property
    def contact_measure(self) -> float:
        """The length, area or volume of the part of Ω in which u touches an obstacle."""
        return self._contact_set.measure

    def free_boundary(self) -> list[Array]:
        """The rim of the contact set inside Ω, to a fraction of a cell; the same on every rank.

        Returns:
            A (k, n) array of points for each connected part, those of the lower obstacle first.
            In 1D a part is one point. In 2D it is a curve with the contact set on its left, which
            repeats its first point if it is closed. In 3D the points lie on a surface.
        """
        return [part for rim in self._rims() for part in rim.parts()]

    def _rims(self) -> list[FreeBoundary]:
        return self._contact_set.rims

    @cached_property
    def _contact_set(self) -> ContactSet:
        obstacles = [self.obstacle] if self.upper is None else [self.obstacle, self.upper]
        dofs = dofs_of(self.operator)
        u, contact, *obstacles = map(dofs.with_jumps, (self.u, self.contact, *obstacles))
        return contact_set(u, contact, obstacles, dofs.own, dofs.interior_cells)


def require_solution(returned: object) -> None:
    """Refuse anything else from a user's function `solve`."""
    if not isinstance(returned, Solution):
        raise TypeError(
            f"solve must return what a problem's solve() returns, not {type(returned).__name__}."
        )


def fields_of(solution: Solution) -> dict[str, fem.Function]:
    """The functions of a solution by name, as they are written and drawn."""
    fields = {field.name: getattr(solution, field.name) for field in dataclasses.fields(solution)}
    return {name: part for name, part in fields.items() if isinstance(part, fem.Function)}
