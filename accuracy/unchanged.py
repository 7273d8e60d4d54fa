"""Check that a change of the code leaves the matrices as they were, up to rounding.

    PYTHONPATH=../older-checkout python accuracy/unchanged.py save out/before.npz
    python accuracy/unchanged.py compare out/before.npz

The cases are the first ones of each kind in the random sweep, and the hard ones. Each matrix is
known by its diagonal and a few products. Every other case has `bcs`, whose action is compared too.

Give each run an empty folder as NUMBA_CACHE_DIR. The results of the compiled loops depend slightly
on the order in which they were first compiled: mostly in the last digit, but by a thousandth of
`tol` in some 3D cases.
"""

import argparse
import sys
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.spaces import on_mesh_boundary

import numpy as np
from dolfinx import fem

from case import Case
from cases import draw
from hard_cases import quick_hard_cases

LIMIT = 1e-12  # of a row's diagonal entry
# The first seed of each kind of case in `draw`, and that kind's share of the cases.
KINDS = {0: 0.5, 2000: 0.1, 3000: 0.15, 4000: 0.08, 5000: 0.1, 7000: 0.07}


def fingerprint(case: Case) -> np.ndarray:
    """The diagonal and four products, as rows in the order of the dofs."""
    V, options = case.space(), {"format": case.format, "tol": case.tol}
    u = fem.Function(V)
    if len(case.cells) % 4 > 1:
        fixed = np.flatnonzero(~on_mesh_boundary(V))[1::5].astype(np.int32)
        u.x.array[fixed] = np.cos(fixed)
        options["bcs"] = [fem.dirichletbc(u, fixed)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        operator = nl.assemble_operator(V, case.kernel, **options, **case.setting(V))
    dofs, matrix = operator.free_dofs, operator.to_scipy()
    rough = np.sin(dofs**2.0)
    products = matrix @ rough, matrix.T @ rough, matrix @ np.ones(len(dofs))
    rows = [operator.mat.getDiagonal().array, *products, operator.action(u).x.array[dofs]]
    return np.array(rows)[:, np.argsort(dofs)]


def named_cases(count: int) -> Iterator[tuple[str, Case]]:
    for first, share in KINDS.items():
        seeds = range(first, first + round(share * count))
        yield from ((f"seed {seed}", draw(seed)) for seed in seeds)
    yield from quick_hard_cases().items()


def compare(file: Path, count: int) -> bool:
    """Print the largest change in each format, and return whether all are rounding."""
    before, changes = np.load(file), defaultdict(list)
    for name, case in named_cases(count):
        change = float(np.abs((fingerprint(case) - before[name]) / before[name][0]).max())
        changes[case.format].append(change)
        if not change <= LIMIT:
            print(f"{name}: {case}: changed by {change:.1e}", flush=True)
    for format, listed in sorted(changes.items()):
        print(f"{format}: {len(listed)} cases, {listed.count(0)} equal, worst {max(listed):.1e}")
    return all(change <= LIMIT for listed in changes.values() for change in listed)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("action", choices=["save", "compare"])
    parser.add_argument("file", type=Path)
    parser.add_argument("--count", type=int, default=400, help="of random cases")
    options = parser.parse_args()
    print(f"Using {Path(nl.__file__).parent}", flush=True)
    if options.action == "compare":
        return int(not compare(options.file, options.count))
    options.file.parent.mkdir(parents=True, exist_ok=True)
    np.savez(options.file, **{name: fingerprint(case) for name, case in named_cases(options.count)})
    return 0


if __name__ == "__main__":
    sys.exit(main())
