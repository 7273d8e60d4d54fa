"""Handing options to one PETSc solver without leaving any behind."""

import itertools
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

type Options = Mapping[str, Any]

SOLVER_OPTION = re.compile(r"-?(ksp|snes|pc|sub|mg|mat_mumps|eps)_\w+")
_serial_numbers = itertools.count()


def user_options(petsc_options: Options | None) -> dict[str, Any]:
    """Solver options from `petsc_options`, overridden by PETSC_OPTIONS and the command line."""
    if not isinstance(petsc_options, Mapping | None):
        raise TypeError('petsc_options must be a dictionary, such as {"ksp_monitor": None}.')
    options = {str(name).lstrip("-"): value for name, value in (petsc_options or {}).items()}
    options |= {
        name: value
        for name, value in PETSc.Options().getAll().items()
        if SOLVER_OPTION.fullmatch(name)
    }
    for word, following in itertools.pairwise([*sys.argv[1:], "-end"]):
        if word.startswith("-") and SOLVER_OPTION.fullmatch(word):
            options[word[1:]] = None if re.match(r"--?[a-zA-Z]", following) else following
    return options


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
            del database[name]


@contextmanager
def explained(options: Options) -> Iterator[None]:
    """Blame the user's options, if there are any, for an error inside PETSc."""
    try:
        yield
    except PETSc.Error as error:
        if not options:
            raise
        cause = str(error).strip().splitlines()[-1].split("] ", 1)[-1]
        raise ValueError(
            f"PETSc cannot use the options {dict(options)}: {cause}. Check their spelling; "
            'preconditioners that read entries need format="sparse".'
        ) from error
