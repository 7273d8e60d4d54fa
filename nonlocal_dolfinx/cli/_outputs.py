"""The `[output]` section: its paths, and the matrix file."""

import os
import shutil
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from ..assembly.preconditioner import own_rows
from ..results.output import (
    FIELD_SUFFIXES,
    PLOT_SUFFIXES,
    STEP_NAME,
    add_mark,
    check_series,
    check_target,
    files_of,
    staged,
    steps_folder,
)
from ..solvers.equation import SolvedMatrix
from ..support.base import on_root
from ..support.storage import SAVED_SUFFIXES
from ._overrides import Override, label
from ._problem_file import Section

_SUFFIXES = {
    "file": FIELD_SUFFIXES,
    "plot": PLOT_SUFFIXES,
    "matrix": (".npy", ".npz"),
    "save": SAVED_SUFFIXES,
    "operator": SAVED_SUFFIXES,
}


class Outputs:
    """The paths to write, by key. A path that is named twice is written once.

    The overrides that are `swept` go into the names, which sets them apart from other cases'.
    """

    def __init__(self, section: Section, steps: int, swept: Sequence[Override] = ()) -> None:
        self._section, self._steps = section, steps
        self.paths: dict[str, list[Path]] = {}
        for key in _SUFFIXES:
            ending = label([one for one in swept if one.path[:2] != ("output", key)])
            paths = [
                path.parent / (path.stem + ending + path.suffix) for path in section.paths(key)
            ]
            self.paths[key] = list({_place(path): path for path in paths}.values())
        self.series = [path for path in self.paths["file"] if path.suffix.lower() == ".pvd"]

    @property
    def listed(self) -> list[Path]:
        """All paths."""
        return [path for paths in self.paths.values() for path in paths]

    @property
    def places(self) -> list[Path]:
        """The real paths of all files that will be written."""
        return [_place(file) for path in self.listed for file in files_of(path)]

    def check(self, vertices: int = 0) -> None:
        """Refuse what cannot be written, or would destroy something."""
        self._refuse_collisions()
        for key, paths in self.paths.items():
            for path in paths:
                check_target(path, _SUFFIXES[key] + (".pvd",) * (key == "file" and self._steps > 0))
        for path in self.series:
            check_series(path)
            # No step is smaller than this, however well it compresses.
            least, disk = self._steps * (1000 + 4 * vertices), shutil.disk_usage(path.parent).total
            if 0 < disk < least:
                raise self._section.error(
                    "file",
                    f"{self._steps:,} steps need over {least / 1e9:.3g} GB, but the disk has "
                    f"{disk / 1e9:.3g} GB. Take fewer steps, or write only the last, as .vtu.",
                )

    def _refuse_collisions(self) -> None:
        listed = [(key, path) for key, paths in self.paths.items() for path in paths]
        for key, path in listed:
            for _, other in listed:
                if other is not path and self._overlaps(path, other):
                    raise self._section.error(
                        key, f"{path} and {other} would overwrite each other. Rename one of them."
                    )

    def _overlaps(self, path: Path, other: Path) -> bool:
        """Whether `path` needs a place that is, or lies in, one that `other` needs."""
        if other in self.series:
            folder = Path(os.path.realpath(steps_folder(other)))
            if path in self.series and Path(os.path.realpath(steps_folder(path))) == folder:
                return True
            if _place(path).parent == folder and STEP_NAME.fullmatch(path.name):
                return True
        return any(
            _place(file).is_relative_to(_place(others))
            for file in files_of(path)
            for others in files_of(other)
        )


def refuse_shared_files(cases: Sequence[Outputs]) -> None:
    """Refuse a sweep in which one case would overwrite another's file."""
    counts = Counter(place for outputs in cases for place in outputs.places)
    if shared := [place for place, count in counts.items() if count > 1]:
        raise ValueError(f"Several cases would write {shared[0]}. Give each a name of its own.")


def write_matrix(matrix: SolvedMatrix, paths: Sequence[Path]) -> None:
    """Write the matrix. Its rows have the order in which the free dofs come in a `.vtu` file."""
    if not paths:
        return
    own, local, dofs = matrix.nonlocal_part.matrix, matrix.local_part, matrix.nonlocal_part.dofs
    sparse = own.storage == "sparse" and all(path.suffix.lower() == ".npz" for path in paths)
    whole: Any = own.to_csr() if sparse else own.to_numpy()
    if local is not None:
        whole = whole + scipy.sparse.vstack(dofs.comm.allgather(own_rows(local)), format="csr")

    def save() -> None:
        for path in paths:
            with staged(check_target(path, _SUFFIXES["matrix"])) as draft:
                with draft.open("wb") as stream:
                    if path.suffix.lower() == ".npz":
                        scipy.sparse.save_npz(stream, scipy.sparse.csr_array(whole))
                    else:
                        np.save(stream, whole)
                add_mark(draft)

    on_root(dofs.comm, save)


def _place(path: Path) -> Path:
    """The real path that writing `path` fills. A link to a file is replaced, not followed."""
    return Path(os.path.realpath(path.parent), path.name)
