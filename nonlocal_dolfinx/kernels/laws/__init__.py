"""A radial kernel resolved for one mesh: its values, moments, symbol and potentials."""

from ._fourier import narrow_peaks, tabulated_transform, transforms
from ._law import RadialLaw, interpolated_symbol
from ._panels import PANEL_DEGREE, Panels
from ._point_kernel import PointKernel
from ._potentials import Potential, break_potential, inner_potential
from ._profiles import order_at_zero, profile_of
from ._stretching import stretch_of, without_metric
from ._windows import ShortLaw, Window, taper
