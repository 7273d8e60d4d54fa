"""Convergence studies: errors against an exact or a better solution, with their rates."""

import textwrap
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import ufl

from ..assembly import box_of, dofs_of, with_jumps_of
from ..results.measures import nearest_values
from ..results.output import GivenAxes, PathLike, Sheet, keep_literal, render
from ..spaces import at_corners, corner_points, dof_points, from_corners, same_space
from ..spaces.fields import Field
from ..support.base import Array, all_gathered, on_root, team_of, whole_number
from ._extrapolation import (
    ExtrapolationError,
    Resolution,
    extrapolated,
    pair_to_fit,
    relative_steps,
)
from ._solution import Solution, require_solution
from .estimates import error_norms

if TYPE_CHECKING:
    from mpi4py import MPI

    from matplotlib.figure import Figure

_MOST_TICKS = 6
_POINTS = 2**15  # of the quadrature against an exact function, before any refinement
_POINT_BYTES = 600
_INWARD = 1e-9  # of a cell: how far beside a jump a solution is read


@dataclass(frozen=True, eq=False, repr=False)
class ConvergenceStudy:
    """Errors for several values of a parameter. Printing it gives a table.

    Attributes:
        name: The parameter's name.
        values: Its values.
        dofs: The number of free dofs for each.
        energy: The errors in the energy norm: the distances from the reference.
        l2: The errors in the L² norm.
        note: How the rates treat the error of a reference solution; empty if it does not matter.

    Example:
        >>> def solve(h):
        ...     mesh = nl.meshes.interval(round(2 / h), -1, 1).mesh
        ...     V = fem.functionspace(mesh, ("Lagrange", 1))
        ...     return nl.LinearProblem(V, nl.kernels.fractional(0.5), 1.0).solve()
        >>> print(nl.convergence_study(solve, [0.2, 0.1], reference=solve(0.005)))
                 h     dofs     energy    rate         L2    rate
               0.2        9  2.717e-01          7.652e-02
               0.1       19  1.875e-01   0.518  3.832e-02   0.981
        The rates allow for the reference's own error.
    """

    name: str
    values: Array
    dofs: Array
    energy: Array
    l2: Array
    _comm: "MPI.Intracomm"
    note: str = ""
    _extrapolated: Array | None = None  # (2, m): the errors that the rates come from

    @property
    def energy_rates(self) -> Array:
        """The p in error ~ value^p between each value and the next; see also `note`."""
        return self._rates()[0]

    @property
    def l2_rates(self) -> Array:
        """The p in error ~ value^p for the errors in L²; see also `note`."""
        return self._rates()[1]

    def __str__(self) -> str:
        rates = [
            ["", *(f"{rate:.3f}" for rate in column)]
            for column in (self.energy_rates, self.l2_rates)
        ]
        lines = [f"{self.name:>10} {'dofs':>8} {'energy':>10} {'rate':>7} {'L2':>10} {'rate':>7}"]
        for value, dofs, energy, first, l2, second in zip(
            self.values, self.dofs, self.energy, rates[0], self.l2, rates[1], strict=True
        ):
            lines.append(
                f"{value:10.4g} {dofs:8d} {energy:10.3e} {first:>7} {l2:10.3e} {second:>7}"
            )
        return "\n".join([*lines, *textwrap.wrap(self.note, 80)])

    def __repr__(self) -> str:
        rates = "".join(
            f", last rates {energy:.2f} in energy and {l2:.2f} in L²"
            for energy, l2 in zip(self.energy_rates[-1:], self.l2_rates[-1:], strict=True)
        )
        ends = " to ".join(dict.fromkeys(f"{value:g}" for value in self.values[[0, -1]]))
        return f"<ConvergenceStudy of {self.name} = {ends}{rates}>"

    def plot(
        self, path: PathLike | None = None, *, ax: GivenAxes = None, dpi: float | None = None
    ) -> "Figure | None":
        """Draw the errors on logarithmic axes. Collective.

        Args:
            path: A `.png`, `.pdf` or `.svg` file. Without it and `ax`, the picture is shown.
            ax: Matplotlib axes to draw on, in place of a new figure.
            dpi: Dots per inch, by default 150 in a PNG.

        Returns:
            The Matplotlib figure on rank 0, and None on the others.
        """

        def draw(panels: list[Any]) -> None:
            (axes,) = panels
            curves = ("energy", self.energy, "o-"), ("L²", self.l2, "s--")
            for (label, errors, style), rates in zip(curves, self._rates(), strict=True):
                rate = "".join(f", last rate {rate:.2f}" for rate in rates[-1:])
                axes.loglog(self.values, errors, style, label=label + rate)
            axes.set(xlabel=self.name, ylabel="error")
            keep_literal(axes.xaxis.label)
            if len(self.values) <= _MOST_TICKS:  # within a decade, the usual labels run together
                axes.set_xticks(self.values, [f"{value:.4g}" for value in self.values])
                axes.set_xticks([], minor=True)
            axes.legend()
            axes.grid(alpha=0.3)

        return on_root(self._comm, lambda: render(draw, Sheet(), path, ax, dpi))

    def _rates(self) -> Array:
        errors = [self.energy, self.l2] if self._extrapolated is None else self._extrapolated
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.diff(np.log(errors)) / np.diff(np.log(self.values))


