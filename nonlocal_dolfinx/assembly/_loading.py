"""Loading an operator, or what a saved solution knows of one."""

from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import fem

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
from ..spaces import FreeDofs, LocalMesh, broken_space, given_space, is_constant_on_cells
from ..support.base import Stopwatch, collectively, team_of, warn
from ..support.storage import Reader, Record
from ._build import Built, build
from ._operator import NonlocalOperator
from ._rounding import Rounding
from ._saved_mesh import Site, load_mesh, site_of
from .discretisation import load_discretisation, on_subspace
from .exterior import Outside
from .terms import jobs_for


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
    saved = source.within("mesh")
    mesh, site = load_mesh(saved, content["mesh"], site_of(saved, V, comm), V)
    operator = _Loaded(mesh, kernel, record)
    operator._takes_any_bcs = content["release"] == "0.1.0"  # it must solve as it did then
    if "matrix" in content:
        operator.take_matrix(source, content["matrix"], site)
    if operator._doubt:
        warn(f"{source.path} was saved with a warning. {operator._doubt}")
    return operator, site


class _Loaded(NonlocalOperator):
    """An operator from a file. A solution's file has no matrix: it is assembled when needed."""

    def __init__(self, mesh: LocalMesh, kernel: Kernel, record: Record) -> None:
        self.function_space, self.kernel, self.tol = given_space(mesh.space), kernel, record["tol"]
        self.format, self._asked_format = record["format"], record["asked_format"]
        self.nbytes, self.timings, self._mesh = record["nbytes"], record["timings"], mesh
        self._doubt, self._dofs = record["warning"], FreeDofs(mesh)
        self.free_dofs = self._dofs.given

    def take_matrix(self, source: Reader, record: Record, site: Site) -> None:
        """Read the saved matrix. Collective."""
        mesh = self._mesh
        if is_constant_on_cells(mesh.space):
            site = site.on(broken_space(mesh.space), site.by_corner(source.within("mesh"), "basis"))
            mesh = LocalMesh(site.space, mesh.interior, mesh.setting._replace(bcs=()), mesh.comm)
        outsides: list[Callable[[], Outside]] = [
            partial(_outside, mesh, term, self.tol, self._asked_format)
            for term in summands_of(self.kernel)
        ]
        numbers = site.dofs[: mesh.owned], site.cells
        matrix = load_discretisation(
            source.within("matrix"), record, mesh, numbers, self.tol, outsides
        )
        if mesh is not self._mesh:
            matrix = on_subspace(matrix, FreeDofs(self._mesh.stretched(matrix.dofs.stretch)))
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
    """The kernel's `Outside`. Only a piecewise kernel must be assembled for that."""
    require_functions(kernel)
    if has_regions(kernel):
        shared = mesh.space, kernel, format, tol, mesh.interior, mesh.setting
        return build(*shared, quiet=True, keep_entries=False).discretisation.coupling.outsides[0]()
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
