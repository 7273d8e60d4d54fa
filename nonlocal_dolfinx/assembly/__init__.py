"""From a DOLFINx space, through plain arrays, to a PETSc matrix in one of several formats."""

from ._operator import NonlocalOperator, assemble_operator

__all__ = ["NonlocalOperator", "assemble_operator"]
