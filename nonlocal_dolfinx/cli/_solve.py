"""The `solve` command: from the cases of a problem file to their meshes and operators."""

import itertools
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast
from weakref import WeakKeyDictionary

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ..assembly import NonlocalOperator, assemble_integral, discretisation_of
from ..kernels import has_passive_collar
from ..meshes import Domain
from ..solvers import Evolution, Solution, check_count, evolve
from ..solvers.equation import (
    SharedOptions,
    SolvedMatrix,
    matrix_of,
    operator_for,
    setting_for,
    with_local_terms,
)
from ..spaces import Regions, all_cells, new_function
from ..spaces.fields import components, read_field
from ..support.base import Task, comm_of, on_root
from ._adapting import adapted, estimated
from ._case import Case
from ._outputs import refuse_shared_files, write_matrix
from ._overrides import read_overrides
from ._parts import make_bc, make_regions
from ._problem_file import parse, read
from ._record import first_record
from ._results import (
    measured_at,
    points_still_inside,
    report_modes,
    report_solution,
    stationary_problem,
)
from ._reuse import RecentlyUsed, mesh_key, operator_key, reusing_order
from ._setup import local_form, make_domain
from ._stepping import Stepping
from ._summary import Summary
from ._sweep import SweepReport, naming, sweep
from ._table import check_table

_MESHES_KEPT = 8  # between the check of a sweep and its solves; each holds MPI communicators


def solve_file(
    file: Path,
    *,
    as_json: bool,
    set_arguments: Sequence[str] = (),
    table: Path | None = None,
    resume: bool = False,
    keep_going: bool = True,
) -> None:
    """Solve each case that the `set_arguments` make of `file`, write its outputs, and report it."""
    comm, start = MPI.COMM_WORLD, time.perf_counter()
    axes = read_overrides(set_arguments)
    content = comm.bcast(on_root(comm, lambda: read(file)))
    chosen, cases = list(itertools.product(*axes)), []
    for given in chosen:
        swept = [one for one, axis in zip(given, axes, strict=True) if len(axis) > 1]
        with naming(given):
            cases.append(Case(parse(file, content, given), swept))
    refuse_shared_files([case.outputs for case in cases])
    if table is not None:
        on_root(comm, lambda: check_table(table))
    report, kept = SweepReport(chosen, table, as_json=as_json), _Shared()
    if len(cases) == 1:
        report.add(0, _Run(cases[0], kept, resume=resume).solve(start))
        report.close()
        return

    def solve(number: int) -> Summary:
        start = time.perf_counter()
        return _Run(cases[number], kept, resume=resume).solve(start)

    order, checking = reusing_order(cases), Task(comm, "checking the cases")
    with checking.running():
        for number in checking.counted(reversed(order), len(order)):  # the first meshes are kept
            with naming(chosen[number]):
                _Run(cases[number], kept, resume=resume)
    sweep(chosen, order, solve, report, keep_going=keep_going)


class _Shared:
    """The meshes and operators that later cases may use again."""

    def __init__(self) -> None:
        self.meshes = RecentlyUsed(_MESHES_KEPT)
        self.operators = RecentlyUsed(1)
        self.integrals = RecentlyUsed(1)


class _Run:
    """A case on its first mesh. Making it checks all that can be checked without assembling."""

    def __init__(self, case: Case, kept: _Shared, *, resume: bool) -> None:
        self._case, self._kept = case, kept
        problem, output = case.sections["problem"], case.sections["output"]
        if resume and not case.outputs.series:
            raise output.error(
                "file",
                "--resume goes on from the steps of a series, and there is none. It needs [time], "
                'and a name such as "u.pvd" here.',
            )
        self._domain, V = kept.meshes.get(mesh_key(case), self._meshed)
        # Only now is it known which files a script includes, and how large a step is.
        on_root(comm_of(V.mesh), lambda: case.outputs.check(V.dofmap.index_map.size_global))
        case.check_tol(V.mesh.topology.dim)
        self._points = case.points(V.mesh.topology.dim)
        try:
            measured_at(new_function(V, "u"), self._points)
        except ValueError as error:
            raise output.error("points", str(error)) from error
        self._posed = posed = _CaseOnMesh(case, self._domain, V)
        if "eigenvalues" in problem:
            check_count(V, problem.whole("eigenvalues"), posed.setting)
        self._stepping = None
        if len(case.times):
            first = first_record(case.sections, V, posed.options, posed.setting)
            self._stepping = Stepping(case, V, first, resume=resume)

    def solve(self, start: float) -> Summary:
        """Solve and write. The summary counts the seconds from `start`."""
        case = self._case
        operator, found = self._adaptively() if case.target else self._on_one_mesh()
        return {
            "dofs": discretisation_of(operator).dofs.size,
            "format": operator.format,
            "bytes": operator.nbytes,
            **found,
            "ranks": self._domain.mesh.comm.size,
            "seconds": time.perf_counter() - start,
            "files": [str(path) for path in case.outputs.listed],
        }

    def _on_one_mesh(self) -> tuple[NonlocalOperator, Summary]:
        case, points, regions = self._case, self._points, self._posed.setting.regions
        operator, arguments = self._posed.assembled(self._kept)
        self._save(operator)
        if "eigenvalues" in case.sections["problem"]:
            return operator, report_modes(case, operator, arguments, regions, points)
        if self._stepping:
            steps = cast(Evolution, evolve(operator.function_space, operator, **arguments))
            solution, matrix = (
                self._stepping.run(steps, discretisation_of(operator).dofs.space),
                matrix_of(steps),
            )
        else:
            solution, matrix = _solved(case, operator, arguments)
        write_matrix(matrix, case.outputs.paths["matrix"])
        accuracy = estimated(solution) if case.wants_estimate else {}
        return operator, report_solution(case, solution, regions, points, accuracy)

    def _adaptively(self) -> tuple[NonlocalOperator, Summary]:
        case = self._case
        # By solution, since the last mesh that is tried may yield none.
        made: WeakKeyDictionary[Solution, tuple[Regions | None, SolvedMatrix]] = WeakKeyDictionary()

        def solve(domain: Domain) -> Solution:
            first = domain is self._domain
            posed = self._posed if first else _CaseOnMesh(case, domain, _space_on(domain, case))
            solution, matrix = _solved(case, *posed.assembled(self._kept))
            made[solution] = posed.setting.regions, matrix
            return solution

        last, accuracy = adapted(solve, self._domain, case.target)
        self._save(last.operator)
        points, (regions, matrix) = points_still_inside(last, self._points), made[last]
        write_matrix(matrix, case.outputs.paths["matrix"])
        return last.operator, report_solution(case, last, regions, points, accuracy)

    def _save(self, operator: NonlocalOperator) -> None:
        for path in self._case.outputs.paths["operator"]:
            operator.save(path)

    def _meshed(self) -> tuple[Domain, fem.FunctionSpace]:
        with Task(MPI.COMM_WORLD, "meshing").running():
            domain = make_domain(self._case.sections["mesh"], coarse=bool(self._case.target))
        return domain, _space_on(domain, self._case)


