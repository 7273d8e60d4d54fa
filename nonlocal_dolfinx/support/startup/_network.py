"""The network that MPICH is to use between hosts.

conda-forge's MPICH and PyPI's can use the network through UCX or through libfabric (OFI). With
UCX, their default, a receive from any source never returns if its message has arrived before it.
PETSc relies on such receives, so most solves on several hosts would hang.

scripts/environment.py copies this file into its environments, so it must not import the package.
"""

import os

NETWORK_VARIABLE = "MPIR_CVAR_CH4_NETMOD"


def on_several_hosts() -> bool:
    """Whether MPICH's mpirun, or else srun, says that the job runs on several hosts."""
    if "MPI_LOCALNRANKS" in os.environ:
        return os.environ["MPI_LOCALNRANKS"] != os.environ.get("PMI_SIZE")
    return os.environ.get("SLURM_STEP_NUM_NODES", "1") != "1"


def prefer_libfabric() -> None:
    """Choose libfabric, unless the user has chosen a network. MPI must not have started yet."""
    os.environ.setdefault(NETWORK_VARIABLE, "ofi")
