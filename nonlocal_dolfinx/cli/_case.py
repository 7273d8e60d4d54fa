"""A case: one problem of a problem file or sweep, with the checks that need no mesh."""

import math
from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import numpy as np

from ..assembly.plans import FORMATS
from ..assembly.terms import tightest_tol
from ..kernels import has_regions
from ..meshes.files import note_mesh_files
from ..results.output import check_dpi
from ..solvers import check_count_alone, checked_times
from ..solvers.equation import SharedOptions
from ..support.base import Array, on_root, positive
from ..support.petsc import reads_entries, user_options
from ._adapting import read_target, require_estimable
from ._outputs import Outputs
from ._overrides import Override
from ._parts import checked_bcs
from ._problem_file import Section
from ._setup import VARIABLES, data, drift, integral_arguments, make_kernel

_DATA = ("f", "g", "obstacle", "upper")
ELEMENTS = {"P1": ("Lagrange", 1), "DG0": ("DG", 0), "DG1": ("DG", 1)}


class Case:
    """The values of a file's sections, as the library takes them. Collective.

    Attributes:
        arguments: The keywords of the solver.
        options: The options of the assembly.
        element: The family and the degree of the space.
        bcs: Their tables.
        integral: The keywords of `assemble_integral`, if there is such a term.
        times: The initial time and that of each step; none for a stationary problem.
        target: The keywords of `adapt`; none for a run on one mesh.
    """

    def __init__(self, sections: dict[str, Section], swept: Sequence[Override] = ()) -> None:
        self.sections, problem, solver = sections, sections["problem"], sections["solver"]
        timed, output, comm = bool(sections["time"].values), sections["output"], MPI.COMM_WORLD
        self.kernel = make_kernel(sections["kernel"])
        self.arguments = {key: data(problem, key, timed=timed) for key in _DATA if key in problem}
        if "drift" in problem:
            self.arguments["drift"] = drift(problem, timed=timed)
        self.bcs = checked_bcs(problem)
        self.integral = integral_arguments(problem) if "integral" in problem else None
        _check_combination(problem, output, timed=timed)
        self.target = read_target(sections)
        self.wants_estimate, self.shows_mesh = output.flag("estimate"), output.flag("mesh")
        if self.wants_estimate:
            require_estimable(sections, output, "estimate", "Leave it out.")
        if self.shows_mesh and "plot" not in output:
            raise output.error("mesh", 'shows the mesh in a plot. Add one, as plot = "u.png".')
        if "eigenvalues" in problem:
            check_count_alone(comm, problem.whole("eigenvalues"))
        if "epsilon" in problem:
            problem.call(positive, name="epsilon", value=problem.number("epsilon"))
        if "constraint" in problem:
            self.arguments["constraint"] = problem.choice("constraint", ("nodal", "dual"))
        if "petsc_options" in solver:
            self.arguments["petsc_options"] = solver.get(
                "petsc_options", dict, "a table such as { ksp_rtol = 1e-8 }"
            )
        self.options = SharedOptions(
            format=solver.choice("format", ("auto", *FORMATS)) if "format" in solver else None,
            tol=solver.number("tol") if "tol" in solver else None,
            exterior=problem.choice("exterior", ("fixed", "free"))
            if "exterior" in problem
            else None,
            jumps=_jumps(problem),
        )
        mesh = sections["mesh"]
        self.element = ELEMENTS[
            mesh.choice("element", tuple(ELEMENTS)) if "element" in mesh else "P1"
        ]
        if timed:
            self.arguments |= _time_arguments(sections["time"])
        self.times: Array = self.arguments.get("times", np.empty(0))
        self.dpi = output.number("dpi") if "dpi" in output else None
        output.call(check_dpi, dpi=self.dpi)
        self.outputs = Outputs(output, max(len(self.times) - 1, 0), swept)
        if "file" in sections["mesh"]:
            on_root(comm, lambda: note_mesh_files(sections["mesh"].path("file")))
        on_root(comm, self.outputs.check)

    @property
    def needs_regions(self) -> bool:
        """Whether the kernel or any datum is given by region."""
        by_region = any(
            isinstance(self.arguments.get(key), dict) for key in (*_DATA, "u0", "drift")
        )
        return by_region or "regions" in self.sections["mesh"] or has_regions(self.kernel)

    def constant_g(self, time: float | None) -> float | None:
        """The value of g at a time, or None if it is a formula of the coordinates."""
        if not callable(g := self.arguments.get("g", 0.0)):
            return g if isinstance(g, float) else 0.0
        formula = self.sections["problem"].formula("g", VARIABLES)
        return None if {*formula.used} - {"t"} else float(formula(t=time))

    @property
    def needs_entries(self) -> bool:
        """Whether an output or a preconditioner reads the matrix's entries."""
        options = user_options(self.arguments.get("petsc_options"))
        return bool(self.outputs.paths["matrix"]) or reads_entries(options)

    def check_tol(self, dim: int) -> None:
        """Refuse a `tol` that the assembly would refuse, before any case is assembled."""
        tol, tightest = self.options["tol"], tightest_tol(self.kernel, dim)
        if tol is not None and not tightest * (1 - 1e-9) <= tol <= 1e-2 * (1 + 1e-9):
            raise self.sections["solver"].error(
                "tol",
                f"must lie between {tightest:g} and 0.01 for this kernel in {dim}D, not {tol}.",
            )

    def points(self, dim: int) -> Array:
        """The rows of `[output] points`."""
        output, example = self.sections["output"], [[0] * dim, [0.5] + [0] * (dim - 1)]
        wanted = f"a list of points with {dim} coordinate(s) each, such as {example}"
        given = output.numbers("points", wanted) if "points" in output else []
        if given and not any(isinstance(item, list) for item in given):
            given = [[x] for x in given] if dim == 1 else [given]
        for point in given:
            if not (
                isinstance(point, list)
                and all(not isinstance(x, list) and math.isfinite(x) for x in point)
                and dim <= len(point) <= 3
                and not any(point[dim:])
            ):
                raise output.error("points", f"must be {wanted}, but has {point}.")
        return np.array([point[:dim] for point in given], dtype=float).reshape(-1, dim)


