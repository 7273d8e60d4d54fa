"""Checks of the numbers that users pass as arguments."""

import math
import numbers

import ufl

from ._messages import advice, argument


def real(name: str, value: object) -> float:
    """Return `value` as a float, refusing strings, booleans and arrays."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{argument(name)} must be a real number, not {value!r}.")
    return float(value)


def positive(name: str, value: object, *, infinite: bool = False) -> float:
    """Return `value` as a positive float, finite unless `infinite` allows otherwise."""
    number = real(name, value)
    if not number > 0 or (math.isinf(number) and not infinite):
        kind = f"number or {advice('math.inf', 'inf')}" if infinite else "finite number"
        raise ValueError(f"{argument(name)} must be a positive {kind}, not {number}.")
    return number


def non_negative(name: str, value: object) -> float:
    """Return `value` as a finite float that is at least zero."""
    number = real(name, value)
    if not 0 <= number < math.inf:
        raise ValueError(
            f"{argument(name)} must be zero or a positive finite number, not {number}."
        )
    return number


def whole_number(name: str, value: object) -> int:
    """Return `value` as an integer that is at least one."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{argument(name)} must be a whole number, not {value!r}.")
    if int(value) < 1:
        raise ValueError(f"{argument(name)} must be at least 1, not {value}.")
    return int(value)


def refuse_ufl(name: str, value: object, wanted: str) -> None:
    """Refuse a `fem.Function` or a UFL expression, which would pass for a Python function."""
    if isinstance(value, ufl.core.expr.Expr):
        raise TypeError(
            f"{argument(name)} cannot be a fem.Function or a UFL expression. Give {wanted}."
        )
