"""The steps of an assembly: gather the mesh, choose a format, and let it build the matrix."""

from typing import NamedTuple

from dolfinx import fem

from ..base import Array, Stopwatch, single_threaded_blas, team_of
from ..formats import FORMATS, choose_format, job_type
from ..kernels import Kernel
from ..petsc import collect_garbage
from ..spaces import FreeDofs, gather_mesh, warn_of_seams
from ..systems import Discretisation
from ._rounding import Rounding, foresee_rounding


class Built(NamedTuple):
    """A discretisation, and the facts about its assembly."""

    discretisation: Discretisation
    kernel: Kernel
    format: str
    nbytes: int
    timings: dict[str, float]
    rounding: Rounding


def build(
    V: fem.FunctionSpace,
    kernel: Kernel,
    format: str,
    tol: float,
    inside: Array,
    *,
    quiet: bool = False,
) -> Built:
    """Assemble, without checking the arguments. Collective.

    `inside` marks the owned cells of Ω. `quiet` is for a mesh that has had its warnings.
    """
    team = team_of(V.mesh.comm)
    collect_garbage(team.comm)
    stopwatch = Stopwatch(team.comm)
    with single_threaded_blas():
        with stopwatch.phase("mesh and tables"):
            mesh = gather_mesh(V, inside, team.comm)
            if not quiet:
                warn_of_seams(mesh)
            job = job_type(kernel)(mesh, kernel, tol, team, stopwatch)
            format = choose_format(job, format)
        assembled = FORMATS[format].builders[type(job)](job)
    dofs = FreeDofs(V, team.comm, assembled.row_of_dof, inside)
    return Built(
        Discretisation(dofs, assembled, job, FORMATS[format]),
        kernel,
        format,
        team.comm.allreduce(sum(int(part.nbytes) for part in assembled.parts)),
        dict(stopwatch.seconds),
        foresee_rounding(assembled.geometry, assembled.integrator),
    )
