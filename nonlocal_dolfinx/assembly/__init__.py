"""The public operator: from a DOLFINx space to a PETSc matrix, with the checks of its accuracy."""

from ._integral import IntegralOperator, assemble_integral, matrix_on
from ._operator import (
    NonlocalOperator,
    assemble_operator,
    discretisation_of,
    operator_for_solver,
    restore_entries,
    serves_as,
)

__all__ = ["NonlocalOperator", "assemble_integral", "assemble_operator"]
