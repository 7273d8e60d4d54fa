"""Checks of the numbers that users pass as arguments."""

import math
import numbers

import ufl


def real(name: str, value: object) -> float:
    """Return `value` as a float, refusing strings, booleans and arrays."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}.")
    return float(value)


def positive(name: str, value: object, *, infinite: bool = False) -> float:
    """Return `value` as a positive float, finite unless `infinite` allows otherwise."""
    number = real(name, value)
    if not number > 0 or (math.isinf(number) and not infinite):
        kind = "a positive number or math.inf" if infinite else "a positive finite number"
        raise ValueError(f"{name} must be {kind}, not {number}.")
    return number


def non_negative(name: str, value: object) -> float:
    """Return `value` as a finite float that is at least zero."""
    number = real(name, value)
    if not 0 <= number < math.inf:
        raise ValueError(f"{name} must be zero or a positive finite number, not {number}.")
    return number


def whole_number(name: str, value: object) -> int:
    """Return `value` as an integer that is at least one."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < 1:
        raise ValueError(f"{name} must be at least 1, not {value}.")
    return int(value)


def refuse_ufl(name: str, value: object, wanted: str) -> None:
    """Refuse a `fem.Function` or a UFL expression, which would pass for a Python function."""
    if isinstance(value, ufl.core.expr.Expr):
        raise TypeError(f"{name} cannot be a fem.Function or a UFL expression. Give {wanted}.")
