"""A user's K(x, y): calling it with checks."""

import numbers
from collections.abc import Callable

import numpy as np
from dolfinx import fem

from ...support.base import Array, positive, refuse_ufl


class PairFunction:
    """K as a function of two (3, m) arrays of points, up to a horizon."""

    def __init__(
        self, function: Callable[[Array, Array], Array | float] | float, horizon: float, dim: int
    ) -> None:
        if isinstance(function, fem.Constant) and function.ufl_shape == ():
            function = float(function)
        refuse_ufl("K", function, "a number, or a Python function of two (3, m) arrays of points")
        if isinstance(function, bool) or not (
            callable(function) or isinstance(function, numbers.Real)
        ):
            raise TypeError(
                "K must be a number or a function of two (3, m) arrays of points x and y, not "
                f"{function!r:.80}."
            )
        self._function, self._dim = function, dim
        self.horizon = positive("horizon", horizon, infinite=True)
        #: The distances at which pairs of cells in 1D are cut. More are added for a narrow peak.
        self.cuts: Array = np.zeros(1)

    def __call__(self, x: Array, y: Array) -> Array:
        """The values, for points that broadcast along their other axes. The horizon is not applied.

        A formula may fail at x = y and beyond the horizon, where its values do not count.
        """
        shape = np.broadcast_shapes(x.shape, y.shape)
        x, y = (np.broadcast_to(points, shape).reshape(3, -1) for points in (x, y))
        count, function = x.shape[1], self._function
        with np.errstate(all="ignore"):
            values = np.asarray(
                (function(x, y) if count else 0.0) if callable(function) else function
            )
        if values.shape not in ((), (count,), (1, count)) or values.dtype.kind not in "fiub":
            raise ValueError(
                f"K must map two (3, m) arrays to m real numbers, but for m = {count} it gave "
                f"{values.dtype} of shape {values.shape}."
            )
        values = np.broadcast_to(values.astype(float, copy=False).ravel(), count)
        if not np.isfinite(values).all():
            bad = np.flatnonzero(~np.isfinite(values))
            r = np.linalg.norm(x[:, bad] - y[:, bad], axis=0)
            counts = np.where(r > 0, r < self.horizon * (1 - 1e-12), np.isinf(values[bad]))
            if counts.any():
                first = bad[counts][0]
                raise ValueError(
                    f"K must be bounded, but is {values[first]} at "
                    f"x = {x[: self._dim, first].tolist()}, y = {y[: self._dim, first].tolist()}. "
                    "Give finite values; a blow-up at x = y belongs in a kernel."
                )
            values = np.nan_to_num(values, posinf=0.0, neginf=0.0)
        return values.reshape(shape[1:])
