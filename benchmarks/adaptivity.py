"""Error estimates and adapted meshes: their cost, and their errors against exact solutions.

OMP_NUM_THREADS=1 python benchmarks/adaptivity.py cost | percent | disk | ball
"""

import itertools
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
PROBLEMS = list(itertools.product((0.25, 0.5, 0.75), ("linear", "obstacle")))


def solved(domain: nl.Domain, s: float, kind: str = "linear", tol: float = 1e-4) -> nl.Solution:
    V, data = common.p1(domain), common.on_the_ball(domain.mesh.topology.dim, s)[1:]
    if kind == "linear":
        return nl.LinearProblem(V, K.fractional(s), 1.0, tol=tol).solve()
    return nl.ObstacleProblem(V, K.fractional(s), *data, tol=tol).solve()


def true_error(solution: nl.Solution, s: float, tol: float | None = None) -> float:
    """From a(u, v) = ∫ v, with a matrix to `tol` if one is given: the square has that error."""
    V, operator = solution.u.function_space, solution.operator
    if tol is not None:
        operator = nl.assemble_operator(V, operator.kernel, tol=tol)
    integral = common.comm.allreduce(fem.assemble_scalar(fem.form(solution.u * ufl.dx)))
    energy = common.on_the_ball(V.mesh.topology.dim, s)[0]
    return math.sqrt(energy - 2 * integral + operator.energy_norm(solution.u) ** 2)


def size(solution: nl.Solution) -> int:
    return common.comm.allreduce(len(solution.operator.free_dofs))


def cost() -> None:
    def linear(kernel: K.Kernel, **options: object) -> Callable:
        return lambda V: nl.LinearProblem(V, kernel, 1.0, **options)

    def obstacle(kernel: K.Kernel, **options: object) -> Callable:
        return lambda V: nl.ObstacleProblem(V, kernel, 0.0, common.bump, **options)

    smooth = K.fractional(0.5, 0.2, lambda x, y: 2 + np.sin(3 * (x[0] + y[0])))
    insulated = partial(nl.LinearProblem, kernel=HALF, f=lambda x: x[0], exterior="free")
    cases = [
        ("interval", partial(M.interval, 50_000, -1, 1), "s = ½", linear(HALF)),
        ("disk", partial(M.disk, 0.06), "s = ½", linear(HALF)),
        ("disk", partial(M.disk, 0.006), "s = ½", linear(HALF)),
        (
            "disk",
            partial(M.disk, 0.006),
            "obstacle, s = ¾, δ = 0.2",
            obstacle(K.fractional(0.75, 0.2)),
        ),
        ("graded disk", partial(M.disk, 0.05, grading=2), "s = ¼", linear(K.fractional(0.25))),
        ("disk", partial(M.disk, 0.015), "constant, δ = 0.2", linear(K.constant(0.2))),
        ("disk", partial(M.disk, 0.015), "constant, δ = 2h", linear(K.constant(0.03))),
        ("disk", partial(M.disk, 0.015), "constant, δ = h/10", linear(K.constant(0.0015))),
        ("disk", partial(M.disk, 0.015), "free exterior, s = ½", insulated),
        ("disk", partial(M.disk, 0.03), "smooth σ, s = ½, δ = 0.2", linear(smooth)),
        ("square", partial(M.rectangle, 0.005), "Toeplitz, s = ½", linear(HALF, format="toeplitz")),
        ("ball", partial(M.ball, 0.14), "s = ½", linear(HALF)),
        ("ball", partial(M.ball, 0.1), "obstacle, s = ½, `tol=1e-3`", obstacle(HALF, tol=1e-3)),
        ("ball", partial(M.ball, 0.1), "constant, δ = 0.3", linear(K.constant(0.3))),
    ]
    for format in ("dense", "sparse", "hierarchical", "split"):
        common.warm_up(format)
    common.say("| mesh | problem | dofs | assembly and solve, seconds | estimate, times that |")
    for shape, make, name, problem in cases:
        domain = make()
        problem(common.p1(M.rectangle(0.2, (-1, -1), (1, 1)))).solve().estimate()  # compiles
        V = common.p1(domain)
        solution, seconds = common.timed(lambda V=V, problem=problem: problem(V).solve())
        ratio = common.timed(solution.estimate)[1] / seconds
        common.say(f"| {shape} | {name} | {size(solution):,} | {seconds:.2g} | {ratio:.1f} |")


