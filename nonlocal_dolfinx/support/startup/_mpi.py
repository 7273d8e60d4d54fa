"""Starting MPI so that it works between hosts."""

import importlib
import sys
import time
from typing import Any

from ._network import NETWORK_VARIABLE, on_several_hosts, prefer_libfabric

_PATIENCE = 2.0  # seconds, for a message that has arrived already


def start_mpi() -> None:
    """Import mpi4py, which starts MPI. On several hosts, let MPICH take libfabric if it has it."""
    mpi4py = importlib.import_module("mpi4py")
    may_choose = "mpi4py.MPI" not in sys.modules and mpi4py.rc.initialize and on_several_hosts()
    if may_choose:
        mpi4py.rc(initialize=False, finalize=True)
    mpi = importlib.import_module("mpi4py.MPI")
    if may_choose and not mpi.Is_initialized():
        if "ch4:ucx ofi" in mpi.Get_library_version():
            prefer_libfabric()
        mpi.Init_thread()


def require_sound_network(comm: Any) -> None:
    """Refuse an MPI that loses a message to a receive from any source. Collective."""
    mpi = sys.modules["mpi4py.MPI"]
    sending = comm.Isend(b"?", (comm.rank + 1) % comm.size)
    comm.Probe()
    receiving, deadline = comm.Irecv(bytearray(1), mpi.ANY_SOURCE), time.monotonic() + _PATIENCE
    while not (arrived := receiving.Test()) and time.monotonic() < deadline:
        pass
    sending.Wait()
    if not comm.allreduce(arrived, mpi.LAND):
        raise OSError(
            "This MPI loses messages between hosts, as MPICH does over UCX, and PETSc would hang. "
            f"Set {NETWORK_VARIABLE}=ofi in the environment, or use Open MPI."
        )
