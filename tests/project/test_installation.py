"""What the set-up script and the packages promise."""

import os
import shutil
import subprocess
import sys
import tomllib

import pytest

from support import ROOT


@pytest.mark.parametrize(
    ("system", "machine", "libc"),
    [("Linux", "aarch64", "2.39"), ("Linux", "x86_64", "2.28"), ("Darwin", "arm64", "")],
)
def test_setup_names_a_platform_without_the_binary_wheel(tmp_path, system, machine, libc):
    (tmp_path / "scripts").mkdir()
    script = shutil.copy(ROOT / "scripts" / "setup.sh", tmp_path / "scripts")
    for name, code in (
        ("uname", f'[ "$1" = -s ] && echo {system} || echo {machine}'),
        ("getconf", f"echo glibc {libc}" if libc else "exit 1"),
    ):
        (tmp_path / name).write_text(f"#!/bin/sh\n{code}\n")
        (tmp_path / name).chmod(0o755)
    environment = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "PYTHON": sys.executable}
    result = subprocess.run(["sh", script], env=environment, capture_output=True, text=True)
    assert result.returncode == 1
    for word in (f"{system} on {machine}", "glibc 2.34", "conda", "Docker"):
        assert word in result.stderr
    assert not (tmp_path / ".venv").exists()


def test_only_the_binary_extra_brings_gmsh():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert "gmsh" not in str(project["dependencies"])
    assert "gmsh" in str(project["optional-dependencies"]["binary"])
