"""The content of a picture, and the styles that all dimensions share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...support.base import Array
from ...support.geometry import cell_facets
from ..measures import FreeBoundary
from ._fields import Fields

CONTACT_COLOUR = "#d62728"
# Shares of the peak: a scale is logarithmic if a tenth of the values are below the first, and it
# ends at the second.
_SMALL, _DEEPEST = 1 / 20, 1e-5


class Scene(NamedTuple):
    """Fields, of which the first is the main one, with their free boundaries and their time.

    Attributes:
        rims: The free boundaries of the lower obstacle and of the upper.
        place: Where a body was cut, such as "z = 0".
        coordinates: The names of the axes.
        mesh: Whether the mesh is shown.
        parents: For each triangle of a cut, the body's cell that it lies in.
    """

    fields: Fields
    rims: Sequence[FreeBoundary] = ()
    time: float | None = None
    place: str = ""
    coordinates: str = "xyz"
    mesh: bool = False
    parents: Array | None = None

    @property
    def names(self) -> list[str]:
        """The fields that get a panel."""
        first, *others = self.fields.values or self.fields.cell_values
        return [first, "multiplier"] if "multiplier" in others else [first]

    def title(self, subject: str) -> str:
        """The subject, with the place and the time."""
        time = "" if self.time is None else f"t = {self.time:.6g}"
        facts = ", ".join(filter(None, (self.place, time)))
        subject = "multiplier λ" if subject == "multiplier" else subject
        return f"{subject} at {facts}" if facts else subject


def decades(values: Array) -> tuple[float, float] | None:
    """The ends of a logarithmic scale for values by cell, if a linear one would hide many."""
    finite = values[np.isfinite(values)]
    if not len(positive := finite[finite > 0]) or finite.min() < 0:
        return None
    # A few values near zero must not take up most of the scale.
    least, tenth, peak = np.quantile(positive, [0.01, 0.1, 1], method="lower")
    return (max(least, _DEEPEST * peak), peak) if tenth < _SMALL * peak else None


def outlines(fields: Fields) -> tuple[Array, Array]:
    """The facets on the mesh's boundary, and those between two regions or Ω and its collar."""
    facets, opposite = cell_facets(fields.glued)
    sides, between = opposite.ravel(), np.zeros(len(facets), dtype=bool)
    for by_cell in (fields.tags, fields.inside):
        if by_cell is not None:
            labels = np.repeat(by_cell, opposite.shape[1])
            any_label = np.empty(len(facets), dtype=labels.dtype)
            any_label[sides] = labels
            between[sides[any_label[sides] != labels]] = True
    return facets[np.bincount(sides) == 1], facets[between]
