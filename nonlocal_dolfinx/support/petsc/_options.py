"""Handing options to one PETSc solver without leaving any behind."""

import itertools
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..base import keyword, warn
from ..startup import ConvergenceError

type Options = Mapping[str, Any]

SOLVER_OPTION = re.compile(r"-?(ksp|snes|pc|sub|mg|mat_mumps|eps)_\w+")
# These take a viewer, so PETSc would read "true" or "false" as the name of a file.
_PRINTS = re.compile(r"(^|_)(monitor|view|converged_reason|converged_rate)(_|$)")
_NOT_CONVERGED = 91  # PETSc's error code
# For each kind of solver, how the options of the other kinds begin.
_OF_OTHER_SOLVERS = {
    "ksp": ("snes_", "eps_"),
    "snes": ("eps_",),
    "eps": ("ksp_", "snes_", "pc_", "sub_", "mg_", "mat_"),
}
_serial_numbers = itertools.count()
_ever_read: set[str] = set()  # names that some solver has read, and so are spelt correctly


def user_options(petsc_options: Options | None) -> dict[str, Any]:
    """Solver options from `petsc_options`, overridden by PETSC_OPTIONS and the command line."""
    if not isinstance(petsc_options, Mapping | None):
        raise TypeError('petsc_options must be a dictionary, such as {"ksp_monitor": None}.')
    options = {str(name).lstrip("-"): value for name, value in (petsc_options or {}).items()}
    return _for_petsc(options | _global_options())


def _global_options() -> dict[str, Any]:
    """The solver options in PETSC_OPTIONS and on the command line, which reach every solver."""
    options = {
        name: value
        for name, value in PETSc.Options().getAll().items()
        if SOLVER_OPTION.fullmatch(name)
    }
    for word, following in itertools.pairwise([*sys.argv[1:], "-end"]):
        if word.startswith("-") and SOLVER_OPTION.fullmatch(word):
            options[word[1:]] = None if re.match(r"--?[a-zA-Z]", following) else following
    return options


def warn_of_unread(options: Options, solver: str) -> None:
    """After a solve by a "ksp", "snes" or "eps", warn of each option that PETSc has never read."""
    for name in options:
        if name in _ever_read:
            continue
        if not (name.startswith(_OF_OTHER_SOLVERS[solver]) and name in _global_options()):
            warn(
                f"PETSc did not use the option {name}. Check its spelling, and that it applies to "
                "this solver."
            )


def _for_petsc(options: Options) -> dict[str, Any]:
    """The options with switches as PETSc spells them."""
    result = {}
    for name, value in options.items():
        if name.endswith("_error_if_not_converged"):
            continue  # PETSc must not raise before the fallbacks are tried; we raise after them
        if not isinstance(value, bool | np.bool_):
            result[name] = value
        elif not _PRINTS.search(name):
            result[name] = bool(value)
        elif value:
            result[name] = None
    return result


def method_of(options: Options) -> dict[str, Any]:
    """The options that choose the linear solver, for the inner solves that prepare a start."""
    starts = ("ksp_type", "ksp_gmres_", "pc_", "mat_", "sub_", "mg_")
    return {name: value for name, value in options.items() if name.startswith(starts)}


def reads_entries(options: Options) -> bool:
    """Whether the user has chosen a preconditioner, which may want the entries of the matrix."""
    return "pc_type" in options


def unique_prefix() -> str:
    """A prefix that no other solver has."""
    return f"nonlocal_{next(_serial_numbers)}_"


@contextmanager
def in_database(prefix: str, options: Options) -> Iterator[None]:
    """Keep `options` in PETSc's database for a while; some are read only during the solve."""
    database = PETSc.Options(prefix)
    for name, value in options.items():
        database[name] = value
    try:
        yield
    finally:
        for name in options:
            if PETSc.Options().used(prefix + name):  # `used` ignores the database's prefix
                _ever_read.add(name)
            del database[name]


@contextmanager
def explained(options: Options) -> Iterator[None]:
    """Blame the user's options, if there are any, for an error inside PETSc."""
    try:
        yield
    except (PETSc.Error, SystemError) as raised:
        error = raised.__cause__ if isinstance(raised, SystemError) else raised  # as slepc4py does
        if not isinstance(error, PETSc.Error):
            raise
        if error.ierr == _NOT_CONVERGED:
            raise ConvergenceError(f"A PETSc solver did not converge: {error}") from error
        if not options:
            raise
        cause = str(error).strip().splitlines()[-1].split("] ", 1)[-1].rstrip(".")
        raise ValueError(
            f"PETSc cannot use the options {dict(options)}: {cause}. Check their spelling; "
            f"preconditioners that read entries need {keyword('format', 'sparse')}."
        ) from error
