"""Linear, obstacle, penalised, time-dependent and eigenvalue problems on PETSc's solvers."""

from ._accuracy import measure_error, warn_of_rounding
from ._eigen import check_count, check_count_alone, eigenpairs
from ._evolution import evolve
from ._linear import LinearProblem
from ._obstacle import ObstacleProblem
from ._penalty import PenalizedProblem
from ._problem import operator_for
from ._solution import ObstacleSolution, Solution
from ._studies import ConvergenceStudy, convergence_study

__all__ = [
    "ConvergenceStudy",
    "LinearProblem",
    "ObstacleProblem",
    "ObstacleSolution",
    "PenalizedProblem",
    "Solution",
    "check_count",
    "check_count_alone",
    "convergence_study",
    "eigenpairs",
    "evolve",
    "measure_error",
    "operator_for",
    "warn_of_rounding",
]
