"""What must work before MPI and DOLFINx load, or when they cannot.

It says how to mend an installation and ends a parallel job, with the standard library alone.
"""

from ._abort import INTERRUPTED, abort, abort_when_uncaught, keep_ignoring_signals, world
from ._advice import (
    DOLFINX_HINT,
    DOLFINX_RELEASES,
    GMSH_HINT,
    REAL_PETSC_HINT,
    failed_import,
    release_of,
    require_dolfinx,
    wrong_dolfinx,
)
from ._errors import ConvergenceError
from ._mpi import require_sound_network, start_mpi
