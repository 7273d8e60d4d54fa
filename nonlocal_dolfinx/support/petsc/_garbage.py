"""Freeing PETSc objects that Python has dropped.

In parallel, PETSc destroys them only in a collective clean-up, and loses track of any that are
dropped while it runs. A *context*, the Python object behind a matrix or a preconditioner, holds
other PETSc objects, and would drop them just then. So contexts are kept alive until the clean-up
has ended, and it is repeated for the objects that they then release.
"""

from mpi4py import MPI

from petsc4py import PETSc

_outliving: list[list["Context"]] = []


class Context:
    """The base of Python objects that PETSc matrices and preconditioners own."""

    def destroy(self, owner: PETSc.Object) -> None:
        """Called by petsc4py when the owning PETSc object is destroyed."""
        if _outliving:
            _outliving[-1].append(self)


def collect_garbage(comm: MPI.Intracomm) -> None:
    """Destroy what all ranks have dropped. Collective."""
    released = comm.size > 1
    while released:
        _outliving.append([])
        try:
            PETSc.garbage_cleanup(comm)
        finally:
            released = bool(_outliving.pop())
        released = comm.allreduce(released, MPI.LOR)
