"""A plate with a round inclusion, from a .geo file, by the command line.

This puts inclusion.geo and inclusion.toml into out/, unless they are there, and then does what
`nonlocal-dolfinx solve out/inclusion.toml` does. Edit the copies to try your own plate.
"""

import shutil
import sys
from pathlib import Path

from mpi4py import MPI

from nonlocal_dolfinx.cli import main

folder = Path("out")
if MPI.COMM_WORLD.rank == 0:
    folder.mkdir(exist_ok=True)
    for name in ("inclusion.geo", "inclusion.toml"):
        if not (folder / name).exists():
            shutil.copyfile(Path(__file__).with_name(name), folder / name)
MPI.COMM_WORLD.barrier()

if code := main(["solve", str(folder / "inclusion.toml")]):
    sys.exit(code)
