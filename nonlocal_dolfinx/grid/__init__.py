"""Convolution on a background grid: spreading by B-splines, and FFTs that ranks share."""

from ._cell_rules import CellRules, RuleLadder
from ._convolution import BoxConvolution, Convolution
from ._errors import Cuts
from ._radial_split import Prices, RadialSplit, split_radial
from ._sampling import weighted_masses
from ._spreading import Splines, Spreading
