"""Checking that MPI sees as many ranks as mpirun or srun has started."""

import os
from typing import NamedTuple

from ..support.startup import world

# The command, and its variables for the rank and the number of ranks. srun comes last, since an
# mpirun within a Slurm job starts its daemons through it.
_LAUNCHERS = (
    ("mpirun", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("mpirun", "PMI_RANK", "PMI_SIZE"),
    ("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)
USE_OWN_MPIRUN = "Use the mpirun of the MPI that mpi4py was built with"
_CURES = {
    "mpirun": f"{USE_OWN_MPIRUN}.",
    "srun": f"{USE_OWN_MPIRUN}, or for MPICH `srun --mpi=pmi2`.",
}


class Launch(NamedTuple):
    """The command that started this process, as one of `size`."""

    command: str = ""
    rank: int = 0
    size: int = 1


def launched() -> Launch:
    """The launcher that started this process, as its environment tells."""
    for command, rank, size in _LAUNCHERS:
        # `srun --pty` gives one shell, however many tasks it counts.
        is_shell = command == "srun" and "SLURM_PTY_PORT" in os.environ
        if size in os.environ and not is_shell:
            return Launch(command, int(os.environ.get(rank, 0)), int(os.environ[size]))
    return Launch()


def separate_copies() -> str | None:
    """An error message, if the launcher has started independent processes instead of ranks."""
    command, _, size = launched()
    if world() is None or size <= world().size:
        return None
    return (
        f"This {command} belongs to another MPI than mpi4py does: it started {size} separate "
        f"copies instead of ranks. {_CURES[command]}"
    )
