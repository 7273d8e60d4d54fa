"""Linear, obstacle, penalised, time-dependent and eigenvalue problems on PETSc's solvers."""

from ._adapt import adapt
from ._eigen import check_count, check_count_alone, eigenpairs
from ._evolution import Evolution, checked_times, evolve
from ._linear import LinearProblem
from ._loading import load
from ._obstacle import ObstacleProblem
from ._penalty import PenalizedProblem
from ._solution import ObstacleSolution, Solution, fields_of
from ._studies import ConvergenceStudy, convergence_study

__all__ = [
    "ConvergenceStudy",
    "LinearProblem",
    "ObstacleProblem",
    "ObstacleSolution",
    "PenalizedProblem",
    "Solution",
    "adapt",
    "convergence_study",
    "eigenpairs",
    "evolve",
    "load",
]
