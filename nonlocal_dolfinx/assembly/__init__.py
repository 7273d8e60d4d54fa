"""From a DOLFINx space, through plain arrays, to a PETSc matrix in one of several formats."""

from ._build import FORMATS
from ._formats import HIERARCHICAL_BYTES
from ._loads import dual_bounds, load_vector
from ._operator import NonlocalOperator, assemble_operator, tightest_tol
from ._rounding import EPSILON, Rounding

__all__ = [
    "EPSILON",
    "FORMATS",
    "HIERARCHICAL_BYTES",
    "NonlocalOperator",
    "Rounding",
    "assemble_operator",
    "dual_bounds",
    "load_vector",
    "tightest_tol",
]