class _CaseOnMesh:
    """A case on one mesh, with its space and data. Making it checks the data.

    Attributes:
        options: The options of the assembly.
        setting: The exterior, the `bcs` and the regions.
    """

    def __init__(self, case: Case, domain: Domain, V: fem.FunctionSpace) -> None:
        self._case, self._V, self._arguments = case, V, dict(case.arguments)
        self.options = self._options_on(domain)
        self.setting = setting_for(V, case.kernel, self.options)
        infinite = {"u0": None, "f": None, "g": None, "obstacle": -np.inf, "upper": np.inf}
        cells = np.flatnonzero(self.setting.inside).astype(np.int32)
        if (local := local_form(case.sections["problem"], V, cells)) is not None:
            self._arguments["local"] = local
        self.setting = with_local_terms(V, self.setting, self._arguments)
        for key in [key for key in infinite if key in self._arguments]:
            field = read_field(key, self._arguments[key], V, self.setting, may_be=infinite[key])
            if key == "u0" or not (len(case.times) or key == "g"):
                field.check(cells)
        if (drift := self._arguments.get("drift")) is not None:
            for part in components("drift", drift, V.mesh.topology.dim):
                field = read_field("drift", part, V, self.setting)
                if not len(case.times):
                    field.check(cells)

    def assembled(self, kept: _Shared) -> tuple[NonlocalOperator, dict[str, Any]]:
        """The operator, and the keywords of the solver."""
        case, V, options = self._case, self._V, self.options
        problem = case.sections["problem"]
        arguments = self._arguments | {"bcs": options["bcs"], "regions": options["regions"]}
        if (term := case.integral) is not None:
            tol = {"tol": options["tol"]} if options["tol"] is not None else {}
            arguments["integral"] = kept.integrals.get(
                (V, problem.values["integral"], tol),
                lambda: problem.call(assemble_integral, V=V, **term, **tol),
            )
        smooth = self.setting.jumps.smooth  # local terms may pin a u that would jump
        pinned = None if smooth is None else comm_of(V.mesh).allgather(hash(smooth.tobytes()))
        operator = kept.operators.get(
            (V, operator_key(case), pinned),
            lambda: operator_for(V, case.kernel, options, self.setting, entries=case.needs_entries),
        )
        return operator, arguments

    def _options_on(self, domain: Domain) -> SharedOptions:
        """The options of the assembly on a domain. A Neumann collar counts as a part of Ω."""
        case, V, mesh = self._case, self._V, self._case.sections["mesh"]
        free = case.options["exterior"] == "free" and has_passive_collar(case.kernel)
        return {
            **case.options,
            "interior": all_cells(V) if free and "interior" not in mesh else domain.interior,
            "regions": make_regions(mesh, domain, V) if case.needs_regions else None,
            "bcs": [make_bc(table, domain, V) for table in case.bcs],
        }


def _solved(
    case: Case, operator: NonlocalOperator, arguments: dict[str, Any]
) -> tuple[Solution, SolvedMatrix]:
    problem = stationary_problem(case, operator, arguments)
    return problem.solve(), matrix_of(problem)


def _space_on(domain: Domain, case: Case) -> fem.FunctionSpace:
    return fem.functionspace(domain.mesh, case.element)
