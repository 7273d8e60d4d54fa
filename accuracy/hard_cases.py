"""Cases that have come close to `tol`, or missed it, kept as data.

    python accuracy/hard_cases.py SEED NAME

adds a case of the sweep. `hard_cases.toml` lists them. The folder of that name has each one's mesh,
and its reference matrix if that takes long to compute. A seed would not do: its case changes with
the code that draws it.
"""

import argparse
import json
import time
import tomllib
from pathlib import Path

import numpy as np

from case import Case
from cases import draw
from sweep import reference

FOLDER = Path(__file__).with_suffix("")
_LISTING = FOLDER.with_suffix(".toml")
_WORTH_STORING = 0.5  # seconds
_FIELDS = ("description", "source", "twin_source", "format", "tol", "exterior", "jumps")


def listing() -> dict[str, dict]:
    """The fields of each case but its mesh. Those marked `slow` take many seconds."""
    return tomllib.loads(_LISTING.read_text(encoding="utf-8"))


def hard_case(name: str) -> Case:
    fields = {key: value for key, value in listing()[name].items() if key in _FIELDS}
    with np.load(FOLDER / f"{name}.npz") as arrays:
        return Case(**fields, **{key: arrays[key] for key in arrays if key != "reference"})


def quick_hard_cases() -> dict[str, Case]:
    return {name: hard_case(name) for name, fields in listing().items() if not fields.get("slow")}


def hard_reference(name: str) -> np.ndarray:
    """The reference matrix. A stored one is symmetric, and the file has its upper triangle."""
    with np.load(FOLDER / f"{name}.npz") as arrays:
        upper = arrays.get("reference")
    return reference(hard_case(name)) if upper is None else upper + np.triu(upper, 1).T


def add(name: str, case: Case) -> None:
    arrays = {"points": case.points, "cells": case.cells}
    if case.labels is not None:
        arrays["labels"] = case.labels
    start, exact = time.process_time(), reference(case)
    symmetric = np.abs(exact - exact.T).max() <= 1e-12 * exact.max()
    if time.process_time() - start > _WORTH_STORING and symmetric:
        arrays["reference"] = np.triu(exact + exact.T) / 2
    np.savez_compressed(FOLDER / f"{name}.npz", **arrays)
    with _LISTING.open("a", encoding="utf-8") as file:
        print(f"\n[{name}]", file=file)
        for key in _FIELDS:
            if (value := getattr(case, key)) not in (None, "fixed"):
                print(f"{key} = {json.dumps(value, ensure_ascii=False)}", file=file)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("seed", type=int)
    parser.add_argument("name", help="a new name, of letters, digits and underscores")
    options = parser.parse_args()
    if options.name in listing() or not (options.name.isidentifier() and options.name.isascii()):
        parser.error("choose a new name, of letters, digits and underscores")
    add(options.name, draw(options.seed))


if __name__ == "__main__":
    main()
