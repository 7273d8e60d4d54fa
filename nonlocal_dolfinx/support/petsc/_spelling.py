"""Telling a misspelt PETSc option from one that merely goes unused.

PETSc can only say whether an option was read. But valid ones often are not: `-snes_monitor` on the
command line also reaches linear problems, and a good guess needs no linear solve. It keeps no list
of its options either, except that each name is a string in its library.
"""

import ctypes
import importlib
import mmap
import os
import re
from functools import cache
from pathlib import Path

# An inner solver's option is an ordinary one behind a prefix, as in mg_levels_ksp_type.
_START = re.compile(r"(?:^|(?<=_))(ksp|snes|pc|mat|vec|eps|st|bv|ds|rg)_")
# Names that PETSc composes as it runs, or has only in some builds.
_COMPOSED = re.compile(r"pc_fieldsplit_\d+_\w+|mat_mumps_i?cntl_\d+|pc_hypre_\w+")
_PETSC = "petsc4py.PETSc", "KSPSetFromOptions"
_SLEPC = "slepc4py.SLEPc", "EPSSetFromOptions"


def is_known(name: str) -> bool:
    """Whether any of PETSc's or SLEPc's solvers has this option; True if that cannot be told."""
    name = name.lower()
    return bool(_COMPOSED.search(name)) or any(
        _holds(*(_SLEPC if start[1] in ("eps", "st", "bv", "ds", "rg") else _PETSC), option)
        for start in _START.finditer(name)
        for option in [name[start.start() :]]
    )


@cache
def _holds(module: str, symbol: str, option: str) -> bool:
    """Whether the library that gives `module` this C function names the option."""
    try:
        function = getattr(ctypes.CDLL(importlib.import_module(module).__file__), symbol)
        found = (ctypes.c_char_p * 4)()  # a Dl_info, which starts with the library's path
        ctypes.CDLL(None).dladdr(function, found)
        with (
            Path(os.fsdecode(found[0] or b"")).open("rb") as stream,
            mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as library,
        ):
            return library.find(f"-{option}\0".encode()) >= 0
    except (ImportError, AttributeError, OSError):
        return True
