"""Check the promise of `tol` on random cases.

    python accuracy/sweep.py 0 2500 --log out/sweep.jsonl

Each matrix is compared with an uncompressed one that is 20 or 100 times more accurate, by its
eigenvalues. The run fails if a case exceeds `LIMIT` without a warning, or is refused for any
reason but that the rules for a function σ do not reach its `tol`, or that its kernel is zero.
"""

import argparse
import itertools
import json
import multiprocessing
import sys
import tempfile
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.assembly import checked_setting, discretisation_of
from nonlocal_dolfinx.assembly._build import build
from nonlocal_dolfinx.assembly.discretisation import Discretisation
from nonlocal_dolfinx.assembly.plans import _split
from nonlocal_dolfinx.assembly.terms._methods import varies
from nonlocal_dolfinx.kernels import pieces_of
from nonlocal_dolfinx.matrices.grid import _radial_split
from nonlocal_dolfinx.quadrature.smooth._smoothness import TolOutOfReach
from nonlocal_dolfinx.spaces import cell_nodes, read_setting

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, eigsh

from case import Case
from cases import draw

LIMIT = 0.7  # of `tol`


def matrix(discretisation: Discretisation) -> np.ndarray:
    """The whole matrix, in the order of the case's vertices."""
    order = np.argsort(_places(discretisation))
    return discretisation.matrix.to_numpy()[np.ix_(order, order)]


def _places(discretisation: Discretisation) -> np.ndarray:
    """The place of each row in the order of the case's vertices, which no release changes."""
    dofs, mesh = discretisation.dofs, discretisation.dofs.space.mesh
    vertices = mesh.geometry.input_global_indices[cell_nodes(mesh.geometry)]
    cells = np.broadcast_to(mesh.topology.original_cell_index[:, None], vertices.shape)
    # The dofs of one vertex go by their cells.
    keys = dofs.largest_around(vertices * len(cells) + cells)
    return np.argsort(np.argsort(keys[dofs.own]))


def reference(case: Case) -> np.ndarray:
    """The matrix of the case's twin, at a tolerance that may lie below the public range."""
    on_grid = case.dim > 1 and any(piece.family == "directional" for piece in pieces_of(case.twin))
    dear = case.dim == 3 or on_grid or (case.dim == 2 and varies(case.twin))
    gain = 6 if case.dim == 3 and (varies(case.twin) or on_grid) else 20 if dear else 100
    tol, V = case.tol / gain, case.space()
    format, keywords = "dense" if on_grid else "sparse", case.setting(V)
    setting = read_setting(V, keywords["exterior"], None, keywords["regions"])
    setting = checked_setting(V, case.twin, setting, jumps=keywords["jumps"])
    V, inside = setting.space_of_u(V), setting.inside
    built = build(V, case.twin, format, tol, inside, setting, quiet=True, by_cells=True)
    return matrix(built.discretisation)


@contextmanager
def planned_as_if_large() -> Iterator[None]:
    """Without fixed costs, a small mesh gets the narrow windows and many grids of a large one."""
    with (
        mock.patch.multiple(_radial_split, _LEVEL_SECONDS=0.0, _TABLE_SECONDS=1e-7),
        mock.patch.object(_split, "_WORTH_A_PLAN", 0.0),
    ):
        yield


def error_over_tol(case: Case, exact: np.ndarray, *, saved: bool = False) -> tuple[float, str]:
    """The quantity that `tol` bounds over `tol`, and the warnings of the assembly.

    With `saved`, the operator first passes through a file.
    """
    with warnings.catch_warnings(record=True) as caught, planned_as_if_large():
        warnings.simplefilter("always")
        V = case.space()
        operator = nl.assemble_operator(
            V, case.kernel, format=case.format, tol=case.tol, **case.setting(V)
        )
        if saved:
            with tempfile.TemporaryDirectory() as folder:
                operator.save(path := Path(folder, "operator.h5"))
                operator = nl.load(path, V=V)
    warned = " ".join(str(warning.message) for warning in caught)
    ours = discretisation_of(operator)
    springs = _springs(ours, exact)
    if (diagonal := (exact + springs).diagonal()).min() <= 0:  # a vertex has no energy
        return np.inf, warned
    scale = np.outer(*2 * [diagonal**-0.5])
    try:
        if not ours.symmetric:
            factor = scipy.linalg.cholesky((exact + exact.T) * scale / 2, lower=True)
            solve = partial(scipy.linalg.solve_triangular, factor, lower=True)
            errors = scipy.linalg.svdvals(solve(solve((matrix(ours) - exact) * scale).T))
        elif case.format == "split" and len(exact) > 100:
            errors = _largest_error(ours, exact, springs)
        else:
            errors = scipy.linalg.eigvalsh(
                (matrix(ours) - exact) * scale, (exact + springs) * scale
            )
    except np.linalg.LinAlgError:  # rounding has made the reference indefinite
        return np.inf, warned
    return float(np.abs(errors).max() / case.tol), warned


