"""Loading a saved solution or operator."""

from pathlib import Path

from mpi4py import MPI

from dolfinx import fem

from ..assembly import NonlocalOperator, dofs_of, load_operator
from ..kernels import Kernel
from ..results.output import PathLike
from ..spaces import check_space, for_user
from ..support.base import single_threaded_blas, team_of
from ..support.petsc import collect_garbage
from ..support.storage import opened
from ._solution import SAVED_ATTRIBUTES, ObstacleSolution, Solution


def load(
    path: PathLike,
    *,
    V: fem.FunctionSpace | None = None,
    kernel: Kernel | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Solution | NonlocalOperator:
    """Open a file of `solution.save` or `operator.save`, on any number of ranks. Collective.

    The file holds only numbers and text, so reading it runs no code.

    Args:
        path: The file, which all ranks must see.
        V: A space of the same kind on the same mesh, to load onto. By default the file's mesh is
            made anew.
        kernel: The kernel again, if it has a Python function, which a file cannot hold. A loaded
            matrix needs it only for `measure_error` and for a function g beyond the mesh.
        comm: The ranks that share a new mesh.

    Returns:
        A `Solution`, an `ObstacleSolution` or a `NonlocalOperator`. The operator of a solution
        assembles its matrix when that is first needed.

    Raises:
        ValueError: If the file is damaged, or of a newer format.

    Example:
        >>> V = fem.functionspace(nl.meshes.interval(200, -1, 1).mesh, ("Lagrange", 1))
        >>> nl.assemble_operator(V, nl.kernels.fractional(0.5)).save("operator.h5")
        >>> operator = nl.load("operator.h5")
        >>> nl.LinearProblem(operator.function_space, operator, f=1.0).solve().save("u.h5")
        >>> print(f"{nl.load('u.h5').at([0.6])[0]:.2f}")  # u = √(1 − x²)
        0.80
    """
    if V is not None:
        check_space(V)
    comm = team_of(comm if V is None else V.mesh.comm).comm
    collect_garbage(comm)
    with single_threaded_blas(), opened(Path(path), comm) as (source, content):
        operator, site = load_operator(source, content, V, kernel, comm)
        if "solution" not in content:
            return operator
        source, record = source.within("solution"), content["solution"]
        dofs = dofs_of(operator)
        sides = dofs.setting.inside, dofs.held
        return (ObstacleSolution if "contact" in record["fields"] else Solution)(
            **{name: for_user(site.function(source, name), *sides) for name in record["fields"]},
            **{name: record[name] for name in SAVED_ATTRIBUTES},
            operator=operator,
            _bcs=dofs.setting.bcs,
            _regions=site.regions(source, record["regions"]),
        )
