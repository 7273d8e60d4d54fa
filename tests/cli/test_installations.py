"""What the command says of a broken installation, and of the launcher that started it."""

import json
import os
import pty
import subprocess
import sys

from nonlocal_dolfinx.cli import main

import pytest

from helpers import environment, run

KERNEL = '[kernel]\ntype = "fractional"\ns = 0.5\n'
LINE = f'[mesh]\nshape = "interval"\nn = 8\n{KERNEL}[problem]\nf = 1\n'


def info_with_mpirun(script, folder):
    (folder / "mpirun").write_text(f"#!/bin/sh\n{script}\n")
    (folder / "mpirun").chmod(0o755)
    variables = environment()
    variables["PATH"] = f"{folder}{os.pathsep}{variables['PATH']}"
    command = [sys.executable, "-m", "nonlocal_dolfinx", "info"]
    return subprocess.run(
        command, cwd=folder, env=variables, capture_output=True, text=True, timeout=240
    )


@pytest.mark.slow
def test_info_finds_nothing_wrong():
    assert "No problems found" in run("-m", "nonlocal_dolfinx", "info").stdout


@pytest.mark.slow_except(0, 2)
@pytest.mark.parametrize(
    "command",
    [
        ("-c", "import nonlocal_dolfinx as nl; nl.meshes"),
        ("-m", "nonlocal_dolfinx", "solve", "a.toml"),
        ("-m", "nonlocal_dolfinx", "info"),
    ],
)
def test_an_older_dolfinx_is_named(tmp_path, command):
    (tmp_path / "dolfinx.py").write_text("__version__ = '0.9.0'")
    result = run(*command, cwd=tmp_path, check=False)
    assert result.returncode == 1
    assert "needs DOLFINx 0.10 or 0.11, but this is DOLFINx 0.9.0" in result.stdout + result.stderr


def test_info_on_a_broken_installation(tmp_path):
    (tmp_path / "gmsh.py").write_text(
        "raise OSError('libGLU.so.1: cannot open shared object file')"
    )
    (tmp_path / "dolfinx.py").write_text("__version__ = '0.11.0'")
    (tmp_path / "petsc4py.py").write_text(
        "import numpy\nclass PETSc:\n ScalarType = numpy.complex128\n class Sys:\n  getVersion = "
        "lambda: (3, 25)"
    )
    result = info_with_mpirun('shift 2\nexec "$@"', tmp_path)
    assert result.returncode == 1
    for cause in ("libGLU.so.1", "libglu1-mesa", "complex", "'petsc=*=real*'", "Mixed MPIs"):
        assert cause in result.stdout


def test_info_gives_the_reason_of_a_launcher_that_refuses(tmp_path):
    """Open MPI frames it in rows of dashes."""
    (tmp_path / "dolfinx.py").write_text("__version__ = '0.10.0'")
    rule, reason = 74 * "-", "prterun has detected an attempt to run as root."
    said = info_with_mpirun(f"printf '%s\\n' {rule} '{reason}' {rule} >&2; exit 1", tmp_path).stdout
    assert said.endswith(f"It says:\n    {reason}\n")
    assert "needs DOLFINx" not in said
    assert "UCX" not in said


@pytest.mark.parametrize(
    ("variables", "refused_by"),
    [
        ({"SLURM_STEP_NUM_TASKS": "4"}, "srun"),
        ({"PMI_SIZE": "4"}, "mpirun"),
        ({"OMPI_COMM_WORLD_SIZE": "4"}, "mpirun"),
        ({"SLURM_NTASKS": "4"}, None),  # a batch script
        ({"SLURM_STEP_NUM_TASKS": "4", "SLURM_PTY_PORT": "4000"}, None),  # an interactive shell
        ({"SLURM_STEP_NUM_TASKS": "4", "OMPI_COMM_WORLD_SIZE": "1"}, None),  # mpirun's daemons
    ],
)
def test_separate_copies_write_nothing(variables, refused_by, tmp_path, monkeypatch, capsys):
    (tmp_path / "a.toml").write_text(LINE + '[output]\nfile = "u.vtu"')
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert main(["solve", str(tmp_path / "a.toml")]) == bool(refused_by)
    assert (tmp_path / "u.vtu").exists() == (not refused_by)
    assert not refused_by or f"This {refused_by} belongs to another MPI" in capsys.readouterr().err


def test_colorama_adds_nothing_to_the_json(tmp_path):
    """It would on a terminal, and Open MPI gives its ranks one."""
    (tmp_path / "a.toml").write_text(LINE)
    variables = environment()
    del variables["NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING"]  # this process has set it
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "nonlocal_dolfinx", "solve", tmp_path / "a.toml", "--json"]
    subprocess.run(command, stdout=theirs, env=variables, timeout=240, check=True)
    printed = os.read(ours, 4096)
    os.close(ours)
    os.close(theirs)
    assert json.loads(printed)["dofs"] == 7