def convergence_study(
    solve: Callable[[Any], Solution],
    values: Iterable[float],
    reference: Solution | Callable[[Array], Array],
    *,
    name: str = "h",
    refinements: int = 2,
) -> ConvergenceStudy:
    """Measure the errors of `solve(value)` for each value. Collective.

    Args:
        solve: Solves the problem for one value of the parameter.
        values: Positive values, such as mesh sizes or horizons.
        reference: The exact solution, as a function of a (3, m) array. Or a finer or limiting
            solution, on whose mesh and in whose energy the distances are measured. If it is the
            same problem with a finer mesh or time step, the rates allow for its own error.
        name: The parameter's name.
        refinements: How often to double the points of the quadrature for an exact solution. By
            default the errors are right to about 1 %.

    Example:
        >>> def solve(h):
        ...     mesh = nl.meshes.interval(round(2 / h), -1, 1).mesh
        ...     V = fem.functionspace(mesh, ("Lagrange", 1))
        ...     return nl.LinearProblem(V, nl.kernels.fractional(0.5), 1.0).solve()
        >>> exact = lambda x: np.sqrt(np.maximum(1 - x[0] ** 2, 0))
        >>> study = nl.convergence_study(solve, [0.1, 0.05, 0.025], exact)
        >>> print(study.energy_rates.round(1))  # the error in energy falls like √h
        [0.5 0.5]
    """
    listed = list(values)
    if not listed or not min(listed) > 0:
        raise ValueError("values must be one or more positive numbers; for s → 1, use 1 − s.")
    rows = []
    if isinstance(reference, Solution):
        against: _Exact | _Reference = _Reference(reference)
    else:
        against = _Exact(reference, whole_number("refinements", refinements))
    for value in listed:
        solution = solve(value)
        require_solution(solution)
        dofs = dofs_of(solution.operator)
        dofs.require_unmoved_mesh()
        rows.append((dofs.size, *against.errors(solution)))
    sizes, energy, l2 = map(np.array, zip(*rows, strict=True))
    for_rates = against.for_rates(energy, l2) if isinstance(against, _Reference) else ("", None)
    return ConvergenceStudy(
        name, np.array(listed, dtype=float), sizes, energy, l2, dofs.comm, *for_rates
    )


class _Exact:
    """An exact solution."""

    def __init__(self, function: Callable[[Array], Array], refinements: int) -> None:
        if not callable(function) or isinstance(function, ufl.core.expr.Expr):
            raise TypeError(
                "reference must be a solution, such as solve(h) for a small h, or the exact "
                f"solution as a Python function of a (3, m) array, not {function!r:.60}."
            )
        self._function, self._refinements = function, refinements

    def errors(self, solution: Solution) -> tuple[float, float]:
        """The errors of a solution in energy and in L². Collective."""
        dofs, count = dofs_of(solution.operator), _POINTS * 2 ** min(self._refinements, 100)
        team_of(dofs.comm).require_memory(
            float(_POINT_BYTES * count),
            f"With refinements={self._refinements}, the quadrature",
            "Use fewer refinements.",
        )
        read = Field("reference", self._function, dofs.space).reader()

        def exact(points: Array) -> Array:
            return read(np.zeros(len(points), dtype=np.int32), points.T[:, None])[0]

        return error_norms(solution.u, exact, solution.operator.kernel, dofs, count)


class _Reference:
    """A reference solution, and the solutions compared with it. All methods are collective."""

    def __init__(self, solution: Solution) -> None:
        self._solution, self._operator = solution, solution.operator
        self._box = box_of(dofs_of(solution.operator).space)
        self._resolutions: list[Resolution] = []
        self._differences: list[Array] = []  # at the corners of the reference's cells

    def errors(self, solution: Solution) -> tuple[float, float]:
        """The distances in energy and in L²."""
        self._operator = with_jumps_of(self._operator, solution.operator)
        self._differences.append(at_corners(self._solution.u) - self._moved(solution))
        self._resolutions.append(Resolution.of(solution, self._box))
        return self._norms(self._differences[-1])

    def for_rates(self, *distances: Array) -> tuple[str, Array | None]:
        """The `note` of the study, and the extrapolated errors if they can be found."""
        try:
            steps = relative_steps(self._resolutions, Resolution.of(self._solution, self._box))
            if steps is None:
                return "", None
            pair = pair_to_fit(steps)
            between = self._norms(self._differences[pair[0]] - self._differences[pair[1]])
            errors = [
                extrapolated(steps, far, pair, near)
                for far, near in zip(distances, between, strict=True)
            ]
        except ExtrapolationError as reason:
            return (
                f"The rates take the reference for exact, since {reason}. They are too high "
                "unless it is far more accurate than the others."
            ), None
        note = "The rates allow for the reference's own error."
        if np.isnan(errors).any():
            note += " Where it is not about twice as fine, they cannot be found."
        return note, np.array(errors)

    def _moved(self, solution: Solution) -> Array:
        """A solution at the corners of the reference's cells; beyond its mesh, the nearest."""
        dofs = dofs_of(self._operator)
        V, owned = dofs.space, len(dofs.numbers)
        if same_space(solution.u.function_space, self._solution.u.function_space):
            return at_corners(solution.u)
        points = dof_points(V)[:owned]
        if dofs.has_jumps:  # each dof takes the value on its own side
            corners = corner_points(V)
            middles = np.broadcast_to(corners.mean(axis=1, keepdims=True), corners.shape)
            means = [from_corners(V, k, "x").x.array[:owned] for k in np.moveaxis(middles, 2, 0)]
            points = points + _INWARD * (np.column_stack(means) - points)
        values = nearest_values(solution.u, all_gathered(dofs.comm, points))[0][dofs.numbers]
        return at_corners(dofs.function("u", values[dofs.own], values[dofs.fixed]))

    def _norms(self, by_corner: Array) -> tuple[float, float]:
        dofs = dofs_of(self._operator)
        function = from_corners(dofs.space, by_corner, "error")
        return self._operator.energy_norm(function), dofs.l2_norm(function.x.array)
