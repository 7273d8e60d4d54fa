"""PETSc options from the command line."""

import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc

from ..support.base import warn
from ..support.petsc import SOLVER_OPTION


@contextmanager
def petsc_command_line(words: list[str]) -> Iterator[None]:
    """Put the options into PETSc's database, from where the solvers take theirs."""
    database = PETSc.Options()
    before = database.getAll()
    database.insertString(shlex.join(words))
    added = database.getAll().keys() - before.keys()
    if "log_view" in added:
        PETSc.Log.begin()
    # The solvers would read the command line again, and might take the file for a value.
    given, sys.argv = sys.argv, sys.argv[:1]
    try:
        yield
        for name in sorted(added - {"log_view"}):
            if not (SOLVER_OPTION.fullmatch(name) or database.used(name)):
                warn(f"The PETSc option -{name} had no effect. Check its spelling.")
    finally:
        sys.argv = given
        for name in added - {"log_view"}:  # PETSc reads that one as it shuts down
            del database[name]
