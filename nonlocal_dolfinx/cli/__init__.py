"""The `nonlocal-dolfinx` command, and the problem files that it solves."""

from ._main import main

__all__ = ["main"]
