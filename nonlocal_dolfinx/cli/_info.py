"""The `info` command. It must work when DOLFINx, MPI or gmsh does not."""

import importlib.metadata
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from .. import __version__
from ..startup import DOLFINX_HINT, GMSH_HINT, wrong_dolfinx
from ._ending import foreign_launcher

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
            problems.append(f"{name} does not load ({text}). {hint}")
    if not found.get("DOLFINx", "0.11").startswith("0.11"):
        problems.append(wrong_dolfinx(found["DOLFINx"]))
    if not found.get("PETSc", "float64").endswith("float64"):
        problems.append(
            "PETSc is complex or single precision. Use a real build; in the DOLFINx image, run "
            "`source dolfinx-real-mode`."
        )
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
    if foreign_launcher():
        problems.append(
            "Mixed MPIs: the mpirun of this very command starts separate copies instead of ranks. "
            "Use the mpirun of the MPI that mpi4py was built with."
        )
    own = shutil.which("mpirun", path=Path(sys.executable).parent)
    launcher = shutil.which("mpirun") or own
    _show("mpirun", launcher or "not found")
    if launcher:
        works, text = _probe(_SIZE_PROBE, launcher, "-n", "2")
        cure = (
            f"Use {own}."
            if own and own != launcher
            else "Use the mpirun of the MPI that mpi4py was built with."
        )
        if not works:
            problems.append(
                f"{launcher} cannot start two ranks ({text}). {cure} UCX_TLS=self,sm,tcp may help."
            )
        elif text != "2":
            problems.append(
                f"Mixed MPIs: {launcher} starts separate copies instead of ranks. {cure}"
            )
    return problems


def _probe(code: str, *launcher: str) -> tuple[bool, str]:
    """Whether the code runs, and the last line that it prints or raises."""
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
        return False, "it hangs"
    lines = (result.stderr if result.returncode else result.stdout).strip().splitlines()
    return result.returncode == 0, lines[-1] if lines else ""


def _show(name: str, value: str) -> None:
    print(f"{name:18} {value}", flush=True)
