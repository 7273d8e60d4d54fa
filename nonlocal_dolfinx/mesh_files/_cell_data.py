"""Which of the arrays on a file's cells holds their groups."""

import re
from collections.abc import Mapping

import numpy as np

from ..base import Array

# The better names come first.
_GROUP_NAMES = (
    r"physical|^region$",
    r"region|material|^mat_?id|subdomain|tag(?!e)|mark|label|attribute|group|zone|block|name_to_read",
    r"entityids|objectid|:ref$|:index$",
)
_BOOKKEEPING = r"^vtk|ghost|(global|pedigree|original).*id|partition|^rank$|process|^level$"
_MOST_UNNAMED_GROUPS = 1000  # more values than that number the cells, or are a field


def group_tags(arrays: Mapping[str, Array], cells: int) -> Array | None:
    """The whole numbers that are most likely meant as groups: by name, then by type and order."""
    best: tuple[tuple[int, bool], Array] | None = None
    for name, given in arrays.items():
        values = np.ravel(given)
        if len(values) != cells or values.dtype.kind not in "iuf":
            continue
        if re.search(_BOOKKEEPING, name.lower()) or not _are_whole(values):
            continue
        matches = [bool(re.search(pattern, name.lower())) for pattern in _GROUP_NAMES]
        if any(matches) or len(np.unique(values)) <= _MOST_UNNAMED_GROUPS:
            rank = [*matches, True].index(True), values.dtype.kind == "f"
            if best is None or rank < best[0]:
                best = rank, values
    return None if best is None else best[1]


def _are_whole(values: Array) -> bool:
    return bool(np.isfinite(values).all() and (values == np.round(values)).all())
