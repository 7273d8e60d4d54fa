"""Kernels that depend on the direction: their odd part in 1D, and their grid in 2D and 3D."""

from ._law import DirectionalLaw
from ._line_law import LineLaw
from ._odd_matrix import odd_matrix
from ._plan import GridPlan, plan_grid
from ._polar import PolarRule
from ._space_law import SpaceLaw
from ._stencil import Stencil, longest_panel, spline_order
