"""The facet formula A = J W Jᵀ + α M + κ K, for stars that are close or cut by the sphere."""

from ._adaptive_mean import mapped
from ._error_model import Integrand, degrees_needed, error_rate, error_sources
from ._facet_formula import OVERLAP, assembled
from ._gauges import INNER, FacetIntegrator, Formulas
from ._line_formula import LineFormula
from ._slices import WORTH_SLICING, Slices, make_slices, slice_rule, sliced_points