def _springs(ours: Discretisation, exact: np.ndarray) -> np.ndarray:
    """A matrix that holds the rows without partners, and one row of each floating part."""
    held, places = np.zeros(len(exact)), _places(ours)
    for part in range(ours.floating.count):
        rows = ours.floating.constants(np.arange(ours.floating.count) == part)
        held[places] += ours.dofs.worst(rows * exact.diagonal()[places])[0]
    held *= exact.diagonal()
    held[places[ours.isolated]] = exact.diagonal().max()
    return np.diag(held)


def _largest_error(ours: Discretisation, exact: np.ndarray, springs: np.ndarray) -> np.ndarray:
    """By Lanczos's method, since a product on a grid is too dear to make one for each column."""
    places = _places(ours)
    rows = exact[np.ix_(places, places)]
    factor = scipy.linalg.cholesky(rows + springs[np.ix_(places, places)])
    solve = partial(scipy.linalg.solve_triangular, factor, check_finite=False)

    def error(vector: np.ndarray) -> np.ndarray:
        x = solve(vector)
        return solve(ours @ x - rows @ x, trans="T") / ours.tol

    start = np.random.default_rng(0).normal(size=len(rows))
    relative = LinearOperator(rows.shape, error, dtype=float)
    return ours.tol * eigsh(relative, 1, v0=start, ncv=40, tol=0.1, return_eigenvectors=False)


def check(seed: int) -> dict[str, Any]:
    """The record of one case."""
    start, case = time.process_time(), draw(seed)
    record = {"seed": seed, "case": str(case), "dim": case.dim, "format": case.format}
    try:
        if not (exact := reference(case)).any():
            return record | {"ratio": np.inf, "warned": "The kernel is zero here.", "seconds": 0.0}
        ratio, warned = error_over_tol(case, exact, saved=seed % 2 == 1)
    except TolOutOfReach as refusal:
        return record | {"ratio": np.inf, "warned": str(refusal), "seconds": 0.0}
    except ValueError as error:  # counts as a miss, and the sweep goes on
        return record | {"ratio": np.inf, "warned": "", "refused": repr(error), "seconds": 0.0}
    return record | {"ratio": ratio, "warned": warned, "seconds": time.process_time() - start}


def checked(seeds: Iterable[int], processes: int) -> Iterator[dict[str, Any]]:
    if processes == 1:
        yield from map(check, seeds)
        return
    with multiprocessing.get_context("spawn").Pool(processes) as pool:
        yield from pool.imap_unordered(check, seeds)
        pool.close()  # PETSc takes the signal that ends a worker for a crash
        pool.join()


def summary(records: list[dict[str, Any]]) -> str:
    """A table of the cases that gave no warning, by dimension and kind."""
    lines = [
        "| cases | number | warned or gave up | median, over `tol` | worst |",
        "|---" * 5 + "|",
    ]
    kinds = (
        "constant σ",
        "σ(x, y)",
        "split",
        "regions",
        "smooth σ",
        "not radial",
        "adapted",
        "weakly joined",
        "None outside",
        "jumps",
        "DG0",
        "DG1",
        "thin cells",
    )
    for kind, dim in itertools.product(kinds, (1, 2, 3)):
        alike = [r for r in records if r["dim"] == dim and _kind(r) == kind]
        ratios = [r["ratio"] for r in alike if not r["warned"]]
        if ratios:
            lines.append(
                f"| {dim}D, {kind} | {len(alike)} | "
                f"{len(alike) - len(ratios)} | {np.median(ratios):.3f} | {max(ratios):.2f} |"
            )
    return "\n".join(lines)


def _kind(record: dict[str, Any]) -> str:
    for kind in ("jumps", "DG0", "DG1", "thin cells"):
        if f", {kind}, " in record["case"]:
            return kind
    if "D adapted, " in record["case"]:
        return "adapted"
    for kind in ("regions", "smooth σ", "not radial", "weakly joined", "None outside"):
        if f", {kind}, " in record["case"]:
            return kind
    if record["format"] == "split":
        return "split"
    return "σ(x, y)" if ", σ(x, y), " in record["case"] else "constant σ"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("count", type=int, nargs="?", default=1)
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--log", type=Path, default=Path("out/sweep.jsonl"), help="for fit.py")
    options = parser.parse_args()
    options.log.parent.mkdir(parents=True, exist_ok=True)
    records, misses = [], 0
    with options.log.open("w") as log:
        for record in checked(
            range(options.first, options.first + options.count), options.processes
        ):
            records.append(record)
            print(json.dumps(record), file=log, flush=True)
            if not (record["ratio"] <= LIMIT or record["warned"]):
                misses += 1
                outcome = record.get("refused", f"{record['ratio']:.2f} tol")
                print(f"seed {record['seed']}: {record['case']}: {outcome}", flush=True)
    print(summary(records))
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
