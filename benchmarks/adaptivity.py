"""Error estimates and adapted meshes: their cost, and their errors against exact solutions.

OMP_NUM_THREADS=1 python benchmarks/adaptivity.py cost | percent | disk | ball
"""

import math
import sys
from collections.abc import Callable
from functools import partial

import nonlocal_dolfinx as nl

import numpy as np
import ufl
from dolfinx import fem

import common

K, M = nl.kernels, nl.meshes
HALF = K.fractional(0.5)
ORDERS = (0.25, 0.5, 0.75)


def solved(domain: nl.Domain, s: float, kind: str = "linear", tol: float = 1e-4) -> nl.Solution:
    V, data = common.p1(domain), common.on_the_ball(domain.mesh.topology.dim, s)[1:]
    if kind == "linear":
        return nl.LinearProblem(V, K.fractional(s), 1.0, tol=tol).solve()
    return nl.ObstacleProblem(V, K.fractional(s), *data, tol=tol).solve()


def true_error(solution: nl.Solution, s: float, tol: float | None = None) -> float:
    """The energy error, from a(u, v) = ∫ v. With `tol`, a more accurate matrix measures it."""
    V, operator = solution.u.function_space, solution.operator
    if tol is not None:
        operator = nl.assemble_operator(V, operator.kernel, tol=tol)
    integral = common.comm.allreduce(fem.assemble_scalar(fem.form(solution.u * ufl.dx)))
    energy = common.on_the_ball(V.mesh.topology.dim, s)[0]
    return math.sqrt(energy - 2 * integral + operator.energy_norm(solution.u) ** 2)


def size(solution: nl.Solution) -> int:
    return common.free_dof_count(solution.operator)


def cost() -> None:
    def linear(kernel: K.Kernel) -> Callable:
        return lambda V: nl.LinearProblem(V, kernel, 1.0)

    cases = [
        ("interval", partial(M.interval, 50_000, -1, 1), "s = ½", linear(HALF)),
        ("disk", partial(M.disk, 0.006), "s = ½", linear(HALF)),
        ("disk", partial(M.disk, 0.015), "constant, δ = 0.2", linear(K.constant(0.2))),
        ("disk", partial(M.disk, 0.015), "constant, δ = 2h", linear(K.constant(0.03))),
        ("ball", partial(M.ball, 0.14), "s = ½", linear(HALF)),
    ]
    for format in ("dense", "sparse", "hierarchical", "split"):
        common.warm_up(format)
    common.header(
        "mesh", "kernel", "dofs", "assembly and solve, seconds", "estimate, relative to that"
    )
    for shape, make, name, problem in cases:
        domain = make()
        problem(common.p1(M.rectangle(0.2, (-1, -1), (1, 1)))).solve().estimate()  # compiles
        V = common.p1(domain)
        solution, seconds = common.timed(lambda V=V, problem=problem: problem(V).solve())
        ratio = common.timed(solution.estimate)[1] / seconds
        common.row(shape, name, f"{size(solution):,}", f"{seconds:.1f}", f"{ratio:.1f}")


def percent() -> None:
    norm = math.sqrt(common.on_the_ball(2, 0.5)[0])
    list(nl.adapt(partial(solved, s=0.5), M.disk(0.3), dofs=5000))  # compiles

    def report(name: str, run: Callable[[], nl.Solution]) -> tuple[int, float, float]:
        common.reset_peak()
        solution, seconds = common.timed(run)
        peak, error = common.peak_megabytes(), true_error(solution, 0.5, 1e-6) / norm
        common.row(
            name, f"{size(solution):,}", f"{100 * error:.2f}", f"{seconds:.0f}", f"{peak:,.0f}"
        )
        return size(solution), error, seconds

    def adapted() -> nl.Solution:
        for solution in nl.adapt(partial(solved, s=0.5), M.disk(0.3), error=0.01 * norm):
            last = solution
        return last

    common.header("meshes", "dofs", "error, %", "seconds", "peak, MB")
    report("adapted", adapted)
    report("`grading=2`, h = 0.0182", lambda: solved(M.disk(0.0182, grading=2), 0.5))
    dofs, error, seconds = report("uniform, h = 0.004", lambda: solved(M.disk(0.004), 0.5))
    growth = (error / 0.01) ** 4  # the error falls like √h
    dofs, seconds = round(growth * dofs, -6), round(growth * seconds, -2)
    common.row("uniform, extrapolated", f"{dofs:,.0f}", 1, f"{seconds:,.0f}", "–")


def disk() -> None:
    common.header("s", "estimate / error", "rate", "error / that of `grading=2`")
    graded_mesh = M.disk(0.06, grading=2)
    for s in ORDERS:
        solve = partial(solved, s=s, kind="obstacle")
        run = list(nl.adapt(solve, M.disk(0.3), dofs=12_000))
        graded = solve(graded_mesh)
        dofs, errors = np.log([(size(one), true_error(one, s, 1e-6)) for one in run]).T
        ratios = [one.estimate().total for one in run] / np.exp(errors)
        rate = -np.polyfit(dofs, errors, 1)[0]
        adapted = math.exp(np.interp(math.log(size(graded)), dofs, errors))
        gain = adapted / true_error(graded, s, 1e-6)
        common.row(s, f"{ratios.min():.2f} to {ratios.max():.2f}", f"{rate:.2f}", f"{gain:.2f}")


def ball() -> None:
    common.header("s", "dofs", "estimate / error", "error / that of a uniform mesh")
    meshes = [M.ball(h) for h in (0.1, 0.075)]
    for s in ORDERS:
        solve = partial(solved, s=s, kind="obstacle", tol=1e-2)
        *run, last = nl.adapt(solve, M.ball(0.5), dofs=2500)
        ratios = [one.estimate().total / true_error(one, s) for one in run]
        dofs, errors = np.log([(size(one), true_error(one, s)) for one in map(solve, meshes)]).T
        uniform = math.exp(np.interp(math.log(size(last)), dofs, errors))
        gain = true_error(last, s) / uniform
        common.row(s, f"{size(last):,}", f"{min(ratios):.2f} to {max(ratios):.2f}", f"{gain:.2f}")


for table in sys.argv[1:] or ("cost", "percent", "disk", "ball"):
    {"cost": cost, "percent": percent, "disk": disk, "ball": ball}[table]()
