"""Fit one number in `nonlocal_dolfinx/support/budget.py` again, by trying multiples of it.

    python accuracy/tune.py HAT_GAUSS_RATE 2 --factors 0.8 1.25
    python accuracy/tune.py LOAD_CELLS

Each value is tried in a copy of the package, since compiled loops hold some constants. The table
gives the worst error and the time of the cases that feel the change. The quickest value that keeps
the aim is proposed; copy it into the module, and check it with `make sweep`.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from nonlocal_dolfinx.quadrature.cells import SigmaRefused
from nonlocal_dolfinx.support import budget

import numpy as np

from probes import probes_for
from sweep import LIMIT

_ENVIRONMENT = dict(os.environ)  # Python's copy lacks what MPI adds as it starts
_QUICKER, _LEAST_GAIN = 0.9, 0.2  # of the present time, and in seconds: a gain that is no noise


class Trial(NamedTuple):
    """A value, and what it gives on the cases that feel it."""

    value: float
    worst: float
    seconds: float


def proposal(present: Trial, others: list[Trial], aim: float) -> Trial | None:
    """The quickest trial that keeps the aim, but the present one unless another clearly wins."""
    good = [trial for trial in (present, *others) if trial.worst <= aim]
    best = min(good, key=lambda trial: trial.seconds, default=None)
    clearly_less = min(_QUICKER * present.seconds, present.seconds - _LEAST_GAIN)
    return present if present in good and best.seconds >= clearly_less else best


def target_of(name: str, key: str | None) -> tuple[str, float]:
    """How Python names the number, and its present value."""
    value = getattr(budget, name, None) if name.isupper() else None
    if value is None:
        sys.exit(f"There is no {name}. Choose from {', '.join(filter(str.isupper, vars(budget)))}.")
    keys = {str(item): item for item in value} if isinstance(value, dict) else {None: None}
    if key not in keys:
        sys.exit(f"{name} is {value}. " + ("Give no key." if None in keys else "Name one key."))
    return (name, value) if key is None else (f"{name}[{keys[key]!r}]", value[keys[key]])


def measure(options: argparse.Namespace) -> None:
    """Write each case's error and time. Each runs twice, as the first run may compile."""
    results = {}
    for name, probe in probes_for(options.name, options.seeds, not options.no_hard, options.folder):
        try:
            probe()
            start = time.process_time()
            results[name] = probe(), time.process_time() - start
        except SigmaRefused:
            results[name] = np.inf, 0.0
    (options.folder / "results.json").write_text(json.dumps(results))


def tried(assignment: str | None, folder: Path) -> dict[str, list[float]]:
    """The error and the time of each case, with a line added to the budget if there is one."""
    package = Path(budget.__file__).parents[1]
    with tempfile.TemporaryDirectory() as other:
        if assignment is not None:
            skipped = shutil.ignore_patterns("__pycache__")
            package = shutil.copytree(package, Path(other, package.name), ignore=skipped)
            with (package / "support" / "budget.py").open("a", encoding="utf-8") as module:
                print(assignment, file=module)
        command = [sys.executable, *sys.argv, "--folder", str(folder)]
        path = os.pathsep.join(filter(None, [str(package.parent), _ENVIRONMENT.get("PYTHONPATH")]))
        subprocess.run(command, env=_ENVIRONMENT | {"PYTHONPATH": path}, check=True)
    return json.loads((folder / "results.json").read_text())


def tune(options: argparse.Namespace) -> None:
    """Try all values, and print the table and the proposal."""
    target, present = target_of(options.name, options.key)
    values = [present] + [
        round(factor * present) if isinstance(present, int) else float(f"{factor * present:.4g}")
        for factor in options.factors
    ]
    with tempfile.TemporaryDirectory() as folder:
        # The present value goes first, so that the references are made with it.
        assignments = [None] + [f"{target} = {value!r}" for value in values[1:]]
        results = [tried(line, Path(folder)) for line in assignments]
    errors, seconds = np.array([list(result.values()) for result in results]).transpose(2, 0, 1)
    felt = ~np.isclose(errors, errors[0], rtol=1e-6, atol=1e-9).all(axis=0)
    if not felt.any():
        sys.exit(f"No case feels {target}. Try larger --factors or more --seeds.")
    trials = list(map(Trial, values, errors[:, felt].max(axis=1), seconds[:, felt].sum(axis=1)))
    print(f"{felt.sum()} of {len(felt)} cases feel {target}.")
    print("     value  worst / tol  seconds  worst case")
    worst_cases = np.array(list(results[0]))[felt][errors[:, felt].argmax(axis=1)]
    for trial, case in sorted(zip(trials, worst_cases, strict=True)):
        print(f"{trial.value:10g} {trial.worst:12.3f} {trial.seconds:8.2f}  {case}")
    best = proposal(trials[0], trials[1:], options.aim)
    if best is None:
        sys.exit("No value keeps the aim. Try other --factors, or another constant.")
    print(f"{target} = {best.value!r}" + "  # as it is" * (best is trials[0]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("name", help="a constant in budget.py")
    parser.add_argument("key", nargs="?", help="if it is a dictionary: a dimension, or another key")
    parser.add_argument(
        "--factors", type=float, nargs="+", default=[0.5, 2.0], help="by which to multiply it"
    )
    parser.add_argument("--seeds", type=int, default=40, help="the number of random cases")
    parser.add_argument("--no-hard", action="store_true", help="leave out the hard matrices")
    parser.add_argument("--aim", type=float, default=LIMIT, help="the largest error, over tol")
    parser.add_argument("--folder", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.seeds < 1 or not all(0 < factor < np.inf for factor in options.factors):
        parser.error("--seeds and --factors must be positive")
    if options.folder:
        measure(options)
    else:
        tune(options)


if __name__ == "__main__":
    main()
