"""Build an environment from environment.yml, and install the package into it.

It needs only Python 3.9 or newer, and does nothing if the environment is up to date.
"""

import argparse
import hashlib
import json
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

if sys.version_info < (3, 9):  # noqa: UP036
    sys.exit("This needs Python 3.9 or newer. Name one, as in `make demo PYTHON=python3.11`.")

ROOT = Path(__file__).resolve().parent.parent
INSTALLER = ["py-rattler>=0.22,<0.31", "PyYAML>=6"]
PIP_INSTALL = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
NETWORK_MODULE = ROOT / "nonlocal_dolfinx" / "support" / "startup" / "_network.py"


class Environment:
    """A conda environment, with a record of what has been installed into it."""

    def __init__(self, prefix: Path) -> None:
        self.prefix = without_spaces(prefix)
        self.python = self.prefix / "bin" / "python"
        self._file = self.prefix / "installed.json"
        self._installed = json.loads(self._file.read_text()) if self._file.exists() else {}
        # Conda's packages hold their own path, so an environment that has moved cannot be updated.
        if self._installed.get("prefix") != str(self.prefix):
            self._start_anew()

    def install_conda_packages(self, changes: list[str]) -> None:
        file = ROOT / "environment.yml"
        wanted = [file.read_text(encoding="utf-8"), *changes]
        if self._installed.get("conda") == wanted:
            return
        print(f"Installing DOLFINx from conda-forge into {self.prefix} (2.5 GB).", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            venv.create(folder, with_pip=True, symlinks=True)
            python = Path(folder, "bin", "python")
            run(python, *PIP_INSTALL, *INSTALLER)
            run(python, ROOT / "scripts" / "conda_install.py", file, self.prefix, *changes)
        for folder in self.prefix.glob("lib/python3.??"):
            choose_network_at_start(folder / "site-packages")
            # conda would compile the files too. Without that, each start may take a second more.
            run(self.python, "-m", "compileall", "-qq", "-j0", "-x", "/tests?/", folder)
        self._write_activation_scripts()
        self._record({"prefix": str(self.prefix), "conda": wanted})

    def install_package(self, extras: list[str]) -> None:
        """Install the checkout itself, so that changes to it take effect at once."""
        project = [str(ROOT), (ROOT / "pyproject.toml").read_text(encoding="utf-8")]
        present = self._installed.get("extras", [])
        if self._installed.get("project") == project and set(extras) <= set(present):
            return
        extras = sorted({*extras, *present})
        target = f".[{','.join(extras)}]" if extras else "."
        print(f"Installing {target} into {self.prefix}.", flush=True)
        run(self.python, *PIP_INSTALL, "--root-user-action=ignore", "--editable", target)
        self._record({**self._installed, "project": project, "extras": extras})

    def _start_anew(self) -> None:
        set_aside(self.prefix)
        self.prefix.mkdir(parents=True, exist_ok=True)
        self._record({"prefix": str(self.prefix)})

    def _write_activation_scripts(self) -> None:
        """Those of a virtual environment serve, since the packages need nothing but PATH."""
        code = (
            "import sys, venv; builder = venv.EnvBuilder(); "
            "builder.setup_scripts(builder.ensure_directories(sys.prefix))"
        )
        run(self.python, "-c", code)

    def _record(self, installed: dict) -> None:
        self._installed = installed
        self._file.write_text(json.dumps(installed))


def choose_network_at_start(site_packages: Path) -> None:
    """The package's own choice comes too late for a script that imports mpi4py first."""
    (site_packages / "mpich_network.py").write_bytes(NETWORK_MODULE.read_bytes())
    (site_packages / "mpich_network.pth").write_text(
        "import mpich_network as m; m.on_several_hosts() and m.prefer_libfabric()\n"
    )


def set_aside(folder: Path) -> None:
    """Make room for a new environment, and lose nothing."""
    if folder.is_dir() and any(folder.iterdir()):
        kept = folder.with_name(f"{folder.name}-{time.strftime('%Y%m%d-%H%M%S')}")
        folder.rename(kept)
        print(
            f"{folder} was built in another way or place, and is now {kept.name}. You may delete "
            "that, and install your own packages into the new one."
        )
    elif folder.is_dir():
        folder.rmdir()


def without_spaces(prefix: Path) -> Path:
    """Conda's C compiler fails in a path with a space, so such a prefix is a link to elsewhere."""
    if " " in str(prefix.resolve()):
        name = hashlib.sha256(bytes(prefix.resolve())).hexdigest()[:12]
        place = Path.home() / ".local" / "share" / "nonlocal-dolfinx" / name
        if " " in str(place):
            sys.exit("Conda's C compiler fails in a path with a space. Move this folder elsewhere.")
        set_aside(prefix)
        prefix.symlink_to(place)
    return prefix.resolve()


def run(*command: object) -> None:
    if subprocess.run([*map(str, command)], cwd=ROOT, check=False).returncode:
        sys.exit("The installation failed for the reason above. Run it again to carry on.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("extras", nargs="*", help="extras of pyproject.toml, such as dev")
    parser.add_argument("--prefix", type=Path, default=ROOT / ".venv", help="default: .venv")
    parser.add_argument(
        "--change",
        action="append",
        default=[],
        metavar="SPEC",
        help="replaces a package's line in environment.yml, such as 'mpi=*=openmpi'",
    )
    parser.add_argument("--no-package", action="store_true", help="leave out nonlocal-dolfinx")
    options = parser.parse_args()
    environment = Environment(options.prefix)
    environment.install_conda_packages(options.change)
    if not options.no_package:
        environment.install_package(options.extras)


if __name__ == "__main__":
    main()
