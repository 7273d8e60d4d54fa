"""The `info` command. It must work when DOLFINx, MPI or gmsh does not."""

import importlib.metadata
import os
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

from .. import __version__
from ..support.startup import (
    DOLFINX_HINT,
    DOLFINX_RELEASES,
    GMSH_HINT,
    REAL_PETSC_HINT,
    release_of,
    wrong_dolfinx,
)
from ._launcher import USE_OWN_MPIRUN, separate_copies

# Each probe runs in a process of its own, because a mismatched library may abort.
_MPI_PROBE = (
    "from mpi4py import MPI; print(MPI.get_vendor()[0], '.'.join(map(str, MPI.get_vendor()[1])))"
)
_DOLFINX_PROBE = "from mpi4py import MPI; import dolfinx; print(dolfinx.__version__)"
_PETSC_PROBE = (
    "from mpi4py import MPI; import dolfinx; from petsc4py import PETSc; "
    "print('.'.join(map(str, PETSc.Sys.getVersion())), PETSc.ScalarType.__name__)"
)
_LIBRARIES_PROBE = (
    "from mpi4py import MPI; import dolfinx, psutil, re, os; "
    "paths = {m.path for m in getattr(psutil.Process(), 'memory_maps', list)()}; "
    "print(*sorted(p for p in paths if re.match(r'libmpi(ch)?(-\\w+)?\\.', os.path.basename(p))), "
    "sep=';')"
)
_SIZE_PROBE = "from mpi4py import MPI; MPI.COMM_WORLD.rank or print(MPI.COMM_WORLD.size)"
# With these, a probe would take itself for a rank of the job that `info` runs in.
_JOB_VARIABLE = re.compile(
    r"PMIX?_(?!MCA_)|HYDI_|MPI_LOCAL|SLURM_|OMPI_(?!ALLOW_|MCA_)|OMPI_MCA_(ess|orte|pmix)"
)


def report() -> int:
    """Print versions and what is wrong; return 1 if anything is."""
    problems: list[str] = []
    _show("nonlocal-dolfinx", __version__)
    _show("Python", sys.version.split()[0])
    for package in ("numpy", "scipy", "numba", "mpi4py"):
        try:
            _show(package, importlib.metadata.version(package))
        except importlib.metadata.PackageNotFoundError:
            _show(package, "not found")

    found = {}
    for name, code, hint in (
        ("MPI", _MPI_PROBE, DOLFINX_HINT),
        ("DOLFINx", _DOLFINX_PROBE, DOLFINX_HINT),
        ("PETSc", _PETSC_PROBE, DOLFINX_HINT),
        ("gmsh", "import gmsh; print(gmsh.__version__)", GMSH_HINT),
    ):
        works, text = _probe(code)
        _show(name, text if works else "does not load")
        if works:
            found[name] = text
        elif not any(hint in problem for problem in problems):
            problems.append(f"{name} does not load. {hint} It says:\n{text}")
    if "DOLFINx" in found and release_of(found["DOLFINx"]) not in DOLFINX_RELEASES:
        problems.append(wrong_dolfinx(found["DOLFINx"]))
    if not found.get("PETSc", "float64").endswith("float64"):
        problems.append(f"PETSc is complex or single precision. {REAL_PETSC_HINT}")
    if "DOLFINx" in found:
        problems += _mixed_mpis()
    _show("C compiler", shutil.which("cc") or "none (only UFL data and local terms need one)")
    print(
        *(f"\nProblem: {problem}" for problem in problems)
        if problems
        else ["\nNo problems found."],
        sep="\n",
    )
    return int(bool(problems))


def _mixed_mpis() -> list[str]:
    problems = []
    works, libraries = _probe(_LIBRARIES_PROBE)
    if works and ";" in libraries:
        problems.append(
            f"Mixed MPIs: {libraries.replace(';', ' and ')} are both loaded. Install mpi4py, "
            "petsc4py and DOLFINx from one source, in a new environment."
        )
    if mixed := separate_copies():
        problems.append(f"Mixed MPIs. {mixed}")
    own = shutil.which("mpirun", path=Path(sys.executable).parent)
    launcher = shutil.which("mpirun") or own
    _show("mpirun", launcher or "not found")
    if launcher:
        works, text = _probe(_SIZE_PROBE, launcher, "-n", "2")
        use_own = f" Use {own}." if own and not Path(own).samefile(launcher) else ""
        if not works:
            problems.append(f"{launcher} cannot start two ranks.{use_own} It says:\n{text}")
        elif text != "2":
            cure = use_own or f" {USE_OWN_MPIRUN}."
            problems.append(
                f"Mixed MPIs: {launcher} starts separate copies instead of ranks.{cure}"
            )
    return problems


def _probe(code: str, *launcher: str) -> tuple[bool, str]:
    """Whether some Python code runs in a new process, and its last output or its error."""
    try:
        result = subprocess.run(
            [*launcher, sys.executable, "-c", code],
            stdin=subprocess.DEVNULL,
            env={key: value for key, value in os.environ.items() if not _JOB_VARIABLE.match(key)},
            capture_output=True,
            text=True,
            timeout=60,
            check=False,
        )
    except subprocess.TimeoutExpired:
        return False, _reason("nothing, and hangs")
    if result.returncode:
        return False, _reason(result.stderr or result.stdout)
    return True, result.stdout.strip().rpartition("\n")[2]


def _reason(errors: str) -> str:
    """An error stream, indented, without Python's tracebacks and Open MPI's rows of dashes."""
    bare = re.sub(r"^(Traceback .*\n( .*\n)*|-{20,}$\n?)", "", errors, flags=re.MULTILINE)
    return textwrap.indent(bare.strip(), "    ")


def _show(name: str, value: str) -> None:
    print(f"{name:18} {value}", flush=True)
