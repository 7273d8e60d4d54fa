"""What the set-up script and the packages promise. `make` itself does the real installation."""

import re
import shutil
import subprocess
import sys
import tomllib

import pytest

import environment
from helpers import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


@pytest.fixture
def set_up(tmp_path, monkeypatch):
    """Sets up a copy of the project without running anything; gives what it would install."""
    for name in ("environment.yml", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    commands = []
    monkeypatch.setattr(environment, "ROOT", tmp_path)
    monkeypatch.setattr(environment.venv, "create", lambda *_, **__: None)
    monkeypatch.setattr(environment, "run", lambda *words: commands.extend(map(str, words)))

    def set_up(*extras, prefix=".venv"):
        commands.clear()
        built = environment.Environment(tmp_path / prefix)
        built.install_conda_packages([])
        built.install_package([*extras])
        return re.findall(r"conda_install|(?<=--editable )\S+", " ".join(commands))

    return set_up


def test_only_what_is_missing_is_installed(set_up, tmp_path):
    assert set_up() == ["conda_install", "."]
    assert set_up() == []
    assert set_up("dev") == [".[dev]"]
    assert set_up("docs") == [".[dev,docs]"]
    assert set_up("dev") == []
    with (tmp_path / "environment.yml").open("a") as file:
        file.write("  - pandas\n")
    assert set_up("dev") == ["conda_install", ".[dev]"]


def test_an_installation_that_failed_is_taken_up_again(set_up, tmp_path):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(environment, "run", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            set_up()
    assert set_up() == ["conda_install", "."]
    assert len(list(tmp_path.glob(".venv*"))) == 1


@pytest.mark.parametrize("moved", [False, True])
def test_an_environment_that_cannot_be_updated_is_kept_beside_the_new_one(moved, set_up, tmp_path):
    if moved:
        set_up(prefix="elsewhere")
        (tmp_path / "elsewhere").rename(tmp_path / ".venv")
    (tmp_path / ".venv" / "bin").mkdir(parents=True)
    (tmp_path / ".venv" / "bin" / "mine").write_text("kept")
    assert set_up() == ["conda_install", "."]
    assert [file.read_text() for file in tmp_path.glob(".venv-*/bin/mine")] == ["kept"]


def test_a_path_with_a_space_gets_a_link(set_up, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "my work").mkdir()
    assert set_up(prefix="my work/.venv") == ["conda_install", "."]
    assert (
        tmp_path / "my work/.venv"
    ).resolve().parent == tmp_path / ".local/share/nonlocal-dolfinx"
    assert set_up(prefix="my work/.venv") == []


def test_conda_brings_all_that_the_package_needs():
    """Or pip would add builds from PyPI, which do not share conda's HDF5 and BLAS."""
    listed = (ROOT / "environment.yml").read_text().replace("matplotlib-base", "matplotlib")
    assert set(PROJECT["dependencies"]) <= set(re.findall(r"^  - (\S+)$", listed, re.MULTILINE))


def test_only_the_binary_extra_brings_gmsh():
    assert "gmsh" not in str(PROJECT["dependencies"])
    assert "gmsh" in str(PROJECT["optional-dependencies"]["binary"])


@pytest.mark.parametrize(("nodes", "network"), [("1", "None"), ("2", "ofi")])
def test_python_chooses_the_network_as_it_starts(tmp_path, nodes, network):
    environment.choose_network_at_start(tmp_path)
    code = "import os, site; site.addsitedir('.'); print(os.environ.get('MPIR_CVAR_CH4_NETMOD'))"
    printed = subprocess.check_output(
        [sys.executable, "-S", "-c", code], cwd=tmp_path, env={"SLURM_STEP_NUM_NODES": nodes}
    )
    assert printed.decode().strip() == network
