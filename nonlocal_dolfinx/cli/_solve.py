"""The `solve` command."""

import json
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ..assembly import NonlocalOperator, assemble_integral, discretisation_of
from ..base import note_input, on_root
from ..fields import read_field
from ..formats import FORMATS
from ..kernels import has_passive_collar, has_regions
from ..mesh_files import note_mesh_files
from ..meshes import Domain
from ..output import TimeSeries, plot_functions, write_functions
from ..petsc import multiply
from ..solvers import (
    LinearProblem,
    ObstacleProblem,
    ObstacleSolution,
    PenalizedProblem,
    SharedOptions,
    Solution,
    check_count,
    check_count_alone,
    discretisation_for,
    eigenpairs,
    evolve,
    fields_of,
    operator_for,
    setting_for,
)
from ..spaces import all_cells
from ._outputs import Outputs, write_matrix
from ._parts import checked_bcs, make_bc, make_regions
from ._problem_file import Section, parse
from ._setup import data, integral_arguments, local_form, make_domain, make_kernel

_DATA = ("f", "g", "obstacle", "upper")


def solve_file(file: Path, *, as_json: bool) -> None:
    """Solve the problem in `file`, write its outputs, and print a summary."""
    comm, start = MPI.COMM_WORLD, time.perf_counter()
    sections = parse(file, comm.bcast(on_root(comm, lambda: _read(file))))
    run = _Run(sections)
    summary = run.solve() | {"ranks": comm.size, "seconds": time.perf_counter() - start}
    summary["files"] = [str(path) for paths in run.outputs.paths.values() for path in paths]
    if comm.rank == 0:
        print(json.dumps(summary) if as_json else _as_text(summary), flush=True)