def _jumps(problem: Section) -> bool | str | None:
    given = problem.values.get("jumps")
    if given is None or (word := str(given).strip().lower()) == "auto":
        return given and "auto"
    if word in ("true", "false"):
        return word == "true"
    raise problem.error("jumps", f'must be true, false or "auto", not {given!r}.')


def _check_combination(problem: Section, output: Section, *, timed: bool) -> None:
    if "eigenvalues" in problem:
        problem.only(
            ("eigenvalues", "integral", "exterior", "jumps", "bcs"), "an eigenvalue problem"
        )
        if "save" in output:
            raise output.error(
                "save", 'keeps a solution, and no eigenfunctions. Write those with file = "u.vtu".'
            )
    if "epsilon" in problem:
        problem.only(
            (
                "epsilon",
                "f",
                "g",
                "drift",
                "obstacle",
                "constraint",
                "integral",
                "exterior",
                "jumps",
                "bcs",
            ),
            "a penalised problem",
        )
    for key in ("epsilon", "constraint"):
        if key in problem and "obstacle" not in problem and "upper" not in problem:
            raise problem.error(key, "needs an obstacle.")
    for key in ("epsilon", "eigenvalues"):
        if key in problem and timed:
            raise problem.error(key, "cannot be combined with a [time] section.")


def _time_arguments(section: Section) -> dict[str, Any]:
    times: Any
    if "times" in section:
        section.only(("initial", "times", "order"), "a list of times")
        times = [
            float(section.formula("times", (), item)())
            for item in section.get("times", list, "a list of times")
        ]
    elif not 0 < section.whole("steps") <= 10**7:
        raise section.error("steps", "must be between 1 and 10,000,000.")
    else:
        end = section.call(positive, name="end", value=section.number("end"))
        times = np.linspace(0, end, section.whole("steps") + 1)
    order = section.whole("order") if "order" in section else 2
    return {
        "u0": data(section, "initial"),
        "times": np.array(section.call(checked_times, times=times, order=order)),
        "order": order,
    }
