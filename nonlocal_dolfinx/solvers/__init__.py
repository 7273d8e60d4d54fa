"""Linear, obstacle, penalised, time-dependent and eigenvalue problems on PETSc's solvers."""

from ._eigen import eigenpairs
from ._evolution import evolve
from ._linear import LinearProblem
from ._obstacle import ObstacleProblem
from ._penalty import PenalizedProblem
from ._solution import ObstacleSolution, Solution
from ._studies import ConvergenceStudy, convergence_study

__all__ = [
    "ConvergenceStudy",
    "LinearProblem",
    "ObstacleProblem",
    "ObstacleSolution",
    "PenalizedProblem",
    "Solution",
    "convergence_study",
    "eigenpairs",
    "evolve",
]
