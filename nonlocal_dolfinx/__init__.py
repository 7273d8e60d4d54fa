"""Nonlocal and fractional diffusion and obstacle problems on DOLFINx meshes.

A kernel γ defines the operator and its bilinear form

    −Lu(x) = 2 ∫ (u(x) − u(y)) γ(x, y) dy,
    a(u, v) = ∬ (u(x) − u(y)) (v(x) − v(y)) γ(x, y) dy dx,

which are discretised with P1 elements. A function that is marked "Collective" must be called on all
ranks. The examples in all docstrings begin with these imports, and are for one rank.

Example:
    >>> import nonlocal_dolfinx as nl
    >>> import numpy as np
    >>> from dolfinx import fem
    >>> V = fem.functionspace(nl.meshes.interval(200, -1, 1).mesh, ("Lagrange", 1))
    >>> solution = nl.LinearProblem(V, nl.kernels.fractional(0.5), f=1.0).solve()
    >>> print(f"{solution.u.x.array.max():.2f}")  # u = √(1 − x²)
    1.00
"""

import contextlib as _contextlib
import importlib as _importlib
import os as _os
import typing as _typing

from .support import startup as _startup
from .support.startup import ConvergenceError

# The binary DOLFINx wheel finds its MPI library only if mpi4py has loaded it first. If that
# fails, the first use reports it, and `nonlocal-dolfinx info` can still run to say why.
with _contextlib.suppress(ImportError, RuntimeError):
    _startup.start_mpi()
_startup.abort_when_uncaught()
# Otherwise numba starts colorama, which ends the output with an escape code if it takes that for a
# terminal. Under Open MPI it does, even where mpirun's output goes to a file.
_os.environ.setdefault("NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING", "1")

if _typing.TYPE_CHECKING:
    from . import kernels, meshes
    from .assembly import NonlocalOperator, assemble_integral, assemble_operator
    from .meshes import Domain, read_mesh
    from .results.output import TimeSeries, plot, write
    from .solvers import (
        ConvergenceStudy,
        LinearProblem,
        ObstacleProblem,
        ObstacleSolution,
        PenalizedProblem,
        Solution,
        adapt,
        convergence_study,
        eigenpairs,
        evolve,
        load,
    )

__version__ = "0.3.0"

__all__ = [
    "ConvergenceError",
    "ConvergenceStudy",
    "Domain",
    "LinearProblem",
    "NonlocalOperator",
    "ObstacleProblem",
    "ObstacleSolution",
    "PenalizedProblem",
    "Solution",
    "TimeSeries",
    "adapt",
    "assemble_integral",
    "assemble_operator",
    "convergence_study",
    "eigenpairs",
    "evolve",
    "kernels",
    "load",
    "meshes",
    "plot",
    "read_mesh",
    "write",
]


def __getattr__(name: str) -> _typing.Any:
    """Load the library at its first use."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    _startup.require_dolfinx()
    try:
        for layer in ("kernels", "assembly", "meshes", "results.output", "solvers"):
            module = _importlib.import_module(f".{layer}", __name__)
            globals().update(
                {key: getattr(module, key) for key in module.__all__ if key in __all__}
            )
    except ImportError as error:
        raise _startup.failed_import(error) from error
    _startup.keep_ignoring_signals()
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
