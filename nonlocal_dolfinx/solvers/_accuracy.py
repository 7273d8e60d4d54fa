"""Measuring an operator's error against a more accurate one, and warning of rounding."""

import dataclasses
import math
import warnings

from ..assembly import EPSILON, NonlocalOperator, Rounding, tightest_tol
from ..base import Array
from ..petsc import diagonal_of
from ._quotients import largest_quotient

_GAIN = 30.0  # of the reference's accuracy
_FACTOR = 0.7390851  # of its σ, so that its entries are rounded differently
_UNCOMPRESSED = 2_000  # dofs, up to which the reference checks the compression by doing without
_MARGIN = 0.7  # of `tol`: the two matrices share part of their rounding, which the measure misses


def measure_error(operator: NonlocalOperator) -> float:
    """What `tol` bounds, against a second matrix that is assembled for the purpose."""
    kernel, V = operator.kernel, operator.function_space
    given = kernel.sigma
    sigma = (
        (lambda x, y: _FACTOR * given(x, y)) if callable(given) else _FACTOR * operator._law.factor
    )
    small = operator.mat.size[0] <= _UNCOMPRESSED and operator.format != "toeplitz"
    reference = NonlocalOperator(
        V,
        dataclasses.replace(kernel, sigma=sigma),
        "sparse" if small else operator.format,  # all but Toeplitz order their rows alike
        max(operator.tol / _GAIN, tightest_tol(kernel, V.mesh.topology.dim) / 10),
        operator._dofs.interior_cells,
        _reference=True,
    )

    def difference(x: Array, product: Array) -> Array:
        return _FACTOR * operator._multiply(x) - product

    return largest_quotient(reference, difference, 0.01)


def warn_of_rounding(operator: NonlocalOperator, foreseen: Rounding) -> None:
    """Warn if rounding breaks the promise of `tol`. The error is measured only if it may."""
    diagonal, tol = diagonal_of(operator.mat), operator.tol
    condition = largest_quotient(operator, lambda x, _: diagonal * x, 0.2)
    if foreseen.bound(condition) <= tol:
        return
    error = EPSILON * condition  # no matrix of doubles does much better
    if error <= tol:
        try:
            error = measure_error(operator)
        except MemoryError:
            error = foreseen.bound(condition)
    if error <= _MARGIN * tol:
        return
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
    warnings.warn(
        f"Rounding {found}, so tol={tol:g} may not hold: {cause}. {cure}{looser}.", stacklevel=5
    )
