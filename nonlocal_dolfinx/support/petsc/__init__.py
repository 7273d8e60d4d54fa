"""Tools for PETSc: shell matrices, solver options, and freeing objects."""

from ._garbage import Context, collect_garbage
from ._options import (
    SOLVER_OPTION,
    Options,
    explained,
    in_database,
    method_of,
    reads_entries,
    unique_prefix,
    user_options,
    warn_of_unread,
)
from ._shell import diagonal_of, multiply, shell_matrix, transposed_times
