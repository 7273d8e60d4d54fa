"""The operator as solvers see it: `Discretisation`, the matrix A + B, and its preconditioner."""

from ._discretisation import Discretisation, shared_constant
from ._loaded import LoadedDiscretisation
from ._symbol import LocalSymbol
from ._with_integral import WithIntegral
