"""The terms for hat functions that are cut off, at the boundary (rim) of a region or at a jump."""

from ._line_terms import LineTerms
from ._rim_means import RimKernel
from ._rim_terms import PAIRS_AT_ONCE, Batch, RimTerms, rim_kernel
from ._sides import Border, CutMesh, Side, outside_of
