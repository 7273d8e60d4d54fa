"""Which of the arrays on a file's cells holds their groups."""

import re
from collections.abc import Mapping

import numpy as np

from ...support.base import Array

# The better names come first.
_GROUP_NAMES = (
    r"physical|^region$",
    r"region|material|^mat_?id|subdomain|tag(?!e)|mark|label|attribute|group|zone|block|name_to_read",
    r"entityids|objectid|:ref$|:index$|^(part|prop|property|p)[ _]?ids?$",
)
_BOOKKEEPING = r"^vtk|ghost|(global|pedigree|original).*id|partition|process|^(rank|level|collar)$"
_CELL_NUMBERS = r"(.*(element|elem|cell)s?|e|el)?[ _:]?(ids?|labels?|num|numbers?|no|index|indices)"
# A result may be whole by chance, so a field's whole name must say that it holds groups.
_GROUP_FIELD = (
    r"((cell|mesh|gmsh|physical)[ _:]?)?"
    r"(physical|region|material|mat|(sub)?domain|tag|marker|label|attribute|group|zone|block|part)"
    r"s?([ _]?(id|tag|marker|index|number)s?)?"
)
_MOST_UNNAMED_GROUPS = 1000  # more values than that number the cells, or are a field


def group_tags(arrays: Mapping[str, Array], cells: int) -> Array | None:
    """The whole numbers that are most likely meant as groups: by name, then by type and order."""
    best: tuple[tuple[int, bool, bool], Array] | None = None
    for name, given in arrays.items():
        values = np.ravel(given)
        if len(values) != cells or values.dtype.kind not in "iuf":
            continue
        if re.search(_BOOKKEEPING, name.lower()) or not _are_whole(values):
            continue
        matches = [bool(re.search(pattern, name.lower())) for pattern in _GROUP_NAMES]
        distinct = len(np.unique(values))
        numbering = distinct == cells > 2
        if numbering and re.fullmatch(_CELL_NUMBERS, name.lower()):
            continue
        if any(matches) or distinct <= _MOST_UNNAMED_GROUPS:
            rank = [*matches, True].index(True), numbering, values.dtype.kind == "f"
            if best is None or rank < best[0]:
                best = rank, values
    return None if best is None else best[1]


def collar_mask(arrays: Mapping[str, Array], cells: int) -> Array:
    """Which cells the array "collar" marks, as it does in this package's results."""
    values = np.ravel(arrays.get("collar", ()))
    return values != 0 if len(values) == cells else np.zeros(cells, dtype=bool)


def names_groups(field: str) -> bool:
    """Whether the name of a function on the cells says that its values are groups."""
    return re.fullmatch(_GROUP_FIELD, field.strip().lower()) is not None


def _are_whole(values: Array) -> bool:
    return bool(np.isfinite(values).all() and (values == np.round(values)).all())
