"""Fit the shares of `tol` in `nonlocal_dolfinx/support/budget.py` to the errors of a sweep.

    python accuracy/sweep.py 0 2000
    python accuracy/fit.py

The sweep's worst cases and some known hard ones are assembled again. While one of them exceeds the
aim, the share that cuts its error most is made smaller. The shares that changed are printed, to be
copied into the module. `--loosen 4` first makes all shares larger, to find out which have room;
check the result with a new sweep.
"""

import argparse
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nonlocal_dolfinx.support import budget

import numpy as np

from case import Case
from cases import draw
from hard_cases import hard_reference, quick_hard_cases
from sweep import error_over_tol, reference

SHARES = {name: value for name, value in vars(budget).items() if isinstance(value, budget.Share)}
_PROBE = 8.0  # rules change in steps, so a share must fall far to show its effect
_STEP = 1.5


@contextmanager
def tightened(name: str, dim: int) -> Iterator[None]:
    SHARES[name][dim] /= _PROBE
    yield
    SHARES[name][dim] *= _PROBE


def culprit(case: Case, exact: np.ndarray) -> tuple[float, str]:
    """The least error that one smaller share gives, and its name."""
    errors = []
    for name in (name for name, share in SHARES.items() if share.get(case.dim)):
        with tightened(name, case.dim):
            errors.append((error_over_tol(case, exact)[0], name))
    return min(errors)


def fit(case: Case, exact: np.ndarray, aim: float) -> bool:
    """Make shares smaller until the case meets the aim. Returns whether any had to change."""
    changed = False
    while (error := error_over_tol(case, exact)[0]) > aim:
        least, name = culprit(case, exact)
        if least > 0.9 * error:
            print(f"No share mends {case}: {error:.2f} tol. Its model is at fault.")
            break
        SHARES[name][case.dim] /= _STEP
        print(f"{case}: {error:.2f} tol, from {name}", flush=True)
        changed = True
    return changed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--log", type=Path, default=Path("out/sweep.jsonl"))
    parser.add_argument("--aim", type=float, default=0.5, help="the largest error, over tol")
    parser.add_argument("--loosen", type=float, default=1.0)
    options = parser.parse_args()
    records = [json.loads(line) for line in options.log.read_text().splitlines()]
    least = options.aim / (1.5 * options.loosen)
    worst = [draw(r["seed"]) for r in records if least < r["ratio"] < np.inf and not r["warned"]]
    cases = [(case, reference(case)) for case in worst]
    cases += [(case, hard_reference(name)) for name, case in quick_hard_cases().items()]

    before = {name: dict(share) for name, share in SHARES.items()}
    for share in SHARES.values():
        share.update({dim: options.loosen * value for dim, value in share.items()})
    # A smaller share can undo a lucky cancellation, so all cases are checked again.
    while sum(fit(case, exact, options.aim) for case, exact in cases):
        pass
    for name, share in SHARES.items():
        rounded = {dim: float(f"{value:.2g}") for dim, value in share.items()}
        if rounded != before[name]:
            print(f"{name} = Share({rounded})")


if __name__ == "__main__":
    main()
