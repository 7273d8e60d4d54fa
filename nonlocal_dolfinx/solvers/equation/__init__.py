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
from ._first_guess import first_guess, starting_from
from ._problem import Equation, SolvedMatrix, matrix_of
from ._statement import Solved, Statement, changed