def percent() -> None:
    norm = math.sqrt(common.on_the_ball(2, 0.5)[0])
    list(nl.adapt(partial(solved, s=0.5), M.disk(0.3), dofs=5000))  # compiles

    def report(name: str, run: Callable[[], nl.Solution]) -> tuple[int, float, float]:
        common.reset_peak()
        solution, seconds = common.timed(run)
        peak, error = common.peak_megabytes(), true_error(solution, 0.5, 1e-6) / norm
        common.say(
            f"| {name} | {size(solution):,} | {100 * error:.2f} | {seconds:.0f} | {peak:,.0f} |"
        )
        return size(solution), error, seconds

    def adapted() -> nl.Solution:
        for solution in nl.adapt(partial(solved, s=0.5), M.disk(0.3), error=0.01 * norm):
            last = solution
        return last

    common.say("| meshes | dofs | error, % | seconds | peak, MB |")
    report("adapted", adapted)
    report("`grading=2`, h = 0.0182", lambda: solved(M.disk(0.0182, grading=2), 0.5))
    dofs, error, seconds = report("uniform, h = 0.004", lambda: solved(M.disk(0.004), 0.5))
    growth = (error / 0.01) ** 4  # the error falls like √h
    common.say(f"| uniform, extrapolated | {growth * dofs:.1e} | 1 | {growth * seconds:.0f} | |")


def disk() -> None:
    common.say(
        "| s | problem | meshes | estimate over error | rate | error over that of `grading=2` "
        "| Krylov steps, adapted / graded | matrix error over `tol` |"
    )
    graded_mesh = M.disk(0.06, grading=2)
    for s, kind in PROBLEMS:
        solve = partial(solved, s=s, kind=kind)
        run, graded = list(nl.adapt(solve, M.disk(0.3), dofs=12_000)), solve(graded_mesh)
        dofs, errors = np.log([(size(one), true_error(one, s, 1e-6)) for one in run]).T
        ratios = [one.estimate().total for one in run] / np.exp(errors)
        ours = math.exp(np.interp(math.log(size(graded)), dofs, errors))
        cold = solve(run[-1].u.function_space)  # from no guess, as on the graded mesh
        common.say(
            f"| {s} | {kind} | {len(run)} | {ratios.min():.2f} to {ratios.max():.2f} "
            f"| {-np.polyfit(dofs, errors, 1)[0]:.3f} | {ours / true_error(graded, s, 1e-6):.2f} "
            f"| {cold.linear_iterations} / {graded.linear_iterations} "
            f"| {cold.operator.measure_error() / cold.operator.tol:.2f} |"
        )


def ball() -> None:
    common.say(
        "| s | problem | dofs | estimate over error | error over that of a uniform mesh "
        "| Krylov steps, adapted / uniform |"
    )
    meshes = [M.ball(h) for h in (0.1, 0.075)]
    for s, kind in PROBLEMS:
        solve = partial(solved, s=s, kind=kind, tol=1e-2)
        *run, last = nl.adapt(solve, M.ball(0.5), dofs=2500)
        ratios = [one.estimate().total / true_error(one, s) for one in run]
        uniform = [solve(mesh) for mesh in meshes]
        dofs, errors = np.log([(size(one), true_error(one, s)) for one in uniform]).T
        theirs = math.exp(np.interp(math.log(size(last)), dofs, errors))
        common.say(
            f"| {s} | {kind} | {size(last):,} | {min(ratios):.2f} to {max(ratios):.2f} "
            f"| {true_error(last, s) / theirs:.2f} "
            f"| {solve(last.u.function_space).linear_iterations} / {uniform[0].linear_iterations} |"
        )


for table in sys.argv[1:] or ("cost", "percent", "disk", "ball"):
    {"cost": cost, "percent": percent, "disk": disk, "ball": ball}[table]()
