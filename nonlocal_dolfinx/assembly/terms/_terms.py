"""The form as a sum of terms, one for each pair of regions that interact."""

import itertools
from typing import NamedTuple

import numpy as np

from ...kernels import OUTSIDE, Kernel, Piecewise, ordered
from ...spaces import Setting
from ...support.base import Array, advice, keyword


class Term(NamedTuple):
    """The form over the cells of two sets of regions, in both orders.

    Attributes:
        first: For each region, whether it is in the first set.
        second: A mask of the second set, which is `first` itself or has none of its regions. None
            stands for the outside of the mesh.
    """

    kernel: Kernel
    first: Array
    second: Array | None

    @property
    def is_own(self) -> bool:
        """Whether the term joins one set of regions with itself."""
        return self.second is self.first

    @property
    def sets(self) -> list[Array]:
        """The masks of the term's one or two distinct sets of regions, without the outside."""
        return [self.first] if self.second is None or self.is_own else [self.first, self.second]


def terms_of(kernel: Kernel, setting: Setting, present: Array | None = None) -> list[Term]:
    """The terms of the form. Regions that have the same kernel with every region are merged.

    `present` tells which regions have cells; by default all.
    """
    table = kernel_table(kernel, setting)
    present = np.ones(len(table), dtype=bool) if present is None else present
    partners = [[*itertools.compress(row, [*present, True])] for row in table]
    leaders = [
        k
        for k in np.flatnonzero(present)
        if partners[k] not in itertools.compress(partners[:k], present)
    ]
    sets = {k: present & [row == partners[k] for row in partners] for k in leaders}
    pairs = itertools.combinations_with_replacement(leaders, 2)
    return [
        *(Term(piece, sets[a], sets[b]) for a, b in pairs if (piece := table[a][b])),
        *(Term(piece, sets[a], None) for a in leaders if (piece := table[a][-1])),
    ]


def kernel_table(kernel: Kernel, setting: Setting) -> list[list[Kernel | None]]:
    """For each region, its kernel with each region and last with the outside."""
    regions = setting.regions
    if not isinstance(kernel, Piecewise):
        count = len(regions.names) if regions else 1
        return count * [[*count * [kernel], None if setting.free_exterior else kernel]]
    if regions is None:
        raise ValueError(
            "A piecewise kernel needs to know its regions. "
            + advice(
                "Pass regions=domain, or a dictionary from names to local cell indices.",
                "Read a mesh file that has groups of cells.",
            )
        )
    if OUTSIDE in regions.names:
        raise ValueError(
            f"A region is named {OUTSIDE!r}, which stands for what lies beyond the mesh. Rename it."
        )
    given = dict(kernel.pairs)
    regions.require_known(
        (name for pair in given for name in pair if name != OUTSIDE), "The kernel"
    )
    pairs = itertools.combinations_with_replacement(sorted(regions.names), 2)
    if missing := [pair for pair in pairs if pair not in given]:
        listed = ", ".join(map(str, missing[:6])) + " and more" * (len(missing) > 6)
        raise ValueError(
            f"The kernel is missing the pair{'s' * (len(missing) > 1)} {listed}. Give each pair of "
            f"regions a kernel, or {advice('None', 'type = "none"')} if they do not interact."
        )
    if setting.free_exterior and (
        outer := [p for p, piece in kernel.pairs if OUTSIDE in p and piece]
    ):
        raise ValueError(
            f"The kernel has the pair {outer[0]}, but with {keyword('exterior', 'free')} nothing "
            "lies outside. Leave that pair out, or fix the exterior."
        )
    return [
        [
            *(given[ordered(a, b)] for b in regions.names),
            None if setting.free_exterior else given.get(ordered(a, OUTSIDE), given[a, a]),
        ]
        for a in regions.names
    ]
