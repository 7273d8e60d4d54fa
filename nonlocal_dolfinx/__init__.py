"""Nonlocal and fractional diffusion and obstacle problems on DOLFINx meshes."""

# The binary DOLFINx wheel finds its MPI library only if mpi4py has loaded it first.
from mpi4py import MPI as _MPI  # noqa: F401

from . import kernels, meshes
from ._errors import ConvergenceError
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
