"""Convolution on a background grid: spreading by B-splines, and FFTs that ranks share."""

from ._cell_rules import CellRules, RuleLadder
from ._convolution import BoxConvolution, Convolution, Level
from ._errors import BoundaryJumps, RuleErrors, grid_errors
from ._periodic import Box
from ._radial_split import Prices, RadialSplit, split_radial
from ._sampling import weighted_masses
from ._splines import spline_gram, spline_pieces
from ._spreading import Factors, Splines, Spreading
