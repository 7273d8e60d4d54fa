"""What all problems share: their arguments, local terms and right-hand side."""

from ._arguments import (
    SharedOptions,
    discretisation_for,
    operator_for,
    setting_for,
    solver_options,
    takes_shared_options,
)
from ._capacity import FixedValues, refuse
from ._continuity import with_local_terms
from ._first_guess import first_guess, starting_from
from ._obstacles import largest_force
from ._problem import Equation, Problem, SolvedMatrix, equation_of, matrix_of
from ._stationary import SolvedProblem, StationaryProblem, changed
