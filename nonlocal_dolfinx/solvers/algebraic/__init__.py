"""Linear systems and complementarity problems, solved with PETSc."""

from ._active_set import ActiveSetSolver
from ._krylov import LinearSolver, Outcome, uses_multilevel
from ._newton import NewtonSolver
from ._singular import PinnedSolver, require_held
from ._stopping import NOISE, Stage, StoppingCriterion, Verdict, rounding_of
