"""The five tables and three figures of Burkovska and Gunzburger, beside the printed values.

O. Burkovska and M. Gunzburger, "Regularity and approximation analyses of nonlocal variational
equality and inequality problems". All problems are posed on (0, 1).
"""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path

from mpi4py import MPI

import nonlocal_dolfinx as nl

import numpy as np
from dolfinx import fem
from matplotlib.figure import Figure

type Obstacle = Callable[[np.ndarray], np.ndarray]

fractional = nl.kernels.fractional
LAPLACIAN = nl.kernels.constant(horizon=1e-12)
ORIGIN = "Written by nonlocal-dolfinx"  # tells a later run that it may replace a file
ORDERS = (0.1, 0.25, 0.5, 0.75)
# As printed: the energy and L² errors of three tables, and the rates of two, by s.
PRINTED_ERRORS = {
    "table1": (
        [9.7e-3, 4.8e-3, 2.4e-3, 1.2e-3, 6.0e-4, 2.9e-4],
        [1.6e-3, 8.0e-4, 3.9e-4, 2.0e-4, 9.8e-4, 4.9e-5],
    ),
    "table2": (
        [9.27e-2, 6.59e-2, 4.66e-2, 3.27e-2, 2.24e-2],
        [1.00e-2, 5.21e-3, 2.67e-3, 1.34e-3, 6.54e-4],
    ),
    "table4": (
        [3.61e-2, 2.54e-2, 1.78e-2, 1.24e-2, 8.50e-3],
        [1.62e-3, 8.22e-4, 4.18e-4, 2.10e-4, 1.02e-4],
    ),
}
PRINTED_RATES = {
    "table3": {
        0.1: ([0.48, 0.49, 0.50, 0.51, 0.54], [0.68, 0.67, 0.66, 0.66, 0.68]),
        0.25: ([0.49, 0.49, 0.50, 0.51, 0.54], [0.79, 0.79, 0.79, 0.80, 0.82]),
        0.5: ([0.50, 0.50, 0.51, 0.52, 0.54], [0.97, 0.97, 0.98, 1.00, 1.04]),
        0.75: ([0.55, 0.53, 0.52, 0.53, 0.55], [1.15, 1.11, 1.20, 1.11, 1.15]),
    },
    "table5": {
        0.1: ([0.52, 0.50, 0.50, 0.51, 0.54], [0.69, 0.67, 0.65, 0.65, 0.67]),
        0.25: ([0.49, 0.49, 0.50, 0.51, 0.54], [0.80, 0.77, 0.77, 0.78, 0.81]),
        0.5: ([0.56, 0.51, 0.51, 0.52, 0.55], [1.20, 0.98, 0.97, 0.98, 1.04]),
        0.75: ([0.70, 0.58, 0.53, 0.53, 0.55], [1.40, 1.23, 1.12, 1.15, 1.18]),
    },
}


def smooth(x: np.ndarray) -> np.ndarray:
    return np.maximum(0.25 - 3 * (x[0] - 0.5) ** 2, 0)


def rough(x: np.ndarray) -> np.ndarray:
    return 0.02 * (abs(x[0] - 0.25) <= 1 / 12) + np.maximum(0.02 - 0.24 * abs(x[0] - 0.75), 0)


def solve(
    kernel: nl.kernels.Kernel,
    f: float,
    obstacle: Obstacle | None,
    h: float = 2**-9,
) -> nl.Solution:
    V = fem.functionspace(
        nl.meshes.interval(round(1 / h), comm=MPI.COMM_SELF).mesh, ("Lagrange", 1)
    )
    operator = nl.assemble_operator(V, kernel, format="toeplitz", tol=1e-8)
    if obstacle is None:
        return nl.LinearProblem(V, operator, f).solve()
    return nl.ObstacleProblem(V, operator, f, obstacle).solve()


def refine(
    kernel: nl.kernels.Kernel, f: float, obstacle: Obstacle | None, levels: range, finest: int
) -> nl.ConvergenceStudy:
    on_mesh = partial(solve, kernel, f, obstacle)
    return nl.convergence_study(on_mesh, [2.0**-level for level in levels], on_mesh(2.0**-finest))


def show(
    title: str, name: str, values: np.ndarray, ours: tuple, printed: tuple, style: str
) -> dict[str, list[float]]:
    print(f"\n{title}\n{name:>6} {'energy':>10} {'printed':>10} {'L2':>10} {'printed':>10}")
    for value, *row in zip(values, ours[0], printed[0], ours[1], printed[1], strict=True):
        print(f"{f'2^{np.log2(value):.0f}':>6}", *(f"{number:10{style}}" for number in row))
    return {"energy": list(ours[0]), "l2": list(ours[1])}


