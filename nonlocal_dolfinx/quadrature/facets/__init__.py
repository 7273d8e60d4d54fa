"""The facet formula A = J W Jᵀ + α M + κ K, for hats that are close or cut by the sphere."""

from ._error_model import Integrand
from ._facet_formula import facet_entries
from ._facet_pairs import Gauge
from ._line_formula import LineFormula

__all__ = ["Gauge", "Integrand", "LineFormula", "facet_entries"]
