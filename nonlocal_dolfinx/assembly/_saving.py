"""Saving an operator, or what a solution needs to know of one, and loading it."""

import warnings
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from .. import __version__
from ..kernels import (
    Kernel,
    has_regions,
    kernel_of,
    record_of,
    records_agree,
    require_functions,
    summands_of,
    without_constants,
)
from ..results.output import PathLike, check_target, staged
from ..spaces import FreeDofs, LocalMesh, Setting, dof_points
from ..support.base import Array, Stopwatch, collectively, comm_of, extremes, on_root, team_of
from ..support.storage import SAVED_SUFFIXES, Reader, Record, Writer, write_file
from ._build import Built, build
from ._operator import NonlocalOperator
from ._rounding import Rounding
from ._saved_mesh import Site, load_mesh, save_mesh, site_of
from .discretisation import LoadedDiscretisation
from .exterior import Outside
from .terms import jobs_for, row_order


def save_with_operator(
    path: PathLike,
    operator: NonlocalOperator,
    name: str,
    save: Callable[[Writer], Record],
    solved: tuple[Setting, Array] | None = None,
) -> None:
    """Write the mesh and the kernel, and what `save` puts into the group `name`. Collective.

    `solved` is the setting of a solution, and its values. They replace the operator's `bcs`.
    """
    dofs, target = operator._dofs, Path(path)
    setting, values = solved or (dofs.setting, np.zeros(len(dofs.rows)))
    for bc in () if solved else setting.bcs:
        bc.set(values)
    dofs.require_unmoved_mesh()
    on_root(dofs.comm, lambda: check_target(target, SAVED_SUFFIXES))
    box = box_of(dofs.space)

    def fill(out: Writer) -> Record:
        return {
            "release": __version__,
            "mesh": save_mesh(out.within("mesh"), dofs, setting, values),
            "operator": {
                "kernel": on_root(out.comm, lambda: record_of(operator.kernel, box)),
                "box": box.tolist(),
                "tol": operator.tol,
                "format": operator.format,
                "asked_format": operator._asked_format,
                "nbytes": operator.nbytes,
                "timings": operator.timings,
                "warning": operator._doubt,
            },
            name: save(out.within(name)),
        }

    with staged(target, dofs.comm) as draft:
        write_file(draft, target, dofs.comm, fill)


def load_operator(
    source: Reader,
    content: Record,
    V: fem.FunctionSpace | None,
    kernel: Kernel | None,
    comm: MPI.Intracomm,
) -> tuple[NonlocalOperator, Site]:
    """The operator of any saved file, and the space that it is on. Collective."""
    record = content["operator"]
    with collectively(comm):
        kernel = _checked_kernel(kernel, record, source.path)
    if "matrix" in content:
        team_of(comm).require_memory(
            record["nbytes"] / comm.size, f"The operator in {source.path}", "Use more nodes."
        )
    site = site_of(source.within("mesh"), V, comm)
    operator = _Loaded(load_mesh(source.within("mesh"), content["mesh"], site), kernel, record)
    operator._takes_any_bcs = content["release"] == "0.1.0"  # it must solve as it did then
    if "matrix" in content:
        operator.take_matrix(source.within("matrix"), content["matrix"], site)
    if operator._doubt:
        warnings.warn(f"{source.path} was saved with a warning. {operator._doubt}", stacklevel=3)
    return operator, site


class _Loaded(NonlocalOperator):
    """That of a solution has no matrix in its file, and assembles one when it is first needed."""

    def __init__(self, mesh: LocalMesh, kernel: Kernel, record: Record) -> None:
        self.function_space, self.kernel, self.tol = mesh.space, kernel, record["tol"]
        self.format, self._asked_format = record["format"], record["asked_format"]
        self.nbytes, self.timings, self._mesh = record["nbytes"], record["timings"], mesh
        self._doubt, rows = record["warning"], row_order(mesh)
        self._dofs = FreeDofs(mesh, np.sort(rows) if self.format == "toeplitz" else rows)
        self.free_dofs = self._dofs.own

    def take_matrix(self, source: Reader, record: Record, site: Site) -> None:
        """Collective."""
        numbers = site.vertices[: self._mesh.owned], site.cells
        outsides: list[Callable[[], Outside]] = [
            partial(_outside, self._mesh, term, self.tol, self._asked_format)
            for term in summands_of(self.kernel)
        ]
        matrix = LoadedDiscretisation(source, record, self._mesh, numbers, self.tol, outsides)
        # Rounding was judged at the assembly.
        self._take(Built(matrix, self.format, self.timings, Rounding(0, 0, 0), in_doubt=False))

    @cached_property
    def _built(self) -> Built:  # type: ignore[override]
        require_functions(self.kernel)
        self._dofs.require_unmoved_mesh()
        mesh, asked = self._mesh, self._asked_format
        entries = mesh.comm.size > 1 or self.format in ("dense", "sparse")
        built = build(
            mesh.space,
            self.kernel,
            asked,
            self.tol,
            mesh.interior,
            mesh.setting,
            quiet=True,
            keep_entries=entries,
        )
        self._take(built)
        return built


def _outside(mesh: LocalMesh, kernel: Kernel, tol: float, format: str) -> Outside:
    """From the job that serves any σ, which assembles nothing. A piecewise kernel is assembled."""
    require_functions(kernel)
    if has_regions(kernel):
        shared = mesh.space, kernel, format, tol, mesh.interior, mesh.setting
        return build(*shared, quiet=True, keep_entries=False).discretisation.outsides[0]()
    team = team_of(mesh.comm)
    return Outside.of(jobs_for(mesh, kernel, tol, format, team, Stopwatch(team.comm))[-1]())


def _checked_kernel(given: Kernel | None, record: Record, path: Path) -> Kernel:
    saved = kernel_of(record["kernel"])
    if given is None:
        return saved
    if not isinstance(given, Kernel):
        raise TypeError(f"kernel must come from nl.kernels, not {given!r}.")
    given = without_constants(given)
    if not records_agree(record_of(given, np.array(record["box"])), record["kernel"]):
        raise ValueError(
            f"{path} was saved with another kernel: {saved}. Give that one, with functions that "
            "have the same values, or leave `kernel` out."
        )
    return given


def box_of(V: fem.FunctionSpace) -> Array:
    """The corners (2, 3) of the box around the mesh. Collective."""
    return extremes(comm_of(V.mesh), dof_points(V))
