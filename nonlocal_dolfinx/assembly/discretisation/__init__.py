"""The operator as solvers see it: its matrix, and what is known about the matrix."""

from ._coupling import shared_constant
from ._discretisation import Discretisation, discretisation_from, sum_of, with_integral
from ._saving import load_discretisation, save_discretisation
from ._subspace import on_subspace
from ._symbol import LocalSymbol
