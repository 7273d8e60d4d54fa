"""Linear systems and complementarity problems, solved with PETSc."""

from ._active_set import ActiveSetSolver
from ._goal import NOISE, Goal, Stage, Verdict, rounding_of
from ._krylov import LinearSolver, Outcome, uses_multilevel
from ._newton import NewtonSolver
from ._unheld import TiedSolver, require_held
