"""Measuring an operator's error against a more accurate one, and warning if it exceeds `tol`."""

import dataclasses
import math

from mpi4py import MPI

import numpy as np

from ..kernels import Kernel, with_pieces
from ..kernels.laws import RadialLaw
from ..spaces import interior_mask
from ..support import budget
from ._build import Built, build
from ._rounding import EPSILON
from .discretisation import Discretisation
from .plans import FORMATS
from .preconditioner import largest_quotient
from .terms import tightest_tol

_FACTOR = 0.7390851  # on the reference's σ, so that its entries are rounded differently
_UNCOMPRESSED = 2_000  # dofs, up to which the reference is sparse, so that nothing is compressed


def measure_error(built: Built, kernel: Kernel) -> float:
    """The error that `tol` bounds, against a second matrix that is assembled for the purpose.

    On a small mesh a function σ takes pairs of cells there if it can, which is another method.
    """
    ours = built.discretisation
    V, small = ours.dofs.space, ours.dofs.size <= _UNCOMPRESSED
    format = "sparse" if FORMATS[built.format].own_error and small else built.format
    tol = max(ours.tol / budget.REFERENCE_GAIN, tightest_tol(kernel, V.mesh.topology.dim) / 10)
    inside, dim = interior_mask(V, ours.dofs.interior_cells), V.mesh.topology.dim
    scaled = with_pieces(kernel, lambda piece: _scaled(piece, dim, ours.symbol.lengths))
    theirs = build(V, scaled, format, tol, inside, ours.dofs.setting, quiet=True, by_cells=small)
    return error_against(ours, theirs.discretisation, _FACTOR)


def _scaled(kernel: Kernel, dim: int, lengths: tuple[float, float]) -> Kernel:
    """`_FACTOR` times a kernel of one family, on a mesh with the `lengths` of a `LocalSymbol`."""
    if callable(given := kernel.sigma):
        return dataclasses.replace(kernel, sigma=lambda x, y: _FACTOR * given(x, y))
    named = isinstance(given, str)
    factor = RadialLaw(kernel, dim, *lengths).factor if named else float(given)
    return dataclasses.replace(kernel, sigma=_FACTOR * factor)


def error_against(ours: Discretisation, theirs: Discretisation, factor: float = 1.0) -> float:
    """The error that `tol` bounds, of `factor` times one matrix against another. Collective."""
    if theirs.symmetric and ours.symmetric:
        return largest_quotient(theirs, lambda x, product: factor * (ours @ x) - product, 0.01)
    return largest_quotient(
        theirs,
        lambda x, _: factor * (ours @ x) - theirs @ x,
        0.01,
        lambda x: factor * ours.transposed(x) - theirs.transposed(x),
    )


def doubt_about(built: Built, kernel: Kernel) -> str | None:
    """A warning, if the matrix breaks the promise of `tol`. Collective."""
    if built.discretisation.floating.lost_joint:
        return (
            "Rounding hides the far tail by which the kernel joins parts of the mesh. They count "
            "as not joined, and tol does not hold for functions that are constant on each."
        )
    return (_of_weak_regions if built.in_doubt else _of_rounding)(built, kernel)


def _of_rounding(built: Built, kernel: Kernel) -> str | None:
    """A warning, if rounding breaks `tol`. Each check runs only if the one before fails.

    1. The bound of `Rounding`, with a condition number that is guessed from the diagonal.
    2. The same bound, with a condition number that is computed by iteration.
    3. The error against a second matrix. That is not assembled if the condition number alone rules
       out `tol`, or if it does not fit into memory.
    """
    discretisation, foreseen = built.discretisation, built.rounding
    diagonal, tol = discretisation.diagonal(), discretisation.tol
    ratios = diagonal / discretisation.dofs.lumped_mass
    largest = float(np.where(ratios > 0, ratios, np.inf).max(initial=0.0))
    largest = discretisation.comm.allreduce(largest, MPI.MAX)
    least = min(foreseen.least_eigenvalue, discretisation.floating.least_eigenvalue)
    if foreseen.bound(largest / least) <= tol:
        return None
    condition = largest_quotient(discretisation, lambda x, _: diagonal * x, 0.2)
    if foreseen.bound(condition) <= tol:
        return None
    error = EPSILON * condition  # no matrix of doubles does much better
    if error <= tol:
        try:
            error = measure_error(built, kernel)
        except MemoryError:
            error = foreseen.bound(condition)
    if error <= budget.ROUNDING_WARNING * tol:
        return None
    indefinite = math.isinf(condition)
    if foreseen.from_shape > 1 if indefinite else error > foreseen.of_entries * condition:
        cause, cure = "some cells are very thin or tiny", "Use cells of a milder shape"
    else:
        cause = f"its condition number is about {min(condition, 1 / EPSILON):.0e}"
        cure = "Use a coarser or less graded mesh, or a sigma of less contrast"
    found = (
        f"limits this matrix to an accuracy of about {error:.0e}"
        if error < 1
        else "ruins this matrix"
    )
    looser = ", or a larger tol" if error < 1e-3 else ""
    return f"Rounding {found}, so tol={tol:g} may not hold: {cause}. {cure}{looser}."


def _of_weak_regions(built: Built, kernel: Kernel) -> str | None:
    """A warning, if `tol` is missed in a region that is only weakly coupled to the rest."""
    tol = built.discretisation.tol
    if (error := measure_error(built, kernel)) <= budget.ROUNDING_WARNING * tol:
        return None
    return (
        f"This matrix is accurate only to about {min(error, 1):.0e}, and not to tol={tol:g}. "
        "Either the kernel between two regions is far stronger than their own, or nearly all of a "
        "kernel lies beyond its region. Use kernels that differ less, or a shorter horizon."
    )
