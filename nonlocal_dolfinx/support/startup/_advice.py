"""Cures for a broken installation."""

import re

DOLFINX_HINT = (
    "Run `make setup` in a clone of this package, which installs DOLFINx from conda-forge, or, on "
    "Linux on x86-64, install the package with its extra: `pip install '.[binary]'`."
)
GMSH_HINT = (
    "With conda, or on Linux on ARM, install python-gmsh from conda-forge. Otherwise use `pip "
    "install gmsh`, which needs libGLU and some X libraries; on Debian or Ubuntu: `apt-get install "
    "libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1`."
)
REAL_PETSC_HINT = (
    "Use a real build: with conda, run `conda install -c conda-forge 'petsc=*=real*'`; in the "
    "DOLFINx image, run `source dolfinx-real-mode`."
)
DOLFINX_RELEASES = ((0, 10), (0, 11))


def require_dolfinx() -> None:
    """Load DOLFINx, or say how to get the version that is needed."""
    try:
        from mpi4py import MPI  # noqa: F401

        import dolfinx
    except (ImportError, RuntimeError) as error:
        raise failed_import(error) from error
    if release_of(dolfinx.__version__) < DOLFINX_RELEASES[0]:
        raise ImportError(wrong_dolfinx(dolfinx.__version__))


def release_of(version: str) -> tuple[int, ...]:
    """The major and the minor number of a version."""
    return tuple(map(int, re.findall(r"\d+", version)[:2]))


def failed_import(cause: Exception) -> ImportError:
    """The error for a part of DOLFINx or of its dependencies that does not load."""
    return ImportError(f"{cause}. {DOLFINX_HINT} `nonlocal-dolfinx info` tells more.")


def wrong_dolfinx(version: str) -> str:
    """The message for a version of DOLFINx that is not supported."""
    needed = " or ".join(f"{major}.{minor}" for major, minor in DOLFINX_RELEASES)
    return f"nonlocal-dolfinx needs DOLFINx {needed}, but this is DOLFINx {version}. {DOLFINX_HINT}"
