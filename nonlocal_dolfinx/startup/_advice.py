"""Cures for a broken installation."""

import re

DOLFINX_HINT = (
    "Install DOLFINx 0.11 with petsc4py from conda-forge, or use its Docker image, or, on Linux on "
    "x86-64, install this package with its extra: `pip install '.[binary]'`."
)
GMSH_HINT = (
    "With conda, or on Linux on ARM, install python-gmsh from conda-forge. Otherwise use `pip "
    "install gmsh`, which needs libGLU and some X libraries; on Debian or Ubuntu: `apt-get install "
    "libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1`."
)
_DOLFINX = (0, 11)


def require_dolfinx() -> None:
    """Load DOLFINx, or say how to get the version that is needed."""
    try:
        from mpi4py import MPI  # noqa: F401

        import dolfinx
    except (ImportError, RuntimeError) as error:
        raise failed_import(error) from error
    if tuple(map(int, re.findall(r"\d+", dolfinx.__version__)[:2])) < _DOLFINX:
        raise ImportError(wrong_dolfinx(dolfinx.__version__))


def failed_import(cause: Exception) -> ImportError:
    """The error for a part of DOLFINx or of its dependencies that does not load."""
    return ImportError(f"{cause}. {DOLFINX_HINT} `nonlocal-dolfinx info` tells more.")


def wrong_dolfinx(version: str) -> str:
    """What to say about another version."""
    return f"nonlocal-dolfinx needs DOLFINx 0.11, but this is DOLFINx {version}. {DOLFINX_HINT}"
