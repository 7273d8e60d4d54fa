"""The form over two regions, whose hat functions are cut off at the regions' boundaries (rims)."""

from ._line_terms import LineTerms
from ._rim_means import RimKernel
from ._rim_terms import Batch, RimTerms, rim_kernel
from ._sides import Border, CutMesh, Side, outside_of
