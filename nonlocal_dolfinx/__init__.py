"""Nonlocal and fractional diffusion and obstacle problems on DOLFINx meshes."""

import contextlib as _contextlib
import importlib as _importlib
import typing as _typing

from . import startup as _startup
from .startup import ConvergenceError

# The binary DOLFINx wheel finds its MPI library only if mpi4py has loaded it first. If that
# fails, the first use reports it, and `nonlocal-dolfinx info` can still run to say why.
with _contextlib.suppress(ImportError, RuntimeError):
    _importlib.import_module("mpi4py.MPI")
_startup.abort_when_uncaught()

if _typing.TYPE_CHECKING:
    from . import kernels, meshes
    from .assembly import NonlocalOperator, assemble_operator
    from .meshes import Domain, read_mesh
    from .output import TimeSeries
    from .solvers import (
        ConvergenceStudy,
        LinearProblem,
        ObstacleProblem,
        ObstacleSolution,
        PenalizedProblem,
        Solution,
        convergence_study,
        eigenpairs,
        evolve,
    )

__version__ = "0.1.0"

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
    "assemble_operator",
    "convergence_study",
    "eigenpairs",
    "evolve",
    "kernels",
    "meshes",
    "read_mesh",
]


def __getattr__(name: str) -> _typing.Any:
    """Load the library at its first use."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    _startup.require_dolfinx()
    try:
        for layer in ("kernels", "assembly", "meshes", "output", "solvers"):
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
