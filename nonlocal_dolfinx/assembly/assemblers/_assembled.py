"""What an assembly returns."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from ...kernels.laws import RadialLaw
from ...support.base import Array
from ...support.geometry import Geometry
from ..parts import Part


class Method(Protocol):
    """The facts about the quadrature that the bounds on rounding need."""

    @property
    def law(self) -> RadialLaw:
        """The kernel that the entries were computed with, whose tail may be cut off."""

    @property
    def least_sigma(self) -> float:
        """The least value of the coefficient σ that multiplies `law`."""

    @property
    def cancellation(self) -> float:
        """The factor by which the quadrature magnifies rounding errors, besides the differences."""


class WithinMesh(NamedTuple):
    """The terms of a piecewise kernel between points of the mesh, in this rank's free rows.

    Attributes:
        of_fixed: Their product with a vector of owned dofs that is zero at free dofs. Collective.
        of_linear: Their action (3, rows) on the coordinates, before a metric has stretched them.
    """

    of_fixed: Callable[[Array], Array]
    of_linear: Array


class Assembled(NamedTuple):
    """The parts of a matrix, and the facts about them that solvers and checks need.

    Attributes:
        parts: The summands of the matrix.
        collar_parts: Assembles the summands of the block between free and fixed dofs, if needed.
        geometry: This rank's part of the mesh, or a sample that has all its shapes of cells.
        method: The quadrature.
        symmetric: Whether the matrix is symmetric.
        uncoupled: Which of this rank's rows are out of reach of all points that they interact with.
        leaks: The error bound from `leaks_of`, if the error between distant places needs a check.
        within_mesh: Needed for the load of exterior values, unless the job `has_one_kernel`.
    """

    parts: list[Part]
    collar_parts: Callable[[], list[Part]]
    geometry: Geometry
    method: Method
    symmetric: bool = True
    uncoupled: Array | None = None
    leaks: Callable[[Array], Array] | None = None
    within_mesh: WithinMesh | None = None
