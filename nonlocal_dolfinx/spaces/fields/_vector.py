"""A vector field, as one datum for each axis."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import ufl

from ...support.base import Array, argument
from ._field import Data

type VectorData = Sequence[Data] | Array | Data | Mapping[str, Sequence[Data] | Array]


def components(name: str, vector: VectorData, dim: int) -> list[Data]:
    """The components of a list, an array, a UFL vector, a function or a dictionary of vectors.

    In 1D a scalar serves too.
    """
    if isinstance(vector, Mapping):
        parts = {key: components(f"{name}[{key!r}]", part, dim) for key, part in vector.items()}
        return [{key: part[axis] for key, part in parts.items()} for axis in range(dim)]
    given: Any = vector.tolist() if isinstance(vector, np.ndarray) else vector
    if isinstance(given, ufl.core.expr.Expr):
        given = [given[k] for k in range(given.ufl_shape[0])] if given.ufl_shape else [given]
    elif isinstance(given, ufl.form.BaseForm):
        raise TypeError(f"{name} is a form. Give only the vector b of the term b · ∇u.")
    elif callable(given):
        return [_component(name, given, axis, dim) for axis in range(dim)]
    elif not isinstance(given, list | tuple):
        given = [given]
    if len(given) != dim:
        raise ValueError(
            f"{argument(name)} must have {dim} component{'s' * (dim > 1)}, one for each axis, as "
            f"in {[1, 0, 0][:dim]}, but has {len(given)}."
        )
    return list(given)


def _component(name: str, function: Callable[..., Any], axis: int, dim: int) -> Data:
    """One row of a function's values. It may return three, as many as its points have."""

    def at(x: Array) -> Any:
        values = function(x)
        is_rows = isinstance(values, list | tuple) or np.ndim(values) == 2
        if not is_rows and np.ndim(values) == 1 and len(values) in (dim, 3):
            # One number for each axis, unless their count only happens to be that of the points.
            is_rows = len(values) != x.shape[1] or np.shape(
                function(x[:, [0, *range(x.shape[1])]])
            ) == np.shape(values)
        rows = values if is_rows else [values]
        if len(rows) not in (dim, 3):
            raise ValueError(
                f"{name} must map a (3, m) array to a ({dim}, m) array, one row for each axis, "
                f"but gave {len(rows)} row{'s' * (len(rows) != 1)}."
            )
        return rows[axis]

    return at