def tables() -> dict[str, dict]:
    def errors(key: str, title: str, study: nl.ConvergenceStudy, rows: slice = slice(None)) -> None:
        ours = study.energy[rows], study.l2[rows]
        results[key] = show(title, study.name, study.values[rows], ours, PRINTED_ERRORS[key], ".3e")

    def rates(key: str, title: str, studies: dict[float, nl.ConvergenceStudy]) -> None:
        results[key] = {
            s: show(
                f"{title}, s = {s}",
                "h",
                one.values[1:],
                # The paper treats its reference as exact, which `energy_rates` does not.
                tuple(-np.diff(np.log2(errors)) for errors in (one.energy, one.l2)),
                PRINTED_RATES[key][s],
                ".3f",
            )
            for s, one in studies.items()
        }

    results: dict[str, dict] = {}
    # The paper measures each error in the energy of the truncated kernel, so that is the reference.
    limit, horizons = solve(fractional(0.5), 0.0, smooth), 2.0 ** np.arange(3, 9)
    studies = [
        nl.convergence_study(lambda _: limit, [d], solve(fractional(0.5, d), 0.0, smooth))
        for d in horizons
    ]
    ours = [one.energy[0] for one in studies], [one.l2[0] for one in studies]
    title = "Table 1: δ → ∞ (the paper does not state f and ψ; the rates agree)"
    results["table1"] = show(title, "δ", horizons, ours, PRINTED_ERRORS["table1"], ".3e")
    errors(
        "table2",
        "Table 2: linear problem, h → 0",
        refine(fractional(0.5, 0.5, 1), 1.0, None, range(3, 8), 10),
    )
    rates(
        "table3",
        "Table 3: linear rates",
        {s: refine(fractional(s, 1, 1), 1.0, None, range(4, 10), 12) for s in ORDERS},
    )
    constrained = {s: refine(fractional(s, 1, 1), 0.0, smooth, range(4, 10), 12) for s in ORDERS}
    errors("table4", "Table 4: obstacle problem, h → 0", constrained[0.5], slice(1, None))
    rates("table5", "Table 5: obstacle rates", constrained)
    return results


def draw(path: str, obstacle: Obstacle, panels: list[dict[str, nl.Solution]]) -> None:
    """A row for each group of solutions: u on the left and λ on the right."""
    figure = Figure((10, 3.6 * len(panels)), layout="constrained")
    for (left, right), solutions in zip(
        figure.subplots(len(panels), 2, squeeze=False), panels, strict=True
    ):
        for label, solution in solutions.items():
            x = solution.u.function_space.tabulate_dof_coordinates()[:, 0]
            order, style = np.argsort(x), {"color": "black"} if label == "local" else {}
            left.plot(x[order], solution.u.x.array[order], label=label, **style)
            right.plot(x[order], solution.multiplier.x.array[order], **style)
        left.plot(x[order], obstacle(x[None, order]), ":", color="grey", label="ψ")
        left.set(title="u", xlabel="x")
        left.legend()
        right.set(title="λ", xlabel="x")
        right.set_ylim(bottom=0)
    figure.savefig(path, dpi=90, metadata={"Software": ORIGIN})


def figures() -> None:
    by_horizon = {
        f"δ = {d}": solve(fractional(0.5, d, "laplacian"), -1.0, smooth)
        for d in (1, 0.25, 0.06, 0.015)
    }
    draw("out/paper_figure1.png", smooth, [by_horizon | {"local": solve(LAPLACIAN, -1.0, smooth)}])
    by_order = {
        f"s = {s}": solve(fractional(s, 2, 1 / 8), 0.0, smooth) for s in (0.2, 0.5, 0.75, 0.9)
    }
    draw("out/paper_figure2.png", smooth, [by_order | {"local": solve(LAPLACIAN, 0.0, smooth)}])
    kernels = {"local": LAPLACIAN} | {f"s = {s}": fractional(s, 2, 1 / 8) for s in (0.2, 0.5, 0.75)}
    jumping = {label: solve(kernel, 0.0, rough) for label, kernel in kernels.items()}
    groups = (("s = 0.2", "s = 0.5"), ("s = 0.75", "local"))
    draw(
        "out/paper_figure3.png",
        rough,
        [{label: jumping[label] for label in group} for group in groups],
    )


if MPI.COMM_WORLD.rank == 0:  # the problems are too small to share
    Path("out").mkdir(exist_ok=True)
    Path("out/paper_tables.json").write_text(json.dumps({"origin": ORIGIN} | tables(), indent=1))
    figures()
    print("\nWrote out/paper_tables.json and out/paper_figure1.png to paper_figure3.png.")
