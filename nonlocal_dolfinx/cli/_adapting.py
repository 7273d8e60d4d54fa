"""Adaptive runs of a problem file, and the error estimate in its summary."""

import math
from collections.abc import Callable
from typing import Any

from ..assembly import dofs_of
from ..meshes import Domain
from ..solvers import Solution, adapt
from ..support.base import warn
from ._problem_file import Section
from ._summary import Summary

TARGETS = ("error", "dofs")


def read_target(sections: dict[str, Section]) -> dict[str, Any]:
    """The keywords of `adapt`; none for a run on one mesh."""
    mesh, target = sections["mesh"], dict[str, Any]()
    if "error" in mesh:
        if "%" in str(given := mesh.values["error"]):
            raise mesh.error(
                "error",
                f"is absolute, in the energy norm, so it cannot be {given!r}. Run with dofs = 500 "
                "in its place, and take that share of the energy norm in the summary.",
            )
        target["error"] = mesh.number("error")
        if not 0 < target["error"] < math.inf:
            raise mesh.error("error", f"must be a positive number, not {target['error']:g}.")
    if "dofs" in mesh:
        target["dofs"] = mesh.whole("dofs")
        if target["dofs"] < 1:
            raise mesh.error("dofs", f"must be at least 1, not {target['dofs']}.")
    free = str(sections["problem"].values.get("exterior")).strip().lower() == "free"
    if target and free and "shape" in mesh and "collar" in mesh and not {"h", "n"} & {*mesh.values}:
        raise mesh.error(
            "collar",
            'is rounded up to the cells of the first mesh, and with exterior = "free" its width '
            "changes the solution. Give their size h, such as the collar's width.",
        )
    for key in target:
        require_estimable(sections, mesh, key, "Leave it out, and give the size of the cells, h.")
        solver = sections["solver"]
        if str(solver.values.get("format")).strip().lower() == "toeplitz":
            raise solver.error(
                "format",
                f'"toeplitz" needs a uniform grid, but with [mesh] {key} the mesh is refined in '
                "places. Leave out one of the two.",
            )
    return target


def require_estimable(sections: dict[str, Section], section: Section, key: str, cure: str) -> None:
    """Refuse a `key` that needs an estimate, if the problem is of a kind that has none."""
    for found, name, kind in (
        (sections["time"].values, "a [time] section", "time steps"),
        ("eigenvalues" in sections["problem"], "[problem] eigenvalues", "eigenfunctions"),
    ):
        if found:
            raise section.error(
                key, f"cannot be combined with {name}, as {kind} have no error estimate. {cure}"
            )


def adapted(
    solve: Callable[[Domain], Solution], start: Domain, target: dict[str, Any]
) -> tuple[Solution, Summary]:
    """The last mesh's solution, and the summary's entries for its error and for all meshes."""
    history = []
    for solution in adapt(solve, start, **target):
        found, dofs = estimated(solution), dofs_of(solution.operator).size
        history.append({"dofs": dofs} | ({"estimate": found["estimate"]} if found else {}))
    if "error" in target:
        met = found.get("estimate", math.inf) <= target["error"]
        if not met and dofs >= target.get("dofs", math.inf):  # of which `adapt` does not warn
            warn(
                f"The refinement stops at {dofs:,} dofs, before the error is below "
                f"{target['error']:g}. Raise [mesh] dofs, or leave it out."
            )
    else:
        met = dofs >= target["dofs"] or found.get("estimate") == 0  # u is exact already
    return solution, found | {
        "target": "met" if met else "missed",
        "meshes": len(history),
        "history": history,
    }


def estimated(solution: Solution) -> Summary:
    """The summary's entries for the estimate, or a warning if memory is too short for it."""
    try:
        estimate = solution.estimate()
    except MemoryError as error:
        # NumPy's own kind comes on one rank, and the others would wait.
        if type(error) is not MemoryError and solution.u.function_space.mesh.comm.size > 1:
            raise
        warn(f"The summary has no estimate. {error}")
        return {}
    relative = {} if estimate.relative is None else {"relative_estimate": estimate.relative}
    return {"estimate": estimate.total} | relative