class _Run:
    """One problem. All that can be checked cheaply is checked before the mesh is made."""

    def __init__(self, sections: dict[str, Section]) -> None:
        self._sections, problem, solver = sections, sections["problem"], sections["solver"]
        self._timed = bool(sections["time"].values)
        self._kernel = make_kernel(sections["kernel"])
        self._arguments = {
            key: data(problem, key, timed=self._timed) for key in _DATA if key in problem
        }
        self._bcs = checked_bcs(problem)
        self._integral = integral_arguments(problem) if "integral" in problem else None
        self._check_combination(problem)
        if "eigenvalues" in problem:
            check_count_alone(MPI.COMM_WORLD, problem.whole("eigenvalues"))
        if "constraint" in problem:
            self._arguments["constraint"] = problem.choice("constraint", ("nodal", "dual"))
        if "petsc_options" in solver:
            self._arguments["petsc_options"] = solver.get(
                "petsc_options", dict, "a table such as { ksp_rtol = 1e-8 }"
            )
        self._options = SharedOptions(
            format=solver.choice("format", ("auto", *FORMATS)) if "format" in solver else None,
            tol=solver.number("tol") if "tol" in solver else None,
            exterior=problem.choice("exterior", ("fixed", "free"))
            if "exterior" in problem
            else None,
        )
        if self._timed:
            self._arguments |= _time_arguments(sections["time"])
        steps = len(self._arguments["times"]) - 1 if self._timed else 0
        self.outputs = Outputs(sections["output"], steps)
        if "file" in sections["mesh"]:
            on_root(MPI.COMM_WORLD, lambda: note_mesh_files(sections["mesh"].path("file")))
        on_root(MPI.COMM_WORLD, self.outputs.check)

    def solve(self) -> dict[str, Any]:
        """Solve and write; return the summary."""
        problem = self._sections["problem"]
        domain = make_domain(self._sections["mesh"])
        V = fem.functionspace(domain.mesh, ("Lagrange", 1))
        # Only now is it known which files a script includes, and how large a step is.
        on_root(V.mesh.comm, lambda: self.outputs.check(V.dofmap.index_map.size_global))
        if (local := local_form(problem, V)) is not None:
            self._arguments["local"] = local
        options = self._options_on(domain, V)
        setting = setting_for(V, self._kernel, options)
        self._regions, infinite = setting.regions, {"f": None, "obstacle": -np.inf, "upper": np.inf}
        steady = [key for key in infinite if key in self._arguments and not self._timed]
        fields = [
            read_field(key, self._arguments[key], V, setting, may_be=infinite[key])
            for key in steady
        ]
        if "eigenvalues" in problem:
            check_count(V, self._kernel, problem.whole("eigenvalues"), options)
        if self._integral is not None:
            tol = {"tol": options["tol"]} if options["tol"] is not None else {}
            self._arguments["integral"] = problem.call(
                assemble_integral, V=V, **self._integral, **tol
            )
        operator = operator_for(
            V,
            self._kernel,
            options,
            fields,
            entries=bool(self.outputs.paths["matrix"]),
        )
        found = self._modes(operator) if "eigenvalues" in problem else self._solution(operator)
        for path in self.outputs.paths["matrix"]:
            write_matrix(operator, path)
        dofs = discretisation_of(operator).dofs.size
        return {"dofs": dofs, "format": operator.format, "bytes": operator.nbytes} | found

    def _options_on(self, domain: Domain, V: fem.FunctionSpace) -> SharedOptions:
        """With the regions, if anything goes by them. A Neumann collar counts as a part of Ω."""
        mesh, by_region = (
            self._sections["mesh"],
            any(
                isinstance(value, dict)
                for key, value in self._arguments.items()
                if key != "petsc_options"
            ),
        )
        wanted = by_region or "regions" in mesh or has_regions(self._kernel)
        free = self._options["exterior"] == "free" and has_passive_collar(self._kernel)
        return {
            **self._options,
            "interior": all_cells(V) if free and "interior" not in mesh else domain.interior,
            "regions": make_regions(mesh, domain, V) if wanted else None,
            "bcs": [make_bc(table, domain, V) for table in self._bcs],
        }

    def _solution(self, operator: NonlocalOperator) -> dict[str, Any]:
        V, problem, arguments = (
            operator.function_space,
            self._sections["problem"],
            {"f": 0.0} | self._arguments,
        )
        solutions: Iterable[Solution]
        if self._timed:
            solutions = evolve(V, operator, **arguments)
        elif "epsilon" in problem:
            solutions = [
                PenalizedProblem(
                    V, operator, epsilon=problem.number("epsilon"), **arguments
                ).solve()
            ]
        elif "obstacle" in problem or "upper" in problem:
            arguments.setdefault("obstacle", -np.inf)
            solutions = [ObstacleProblem(V, operator, **arguments).solve()]
        else:
            solutions = [LinearProblem(V, operator, **arguments).solve()]
        steps = np.zeros(2, dtype=int)
        series = [TimeSeries(path) for path in self.outputs.series]
        for solution in solutions:
            steps += solution.iterations, solution.linear_iterations
            for one in series:
                one.write(solution)
        self._write(fields_of(solution), solution.time or 0.0)
        summary = {
            "energy_norm": operator.energy_norm(solution.u),
            "iterations": int(steps[0]),
            "linear_iterations": int(steps[1]),
            "residual": solution.residual,
        }
        if isinstance(solution, ObstacleSolution):
            summary["contact_dofs"] = V.mesh.comm.allreduce(
                int(solution.contact.x.array[operator.free_dofs].sum())
            )
        return summary | {"timings": solution.timings}

    def _modes(self, operator: NonlocalOperator) -> dict[str, Any]:
        count = self._sections["problem"].whole("eigenvalues")
        matrix = discretisation_for(operator, {"integral": self._arguments.get("integral")})
        dofs = matrix.dofs
        values, modes = eigenpairs(operator.function_space, operator, count, **self._arguments)
        self._write({"u": modes[0]} | {mode.name: mode for mode in modes}, 0.0)
        checked = min(matrix.floating.count, count - 1)  # a constant has no action to compare with
        first = modes[checked].x.array[dofs.own]
        action = matrix @ first * (values[checked] != 0)
        misfit, size = dofs.comm.allreduce(
            np.square([action - values[checked] * multiply(matrix.capacity, first), action]).sum(
                axis=1
            )
        )
        return {
            "eigenvalues": values.tolist(),
            "energy_norm": operator.energy_norm(modes[0]),
            "iterations": 1,
            "residual": float(np.sqrt(misfit / (size or 1.0))),
        }

    def _write(self, fields: dict[str, fem.Function], time: float) -> None:
        for path in self.outputs.paths["file"]:
            if path not in self.outputs.series:
                write_functions(path, fields, time, self._regions)
        for path in self.outputs.paths["plot"]:
            plot_functions(path, fields, self._regions)

    def _check_combination(self, problem: Section) -> None:
        if "eigenvalues" in problem:
            problem.only(("eigenvalues", "integral", "exterior", "bcs"), "an eigenvalue problem")
        if "epsilon" in problem:
            problem.only(
                ("epsilon", "f", "g", "obstacle", "constraint", "integral", "exterior", "bcs"),
                "a penalised problem",
            )
        for key in ("epsilon", "constraint"):
            if key in problem and "obstacle" not in problem and "upper" not in problem:
                raise problem.error(key, "needs an obstacle.")
        for key in ("epsilon", "eigenvalues"):
            if key in problem and self._timed:
                raise problem.error(key, "cannot be combined with a [time] section.")


def _read(file: Path) -> bytes:
    note_input(file, f"the problem file {file}")
    try:
        return file.read_bytes()
    except OSError as error:
        raise OSError(
            f"Cannot read {file}: {error.strerror}. `nonlocal-dolfinx new FILE` writes a problem "
            "file."
        ) from error


def _time_arguments(section: Section) -> dict[str, Any]:
    if "times" in section:
        section.only(("initial", "times", "order"), "a list of times")
        times = [
            float(section.formula("times", (), item)())
            for item in section.get("times", list, "a list of times")
        ]
    elif not 0 < section.whole("steps") <= 10**7:
        raise section.error("steps", "must be between 1 and 10,000,000.")
    else:
        times = np.linspace(0, section.number("end"), section.whole("steps") + 1).tolist()
    return {
        "u0": data(section, "initial"),
        "times": times,
        "order": section.whole("order") if "order" in section else 2,
    }


def _as_text(summary: dict[str, Any]) -> str:
    def shown(value: Any) -> str:
        if isinstance(value, list):
            return ", ".join(map(shown, value)) or "none"
        return f"{value:.7g}" if isinstance(value, float) else str(value)

    return "\n".join(
        f"{key.replace('_', ' '):18} {shown(value)}"
        for key, value in summary.items()
        if key != "timings"
    )
