"""What must work before MPI and DOLFINx load, or when they cannot.

It says how to mend an installation and ends a parallel job, with the standard library alone.
"""

from ._abort import INTERRUPTED, abort, abort_when_uncaught, keep_ignoring_signals, world
from ._advice import DOLFINX_HINT, GMSH_HINT, failed_import, require_dolfinx, wrong_dolfinx
from ._errors import ConvergenceError

__all__ = [
    "DOLFINX_HINT",
    "GMSH_HINT",
    "INTERRUPTED",
    "ConvergenceError",
    "abort",
    "abort_when_uncaught",
    "failed_import",
    "keep_ignoring_signals",
    "require_dolfinx",
    "world",
    "wrong_dolfinx",
]
